"""Where the captures of a SigMF recording lie, and which of them continue the one before."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from sdrrelay.errors import InputError
from sdrrelay.recordings.sigmf_files import Metadata, count_field, number_field

JOIN_KEY = "sdrrelay:separate"  # marks a join in a copy, where nothing else would show it
_RUN_KEY = "sdrrelay:format_version"  # a run saves captures that it took at separate times
_CLOCK_DRIFT = 1e-4  # the relative drift of a cheap receiver's sample clock from its host's
# Timestamps may be this late, which is tolerated if the capture also gives a sample count.
_HOST_DELAY_S = 1.0


@dataclass(frozen=True)
class _Stamp:
    sample: int
    time: datetime
    step_s: float  # the resolution of the timestamp


def placed_captures(metadata: Metadata, name: str) -> list[tuple[int, Metadata]]:
    """Each capture with the index of its first sample in the data file, in order."""
    captures = metadata["captures"]
    if len(captures) > 1 and any("core:sample_start" not in capture for capture in captures[1:]):
        raise InputError(f"{name}: a capture does not say where it begins: add core:sample_start")
    starts = [count_field(capture, "core:sample_start", name) for capture in captures]
    offset = count_field(metadata["global"], "core:offset", name)
    # Indices should include the offset, but some recorders count from the start of the file.
    shift = offset if min(starts, default=0) >= offset else 0
    placed = [(start - shift, capture) for start, capture in zip(starts, captures, strict=True)]
    return sorted(placed, key=lambda item: item[0])


def find_joins(metadata: Metadata, name: str, rate_hz: float | None) -> list[int]:
    """The samples at which a capture begins that does not continue the one before.

    The evidence is another frequency, or a jump of the time or of the receiver's sample count.
    Without any, the samples run on, as the SigMF specification says.
    """
    placed = placed_captures(metadata, name)
    if len(placed) < 2:
        return []
    joins = set()
    frequency_hz, lost, stamp = None, 0, None
    for start, capture in placed:
        broken = _RUN_KEY in metadata["global"] or capture.get(JOIN_KEY) is True
        if (tuned_hz := number_field(capture, "core:frequency", name)) is not None:
            broken |= frequency_hz not in (None, tuned_hz)
            frequency_hz = tuned_hz
        has_count = capture.get("core:global_index") is not None
        if has_count:
            # The receiver's count runs ahead of the file's by the samples that were lost so far.
            ahead = count_field(capture, "core:global_index", name) - start
            broken |= ahead != lost
            lost = ahead
        new_stamp = _stamp(capture, start, name)
        if stamp and new_stamp:
            broken |= not _follows(stamp, new_stamp, rate_hz, _HOST_DELAY_S if has_count else 0.0)
        stamp = new_stamp or (None if broken else stamp)
        if broken and start > placed[0][0]:
            joins.add(start)
    return sorted(joins)


def _stamp(capture: Metadata, sample: int, name: str) -> _Stamp | None:
    text = capture.get("core:datetime")
    if not text:
        return None
    try:
        time = datetime.fromisoformat(str(text).strip().upper())
    except ValueError:
        raise InputError(
            f"{name}: core:datetime is {text!r:.40}: write it as 2025-03-11T14:30:00Z"
        ) from None
    decimals = re.search(r":\d\d[.,](\d{1,6})", str(text))
    step_s = 10.0 ** -len(decimals[1]) if decimals else 1.0
    return _Stamp(sample, time if time.tzinfo else time.replace(tzinfo=UTC), step_s)


def _follows(earlier: _Stamp, later: _Stamp, rate_hz: float | None, slack_s: float) -> bool:
    """Whether the samples between two stamps account for the time between them."""
    passed_s = (later.time - earlier.time).total_seconds()
    if not rate_hz:
        return passed_s == 0.0 or slack_s > 0.0
    sampled_s = (later.sample - earlier.sample) / rate_hz
    error_s = abs(passed_s - sampled_s)
    # An error below the timestamps' resolution is rounding, unless the capture is shorter still.
    rounded = error_s < max(earlier.step_s, later.step_s) and error_s <= sampled_s
    return rounded or error_s <= slack_s + _CLOCK_DRIFT * sampled_s + 1.0 / rate_hz
