"""Offered load: user packets that arrive at their own times, from a model, a trace or a tunnel.

The coordinator never sees their payload. From the nodes' reports, it follows each user packet
through the cells that carry it (see `traffic.framing`). A packet that is lost with a node counts as
dropped.
"""

import math
from collections.abc import Collection, Iterator, Sequence

from msgspec import Struct

from sdrrelay.network.coordinator.flows import Flow, Journey, OnPacket
from sdrrelay.network.messages import Feed, FlowReport, Offer
from sdrrelay.network.records import Fate
from sdrrelay.traffic.arrivals import Arrivals
from sdrrelay.traffic.direction import Direction

_SKIPPED_CELLS = 2**20
"""A restarted source skips this many sequence numbers, which is more than it can have used since
its last report."""


class _Cell(Struct):
    journeys: list[Journey]
    hops: int = 0


class OfferedFlow(Flow):
    may_wake = True

    def __init__(
        self,
        direction: Direction,
        on_packet: OnPacket,
        arrivals: Arrivals,
        pool: bytes,
        ahead_s: float,
    ) -> None:
        """The source is told of test packets `ahead_s` in advance. A tunnel has no `arrivals`."""
        super().__init__(direction, on_packet)
        self._arrivals, self._pool, self._ahead_s = arrivals, pool, ahead_s
        self._coming = next(arrivals, (math.inf, 0))
        self._next_number = self._next_cell = self._first_new = 0
        self._was_fed = False
        self._waiting: dict[int, Journey] = {}  # packets not yet wholly cut into cells, by number
        # packets wholly in cells, by the sequence number and index of their last chunk
        self._cut: dict[tuple[int, int], Journey] = {}
        self._cells: dict[int, _Cell] = {}  # cells on their way, in order
        # Arrivals that the source has not reported yet. After an outage, its report comes later
        # than the destination's.
        self._early_cells: set[int] = set()
        self._early_s: dict[tuple[int, int], float] = {}

    def first_feed(self, now_s: float) -> Feed:
        if self._was_fed:
            self._first_new = max(self._first_new, self._next_cell) + _SKIPPED_CELLS
        self._was_fed = True
        return Feed(
            direction=self.direction,
            offers=self._offers_until(now_s + self._ahead_s),
            first_new=self._first_new,
            first_number=self._next_number,
            pool=self._pool,
        )

    def next_feed(self, now_s: float) -> Feed | None:
        offers = self._offers_until(now_s + self._ahead_s)
        return Feed(direction=self.direction, offers=offers) if offers else None

    def note(self, report: FlowReport, offset_s: float) -> None:
        for number, time_s, size in report.tapped:
            self._waiting[number] = Journey(number, size, max(time_s - offset_s, 0.0))
            self._next_number = number + 1
        for number in report.dropped:
            if journey := self._waiting.pop(number, None):
                self._record(journey, Fate.DROPPED)
        for filling in report.fillings:
            journeys = [self._waiting[n] for n in filling.numbers if n in self._waiting]
            self._cells[filling.sequence], self._next_cell = _Cell(journeys), filling.sequence + 1
            for chunk, number in enumerate(filling.numbers[: -1 if filling.is_open else None]):
                if number in self._waiting:
                    self._cut[filling.sequence, chunk] = self._waiting.pop(number)
        for sequence, time_s in report.first_sent:
            for journey in self._cells[sequence].journeys if sequence in self._cells else ():
                journey.note_try(time_s - offset_s)
        for sequence in report.taken:
            if cell := self._cells.get(sequence):
                cell.hops += 1
        self._early_cells.update([packet.sequence for packet, _ in report.arrivals])
        for sequence, chunk, time_s in report.joined:
            self._early_s.setdefault((sequence, chunk), time_s - offset_s)
        self._settle()

    def missing(self, held: Collection[int]) -> list[int]:
        return [sequence for sequence in self._cells if sequence not in held]

    def recover(self, lost: Sequence[int], waiting: Collection[int]) -> None:
        dropped = {journey.number for n in lost for journey in self._cells.pop(n).journeys}
        dropped.update(self._waiting.keys() - waiting)
        for number in [number for number in self._waiting if number in dropped]:
            self._record(self._waiting.pop(number), Fate.DROPPED)
        for place in [place for place, journey in self._cut.items() if journey.number in dropped]:
            self._record(self._cut.pop(place), Fate.DROPPED)
        self._early_cells, self._early_s = set(), {}
        self._settle()

    def _settle(self) -> None:
        """Match what has arrived with what the source has reported."""
        for sequence in self._early_cells & self._cells.keys():
            self._early_cells.remove(sequence)
            cell = self._cells.pop(sequence)
            for journey in cell.journeys:
                journey.hops = max(journey.hops, cell.hops)
        for place in [place for place in self._early_s if place in self._cut]:
            self._record(journey := self._cut.pop(place), Fate.DELIVERED, self._early_s.pop(place))
            self.delivered_bytes += journey.size_bytes
        self.delivered_below = next(iter(self._cells), self._next_cell)

    def _unfinished(self, end_s: float) -> Iterator[Journey]:
        self._offers_until(end_s)
        yield from self._cut.values()
        yield from (journey for journey in self._waiting.values() if journey.created_s <= end_s)

    def _offers_until(self, until_s: float) -> list[Offer]:
        offers = []
        while self._coming[0] <= until_s:
            offers.append(offer := Offer(self._next_number, *self._coming))
            self._waiting[offer.number] = Journey(offer.number, offer.size_bytes, offer.time_s)
            self._next_number += 1
            self._coming = next(self._arrivals, (math.inf, 0))
        return offers
