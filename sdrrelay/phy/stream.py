"""Receives bursts from an endless capture that arrives in blocks."""

from dataclasses import replace

import numpy as np

from sdrrelay.phy import layout, timing
from sdrrelay.phy.capture import screened
from sdrrelay.phy.receiver import Arrival, Reception
from sdrrelay.phy.search import BLOCK_LAGS, KNOWN_SAMPLES, OffsetSearch, search_block
from sdrrelay.phy.sequences import preamble_symbols
from sdrrelay.units import Samples

_LOOKAHEAD = 2 * BLOCK_LAGS + timing.span_samples(layout.HEADER_GROUPS[-1])


class BurstStream:
    """Gives a reception for each of one sender's preambles, however the samples are cut.

    Each step waits until all the samples that it may read have come, and starts where the last
    one left off, so the results are the same to the last bit. It holds one burst at most.
    """

    def __init__(self, sender: int, search: OffsetSearch) -> None:
        self._sender, self._search = sender, search
        self._preamble = preamble_symbols(sender)
        self._blocks = [np.empty(0, dtype=np.complex64)]
        self._held = 0
        self._needed = _LOOKAHEAD
        self._dropped = 0
        self._lag = 0

    def feed(self, block: Samples) -> list[Reception]:
        """The bursts that this block completes. `start_sample` counts from the stream's start."""
        self._blocks.append(screened(block).copy())
        self._held += len(block)
        return self._drain(ended=False) if self._held >= self._needed else []

    def finish(self) -> list[Reception]:
        """What is left once the capture has ended."""
        return self._drain(ended=True)

    def _drain(self, ended: bool) -> list[Reception]:
        samples = np.concatenate(self._blocks)
        receptions = []
        while len(samples) >= (self._lag + KNOWN_SAMPLES if ended else self._needed):
            peak, lag = search_block(samples, self._lag, self._preamble, self._search)
            if peak is not None:
                arrival = Arrival(samples, peak, self._sender)
                contents = arrival.read_header(samples)
                if contents is None:
                    reception = arrival.without_header(samples)
                else:
                    groups = layout.burst_groups(
                        contents.header.mcs, contents.packet_bytes, contents.packet_count
                    )
                    self._needed = peak.lag + timing.span_samples(groups)
                    if len(samples) < self._needed and not ended:
                        break
                    reception = arrival.read_packets(samples, contents, ())
                    lag = peak.lag + int(0.999 * groups * timing.GROUP_SAMPLES)  # clocks differ
                receptions.append(self._placed(reception))
            spent = min(max(lag - timing.LEAD_SAMPLES, 0), len(samples))
            samples, self._lag = samples[spent:], lag - spent
            self._dropped += spent
            self._needed = _LOOKAHEAD
        self._blocks, self._held = [samples], len(samples)
        return receptions

    def _placed(self, reception: Reception) -> Reception:
        stats = reception.stats
        assert stats is not None
        return replace(
            reception, stats=replace(stats, start_sample=self._dropped + stats.start_sample)
        )
