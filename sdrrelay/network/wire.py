"""The Wire interface: messages between the nodes and the coordinator, with no promise of delivery.

Each message travels with a number. `mailbox` gives the numbers their meaning.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from sdrrelay.clock import Clock
from sdrrelay.network.messages import AnyMessage, Message
from sdrrelay.packing import Unpacker, pack

Receive = Callable[[int, int, Message], None]
"""Takes the sender, the number and the message."""

_USUAL_RETRY_S = 0.05
"""The retransmission timeout on a lossless wire, where a retransmission only checks that the other
end is alive. It is longer than most frames, so few are sent."""
_RETRY_MARGIN_S = 250e-6
"""On a lossy wire, a request is retransmitted this long after its answer was due. Without a margin,
a wire with no delay would be polled without end."""
_TOLERATED_LOSS = 0.02
"""Messages are sent in as many copies as bring their loss below this. A lost announcement wastes a
whole frame, and a copy costs no time."""

_AT_ONCE_S = -math.inf

_unpack = Unpacker[tuple[int, Message]](tuple[int, AnyMessage])


@dataclass(frozen=True, kw_only=True)
class WireTiming:
    """What the protocol may assume of a wire. The defaults are those of an ideal one."""

    delay_s: float = 0.0  # the least one-way delay
    jitter_s: float = 0.0  # the most that a message takes beyond that
    loss: float = 0.0
    exact: bool = True
    """Whether these figures and the radios' delays are certain. If they are only estimates, a
    sender waits for each listener to confirm that its capture has begun."""
    looks_back: bool = False
    """Whether every radio keeps its latest samples and all nodes share a clock. A transmission may
    then be announced after it has begun."""
    clock_error_s: float = 0.0
    """The most by which two ends' readings of that clock differ."""
    patience_s: float = 0.0
    """The timeout for an end that does not answer. `Mailbox` extends it if that leaves too few
    tries."""

    @cached_property
    def longest_s(self) -> float:
        return self.delay_s + self.jitter_s

    @cached_property
    def lead_s(self) -> float:
        """How long an armed listener may have to wait until the sender knows that it is armed."""
        return self.jitter_s if self.exact else 2 * self.longest_s

    @cached_property
    def exchange_s(self) -> float:
        """What the wire adds to each transmission: the announcement, and the answer."""
        return 2 * self.longest_s + self.lead_s

    @cached_property
    def quiet_s(self) -> float:
        """What the wire adds to a quiet period, from the end of the last frame to the new token."""
        return 4 * self.longest_s

    @cached_property
    def retry_s(self) -> float:
        return 2 * self.longest_s + (_RETRY_MARGIN_S if self.loss else _USUAL_RETRY_S)

    @cached_property
    def copies(self) -> int:
        """How many copies of each message to send.

        >>> [WireTiming(loss=loss).copies for loss in (0, 0.01, 0.1, 0.5)]
        [1, 1, 2, 6]
        """
        return math.ceil(math.log(_TOLERATED_LOSS) / math.log(self.loss)) if self.loss else 1


class Wire(Protocol):
    """Carries messages. It may lose, delay, duplicate and reorder them, but never changes one."""

    @property
    def timing(self) -> WireTiming: ...

    def attach(self, address: int, receive: Receive) -> None: ...

    def send(self, sender: int, receiver: int, number: int, message: Message) -> int:
        """Send a message and return its size in bytes. It never arrives within this call."""
        ...


class SimulatedWire:
    """A wire in memory, on any clock. Messages are frozen, so both ends may share one object."""

    def __init__(self, timing: WireTiming, clock: Clock, rng: random.Random) -> None:
        self.timing, self._clock, self._random = timing, clock, rng.random
        self._is_ideal = not (timing.loss or timing.longest_s)
        # caches the last message's size, since many messages go to several receivers
        self._last: tuple[int, Message | None, int] = (0, None, 0)
        self._ends: dict[int, Receive] = {}

    def attach(self, address: int, receive: Receive) -> None:
        self._ends[address] = receive

    def send(self, sender: int, receiver: int, number: int, message: Message) -> int:
        timing, clock = self.timing, self._clock
        if self._is_ideal:
            clock.call_at(_AT_ONCE_S, self._ends[receiver], sender, number, message)
        elif not (timing.loss and self._random() < timing.loss):
            due_s = clock.now_s() + timing.delay_s + timing.jitter_s * self._random()
            clock.call_at(due_s, self._ends[receiver], sender, number, message)
        last_number, last_message, size = self._last
        if message is not last_message or number != last_number:
            size = len(pack((number, message)))
            self._last = (number, message, size)
        return size


class PackedWire:
    """One end of a wire that carries bytes. `post(receiver, payload)` sends them."""

    def __init__(self, timing: WireTiming, post: Callable[[int, bytes], None]) -> None:
        self.timing, self._post = timing, post
        self._receive: Receive = lambda sender, number, message: None

    def attach(self, address: int, receive: Receive) -> None:
        self._receive = receive

    def send(self, sender: int, receiver: int, number: int, message: Message) -> int:
        payload = pack((number, message))
        self._post(receiver, payload)
        return len(payload)

    def deliver(self, sender: int, payload: bytes) -> None:
        """Hand in bytes that have arrived. Raises `Malformed` if they are not a message."""
        self._receive(sender, *_unpack(payload))
