"""Demodulates the parts of a burst, once the header of any one of them has been read.

That header tells where all the other preambles lie, so each needs a search of only a few lags. The
strongest part is read first, and its carrier and clock offsets are used for the rest. A part whose
preamble has faded takes its timing, echoes and IQ imbalance from a stronger part nearby.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sdrrelay.phy import layout, timing
from sdrrelay.phy.acquisition import preamble_near
from sdrrelay.phy.arrival import Arrival, Demodulated, LinkOffsets
from sdrrelay.phy.header import Contents
from sdrrelay.phy.mcs import SAMPLES_PER_SYMBOL
from sdrrelay.phy.transmitter import opening_symbols
from sdrrelay.units import Samples

_SHORT_PART = 16  # a part counts as short if it is under this many times as long as its header
_DISTANCE_COST = 3.0  # so that a neighbour's preamble is preferred if it is 6 dB stronger
# The largest timing variance, in squared samples, at which a part borrows another part's timing.
# Any preamble that can be found at all gives better timing than this.
_LOOSE_VARIANCE = 0.05


class BurstPart(NamedTuple):
    slots: range
    arrival: Arrival
    demodulated: Demodulated
    first_symbol: int
    """Where its first packet begins among the data symbols."""
    is_whole: bool
    """Whether the capture holds all of the part."""


class BurstParts:
    """The parts of one burst in a capture. `found` holds the preambles that were found, by part."""

    def __init__(self, samples: Samples, arrival: Arrival, contents: Contents) -> None:
        self._samples, self._contents = samples, contents
        self._format = (contents.header.mcs, contents.packet_bytes)
        self.slots = [range(contents.packet_count)]
        if contents.part is not None:
            self.slots = layout.part_slots(*self._format, contents.packet_count)
        self._stride = SAMPLES_PER_SYMBOL * layout.part_symbols(*self._format, len(self.slots[0]))
        first = contents.part or 0
        self.found = {first: arrival}
        for others in (range(first + 1, len(self.slots)), range(first - 1, -1, -1)):
            nearest = first
            for index in others:
                if (other := self._find(self.found[nearest], index - nearest)) is not None:
                    self.found[index], nearest = other, index

    def start_sample(self, clock: timing.ClockOffset) -> float:
        """The sample at which the whole burst began, even if its first preamble was not found."""
        index = min(self.found)
        return self.found[index].start_sample - index * self._stride * (1.0 - clock.value)

    def span(self) -> slice:
        """The samples of the capture that the burst covers."""
        index = min(self.found)
        start = self.found[index].lag - index * self._stride
        last = SAMPLES_PER_SYMBOL * layout.part_symbols(*self._format, len(self.slots[-1]))
        return slice(max(start, 0), start + (len(self.slots) - 1) * self._stride + last)

    def demodulate(self, wanted: range) -> Iterator[BurstPart]:
        """The strongest part, and then each other one that has a wanted packet."""
        strongest, *others = sorted(range(len(self.slots)), key=self._rank)
        part = self._demodulate(strongest, self.found[strongest], None)
        offsets = part.demodulated.offsets
        yield part
        for index in others:
            if not any(slot in wanted for slot in self.slots[index]):
                continue
            arrival = self._best_arrival(index, offsets.clock)
            if -self._stride < arrival.lag < len(self._samples):
                part = self._demodulate(index, arrival, offsets)
                if index in self.found:  # a part without a preamble may hold only noise
                    offsets = part.demodulated.offsets
                yield part

    def _find(self, known: Arrival, parts_on: int) -> Arrival | None:
        samples, distance = self._samples, parts_on * self._stride
        peak = preamble_near(samples, known.sender, known.lag, known.lock.offset_cps, distance)
        return None if peak is None else Arrival(samples, peak, known.sender)

    def _rank(self, index: int) -> float:
        """A sort key that puts first the part which will give the best estimate of the offsets."""
        if index not in self.found:
            return 0.0
        return -self.found[index].channel.snr * len(self.slots[index])

    def _best_arrival(self, index: int, clock: timing.ClockOffset) -> Arrival:
        def worth(other: int) -> float:
            return self.found[other].channel.snr / (1.0 + _DISTANCE_COST * abs(other - index))

        best, own = max(self.found, key=worth), self.found.get(index)
        distance = (index - best) * self._stride
        if own is not None and (best == index or distance**2 * clock.variance > _LOOSE_VARIANCE):
            return own
        return self.found[best].moved(distance, clock, own)

    def _demodulate(self, index: int, arrival: Arrival, known: LinkOffsets | None) -> BurstPart:
        contents, slots = self._contents, self.slots[index]
        header_groups = layout.header_groups(contents.header.mcs)
        sent = layout.part_groups(*self._format, len(slots))
        captured = (len(self._samples) - arrival.lag) // timing.GROUP_SAMPLES
        groups = min(sent, max(captured, header_groups) + 1)
        opening, first_symbol = None, header_groups * layout.GROUP_DATA_SYMBOLS
        # The header's symbols are known by now. In a short part they outnumber the pilots, so they
        # are used for channel estimation too.
        if groups < _SHORT_PART * header_groups:
            own = contents if contents.part is None else replace(contents, part=index)
            opening, first_symbol = opening_symbols(own), 0
        demodulated = arrival.demodulate(self._samples, groups, opening, known)
        is_whole = captured + 1 >= timing.PREAMBLE_GROUPS + sent
        return BurstPart(slots, arrival, demodulated, first_symbol, is_whole)
