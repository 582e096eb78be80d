"""Gives each packet of a broadcast to exactly one of the listeners that decoded it.

The sender ranks its listeners. The first keeps every packet that it decodes, as a single receiver
would. The others put their packets *on hold*, and list them in their ACKs. The sender then tells
each of them which packets to `Take`, and they drop the rest. A packet leaves the sender's queue
only when a listener has confirmed that it has queued that packet.
"""

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from sdrrelay.clock import Clock
from sdrrelay.network.mailbox import Answers, Mailbox
from sdrrelay.network.messages import Ack, Take, Took, Unable
from sdrrelay.transceiver.base import Packet


def hand_over(
    mailbox: Mailbox,
    frame: int,
    listeners: Sequence[int],
    answers: Answers,
    done: Callable[[Answers], None],
) -> None:
    """Assign the packets that are on hold to their listeners.

    `done` gets the answers again, with each `Ack` updated to show what was taken. A listener that
    timed out meanwhile is left out, like one that never answered.
    """
    acks = {node: ack for node in listeners if isinstance(ack := answers.get(node), Ack)}
    given = {slot for ack in acks.values() for slot, is_in in enumerate(ack.taken) if is_in}
    requests = {}
    for node, ack in acks.items():
        if ack.on_hold:
            slots = [slot for slot in ack.decoded if slot not in given][: ack.room]
            given.update(slots)
            requests[node] = Take(frame=frame, slots=tuple(slots))

    def on_answers(replies: Answers) -> None:
        for node in requests:
            reply = replies.get(node)
            if isinstance(reply, Took):
                slots = set(reply.slots)
                taken = tuple([slot in slots for slot in range(len(acks[node].taken))])
                answers[node] = replace(acks[node], taken=taken, queue=reply.queue, room=reply.room)
            elif not isinstance(reply, Unable):
                del answers[node]
        done(answers)

    mailbox.ask(requests, on_answers)


class Hold:
    """A listener's decoded packets, until their sender has said which of them it is to take."""

    def __init__(self, clock: Clock, patience_s: float) -> None:
        self._clock, self._patience_s = clock, patience_s
        self._burst: tuple[int, int] | None = None  # its sender and frame
        self._packets: dict[int, Packet] = {}  # by slot
        self._waiting: list[Callable[[], None]] = []

    def put(self, sender: int, frame: int, packets: dict[int, Packet]) -> None:
        """Put a burst's packets on hold, in place of any earlier ones."""
        self._burst, self._packets = (sender, frame), packets

    def claim(self, sender: int, request: Take) -> dict[int, Packet] | None:
        """The packets to take, by slot; None if they are no longer here."""
        if self._burst != (sender, request.frame):
            return None
        packets = self._packets
        self.drop()
        return {slot: packets[slot] for slot in request.slots if slot in packets}

    def drop(self) -> None:
        self._burst, self._packets = None, {}

    def when_settled(self, action: Callable[[], None]) -> None:
        """Postpone an action while packets are on hold, but for no longer than the timeout."""
        if self._burst is None:
            return action()
        self._waiting.append(action)
        return self._clock.call_at(self._clock.now_s() + self._patience_s, self._give_up, action)

    def settle(self) -> None:
        while self._waiting:
            self._waiting.pop(0)()

    def _give_up(self, action: Callable[[], None]) -> None:
        if action in self._waiting:
            self.drop()
            self.settle()
