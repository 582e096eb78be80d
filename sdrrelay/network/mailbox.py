"""Reliable requests over an unreliable wire: retransmission, timeouts and duplicate detection.

Every message carries a number. A request has a positive number, and its answer has that number
negated. A *notice*, which gets no answer, has the number zero. Each end has one request open at a
time, and numbers its requests upwards. So a receiver need only remember each sender's latest number
and the answer that it gave. A retransmitted request gets the same answer again without being
carried out twice, and a request with a lower number is dropped.
"""

import math
from collections.abc import Callable, Mapping

from msgspec import Struct

from sdrrelay.clock import Clock
from sdrrelay.network.messages import COORDINATOR, Armed, Counts, Message, Working
from sdrrelay.network.wire import Receive, Wire

Answers = dict[int, Message]
"""Answers by the receiver's address. A receiver that timed out has no entry."""

_LEAST_TRIES = 20
"""The fewest tries before a receiver times out. Even if a third of all messages are lost, this many
tries all fail only once in 100,000 requests. The timeout is counted in tries and not in seconds, so
that a process which was itself suspended does not give up on the others when it resumes."""
_LONGEST_PAUSE_S = 0.01
"""While the receivers answer `Working`, the pause between retransmissions doubles up to this limit,
which is about one frame."""
_NUMBERS_PER_ROUND = 1 << 24


class _Request(Struct):
    number: int
    requests: Mapping[int, Message]
    again: Message | None
    done: Callable[[Answers], None]
    armed: Callable[[Answers], None] | None
    repeat_s: float
    waiting: dict[int, int]  # by address, the tries since that receiver was last heard
    pause_s: float = 0.0  # the pause before the next retransmission
    answers: Answers = {}
    confirmed: tuple[int, ...] = ()  # the receivers that have answered `Armed`


class Mailbox:
    """One end of the wire. `handle(sender, number, message)` gets new requests and notices."""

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
        """The timeout: about how long a receiver may stay silent before it is given up."""
        return self._most_tries * self._retry_s

    def begin_round(self, round: int) -> None:
        """Drop the open request, and move on to this round's range of request numbers.

        The numbers follow the round so that a restarted node does not reuse its old ones.
        """
        self._number, self._open = max(self._number, round * _NUMBERS_PER_ROUND), None

    def drop_request(self) -> None:
        self._open = None

    def forget_times(self) -> None:
        """Call this when the clock has been restarted."""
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
        """Send each receiver its request, and retransmit until all have answered or timed out.

        This replaces any request that is still open. `done` gets the answers. The first
        retransmission allows `takes_s` for the receiver's work. If `again` is given, it is
        retransmitted in place of the request. `armed` gets the answers so far, as soon as every
        receiver has said `Armed`, has answered or has timed out.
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
        """The receivers that have timed out since the last call."""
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
        for _ in range(1, copies):
            size += self._wire.send(address, receiver, number, message)
        if receiver != COORDINATOR and address != COORDINATOR:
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
                if kind is Armed:
                    asked.confirmed += (sender,)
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
        all_are_alive = not any(asked.waiting.values())
        backed_off_s = min(2 * asked.pause_s, _LONGEST_PAUSE_S) if all_are_alive else 0.0
        asked.pause_s = max(backed_off_s, self._retry_s)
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
