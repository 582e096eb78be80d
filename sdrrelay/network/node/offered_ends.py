"""The source and the destination under offered load, where user packets travel in cells.

`traffic.framing` cuts the packets into cells, and joins them again.
"""

from collections import deque
from collections.abc import Callable

from sdrrelay.clock import Clock
from sdrrelay.network.messages import Feed, FlowReport, Held, Offer
from sdrrelay.network.node.queues import Destination, Source
from sdrrelay.network.payloads import pool_payload
from sdrrelay.network.settings import FlowSettings
from sdrrelay.traffic.backlog import Backlog, CoDel
from sdrrelay.traffic.framing import CHUNK_HEADER_BYTES, Cutter, Joiner
from sdrrelay.traffic.resequencer import Resequencer
from sdrrelay.traffic.tap import Tap
from sdrrelay.transceiver.base import Packet


class OfferedSource(Source):
    """A source that cuts cells only when a burst is about to take them, so that they are fullest.

    Its packets come from a tunnel's tap. Without a tap, it creates test packets at the times that
    the coordinator gives.
    """

    def __init__(
        self, settings: FlowSettings, clock: Clock, on_work: Callable[[], None], tap: Tap | None
    ) -> None:
        super().__init__(settings.packet_bytes, on_work)
        self._clock, self._tap = clock, tap
        self._backlog = Backlog(settings.backlog_bytes, CoDel() if tap else None)
        self._cutter = Cutter(settings.packet_bytes)
        self._coming: deque[Offer] = deque()
        self._next_number = self._next_cell = self._timer = 0
        self._is_fed = False
        self._origin_s: float | None = None

    def __len__(self) -> int:
        return len(self._packets) + self._uncut_cells

    @property
    def held_count(self) -> int:
        """Users' packets that have not been sent, and cells that have not been acknowledged."""
        return len(self._backlog) + len(self._cutter.numbers) + len(self._packets)

    @property
    def lendable(self) -> int:
        return len(self._order) + self._uncut_cells

    @property
    def _uncut_cells(self) -> int:
        waiting_bytes = self._backlog.held_bytes + CHUNK_HEADER_BYTES * len(self._backlog)
        return -(-(waiting_bytes + self._cutter.held_bytes) // self._cutter.cell_bytes)

    def feed(self, feed: Feed) -> None:
        if not self._is_fed:
            self._is_fed, self._pool = True, feed.pool
            self._first_new = self._next_cell = feed.first_new
            self._next_number = feed.first_number
            if self._tap is not None:
                self._tap.start(self._on_tapped)
        self._coming.extend(feed.offers)
        self._admit()

    def begin_round(self, delivered_below: int, origin_s: float) -> None:
        super().begin_round(delivered_below, origin_s)
        self._origin_s = origin_s
        self._admit()

    def prepare_burst(self, count: int, now_s: float) -> tuple[int, int]:
        cutter, missing = self._cutter, max(count - len(self._order), 0)
        while self._backlog and cutter.held_bytes < missing * cutter.cell_bytes:
            cutter.add(*self._backlog.take(now_s))
        for filling, cell in cutter.cut(self._next_cell, missing):
            self._keep(Packet(filling.sequence, cell), now_s)
            self._report.fillings.append(filling)
            self._next_cell += 1
        return super().prepare_burst(min(count, len(self._order)), now_s)

    def inventory(self) -> Held:
        coming = [offer.number for offer in self._coming]
        waiting = [*self._cutter.numbers, *self._backlog.numbers, *coming]
        return Held(sequences=self.held(), waiting=waiting)

    def take_report(self) -> FlowReport:
        self._report.dropped = self._backlog.take_dropped()
        return super().take_report()

    def _admit(self, timer: int | None = None) -> None:
        """Add the test packets that are due to the backlog, and set a timer for the next.

        Timers cannot be cancelled, so they are numbered, and all but the latest are ignored.
        """
        if self._origin_s is None or timer not in (None, self._timer):
            return
        coming, now_s, count = self._coming, self._clock.now_s(), len(self._coming)
        while coming and self._origin_s + coming[0].time_s <= now_s:
            number, _, size = coming.popleft()
            self._backlog.add(number, pool_payload(self._pool, number, size), now_s)
        self._timer += 1
        if coming:
            self._clock.call_at(self._origin_s + coming[0].time_s, self._admit, self._timer)
        if len(coming) < count:
            self._on_work()

    def _on_tapped(self, payload: bytes) -> None:
        number, now_s = self._next_number, self._clock.now_s()
        self._next_number += 1
        self._report.tapped.append(Offer(number, now_s, len(payload)))
        self._backlog.add(number, payload, now_s)
        self._on_work()


class JoiningDestination(Destination):
    """Delivers a user packet once it is complete. In a tunnel, it first puts the cells in order."""

    def __init__(self, clock: Clock, tap: Tap | None) -> None:
        super().__init__(keeps_payloads=False)
        self._clock, self._tap = clock, tap
        self._joiner, self._resequencer = Joiner(), Resequencer()

    def begin_round(self, delivered_below: int, origin_s: float) -> None:
        super().begin_round(delivered_below, origin_s)
        now_s = self._clock.now_s()
        self._join(self._resequencer.release(now_s, delivered_below), now_s)

    def _keep(self, packet: Packet, now_s: float) -> None:
        super()._keep(packet, now_s)
        if self._tap is None:
            self._join([packet], now_s)
        else:
            self._resequencer.add(*packet, now_s)
            self._join(self._resequencer.release(now_s), now_s)

    def _join(self, cells: list[tuple[int, bytes]], now_s: float) -> None:
        for cell in cells:
            for sequence, chunk, payload in self._joiner.add(*cell):
                self._report.joined.append((sequence, chunk, now_s))
                if self._tap is not None:
                    self._tap.write(payload)
