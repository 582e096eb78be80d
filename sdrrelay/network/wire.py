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
"""On a wire that loses nothing, a repeat only checks that the other end is alive. This is longer
than most frames, so there are few of them."""
_RETRY_MARGIN_S = 250e-6
"""On a lossy wire, a repeat follows this long after the answer was due. It keeps a wire without
delay from being polled without end."""
_TOLERATED_LOSS = 0.02
"""Messages are sent in as many copies as bring their loss below this. A lost announcement wastes a
whole frame, and a copy costs no time."""

_AT_ONCE_S = -math.inf

_unpack = Unpacker[tuple[int, Message]](tuple[int, AnyMessage])


@dataclass(frozen=True, kw_only=True)
class WireTiming:
    """What the protocol may assume of a wire. The defaults are those of an ideal one."""

    delay_s: float = 0.0  # one way, at the least
    jitter_s: float = 0.0  # and up to this much more
    loss: float = 0.0
    exact: bool = True
    """These figures and the radios' delays are certain. If they are only estimates, a sender waits
    for each listener to confirm that it is armed."""
    looks_back: bool = False
    """Every radio keeps its latest samples, and all ends share a clock. So a transmission may be
    announced after it has begun."""
    clock_error_s: float = 0.0
    """The most by which two ends' readings of that clock differ."""
    patience_s: float = 0.0
    """An end that says nothing for this long is given up, though never before `Mailbox` has
    repeated its request many times."""

    @cached_property
    def longest_s(self) -> float:
        return self.delay_s + self.jitter_s

    @cached_property
    def lead_s(self) -> float:
        """How long a listener that is armed may have to wait for the sender to know it."""
        return self.jitter_s if self.exact else 2 * self.longest_s

    @cached_property
    def exchange_s(self) -> float:
        """What the wire adds to each transmission: the announcement, and the answer."""
        return 2 * self.longest_s + self.lead_s

    @cached_property
    def quiet_s(self) -> float:
        """What it adds to a quiet period, from the end of the last frame to the new token."""
        return 4 * self.longest_s

    @cached_property
    def retry_s(self) -> float:
        return 2 * self.longest_s + (_RETRY_MARGIN_S if self.loss else _USUAL_RETRY_S)

    @cached_property
    def copies(self) -> int:
        """
        >>> [WireTiming(loss=loss).copies for loss in (0, 0.01, 0.1, 0.5)]
        [1, 1, 2, 6]
        """
        return math.ceil(math.log(_TOLERATED_LOSS) / math.log(self.loss)) if self.loss else 1


class Wire(Protocol):
    """It may lose, delay, duplicate and reorder messages, but never changes one."""

    @property
    def timing(self) -> WireTiming: ...

    def attach(self, address: int, receive: Receive) -> None: ...

    def send(self, sender: int, receiver: int, number: int, message: Message) -> int:
        """Returns the size in bytes. The message never arrives within this call."""
        ...


class SimulatedWire:
    """In memory, on any clock. Messages are frozen, so both ends may share one object."""

    def __init__(self, timing: WireTiming, clock: Clock, rng: random.Random) -> None:
        self.timing, self._clock, self._random = timing, clock, rng.random
        self._is_ideal = not (timing.loss or timing.longest_s)
        self._last: tuple[int, Message | None, int] = (0, None, 0)  # many go to several receivers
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
            self._last = (number, message, size := len(pack((number, message))))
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
        """Hand in bytes that have arrived; `Malformed` if they are no message."""
        self._receive(sender, *_unpack(payload))
