"""One direction's traffic as the coordinator sees it: what is to be sent, and what became of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence

from msgspec import Struct

from sdrrelay.network.messages import Feed, FlowReport
from sdrrelay.network.records import Fate, PacketRecord
from sdrrelay.traffic.direction import Direction

# two hosts' clocks are never aligned exactly, so a delay could otherwise be negative
_LEAST_DELAY_S = 1e-6

OnPacket = Callable[[PacketRecord], None]


class Journey(Struct):
    """A user packet that has been created, and neither delivered nor dropped."""

    number: int
    size_bytes: int
    created_s: float
    first_sent_s: float | None = None
    hops: int = 0

    def note_try(self, time_s: float) -> None:
        if self.first_sent_s is None:
            self.first_sent_s = max(time_s, self.created_s)


class Flow(ABC):
    """Follows one direction's user packets, and tells `on_packet` the fate of each, once."""

    delivered_below = 0
    """No packet with a lower sequence number is still to arrive."""
    delivered_bytes = 0
    may_wake = False
    """Whether an empty source may get packets in the course of a round."""
    is_finite = False

    def __init__(self, direction: Direction, on_packet: OnPacket) -> None:
        self.direction, self._on_packet = direction, on_packet

    @property
    def outstanding_packets(self) -> int | None:
        """The packets of a file that are still to arrive; None if its length is unknown."""
        return None

    @property
    def complete(self) -> bool:
        return self.outstanding_packets == 0

    @abstractmethod
    def first_feed(self, now_s: float) -> Feed:
        """The feed for a source that may have no state: at the start, and after an outage."""

    @abstractmethod
    def next_feed(self, now_s: float) -> Feed | None:
        """Called once a round. None if the source has all that it needs."""

    @abstractmethod
    def note(self, report: FlowReport, offset_s: float) -> None:
        """Take in a node's report. Its clock is ahead by `offset_s`. Upstream nodes come first."""

    @abstractmethod
    def missing(self, held: Collection[int]) -> list[int]:
        """The sequence numbers that the source has had, and that are neither delivered nor held."""

    @abstractmethod
    def recover(self, lost: Sequence[int], waiting: Collection[int]) -> Feed | None:
        """Send lost packets again, or give them up. `waiting` is as in the source's `Held`."""

    @abstractmethod
    def _unfinished(self, end_s: float) -> Iterator[Journey]: ...

    def close(self, end_s: float) -> None:
        """The run is over, so the packets that are left count as queued."""
        for journey in self._unfinished(end_s):
            self._record(journey, Fate.QUEUED)

    def _record(self, journey: Journey, fate: Fate, arrived_s: float | None = None) -> None:
        first_sent_s = journey.first_sent_s
        if arrived_s is not None:
            since_s = journey.created_s if first_sent_s is None else first_sent_s
            arrived_s = max(arrived_s, since_s + _LEAST_DELAY_S)
        self._on_packet(
            PacketRecord(
                packet=journey.number,
                direction=self.direction,
                bytes=journey.size_bytes,
                created_s=journey.created_s,
                first_sent_s=first_sent_s,
                delivered_s=arrived_s,
                hops=None if arrived_s is None else max(journey.hops, 1),
                outcome=fate,
            )
        )
