"""Calls a node's policy, checks its answers, and keeps the node's estimates of its links."""

import math
from collections.abc import Collection, Iterable, Mapping

from sdrrelay.engine.links import LinkEstimates
from sdrrelay.engine.overhear import OverhearPolicy
from sdrrelay.engine.own_policy import OwnPolicy
from sdrrelay.engine.plan import PlanPart
from sdrrelay.engine.policy import (
    Action,
    Broadcast,
    BurstOutcome,
    Pass,
    Policy,
    Probe,
    Send,
    Sending,
    Turn,
    Wait,
)
from sdrrelay.engine.taken_names import has_own_use_for_on_outcome
from sdrrelay.errors import RunError
from sdrrelay.network.messages import Ack
from sdrrelay.network.node.queues import Queue
from sdrrelay.network.records import PolicyRecord
from sdrrelay.own_code import exit_words
from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import Failure
from sdrrelay.transceiver.ranging import PLAIN_SNR_DB

_MOST_UNHEARD = 100
"""A node counts as cut off when this many probes in a row go unheard. A waiting node sends that
many in ten coherence times. A broadcast counts as the probes that a waiting node would have sent
meanwhile."""
_RETRIES = 2  # on static links, how often an unheard probe is repeated at once


class Decider:
    """Asks the policy, and limits its answers to what the radio and the queues allow."""

    def __init__(self, index: int, queue: Queue, part: PlanPart, direction: Direction) -> None:
        self.index, self.queue, self._direction = index, queue, direction
        self.links = LinkEstimates(part.plan, part.model)
        # the run time at which the node's wait ends, even across quiet periods and new segments
        self.resume_s = -math.inf
        self._unheard = 0
        own = part.tables if isinstance(part.tables, OwnPolicy) else None
        self._kit = None if own is None else own.kit(index, direction)
        self.takes_outcomes = own is not None and not has_own_use_for_on_outcome(own.load())
        self._policy, self.model = self._new_policy(part), part.model

    @property
    def cut_off(self) -> bool:
        """Whether the node has gone unheard for longer than a fade can explain."""
        return self._unheard >= _MOST_UNHEARD

    def adopt(self, part: PlanPart) -> None:
        earlier, self._policy, self.model = self._policy, self._new_policy(part), part.model
        if isinstance(earlier, OverhearPolicy) and isinstance(self._policy, OverhearPolicy):
            self._policy.take_over(earlier)
        self.links.refresh(part.plan, part.model)

    def note_resting(self, nodes: Collection[int]) -> None:
        self._policy.out_of_airtime = nodes

    def take_logged(self, node: int) -> list[PolicyRecord]:
        """The rows that the policy has logged. `node` is this node's index in the route."""
        return [
            PolicyRecord(node=node, direction=self._direction, **row._asdict())
            for row in (self._kit.take_rows() if self._kit else ())
        ]

    def next_sender(self, turn: Turn) -> int | None:
        self._stamp(turn.now_s, None)
        try:
            sender = self._policy.next_sender(turn)
        except SystemExit as error:
            raise self._policy_error(exit_words(error), turn) from error
        if sender is not None and not (turn.head <= sender < turn.end and turn.queues[sender]):
            raise self._policy_error(
                f"gave the token to node {sender}, which has nothing to send in this segment; "
                f"next_sender must return None, or a node from {turn.head} to {turn.end - 1} "
                "that has packets",
                turn,
            )
        return None if sender is None else int(sender)

    def probe(self, turn: Turn, frame: int) -> Probe | None:
        self._stamp(turn.now_s, frame)
        try:
            probe = self._policy.probe(turn)
        except SystemExit as error:
            raise self._policy_error(exit_words(error), turn) from error
        if probe is None or not probe.listeners:
            return None
        listeners = sorted(set(map(int, probe.listeners)))
        if listeners[0] <= self.index or listeners[-1] > turn.end:
            raise self._policy_error(f"probed {listeners}; {self._downstream_advice(turn)}", turn)
        return Probe(self._checked_gain_db(probe.gain_db, turn), listeners)

    def decide(
        self, turn: Turn, snrs_db: Mapping[int, float | None], probe_gain_db: float, shared: bool
    ) -> tuple[Action, float | None]:
        """Return the action and, for a `Send` on a link that was probed, the SNR to expect."""
        base_snrs_db = self.links.usable_base_snrs_db(snrs_db, probe_gain_db, shared)
        if isinstance(self._policy, OverhearPolicy):
            self._policy.links.shared = shared
        if snrs_db:
            self._unheard = 0 if base_snrs_db else self._unheard + 1
        try:
            action = self._policy.decide(turn, base_snrs_db)
        except SystemExit as error:
            raise self._policy_error(exit_words(error), turn) from error
        is_static = math.isinf(self.model.coherence_time_s)
        if isinstance(action, Wait) and snrs_db and 0 < self._unheard <= _RETRIES and is_static:
            # a static link cannot fade, so the probe was only late
            return action._replace(duration_s=0.0), None
        if isinstance(action, Wait) and not action.duration_s >= 0:
            raise self._policy_error(f"waited for {action.duration_s} s; wait 0 s or more", turn)
        if isinstance(action, (Pass, Wait)):
            return action, None
        if not isinstance(action, Sending):
            raise self._policy_error(
                f"returned {action!r}, not a Send, Broadcast, Wait or Pass", turn
            )
        burst = self._checked_burst(action, turn)
        if isinstance(burst, Send) and burst.receiver in base_snrs_db:
            return burst, base_snrs_db[burst.receiver] + burst.gain_db
        return burst, None

    def learn(
        self,
        burst: Sending,
        acks: Mapping[int, Ack],
        snr_db: float | None,
        end_s: float,
        shared: bool,
    ) -> None:
        """Learn from the ACKs of a burst that ended at `end_s`. `snr_db` is from `decide`."""
        if isinstance(burst, Broadcast):
            is_heard = any(ack.failure is not Failure.NOT_FOUND for ack in acks.values())
            probes = self.model.airtime_s[burst.mcs][burst.packets] / self.model.sleep_s
            self._unheard = 0 if is_heard else self._unheard + math.ceil(probes)
            if isinstance(self._policy, OverhearPolicy):
                heard = {n: (len(ack.decoded), ack.end_snr_db) for n, ack in acks.items()}
                self._policy.learn(burst, heard, end_s)
        elif snr_db is not None:
            ack = acks[burst.receiver]
            # If a strong burst is not even detected, the capture missed it. More margin would not
            # help, so there is nothing to learn.
            if not (ack.failure is Failure.NOT_FOUND and snr_db > PLAIN_SNR_DB):
                share = len(ack.decoded) / burst.packets
                self.links.learn(burst.receiver, burst.mcs, snr_db, share, shared)

    def tell_outcome(self, outcome: BurstOutcome, turn: Turn, frame: int) -> None:
        self._stamp(outcome.end_s, frame)
        try:
            self._policy.on_outcome(outcome)
        except SystemExit as error:
            raise self._policy_error(exit_words(error), turn) from error

    def _new_policy(self, part: PlanPart) -> Policy:
        if self._kit is None:
            return part.policy()
        try:
            return self._kit.equipped(part.policy)
        except SystemExit as error:
            raise RunError(f"the policy of node {self.index} {exit_words(error)}") from error

    def _stamp(self, now_s: float, frame: int | None) -> None:
        """Set the time and the frame number for the rows that the policy logs next."""
        if self._kit is not None:
            self._kit.now_s, self._kit.frame = now_s, frame

    def _checked_burst(self, burst: Sending, turn: Turn) -> Sending | Wait:
        """Validate a burst, cut it to what the queues allow, and drop listeners without room."""
        _, mcs, gain_db, packets, costs = burst
        if not isinstance(burst.listeners, Iterable):
            raise self._policy_error(
                f"broadcast to {burst.listeners!r}, which is not a sequence of nodes", turn
            )
        if not (named := list(burst.listeners)):
            raise self._policy_error(
                f"broadcast to no listeners; {self._downstream_advice(turn)}", turn
            )
        for listener in named:
            if listener not in range(self.index + 1, turn.end + 1):
                advice = self._downstream_advice(turn)
                raise self._policy_error(
                    f"sent to node {listener}, which is not downstream; {advice}", turn
                )
        mcs_count = len(self.model.airtime_s)
        if not (_is_number(packets) and packets >= 1 and mcs in range(mcs_count)):
            raise self._policy_error(
                f"sent {packets} packets at MCS {mcs}; send at least 1 packet, at an MCS from 0 "
                f"to {mcs_count - 1}",
                turn,
            )
        if not (costs is None or hasattr(costs, "get")):
            raise self._policy_error(f"gave the costs {costs!r}, not a mapping by receiver", turn)
        listeners, mcs = list(dict.fromkeys(map(int, named))), int(mcs)
        room = sum([turn.room[listener] for listener in listeners])
        if not (room and self.queue.lendable):
            return Wait(self.model.sleep_s, costs)
        if isinstance(burst, Send):
            mcs = min(mcs, self.links.top_mcs(listeners[0]))
        gain_db = self._checked_gain_db(gain_db, turn)
        most = len(self.model.airtime_s[mcs]) - 1
        packets = int(min(packets, most, self.queue.lendable, room))
        if isinstance(burst, Send):
            return Send(listeners[0], mcs, gain_db, packets, costs)
        able = tuple([listener for listener in listeners if turn.room[listener]])
        return Broadcast(able, mcs, gain_db, packets, costs)

    def _checked_gain_db(self, gain_db: float, turn: Turn) -> float:
        if not _is_number(gain_db) or math.isnan(gain_db):
            raise self._policy_error(f"chose the gain {gain_db!r}, which is not a number", turn)
        return self.model.limits.tx_gains.setting_db(gain_db)

    def _downstream_advice(self, turn: Turn) -> str:
        return f"choose among the nodes from {self.index + 1} to {turn.end}"

    def _policy_error(self, fault: str, turn: Turn) -> RunError:
        numbering = " (in reverse, where the destination is node 0)" if self._direction else ""
        return RunError(
            f"policy {type(self._policy).__name__} at node {self.index} of segment "
            f"{turn.head} to {turn.end}{numbering} {fault}"
        )


def _is_number(value: object) -> bool:
    return hasattr(value, "__float__")  # `isinstance` with `SupportsFloat` is far slower
