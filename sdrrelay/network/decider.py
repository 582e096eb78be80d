"""A node's policy, and what the node has learned of its own links."""

import math
from collections.abc import Collection, Mapping

from sdrrelay.engine.links import LinkEstimates
from sdrrelay.engine.plan import PlanPart
from sdrrelay.engine.policy import Action, Pass, Probe, Send, Turn, Wait
from sdrrelay.errors import RunError
from sdrrelay.network.queues import Queue

_MOST_UNHEARD = 100  # probes in a row; a waiting node sends that many in ten coherence times
_RETRIES = 2
_EXITED = "called sys.exit"  # which would end an agent, and pass for a lost radio


class Decider:
    """Asks its policy, and holds the answers to what the radio and the route allow."""

    def __init__(self, index: int, queue: Queue, part: PlanPart) -> None:
        self.index, self.queue = index, queue
        self.links = LinkEstimates(part.plan, part.model)
        self.resume_s = -math.inf  # a wait outlasts quiet periods and changes of segment
        self._unheard = 0
        self.adopt(part)

    @property
    def cut_off(self) -> bool:
        """Whether its probes have gone unheard for longer than a fade explains."""
        return self._unheard >= _MOST_UNHEARD

    def adopt(self, part: PlanPart) -> None:
        self._policy, self.model = part.policy(), part.model
        self.links.refresh(part.plan, part.model)

    def note_resting(self, nodes: Collection[int]) -> None:
        self._policy.out_of_airtime = nodes

    def next_sender(self, turn: Turn) -> int | None:
        try:
            sender = self._policy.next_sender(turn)
        except SystemExit as error:
            raise self._broke(_EXITED, turn) from error
        if sender is not None and not (turn.head <= sender < turn.end and turn.queues[sender]):
            raise self._broke(f"gave the token to node {sender}, which has nothing to send", turn)
        return None if sender is None else int(sender)

    def probe(self, turn: Turn) -> Probe | None:
        try:
            probe = self._policy.probe(turn)
        except SystemExit as error:
            raise self._broke(_EXITED, turn) from error
        if probe is None or not probe.listeners:
            return None
        listeners = sorted(set(map(int, probe.listeners)))
        if listeners[0] <= self.index or listeners[-1] > turn.end:
            raise self._broke(f"probed {listeners}, not only nodes downstream", turn)
        return Probe(self._checked_gain_db(probe.gain_db, turn), listeners)

    def decide(
        self, turn: Turn, snrs_db: Mapping[int, float | None], probe_gain_db: float, shared: bool
    ) -> tuple[Action, float | None]:
        """The action, and for a burst the SNR that it can count on, if its link was probed."""
        base_snrs_db = self.links.usable_base_snrs_db(snrs_db, probe_gain_db, shared)
        if snrs_db:
            self._unheard = 0 if base_snrs_db else self._unheard + 1
        try:
            action = self._policy.decide(turn, base_snrs_db)
        except SystemExit as error:
            raise self._broke(_EXITED, turn) from error
        is_static = math.isinf(self.model.coherence_time_s)
        if isinstance(action, Wait) and snrs_db and 0 < self._unheard <= _RETRIES and is_static:
            return action._replace(duration_s=0.0), None  # nothing fades, so the probe was late
        if isinstance(action, Pass) or (isinstance(action, Wait) and action.duration_s >= 0):
            return action, None
        if not isinstance(action, Send):
            raise self._broke(f"returned {action!r}, not a Send, Wait or Pass", turn)

        receiver, mcs, gain_db, packets, costs = action
        if not self.index < receiver <= turn.end:
            raise self._broke(f"sent to node {receiver}, which is not downstream", turn)
        if mcs not in range(len(self.model.airtime_s)) or packets < 1:
            raise self._broke(f"sent {packets} packets at MCS {mcs}", turn)
        if not (turn.room[receiver] and self.queue.lendable):
            return Wait(self.model.sleep_s, costs), None
        mcs = min(mcs, self.links.top_mcs(receiver))
        gain_db = self._checked_gain_db(gain_db, turn)
        most = len(self.model.airtime_s[mcs]) - 1
        packets = min(packets, most, self.queue.lendable, turn.room[receiver])
        snr_db = base_snrs_db[receiver] + gain_db if receiver in base_snrs_db else None
        return Send(int(receiver), int(mcs), gain_db, int(packets), costs), snr_db

    def _checked_gain_db(self, gain_db: float, turn: Turn) -> float:
        if math.isnan(gain_db):
            raise self._broke("chose a gain that is not a number", turn)
        return self.model.limits.tx_gains.setting_db(gain_db)

    def _broke(self, fault: str, turn: Turn) -> RunError:
        return RunError(
            f"policy {type(self._policy).__name__} at node {self.index} of segment "
            f"{turn.head} to {turn.end} {fault}"
        )
