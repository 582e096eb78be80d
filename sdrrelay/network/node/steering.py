"""Asks one direction's policy which node sends next, and works out when that node can act.

Under a duty cycle limit, the token also says which nodes are resting to earn air time, and until
when. The policy can then choose another node. If it finds none, the direction waits until a rest
ends.
"""

from sdrrelay.engine.policy import Action, Turn
from sdrrelay.network.messages import Readiness
from sdrrelay.network.node.frames import Frames
from sdrrelay.network.node.lane import Lane
from sdrrelay.network.node.permit import Permit
from sdrrelay.network.node.tenure import Heading, Tenure

# a wait counts as over this close to its end, or rounding could set timers without end
SOON_S = 1e-7


class Steering:
    def __init__(self, lane: Lane, frames: Frames, permit: Permit) -> None:
        self.lane, self.frames, self._permit = lane, frames, permit
        self._node = lane.mirror.node(lane.place)
        # by node, when its rest ends, as the policy was last told
        self._resting_s: dict[int, float] = {}
        # What this node has done since it became the direction's holder. It is kept across a quiet
        # period if the segment stays the same.
        self._sent = 0
        self._last: Action | None = None

    @property
    def rests(self) -> bool:
        return self._rests_until_s() > self._permit.run_time_s() + SOON_S

    def steer(self, tenure: Tenure) -> Heading:
        """Update the direction's part of the token. The policy is asked only at its holder."""
        lane, heading = self.lane, tenure.headings[self.lane.direction]
        self.merge_news(tenure)
        if heading.holder != lane.place or heading.readiness is Readiness.IDLE:
            return heading
        self._refresh(tenure, heading)
        is_due = heading.resume_s <= self._permit.run_time_s() + SOON_S
        if heading.is_new or (heading.readiness is Readiness.RESTING and is_due):
            heading.is_new, self._sent, self._last = False, 0, None
            if (
                heading.readiness is Readiness.RESTING
                or self.rests
                or not heading.queues[lane.place]
            ):
                heading.readiness = Readiness.OPEN
        if heading.readiness is Readiness.OPEN:
            self._choose_sender(tenure, heading)
        if heading.readiness is Readiness.CHOSEN and heading.holder == lane.place:
            heading.resume_s = max(self.frames.decider.resume_s, self._rests_until_s())
        return heading

    def has_news(self, tenure: Tenure) -> bool:
        """Whether the source is in this segment, and has sent a `Woken` that the token lacks.

        A node that has been chosen must act on the queue lengths by which it was chosen, so the
        notice is not applied until it has acted.
        """
        lane, terms, heading = self.lane, tenure.terms, tenure.headings[self.lane.direction]
        return (
            lane.woken.count > heading.wakes
            and lane.woken.round == terms.round
            and heading.readiness is not Readiness.CHOSEN
            and lane.mirror.segment(terms.segment).head == 0
        )

    def merge_news(self, tenure: Tenure) -> None:
        """Apply a new `Woken`. An idle direction then starts again at the source."""
        if self.has_news(tenure):
            woken, heading = self.lane.woken, tenure.headings[self.lane.direction]
            heading.wakes, heading.queues[0] = woken.count, woken.queue
            if heading.readiness in (Readiness.IDLE, Readiness.RESTING):
                heading.move(0, Readiness.OPEN, None)

    def has_packets(self, tenure: Tenure) -> bool:
        head, end = self.lane.mirror.segment(tenure.terms.segment)
        return any(tenure.headings[self.lane.direction].queues[head:end])

    def note_frame(self, tenure: Tenure, action: Action | None, sent: int) -> None:
        self._last = action or self._last
        self._sent += sent
        tenure.headings[self.lane.direction].readiness = Readiness.OPEN

    def turn(self, tenure: Tenure) -> Turn:
        mirror, order, now_s = self.lane.mirror, self._permit.order, self._permit.run_time_s()
        heading = tenure.headings[mirror.direction]
        if self.frames.ration:
            rests_s = tenure.allowance.rests_s
            self._resting_s = {mirror.node(n): s for n, s in rests_s if s > now_s + SOON_S}
            self.frames.decider.note_resting(frozenset(self._resting_s))
        head, end = mirror.segment(tenure.terms.segment)
        queues, room = tuple(heading.queues), tuple(heading.room)
        return Turn(
            head=head,
            end=end,
            queues=queues,
            room=room,
            level_db=self.lane.order.level_db,
            now_s=now_s,
            period=order.period,
            came_from=heading.came_from,
            sent=self._sent,
            last=self._last,
        )

    def _choose_sender(self, tenure: Tenure, heading: Heading) -> None:
        sender, place = self.frames.decider.next_sender(self.turn(tenure)), self.lane.place
        if sender is None:
            heading.readiness = Readiness.RESTING if self._resting_s else Readiness.IDLE
            heading.resume_s = min(self._resting_s.values(), default=0.0)
            return
        self.frames.effort.in_demand, heading.readiness = True, Readiness.CHOSEN
        if sender != place:
            is_new = self._last is None and heading.came_from is None
            heading.move(sender, Readiness.CHOSEN, None if is_new else place)

    def _refresh(self, tenure: Tenure, heading: Heading) -> None:
        place = self.lane.place
        heading.queues[place], heading.room[place] = self.lane.announce()
        if self.frames.ration and heading.queues[place]:
            tenure.allowance = tenure.allowance.with_rest(self._node, self._rests_until_s())

    def _rests_until_s(self) -> float:
        return self.frames.ration.rests_until_s() if self.frames.ration else 0.0
