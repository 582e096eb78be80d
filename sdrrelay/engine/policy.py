"""The Policy interface: who in a segment may send next, and what that node then does.

Every node has a policy object of its own. It sees what the node measured, the node's part of the
plan, and the messages in a `Turn`. The node holds every answer to the gain cap, the energy
budget, the duty cycle, the queues and the time left before the next quiet period.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from sdrrelay.engine.frames import grid_bin

_FLUSH_PERIODS = 5
"""The sensing periods from one relay's giving up its reserve to the next relay's, in rotation. Five
is a round compromise: with fewer the reserves are often empty, and with more their packets grow
old."""
_FULL_BATCH = 0.75
"""A batch is complete at this share of the largest burst, so that a node which has nearly filled
one does not spend another frame on the rest. A much smaller share would shorten the relays' bursts.
"""
_LONGEST_BURST = 1.5
"""A burst may grow to this many full bursts if that clears the waiting packets. Up to half a burst
more is too little to deserve a frame's overhead; a much longer burst would outlast its probe."""


class Probe(NamedTuple):
    """Measure the links to these downstream nodes with one pilot."""

    gain_db: float
    listeners: Sequence[int]


class Send(NamedTuple):
    """Send a burst. `costs`, by receiver and in any unit, are only logged."""

    receiver: int
    mcs: int
    gain_db: float
    packets: int
    costs: Mapping[int, float] | None = None

    @property
    def listeners(self) -> tuple[int]:
        return (self.receiver,)


class Broadcast(NamedTuple):
    """Send a burst to several nodes. Each packet goes on from the first of the `listeners` that
    decodes it and has room, and stays here if none does."""

    listeners: Sequence[int]
    mcs: int
    gain_db: float
    packets: int
    costs: Mapping[int, float] | None = None


class Wait(NamedTuple):
    """Leave the segment silent for a while, in the hope of a better fade."""

    duration_s: float
    costs: Mapping[int, float] | None = None


class Pass(NamedTuple):
    """Send nothing, so that another node may have the token at once."""

    costs: Mapping[int, float] | None = None


Sending = Send | Broadcast
Action = Send | Broadcast | Wait | Pass


class Turn(NamedTuple):
    """The messages that reach the node that holds a segment's token."""

    head: int  # first node of the segment
    end: int  # its last node
    queues: tuple[int, ...]  # packets waiting at each node of the route
    room: tuple[int, ...]  # packets that each node can still take
    level_db: float  # the power level: raise your power by this much to meet the budget
    now_s: float
    period: int  # quiet periods so far
    came_from: int | None  # who passed the token here; None if the segment is new
    sent: int  # packets that have left this node's queue since then
    last: Action | None  # what it last did since then


class BurstOutcome(Struct, frozen=True, kw_only=True):
    """What a sender knows of a burst once the acknowledgements are in.

    The figures are those of the burst on the air, after the node has cut it to its limits.
    """

    sender: int
    receiver: int  # of a broadcast, the listener that took most
    packets: int
    acknowledged: int  # the packets that have left the sender's queue
    taken: Mapping[int, int]  # the same by listener; one that gave no answer is left out
    mcs: int
    gain_db: float
    snr_db: float | None  # as the receiver measured it; None if it did not find the burst
    airtime_s: float
    energy_mj: float  # without the probe's
    end_s: float


@dataclass(frozen=True)
class NodePlan:
    """One node's part of the plan.

    `mean_gains_db` holds base SNRs: the SNRs that the links have at a transmit gain of 0 dB.
    """

    node: int
    node_count: int
    budget_gain_db: float  # the transmit gain at which one steady sender spends the budget
    max_gain_db: float
    mean_gains_db: tuple[float, ...]  # by receiver
    burst_packets: tuple[int, ...]  # by MCS: a full burst
    reserve_packets: int  # see `Policy.ready`
    sleep_s: float  # a wait that gives the channel time to change
    _best_mcs: Sequence[int | None] = field(repr=False)

    def best_mcs(self, snr_db: float) -> int | None:
        """The MCS of most goodput at this SNR, or None if none works."""
        return self._best_mcs[grid_bin(snr_db)]


def must_flush(turn: Turn, node: int) -> bool:
    """Whether it is this relay's sensing period for forwarding all that it has."""
    return turn.period % (_FLUSH_PERIODS * len(turn.queues)) == _FLUSH_PERIODS * node


def burst_size(full: int, waiting: int) -> int:
    """All the waiting packets, or one full burst if they are far more."""
    return waiting if waiting <= _LONGEST_BURST * full else full


lending: ContextVar[Callable[["Policy"], None] | None] = ContextVar("lending", default=None)
"""While a node makes a user's policy, this gives `options` and the like to it, and to any other
policies that its `__init__` makes."""


class Policy(ABC):
    """Subclass this and write `decide`; the other methods have workable defaults."""

    out_of_airtime: Collection[int] = ()
    """The nodes that are known to be resting for `radio.max_duty_cycle`. The node keeps this up to
    date. One of them that is given the token keeps it until it can send."""

    # A user's policy has these once `Policy.__init__` has run. They outlast a new plan.
    options: dict[str, Any]
    """The scenario's `policy.options`."""
    rng: np.random.Generator
    """This node's own, which follows from the scenario's seed."""
    memory: dict[Any, Any]
    """The place for what the node learns."""
    log: Callable[..., None]
    """`log(**columns)` adds a row to policy.csv."""
    is_prediction: bool
    """Whether this is a copy in another process, which relays through the survey."""

    def __init__(self, plan: NodePlan) -> None:
        if lend := lending.get():
            lend(self)
        self.plan = plan
        self._batch = _FULL_BATCH * max(plan.burst_packets)

    def next_sender(self, turn: Turn) -> int | None:
        """Asked of the token's holder before each frame: which node has the token now?

        None leaves the segment idle until the next quiet period, or until an empty source gets a
        packet. By default one batch of packets at a time crosses the segment, as one packet does in
        the paper. Each batch starts from the node nearest the end that has packets `ready`, so
        those that a primary user stranded in mid-segment go first. A node that waits makes way for
        the nodes ahead, because it may be waiting for room in their queues.
        """
        node = self.plan.node
        if turn.room[turn.end] == 0:
            return None
        if turn.last is not None:
            is_relay = turn.came_from is not None and turn.came_from < node
            goes_on = is_relay or turn.sent < self._batch
            if goes_on and isinstance(turn.last, Sending) and self.ready(turn, node):
                return node
            others = list(range(node + 1, turn.end))
            if isinstance(turn.last, Pass):
                others += range(node - 1, turn.head - 1, -1)
            for other in others:
                if self.ready(turn, other):
                    return other
        for holder in range(turn.end - 1, turn.head - 1, -1):
            if self.ready(turn, holder):
                return holder
        return None

    def ready(self, turn: Turn, node: int) -> int:
        """How many packets a node should forward now.

        While the segment's head has packets, each relay keeps a reserve. That gives a segment
        behind a primary user something to send, which is what spatial reuse needs. Packets leave
        oldest first, and now and then a relay gives up its reserve, so that none stays for good.
        A node that is out of air time has none to forward.
        """
        if node in self.out_of_airtime:
            return 0
        waiting = turn.queues[node]
        if node == turn.head or not turn.queues[turn.head]:
            return waiting
        if must_flush(turn, node):
            return waiting
        reserve = self.plan.reserve_packets
        return waiting - reserve if waiting > reserve else 0

    def probe(self, turn: Turn) -> Probe | None:
        """Which links to measure before deciding; None measures nothing.

        By default, all those within the segment, at the gain that spends the budget.
        """
        gain_db = self.plan.budget_gain_db + turn.level_db
        return Probe(gain_db, range(self.plan.node + 1, turn.end + 1))

    @abstractmethod
    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        """Choose an action, given the base SNR of each link on which the probe was heard.

        A burst at transmit gain g to receiver m can count on an SNR of `gains_db[m] + g`.
        """

    def on_outcome(self, outcome: BurstOutcome) -> None:  # noqa: B027
        """Called on a user's policy after each of its bursts that went on the air."""
