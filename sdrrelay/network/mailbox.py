"""Requests that are answered and carried out at most once, on a wire that promises nothing.

A request has a positive number, its answers have that number negated, and a notice has zero. Each
end has one request open at a time, and numbers them upwards. So a receiver need only remember each
sender's latest number and its answer: the same number again gets that answer again, and a lower
one is out of date.
"""

import math
from collections.abc import Callable, Mapping

from msgspec import Struct

from sdrrelay.clock import Clock
from sdrrelay.network.messages import COORDINATOR, Armed, Counts, Message, Working
from sdrrelay.network.wire import Receive, Wire

Answers = dict[int, Message]
"""By address. Those that were given up are missing."""

_LEAST_TRIES = 20
"""Even if a third of all messages vanish, this many tries fail together only once in 100,000
requests. Patience is counted in tries, so an end that was itself stopped blames nobody."""
_LONGEST_PAUSE_S = 0.01
"""While the receivers say `Working`, repeats slow down to this. It is about one frame."""
_NUMBERS_PER_ROUND = 1 << 24


class _Request(Struct):
    number: int
    requests: Mapping[int, Message]
    again: Message | None
    done: Callable[[Answers], None]
    armed: Callable[[Answers], None] | None
    repeat_s: float
    waiting: dict[int, int]  # by address, the tries since it was last heard
    pause_s: float = 0.0  # before the next repeat
    answers: Answers = {}
    confirmed: tuple[int, ...] = ()  # those that have said `Armed`


class Mailbox:
    """`handle(sender, number, message)` gets each new request, and each notice."""

    def __init__(self, address: int, wire: Wire, clock: Clock, handle: Receive) -> None:
        self.address, self.timing, self._counts = address, wire.timing, Counts()
        self._wire, self._clock, self._handle = wire, clock, handle
        self._retry_s, self._copies = self.timing.retry_s, self.timing.copies
        self._most_tries = max(_LEAST_TRIES, math.ceil(self.timing.patience_s / self._retry_s))
        self._number, self._timer_s = 0, math.inf
        self._open: _Request | None = None
        self._given_up: set[int] = set()
        self._latest: dict[int, tuple[int, Message | None]] = {}
        wire.attach(address, self._receive)

    @property
    def patience_s(self) -> float:
        """About how long a receiver may stay silent before it is given up."""
        return self._most_tries * self._retry_s

    def begin_round(self, round: int) -> None:
        """Drop the open request. A node that was restarted must not reuse its old numbers."""
        self._number, self._open = max(self._number, round * _NUMBERS_PER_ROUND), None

    def drop_request(self) -> None:
        self._open = None

    def forget_times(self) -> None:
        """The clock has been restarted."""
        self._timer_s = math.inf

    def ask(
        self,
        requests: Mapping[int, Message],
        done: Callable[[Answers], None],
        *,
        takes_s: float = 0.0,
        again: Message | None = None,
        armed: Callable[[Answers], None] | None = None,
    ) -> None:
        """Send each receiver its request, and repeat them until all have answered or are given up.

        This replaces any request that is open. The first repeat allows `takes_s` for the work, and
        `again` is sent in place of the repeats. `armed` gets the answers so far, once every
        receiver has said `Armed`, has answered or is given up.
        """
        self._number = number = self._number + 1
        repeat_s = self._clock.now_s() + takes_s + self._retry_s
        waiting = dict.fromkeys(requests, 0)
        self._open = _Request(number, requests, again, done, armed, repeat_s, waiting)
        for receiver, request in requests.items():
            self._send(receiver, number, request)
        if repeat_s < self._timer_s:  # most requests are answered at once, so they share a timer
            self._set_timer(repeat_s)

    def answer(self, sender: int, number: int, answer: Message) -> None:
        if self._latest[sender][0] == number:
            self._latest[sender] = (number, answer)
            self._send(sender, -number, answer)

    def tell(self, receiver: int, notice: Message) -> None:
        self._send(receiver, 0, notice)

    def take_given_up(self) -> list[int]:
        given_up, self._given_up = sorted(self._given_up), set()
        return given_up

    def take_counts(self) -> Counts:
        counts, self._counts = self._counts, Counts()
        counts.messages += counts.node_messages
        counts.message_bytes += counts.node_message_bytes
        return counts

    def _send(self, receiver: int, number: int, message: Message) -> None:
        address, counts = self.address, self._counts
        if receiver == address:
            self._clock.call_at(self._clock.now_s(), self._receive, address, number, message)
            return
        copies = self._copies
        size = self._wire.send(address, receiver, number, message)
        if copies > 1:
            size += sum(
                self._wire.send(address, receiver, number, message) for _ in range(1, copies)
            )
        if receiver != COORDINATOR != address:
            counts.node_messages += copies
            counts.node_message_bytes += size
        else:
            counts.messages += copies
            counts.message_bytes += size

    def _receive(self, sender: int, number: int, message: Message) -> None:
        if number < 0:
            asked = self._open
            if asked is None or asked.number != -number or sender not in asked.waiting:
                return
            kind = type(message)
            if kind is Working or kind is Armed:
                asked.waiting[sender] = 0
                asked.confirmed += (sender,) * (kind is Armed)
            else:
                del asked.waiting[sender]
                asked.answers[sender] = message
            if asked.armed is not None or not asked.waiting:
                self._proceed(asked)
        elif number == 0:
            self._handle(sender, 0, message)
        else:
            latest, answer = self._latest.get(sender, (0, None))
            if number > latest:
                self._latest[sender] = (number, None)
                self._handle(sender, number, message)
            elif number == latest:
                self._send(sender, -number, answer or Working())
            else:
                self._counts.dropped_messages += 1

    def _set_timer(self, time_s: float) -> None:
        self._timer_s = time_s
        self._clock.call_at(time_s, self._on_timer, time_s)

    def _on_timer(self, time_s: float) -> None:
        if time_s == self._timer_s:
            self._timer_s = math.inf
            if self._open is not None and self._open.repeat_s > time_s:
                self._set_timer(self._open.repeat_s)
            elif self._open is not None:
                self._repeat(self._open)

    def _repeat(self, asked: _Request) -> None:
        is_alive = not any(asked.waiting.values())
        asked.pause_s = max(min(2 * asked.pause_s, _LONGEST_PAUSE_S) * is_alive, self._retry_s)
        self._given_up.update(r for r, n in asked.waiting.items() if n >= self._most_tries)
        asked.waiting = {r: n + 1 for r, n in asked.waiting.items() if n < self._most_tries}
        for receiver in asked.waiting:
            self._send(receiver, asked.number, asked.again or asked.requests[receiver])
        asked.repeat_s = self._clock.now_s() + asked.pause_s
        self._set_timer(asked.repeat_s)
        self._proceed(asked)

    def _proceed(self, asked: _Request) -> None:
        armed, is_over = asked.armed, not asked.waiting
        if is_over:
            self._open = None
            asked.done(asked.answers)
        if armed is not None and asked.waiting.keys() <= set(asked.confirmed):
            asked.armed = None
            armed(asked.answers)
