"""Receives one burst from a capture."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sdrrelay.phy import layout, timing
from sdrrelay.phy.acquisition import SearchHint, preambles
from sdrrelay.phy.arrival import Arrival
from sdrrelay.phy.capture import screened
from sdrrelay.phy.channel import clipped_fraction
from sdrrelay.phy.coding import Decoded, SoftPacket, packet_codec
from sdrrelay.phy.ending import RECENT_SAMPLES, end_snr_db
from sdrrelay.phy.header import Contents, Header
from sdrrelay.phy.layout import GROUP_DATA_SYMBOLS
from sdrrelay.phy.mcs import LADDER, SAMPLES_PER_SYMBOL
from sdrrelay.phy.parts import BurstPart, BurstParts
from sdrrelay.phy.search import OffsetSearch
from sdrrelay.units import Samples, to_db

_ALL = slice(None)


@dataclass(frozen=True)
class BurstStats:
    """What the receiver measured on a burst that it detected."""

    snr_db: float
    """Es/N0, averaged over the preambles. Interference counts as noise.

    If no header was read, it is that of the strongest preamble.
    """
    signal_dbfs: float
    evm_db: float
    """Error power of preamble and pilots over their signal power, after all corrections.

    For a burst in several parts, it is the median over the parts.
    """
    offset_cps: float
    clock_offset_ppm: float
    """Positive if the sender's sample clock is the faster. Short bursts read towards zero."""
    start_sample: float
    clipped_fraction: float
    iterations: float
    """The decoder's iterations on the packets, per codeword sent."""


@dataclass(frozen=True)
class Reception:
    detected: bool
    header: Header | None = None
    packets: tuple[bytes | None, ...] = ()
    """One for each packet that the header announces; None where it was lost."""
    soft: tuple[SoftPacket | None, ...] = ()
    """For each lost packet, what to pass as `earlier` when it is sent again."""
    stats: BurstStats | None = None
    """None if nothing was detected."""
    end_snr_db: float | None = None
    """Es/N0 as the burst ended. None if it was too weak, or if the last packet was not read."""
    resume_lag: int = 0
    """If the capture grows and is searched again, that search can start at this lag."""


def receive_burst(
    samples: Samples,
    sender: int,
    search: OffsetSearch,
    earlier: Sequence[SoftPacket | None] = (),
    slots: slice = _ALL,
    *,
    first_lag: int = 0,
    hint: SearchHint | None = None,
) -> Reception:
    """Receive the sender's first burst that has a valid header, from `first_lag` on.

    If the packet in slot k is a retransmission, `earlier[k]` is the `Reception.soft` entry of its
    failed try. The two are combined if they have the same packet size and code rate. Only the
    packets in `slots` are decoded. A `hint` shortens the search.
    """
    samples = screened(samples)
    headless: list[tuple[float, Arrival]] = []
    for peak in preambles(samples, sender, search, first_lag, hint):
        arrival = Arrival(samples, peak, sender)
        contents = arrival.read_header(samples)
        if contents is not None:
            return _read_packets(samples, arrival, contents, earlier, slots)
        headless.append((peak.share, arrival))
    recent = max(len(samples) - RECENT_SAMPLES, 0)
    if not headless:
        return Reception(detected=False, resume_lag=recent)
    _, strongest = max(headless, key=lambda pair: pair[0])
    _, last = max(headless, key=lambda pair: pair[1].lag)
    return Reception(
        detected=True,
        stats=_stats_without_header(samples, strongest),
        end_snr_db=to_db(last.channel.snr) if last.lag >= recent else None,
        resume_lag=recent,
    )


def _read_packets(
    samples: Samples,
    arrival: Arrival,
    contents: Contents,
    earlier: Sequence[SoftPacket | None],
    slots: slice,
) -> Reception:
    count, parts = contents.packet_count, BurstParts(samples, arrival, contents)
    results = [Decoded(None, earlier[k] if k < len(earlier) else None, 0) for k in range(count)]
    wanted, evms, end_db = range(count)[slots], [], None
    for part in parts.demodulate(wanted):
        for slot, result in _decode_part(part, contents, results, wanted):
            results[slot] = result
        tracked, _, offsets = part.demodulated
        evms.append(tracked.evm)
        if part.slots.stop == count and part.is_whole:
            own = parts.found.get(len(parts.slots) - 1)
            end_db = end_snr_db(tracked, own.channel.snr if own else 0.0)
    codewords = count * layout.packet_shape(contents.header.mcs, contents.packet_bytes).codewords
    # A preamble that is too weak to be found adds next to nothing to these means.
    channels, share = [found.channel for found in parts.found.values()], 1 / len(parts.slots)
    signal_power = share * sum(channel.signal_power for channel in channels)
    return Reception(
        detected=True,
        header=contents.header,
        packets=tuple(result.packet for result in results),
        soft=tuple(result.soft for result in results),
        stats=BurstStats(
            snr_db=to_db(share * sum(channel.snr for channel in channels)),
            signal_dbfs=to_db(signal_power / SAMPLES_PER_SYMBOL),
            evm_db=2 * to_db(statistics.median(evms)),
            offset_cps=offsets.offset_cps,
            clock_offset_ppm=1e6 * offsets.clock.value,
            start_sample=parts.start_sample(offsets.clock),
            clipped_fraction=clipped_fraction(samples[parts.span()]),
            iterations=sum(result.iterations for result in results) / codewords,
        ),
        end_snr_db=end_db,
        resume_lag=max(arrival.lag - timing.LEAD_SAMPLES, 0),
    )


def _decode_part(
    part: BurstPart, contents: Contents, before: Sequence[Decoded], wanted: range
) -> Iterator[tuple[int, Decoded]]:
    codec = packet_codec(contents.header.mcs, contents.packet_bytes)
    tracked, levels, _ = part.demodulated
    size, cleaned = codec.shape.symbols, None

    def decode(span: slice, earlier: SoftPacket | None) -> Decoded:
        symbols, own_levels = (tracked.data if cleaned is None else cleaned)[span], levels[span]
        if len(symbols) == 0:
            return Decoded(None, earlier, 0)
        if missing := size - len(symbols):  # truncated: erase the rest, and try anyway
            symbols = np.pad(symbols, (0, missing))
            own_levels = np.pad(own_levels, (0, missing), constant_values=-1)
        # The SNR levels were estimated with the carrier present, so they are too low without it.
        insist = cleaned is not None
        return codec.decode(symbols, own_levels, contents.header.sender, earlier, insist=insist)

    # The pilots are searched for a carrier only once a packet has failed, to save time.
    may_leak = part.arrival.may_hide_carrier
    faint_snr = LADDER[contents.header.mcs].faint_snr
    for place, slot in enumerate(part.slots):
        first = part.first_symbol + place * size
        span = slice(first, first + size)
        snrs = tracked.snrs[first // GROUP_DATA_SYMBOLS : span.stop // GROUP_DATA_SYMBOLS + 1]
        # Hopelessly weak packets are skipped to save time, but only in bursts of several parts.
        is_faint = contents.part is not None and snrs.sum() <= faint_snr * len(snrs)
        if slot not in wanted or is_faint:
            continue
        result = decode(span, before[slot].soft)
        if result.packet is None and may_leak:
            may_leak = False
            if (cleaned := part.arrival.without_carrier(part.demodulated)) is not None:
                result = decode(span, before[slot].soft)
        yield slot, result


def _stats_without_header(samples: Samples, arrival: Arrival) -> BurstStats:
    groups = layout.HEADER_GROUPS[0]
    tracked, _, offsets = arrival.demodulate(samples, groups)
    end = arrival.lag + (timing.PREAMBLE_GROUPS + groups) * timing.GROUP_SAMPLES
    return BurstStats(
        snr_db=to_db(arrival.channel.snr),
        signal_dbfs=to_db(arrival.channel.signal_power / SAMPLES_PER_SYMBOL),
        evm_db=2 * to_db(tracked.evm),
        offset_cps=offsets.offset_cps,
        clock_offset_ppm=1e6 * offsets.clock.value,
        start_sample=arrival.start_sample,
        clipped_fraction=clipped_fraction(samples[arrival.lag : end]),
        iterations=0.0,
    )
