"""Receives one burst from a capture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdrrelay.phy import layout, sequences, timing, tracking
from sdrrelay.phy.capture import screened
from sdrrelay.phy.carrier import without_carrier
from sdrrelay.phy.channel import clipped_fraction, design_equaliser, fit_channel
from sdrrelay.phy.coding import Decoded, PacketCodec, SoftPacket, packet_codec
from sdrrelay.phy.constellation import snr_levels
from sdrrelay.phy.header import Contents, Header, header_codec, unpack
from sdrrelay.phy.layout import GROUP_DATA_SYMBOLS
from sdrrelay.phy.mcs import SAMPLES_PER_SYMBOL
from sdrrelay.phy.search import OffsetSearch, Peak, peaks
from sdrrelay.phy.transmitter import opening_symbols
from sdrrelay.units import Samples, to_db

_LEAKY_SNR = 10.0  # under this, noise hides any carrier that a radio is likely to leak
_ALL = slice(None)
_SHORT_BURST = 16  # times its header
_LEAST_HEADER_ENERGY = 50.0  # over the noise; Shannon's limit for its 88 bits is 61


@dataclass(frozen=True)
class BurstStats:
    """What the receiver measured on a burst that it detected."""

    snr_db: float
    """Es/N0 on the preamble. Interference counts as noise."""
    signal_dbfs: float
    evm_db: float
    """Error power of preamble and pilots over their signal power, after all corrections."""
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


class Arrival:
    """A preamble that the search has found, and the means to read what follows it."""

    def __init__(self, samples: Samples, peak: Peak, sender: int) -> None:
        self._lag, self._sender = peak.lag, sender
        self._preamble = sequences.preamble_symbols(sender)
        self._lock = timing.lock(samples, peak.lag, peak.offset_cps, self._preamble)
        self._channel = channel = fit_channel(self._lock, self._preamble)
        self._equaliser = (
            None if channel.taps is None else design_equaliser(channel.taps, channel.snr)
        )

    def read_header(self, samples: Samples) -> Contents | None:
        """Try each length that a header can have."""
        for groups in layout.HEADER_GROUPS:
            if self._channel.snr * groups * GROUP_DATA_SYMBOLS < _LEAST_HEADER_ENERGY:
                continue
            tracked, levels, _ = self._demodulate(samples, groups, self._preamble)
            field = header_codec(groups).decode(tracked.data, levels, self._sender).packet
            contents = None if field is None else unpack(field, self._sender)
            if contents is not None and layout.header_groups(contents.header.mcs) == groups:
                return contents
        return None

    def without_header(self, samples: Samples) -> Reception:
        groups = layout.HEADER_GROUPS[0]
        tracked, _, clock_offset = self._demodulate(samples, groups, self._preamble)
        return Reception(True, stats=self._stats(samples, groups, tracked, clock_offset, 0.0))

    def read_packets(
        self,
        samples: Samples,
        contents: Contents,
        earlier: Sequence[SoftPacket | None],
        slots: slice = _ALL,
    ) -> Reception:
        mcs, count = contents.header.mcs, contents.packet_count
        codec = packet_codec(mcs, contents.packet_bytes)
        header_groups = layout.header_groups(mcs)
        captured = max((len(samples) - self._lag) // timing.GROUP_SAMPLES, header_groups) + 1
        groups = min(layout.burst_groups(mcs, contents.packet_bytes, count), captured)
        # On a short burst the header, now known, is worth more than all of the pilots.
        short = groups < _SHORT_BURST * header_groups
        opening = opening_symbols(contents) if short else self._preamble
        tracked, levels, clock_offset = self._demodulate(samples, groups, opening)

        # The pilots are searched for a carrier only once a packet has failed, to save time.
        data, may_leak = tracked.data, self._channel.snr > _LEAKY_SNR and not self._channel.carrier
        results, wanted = [], range(count)[slots]
        size = codec.shape.symbols
        for slot in range(count):
            before = earlier[slot] if slot < len(earlier) else None
            if slot not in wanted:
                results.append(Decoded(None, before, 0))
                continue
            first = (0 if short else header_groups * GROUP_DATA_SYMBOLS) + slot * size
            part = slice(first, first + size)
            result = self._decode(codec, data[part], levels[part], before)
            if result.packet is None and may_leak:
                may_leak = False
                if (cleaned := self._without_carrier(tracked)) is not None:
                    data = cleaned
                    result = self._decode(codec, data[part], levels[part], before)
            results.append(result)
        iterations = sum(result.iterations for result in results) / (count * codec.shape.codewords)
        return Reception(
            detected=True,
            header=contents.header,
            packets=tuple(result.packet for result in results),
            soft=tuple(result.soft for result in results),
            stats=self._stats(samples, groups, tracked, clock_offset, iterations),
        )

    def _decode(
        self,
        codec: PacketCodec,
        symbols: Samples,
        levels: NDArray[np.int8],
        earlier: SoftPacket | None,
    ) -> Decoded:
        if len(symbols) == 0:
            return Decoded(None, earlier, 0)
        if missing := codec.shape.symbols - len(symbols):  # the code may fill the gap
            gap = (0, missing)
            symbols, levels = np.pad(symbols, gap), np.pad(levels, gap, constant_values=-1)
        return codec.decode(symbols, levels, self._sender, earlier)

    def _without_carrier(self, tracked: tracking.Tracked) -> Samples | None:
        offset_cps = self._lock.offset_cps + tracked.offset_cps
        return without_carrier(tracked, sequences.pilot_symbols(self._sender), offset_cps)

    def _demodulate(
        self, samples: Samples, groups: int, opening: Samples
    ) -> tuple[tracking.Tracked, NDArray[np.int8], float]:
        """The data symbols after `opening`, each one's SNR level, and the clock offset."""
        channel, pilots = self._channel, sequences.pilot_symbols(self._sender)
        lanes = timing.tune(
            samples, self._lag, groups, self._lock.offset_cps, channel.dc, channel.rx_image
        )
        if self._equaliser is not None:
            lanes = timing.equalise(lanes, *self._equaliser)
        positions, clock_offset = timing.track_clock(lanes, self._lock, pilots, groups)
        symbols = timing.matched_filter(lanes, positions)
        tracked = tracking.track(symbols, opening, pilots, channel.tx_image, channel.carrier)
        return tracked, snr_levels(tracked.snrs, GROUP_DATA_SYMBOLS), clock_offset

    def _stats(
        self,
        samples: Samples,
        groups: int,
        tracked: tracking.Tracked,
        clock_offset: float,
        iterations: float,
    ) -> BurstStats:
        end = self._lag + (timing.PREAMBLE_GROUPS + groups) * timing.GROUP_SAMPLES
        return BurstStats(
            snr_db=to_db(self._channel.snr),
            signal_dbfs=to_db(self._channel.signal_power / SAMPLES_PER_SYMBOL),
            evm_db=2 * to_db(tracked.evm),
            offset_cps=self._lock.offset_cps + tracked.offset_cps,
            clock_offset_ppm=1e6 * clock_offset,
            start_sample=self._lag - timing.LEAD_SAMPLES + self._lock.position,
            clipped_fraction=clipped_fraction(samples[self._lag : end]),
            iterations=iterations,
        )


def receive_burst(
    samples: Samples,
    sender: int,
    search: OffsetSearch,
    earlier: Sequence[SoftPacket | None] = (),
    slots: slice = _ALL,
) -> Reception:
    """The sender's first burst with a good header, anywhere in a capture.

    `earlier[k]` is what `soft` gave for a failed try of the packet that is now in slot k. It
    counts if that try had the same packet size and MCS, and is otherwise dropped. Only the packets
    in `slots` are decoded.
    """
    samples = screened(samples)
    strongest, share = None, 0.0
    for peak in peaks(samples, sequences.preamble_symbols(sender), search):
        arrival = Arrival(samples, peak, sender)
        contents = arrival.read_header(samples)
        if contents is not None:
            return arrival.read_packets(samples, contents, earlier, slots)
        if peak.share > share:
            strongest, share = arrival, peak.share
    return Reception(detected=False) if strongest is None else strongest.without_header(samples)
