"""Numbers, names and backends in a reader's words."""

from collections.abc import Sequence

from sdrrelay.campaigns.statistics import Interval
from sdrrelay.output.cells import printable
from sdrrelay.output.plots import plain_text
from sdrrelay.results.plan import Prediction
from sdrrelay.results.summary import Funnel, Summary
from sdrrelay.scenario.backends import TRAITS, Medium

ABSENT = "–"

_MEDIA: dict[str | None, str] = {
    Medium.ERROR_TABLES: "The link backend draws outcomes from the modem's error tables.",
    Medium.SIMULATED_SAMPLES: "On the sim backend, the modem's samples cross simulated air.",
    Medium.VIRTUAL_PLUTOS: "The Plutos are virtual: the real driver, with simulated devices "
    "and air.",
    Medium.RADIOS: "On the pluto backend, probes and payload pass between physical radios.",
}
_USUAL_MEDIUM = {str(backend): traits.medium for backend, traits in TRAITS.items()}


def short(text: str, limit: int = 24) -> str:
    """One printable line. The middle goes, because names often differ only at the end.

    >>> short("a\\nb"), short("building-7-floor-2", 9)
    ('a b', 'buil…or-2')
    """
    text, half = printable(text), (limit - 1) // 2
    return text if len(text) <= limit else f"{text[:half]}…{text[-half:]}"


def label(text: str, limit: int = 24) -> str:
    """A user's text, fit for matplotlib."""
    return plain_text(short(text, limit))


def rate_unit(largest_bps: float) -> tuple[float, str]:
    return (1e6, "Mbit/s") if largest_bps >= 999.5e3 else (1e3, "kbit/s")


def rate(rate_bps: float | None) -> str:
    """
    >>> rate(1248048.0), rate(489888.0), rate(None)
    ('1.25 Mbit/s', '490 kbit/s', '–')
    """
    if rate_bps is None:
        return ABSENT
    scale, unit = rate_unit(rate_bps)
    return f"{rate_bps / scale:.3g} {unit}"


def predicted(prediction: Prediction) -> str:
    low, high = prediction.predicted_throughput_low_bps, prediction.predicted_throughput_high_bps
    return f"{rate(prediction.predicted_throughput_bps)} (95% interval {rate(low)} to {rate(high)})"


def stages(funnel: Funnel) -> list[str]:
    return [f"{count:,} {stage.replace('_', ' ')}" for stage, count in funnel]


def listeners(summary: Summary) -> str:
    """Nothing if each burst had a single receiver."""
    mean = summary.listeners_per_burst or 0.0
    return f"{mean:.2f} to a burst, on average" if mean > 1 else ""


def duration(time_s: float | None) -> str:
    """
    >>> duration(0.0235), duration(1000.0)
    ('23.5 ms', '1000 s')
    """
    if time_s is None:
        return ABSENT
    if time_s < 0.9995:
        return f"{time_s * 1e3:.3g} ms"
    return f"{time_s:.3g} s" if time_s < 100 else f"{time_s:.0f} s"


def number(value: float | None, style: str = ".1f", unit: str = "") -> str:
    return ABSENT if value is None else f"{value:{style}} {unit}".strip()


def plus_minus(interval: Interval | None, scale: float = 1.0, decimals: int = 2) -> str:
    parts = (interval.mean, interval.half_width) if interval else ()
    return " ± ".join(f"{p / scale:.{decimals}f}" for p in parts if p is not None) or ABSENT


def setting(value: object) -> str:
    """A scenario's value as a user would write it."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def source_name(backend: str, medium: str | None, injected: Sequence[str]) -> str:
    """
    >>> source_name("pluto", "virtual Plutos", ["fading"]), source_name("link", None, [])
    ('pluto (virtual Plutos, overlaid)', 'link (error tables)')
    """
    marks = [medium or _USUAL_MEDIUM.get(backend), "overlaid" if injected else None]
    return f"{backend} ({', '.join(filter(None, marks))})" if any(marks) else backend


def source_sentences(backend: str, medium: str | None, injected: Sequence[str]) -> list[str]:
    sentences = [_MEDIA.get(medium or _USUAL_MEDIUM.get(backend), "")]
    if injected:
        sentences.append(f"Overlaid in software on the received samples: {', '.join(injected)}.")
    return sentences


def message_counts(summary: Summary) -> str:
    text = f"{summary.messages or 0:,} in all, {summary.node_messages or 0:,} between nodes"
    return text + f"; {summary.dropped_messages or 0:,} dropped" * bool(summary.dropped_messages)
