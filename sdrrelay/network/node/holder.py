"""What a node does with its segment's token: pass it on, or wait until it is due and begin a frame.

A token is valid for one round, and a node that has passed it on never takes it back. So a lost
token costs the rest of that round, but a segment can never have two.

For each direction of traffic, the token carries a `Course`, which says which node is to act next
and from when. The token goes to the direction that can act first, so one direction sends while the
other waits for a better fade. If both can act, `sharing.Stint` says which goes first.
"""

from collections.abc import Callable, Sequence
from functools import partial

from sdrrelay.clock import Clock
from sdrrelay.engine.policy import Action
from sdrrelay.network.mailbox import Answers, Mailbox
from sdrrelay.network.messages import COORDINATOR, AskTurn, Done, Readiness, Spent, Token, Work
from sdrrelay.network.node.exchange import Exchanges
from sdrrelay.network.node.permit import Permit
from sdrrelay.network.node.steering import SOON_S, Steering
from sdrrelay.network.node.tenure import Tenure

# a round ends early by at most this share of a period, to keep the quiet periods regular
_MOST_SAVED = 0.15


class Holder:
    def __init__(
        self,
        steerings: Sequence[Steering],
        exchanges: Exchanges,
        mailbox: Mailbox,
        permit: Permit,
        clock: Clock,
    ) -> None:
        """`steerings` are by direction."""
        self.steerings, self._exchanges, self._mailbox = steerings, exchanges, mailbox
        self._permit, self._clock = permit, clock
        self._tenure: Tenure | None = None
        self._last_start_s = 0.0
        # identifies the present pause, so that the timer of an earlier one is ignored
        self._pause: object | None = None
        self._idle_since_s: float | None = None
        self._work = Work()
        self.take_work()

    @property
    def token(self) -> Token | None:
        return self._tenure.token() if self._tenure else None

    def drop_token(self) -> None:
        self._tenure = self._pause = self._idle_since_s = None

    def take_work(self) -> Work:
        self._end_pause()
        work, self._work = self._work, Work()
        for steering in self.steerings:
            steering.frames.work = self._work
        return work

    def take(self, token: Token) -> None:
        models = [steering.frames.model for steering in self.steerings]
        self._last_start_s = self._permit.deadline_s - min([m.frame_s(-1, 1) for m in models])
        self._tenure = Tenure(token)
        self._serve(self._tenure)

    def wake(self) -> None:
        """Call this when a source has packets again."""
        if self._tenure is not None and self._pause is not None:
            self._serve(self._tenure)

    def _may_begin(self, tenure: Tenure) -> bool:
        permit = self._permit
        return (
            tenure is self._tenure
            and not tenure.is_broken
            and permit.may_send(tenure.terms.round)
            and permit.run_time_s() <= self._last_start_s
        )

    def _serve(self, tenure: Tenure) -> None:
        """Take the next step: pause, pass the token on, or begin a frame."""
        self._end_pause()
        if not self._may_begin(tenure):
            return self._stop(tenure)
        now_s, due_s, chosen = self._permit.run_time_s(), self._last_start_s + SOON_S, None
        for steering in self.steerings[::-1] if tenure.stint.direction else self.steerings:
            heading = steering.steer(tenure)
            resume_s = heading.resume_s if heading.resume_s > now_s + SOON_S else now_s
            if heading.readiness is not Readiness.IDLE and resume_s < due_s:
                due_s, chosen = resume_s, steering
        if chosen is None:
            return self._stop(tenure, then=partial(self._begin_pause, tenure, None))
        if due_s > now_s:  # rival segments may send meanwhile
            return self._without_turn(tenure, partial(self._begin_pause, tenure, due_s))
        lane = chosen.lane
        if (holder := tenure.headings[lane.direction].holder) == lane.place:
            return self._ask_turn(tenure, chosen)
        self._tenure = None
        return self._mailbox.ask({lane.mirror.node(holder): tenure.token()}, _ignore)

    def _begin_pause(self, tenure: Tenure, until_s: float | None) -> None:
        """Keep the token until that time, or until a source gets packets."""
        if tenure is not self._tenure:
            return None
        if any(steering.has_news(tenure) for steering in self.steerings):
            return self._serve(tenure)
        self._pause = pause = object()
        if until_s is not None:
            self._clock.call_at(self._permit.origin_s + until_s, self._resume, tenure, pause)
        elif not any(steering.has_packets(tenure) for steering in self.steerings):
            self._idle_since_s = self._clock.now_s()
        return None

    def _resume(self, tenure: Tenure, pause: object) -> None:
        if pause is self._pause:
            self._serve(tenure)

    def _end_pause(self) -> None:
        if self._idle_since_s is not None:
            self._work.idle_s += self._clock.now_s() - self._idle_since_s
        self._pause = self._idle_since_s = None

    def _stop(self, tenure: Tenure, then: Callable[[], None] = lambda: None) -> None:
        """Begin no more frames for now, and give back any turn.

        On a bench, frames are so long that much of a round may be left that is too short for one.
        The coordinator is then told that it may end the round early.
        """
        permit, is_bench = self._permit, self._exchanges.is_on_bench
        if is_bench and permit.deadline_s - permit.run_time_s() < _MOST_SAVED * permit.period_s:
            self._mailbox.tell(COORDINATOR, Spent(round=tenure.terms.round))
        self._without_turn(tenure, then)

    def _without_turn(self, tenure: Tenure, then: Callable[[], None]) -> None:
        """Give back the segment's turn, if it has one, and then go on."""
        rivalry = tenure.terms.rivalry
        if tenure is not self._tenure or rivalry is None or not tenure.has_turn:
            return then()

        def on_answers(answers: Answers) -> None:
            # an unanswered request might still arrive, and would give back a later turn
            if answers:
                then()

        tenure.has_turn = False
        request = AskTurn(terms=tenure.terms, wanted=False)
        return self._mailbox.ask({rivalry.keeper: request}, on_answers)

    def _ask_turn(self, tenure: Tenure, steering: Steering) -> None:
        rivalry, begin = tenure.terms.rivalry, partial(self._begin, tenure, steering)
        if rivalry is None:
            return self._exchanges.when_idle(begin)

        def on_answers(answers: Answers) -> None:
            if isinstance(answers.get(rivalry.keeper), Done):
                tenure.has_turn = True
                self._exchanges.when_idle(begin)

        tenure.has_turn = False
        request = AskTurn(terms=tenure.terms, wanted=True)
        return self._mailbox.ask({rivalry.keeper: request}, on_answers)

    def _begin(self, tenure: Tenure, steering: Steering) -> None:
        end = partial(self._end, steering, self._clock.now_s())
        if not self._may_begin(tenure):
            self._stop(tenure)
        elif steering.rests:
            end(tenure, None, 0)
        else:
            steering.frames.begin(tenure, steering.turn(tenure), end)

    def _end(
        self, steering: Steering, began_s: float, tenure: Tenure, action: Action | None, sent: int
    ) -> None:
        if tenure is self._tenure:
            steering.note_frame(tenure, action, sent)
            if len(self.steerings) > 1:
                direction, took_s = steering.lane.direction, self._clock.now_s() - began_s
                self.steerings[1 - direction].merge_news(tenure)
                is_contested = tenure.headings[1 - direction].readiness is not Readiness.IDLE
                tenure.stint = tenure.stint.after(direction, took_s, is_contested=is_contested)
            self._serve(tenure)


def _ignore(answers: Answers) -> None:
    pass
