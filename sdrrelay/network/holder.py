"""What a node does with its segment's token: pass it on, or wait its time and begin a frame.

A token is valid for one round, and a node that has passed it on never takes it back. So a token
that is lost costs the rest of that round, and two can never coexist.

Under a duty cycle, the token also carries who is resting to earn air time, and until when. The
policy can then give it to another node. If it finds none, the token waits until a rest ends.
"""

from collections.abc import Callable

from sdrrelay.clock import Clock
from sdrrelay.engine.policy import Action, Turn
from sdrrelay.network.exchange import Exchanges
from sdrrelay.network.frames import Frames, Tenure
from sdrrelay.network.mailbox import Answers, Mailbox
from sdrrelay.network.messages import COORDINATOR, AskTurn, Done, Spent, Token
from sdrrelay.network.permit import Permit

_MOST_SAVED = 0.15  # of a period, so that quiet periods stay nearly as far apart as planned
_SOON_S = 1e-7  # a rest that ends within this is over, so that rounding cannot spin a timer


class Holder:
    def __init__(
        self,
        frames: Frames,
        exchanges: Exchanges,
        mailbox: Mailbox,
        permit: Permit,
        clock: Clock,
        announce: Callable[[], tuple[int, int]],
    ) -> None:
        """`announce` gives the node's own queue and room, as policies are to see them."""
        self._frames, self._exchanges, self._mailbox = frames, exchanges, mailbox
        self._permit, self._clock, self._announce = permit, clock, announce
        self._node = mailbox.address
        self._tenure: Tenure | None = None
        self._has_turn = False
        self._last_start_s = 0.0
        self._resting_s: dict[int, float] = {}  # until when, as the policy was last told
        # Since the token came here. These outlast a quiet period if the segment does.
        self._came_from: int | None = None
        self._sent = 0
        self._last: Action | None = None

    @property
    def holds_token(self) -> bool:
        return self._tenure is not None

    def drop_token(self) -> None:
        self._tenure = None

    def take(self, sender: int, token: Token) -> None:
        model = self._frames.model
        self._tenure, self._has_turn = Tenure(token), token.has_turn
        self._last_start_s = self._permit.deadline_s - model.frame_s(len(model.airtime_s) - 1, 1)
        if not token.resumed:
            self._came_from, self._sent, self._last = token.came_from, 0, None
        self._refresh(self._tenure)
        if sender != COORDINATOR and self._tenure.queues[self._node] and not self._rests():
            self._wait(self._tenure)
        else:
            self._choose_sender(self._tenure)

    def _may_begin(self, tenure: Tenure) -> bool:
        permit = self._permit
        return (
            tenure is self._tenure
            and not tenure.is_broken
            and permit.may_send(tenure.terms.round)
            and permit.run_time_s() <= self._last_start_s
        )

    def _choose_sender(self, tenure: Tenure) -> None:
        sender = None
        if self._may_begin(tenure):
            sender = self._frames.decider.next_sender(self._turn(tenure))
        if sender is None:
            return self._sit_out_rests(tenure) if self._resting_s else self._stop(tenure)
        self._frames.work.in_demand = True
        if sender == self._node:
            return self._wait(tenure)
        is_new = self._last is None and self._came_from is None
        token = Token(
            terms=tenure.terms,
            allowance=tenure.allowance,
            queues=tuple(tenure.queues),
            room=tuple(tenure.room),
            frame=tenure.frame,
            came_from=None if is_new else self._node,
            has_turn=self._has_turn,
        )
        self._tenure = None
        return self._mailbox.ask({sender: token}, _ignore)

    def _wait(self, tenure: Tenure) -> None:
        """Sit out a wait that the node has chosen, during which rival segments may send."""
        resume_s, permit = self._frames.decider.resume_s, self._permit
        if ration := self._frames.ration:
            resume_s = max(resume_s, ration.rests_until_s())
        if resume_s <= permit.run_time_s():
            self._ask_turn(tenure)
        elif resume_s > self._last_start_s:
            self._stop(tenure)
        else:
            until_s = permit.origin_s + resume_s
            self._without_turn(tenure, lambda: self._clock.call_at(until_s, self._ask_turn, tenure))

    def _rests(self) -> bool:
        ration = self._frames.ration
        return ration is not None and ration.rests_until_s() > self._permit.run_time_s() + _SOON_S

    def _sit_out_rests(self, tenure: Tenure) -> None:
        """Ask the policy again once the first resting node has air time."""
        resume_s = min(self._resting_s.values())
        if resume_s > self._last_start_s or not self._may_begin(tenure):
            return self._without_turn(tenure)

        def choose_afresh() -> None:
            if tenure is self._tenure:
                self._sent, self._last = 0, None
                self._refresh(tenure)
                self._choose_sender(tenure)

        until_s = self._permit.origin_s + resume_s
        return self._without_turn(tenure, lambda: self._clock.call_at(until_s, choose_afresh))

    def _stop(self, tenure: Tenure) -> None:
        """Begin no more frames in this round. On a bench, a frame lasts so long that the time
        which is too short for one is worth saving."""
        permit, is_bench = self._permit, self._exchanges.is_on_bench
        if is_bench and permit.deadline_s - permit.run_time_s() < _MOST_SAVED * permit.period_s:
            self._mailbox.tell(COORDINATOR, Spent(round=tenure.terms.round))
        self._without_turn(tenure)

    def _without_turn(self, tenure: Tenure, then: Callable[[], None] = lambda: None) -> None:
        rivalry = tenure.terms.rivalry
        if tenure is not self._tenure or rivalry is None or not self._has_turn:
            return then()

        def on_answers(answers: Answers) -> None:
            if answers:  # otherwise this request might yet arrive, and give back a later turn
                then()

        self._has_turn = False
        request = AskTurn(terms=tenure.terms, wanted=False)
        return self._mailbox.ask({rivalry.keeper: request}, on_answers)

    def _ask_turn(self, tenure: Tenure) -> None:
        rivalry = tenure.terms.rivalry
        if rivalry is None or not self._may_begin(tenure):
            return self._exchanges.when_idle(lambda: self._begin(tenure))

        def on_answers(answers: Answers) -> None:
            if isinstance(answers.get(rivalry.keeper), Done):
                self._has_turn = True
                self._exchanges.when_idle(lambda: self._begin(tenure))

        self._has_turn = False
        request = AskTurn(terms=tenure.terms, wanted=True)
        return self._mailbox.ask({rivalry.keeper: request}, on_answers)

    def _begin(self, tenure: Tenure) -> None:
        if not self._may_begin(tenure):
            self._stop(tenure)
        elif self._rests():
            self._end(tenure, None, 0)
        else:
            self._frames.begin(tenure, self._turn(tenure), self._end)

    def _end(self, tenure: Tenure, action: Action | None, sent: int) -> None:
        if tenure is self._tenure:
            self._last = action or self._last
            self._sent += sent
            self._refresh(tenure)
            self._choose_sender(tenure)

    def _refresh(self, tenure: Tenure) -> None:
        tenure.queues[self._node], tenure.room[self._node] = self._announce()
        if (ration := self._frames.ration) and tenure.queues[self._node]:
            tenure.allowance = tenure.allowance.with_rest(self._node, ration.rests_until_s())

    def _turn(self, tenure: Tenure) -> Turn:
        order, (head, end) = self._permit.order, tenure.terms.segment
        queues, room, now_s = tuple(tenure.queues), tuple(tenure.room), self._permit.run_time_s()
        if self._frames.ration:
            self._resting_s = {n: s for n, s in tenure.allowance.rests_s if s > now_s + _SOON_S}
            self._frames.decider.note_resting(frozenset(self._resting_s))
        stay = (self._came_from, self._sent, self._last)
        return Turn(head, end, queues, room, order.level_db, now_s, order.period, *stay)


def _ignore(answers: Answers) -> None:
    pass
