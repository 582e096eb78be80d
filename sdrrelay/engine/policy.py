"""The Policy interface: which node of a segment sends next, and what that node does.

A policy only makes choices. The node that runs it enforces the gain cap, the power budget, the duty
cycle, the queue limits and the quiet periods. docs/write-a-policy.md has a worked example.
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
"""The relays take turns to forward their whole reserve, and this many sensing periods lie between
one relay's turn and the next one's. Five is a round compromise: with fewer, the reserves are often
empty, and with more, the packets in them wait too long."""
_FULL_BATCH = 0.75
"""A batch counts as complete at this share of the largest burst, so that a node does not spend
another frame on the last few packets. A much smaller share would shorten the relays' bursts."""
_LONGEST_BURST = 1.5
"""A burst may grow to this many full bursts if that empties the queue. Half a burst of leftover
packets is not worth the overhead of another frame, while a much longer burst would end after its
probe had gone stale."""


class Probe(NamedTuple):
    """An answer to `Policy.probe`: send one probe, and have the listeners report its SNR.

    Attributes:
        gain_db: The probe's transmit gain. The probe's energy counts against the budget.
        listeners: The nodes that are to measure it. They must be downstream, within the segment.
    """

    gain_db: float
    listeners: Sequence[int]


class Send(NamedTuple):
    """An answer to `Policy.decide`: send a burst to one node.

    Attributes:
        receiver: A node downstream, within the segment.
        mcs: The modulation and coding scheme, where 0 is the slowest; see `NodePlan.best_mcs`. The
            node lowers it on a link where that MCS has kept failing despite extra margin.
        gain_db: The transmit gain. The node rounds it down to the radio's step, and caps it.
        packets: How many packets to send, at least 1. The node sends fewer, or postpones the burst,
            if the queues, the time, the duty cycle or the energy do not allow that many.
        costs: Optional numbers by receiver, in any unit. They only appear in decisions.csv.
    """

    receiver: int
    mcs: int
    gain_db: float
    packets: int
    costs: Mapping[int, float] | None = None

    @property
    def listeners(self) -> tuple[int]:
        return (self.receiver,)


class Broadcast(NamedTuple):
    """An answer to `Policy.decide`: send a burst to several nodes, which needs no probe.

    `listeners` are nodes downstream within the segment, in the order of your preference. Each
    packet goes to the first of them that decodes it and has room for it. If none does, the packet
    stays in the sender's queue. The other fields are as in `Send`.
    """

    listeners: Sequence[int]
    mcs: int
    gain_db: float
    packets: int
    costs: Mapping[int, float] | None = None


class Wait(NamedTuple):
    """An answer to `Policy.decide`: send nothing for `duration_s`, in the hope of a better fade.

    The segment stays silent meanwhile, unless `Policy.next_sender` gives the token to another node.
    `NodePlan.sleep_s` is a suitable duration, and `costs` is as in `Send`.
    """

    duration_s: float
    costs: Mapping[int, float] | None = None


class Pass(NamedTuple):
    """An answer to `Policy.decide`: send nothing, and let `Policy.next_sender` choose again.

    Unlike a `Wait`, this takes only `schedule.token_pass_s`. `costs` is as in `Send`.
    """

    costs: Mapping[int, float] | None = None


Sending = Send | Broadcast
Action = Send | Broadcast | Wait | Pass


class Turn(NamedTuple):
    """What the node that holds a segment's token knows when it calls its policy.

    Nodes are numbered along the route, from 0 at the source. For reverse traffic they are numbered
    from the other end, so the same policy works in both directions.

    Attributes:
        head: The first node of the segment.
        end: The last node of the segment.
        queues: By node, the packets that wait there. Other nodes' figures are those that they last
            announced. A source that never runs dry shows a very large number.
        room: By node, how many more packets its queue can take.
        level_db: The power level. Raise your transmit gains by this much to spend the budget. It
            rises while energy is left unspent, and falls when energy is short.
        now_s: The time since relaying began.
        period: The number of the present sensing period, counted from 0.
        came_from: The node that passed the token here, or None if the token started here.
        sent: The packets that have left this node's queue since it got the token.
        last: This node's latest action since it got the token, or None if it has not yet acted.
    """

    head: int
    end: int
    queues: tuple[int, ...]
    room: tuple[int, ...]
    level_db: float
    now_s: float
    period: int
    came_from: int | None
    sent: int
    last: Action | None


class BurstOutcome(Struct, frozen=True, kw_only=True):
    """What the sender knows of a burst once the ACKs are in. `Policy.on_outcome` receives it.

    The figures describe the burst as it was sent, which may be less than the policy asked for.

    Attributes:
        sender: The node that sent the burst.
        receiver: The node that it was for. For a broadcast, the listener that took most packets.
        packets: The number of packets in the burst.
        acknowledged: How many of them were acknowledged, and so have left the sender's queue.
        taken: The acknowledged packets by listener. A listener that did not answer is left out.
        mcs: The modulation and coding scheme.
        gain_db: The transmit gain.
        snr_db: The SNR that the receiver measured, or None if it did not find the burst.
        airtime_s: The length of the burst.
        energy_mj: The transmit energy of the burst, without that of its probe.
        end_s: When the burst ended, on the same clock as `Turn.now_s`.
    """

    sender: int
    receiver: int
    packets: int
    acknowledged: int
    taken: Mapping[int, int]
    mcs: int
    gain_db: float
    snr_db: float | None
    airtime_s: float
    energy_mj: float
    end_s: float


@dataclass(frozen=True)
class NodePlan:
    """What one node knows in advance, from the survey and the scenario. It is `Policy.plan`.

    Attributes:
        node: This node's number along the route, as in `Turn`.
        node_count: The number of nodes, including the source and the destination.
        budget_gain_db: The transmit gain at which one node that sent all the time would spend
            the power budget. It may lie above `max_gain_db`.
        max_gain_db: The highest transmit gain that is allowed.
        mean_gains_db: By receiver, the mean base SNR of the link from this node. These are not
            transmit gains: a base SNR is the link's SNR at a transmit gain of 0 dB.
        burst_packets: By MCS, the packets in a full burst, whose length suits the radios' latency
            and the fading. It is 0 if not even one packet fits between two quiet periods.
        reserve_packets: The packets that each relay holds back; see `Policy.ready`.
        sleep_s: A suitable duration for a `Wait`. It is usually a tenth of the coherence time.
    """

    node: int
    node_count: int
    budget_gain_db: float
    max_gain_db: float
    mean_gains_db: tuple[float, ...]
    burst_packets: tuple[int, ...]
    reserve_packets: int
    sleep_s: float
    _best_mcs: Sequence[int | None] = field(repr=False)

    def best_mcs(self, snr_db: float) -> int | None:
        """The MCS with the highest goodput at this received SNR, or None if no MCS works."""
        return self._best_mcs[grid_bin(snr_db)]


def must_flush(turn: Turn, node: int) -> bool:
    """Whether this is a sensing period in which the relay must also forward its reserve."""
    return turn.period % (_FLUSH_PERIODS * len(turn.queues)) == _FLUSH_PERIODS * node


def burst_size(full: int, waiting: int) -> int:
    """How many packets to send: all that are waiting, or one full burst if far more are waiting."""
    return waiting if waiting <= _LONGEST_BURST * full else full


lending: ContextVar[Callable[["Policy"], None] | None] = ContextVar("lending", default=None)
"""Set while a node constructs a user's policy. `Policy.__init__` calls it to get `options`, `rng`
and the like. Any other policies that the user's `__init__` constructs get them too."""


class Policy(ABC):
    """Decides what one node sends. Subclass it and write `decide`; the rest has defaults.

    Each segment has one token, and only the node that holds the token may begin a frame. For every
    frame, the nodes call these methods in order:

    1. `next_sender`, at the token's holder, chooses the node that is to send.
    2. `probe`, at that node, chooses which links to measure.
    3. `decide` gets the measurements, and returns a `Send`, `Broadcast`, `Wait` or `Pass`.
    4. `on_outcome` is told how many packets arrived, if a burst was sent.

    Every node has an instance of its own for each direction of traffic, and gets a new instance
    with each new plan. The attributes below exist once `Policy.__init__` has run. `options`, `rng`
    and `memory` carry over from one instance to the next, so keep what you learn in `memory`.

    Attributes:
        plan: This node's `NodePlan`.
        options: A copy of the scenario's `policy.options`. If your class has a dictionary called
            `options`, that supplies the defaults.
        rng: This node's random generator, which is derived from the scenario's seed.
        memory: A dictionary for your own use, which starts empty.
        log: Call `self.log(name=value, ...)` to add a row to policy.csv.
        is_prediction: True if this instance runs in the separate process that predicts the
            throughput. Such an instance should not save its state to files.
        out_of_airtime: The nodes that are known to be pausing because of `radio.max_duty_cycle`. If
            you give the token to one of them, the segment is silent until that node can send.
    """

    out_of_airtime: Collection[int] = ()
    options: dict[str, Any]
    rng: np.random.Generator
    memory: dict[Any, Any]
    log: Callable[..., None]
    is_prediction: bool

    def __init__(self, plan: NodePlan) -> None:
        if lend := lending.get():
            lend(self)
        self.plan = plan
        self._batch = _FULL_BATCH * max(plan.burst_packets)

    def next_sender(self, turn: Turn) -> int | None:
        """Choose the node that gets the token for the next frame, which may be this node.

        That node must have packets, and lie in the segment before its end. Return None to leave the
        segment idle until the next quiet period, or until an empty source gets a packet.

        By default, one batch of packets (about one full burst) crosses the segment at a time, as a
        single packet does in the paper. Each batch starts at the node nearest the end that has
        packets `ready`, so packets that a primary user stranded in mid-segment go first. A node
        that has chosen to wait passes the token to any node downstream that is ready, because it
        may be waiting for room in the queues there.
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
        """How many of a node's packets should be forwarded now.

        While the segment's head has packets, each relay holds back a reserve. If a primary user
        then cuts the chain, the segment downstream of the cut still has something to send. The
        oldest packets leave first, and now and then a relay forwards its reserve too, so that no
        packet stays for ever. The answer is 0 for a node in `out_of_airtime`.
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
        """Choose which links to measure before `decide` is called, or return None to send no probe.

        By default, all nodes downstream in the segment listen, and the probe has the transmit gain
        that spends the budget.
        """
        gain_db = self.plan.budget_gain_db + turn.level_db
        return Probe(gain_db, range(self.plan.node + 1, turn.end + 1))

    @abstractmethod
    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        """Choose what to do with this frame: return a `Send`, `Broadcast`, `Wait` or `Pass`.

        `gains_db[m]` is the base SNR of the link to node m as the probe measured it, less margins
        for measurement error and fading. A burst to m at a transmit gain of g dB can therefore
        count on an SNR of `gains_db[m] + g`. Nodes that did not hear the probe are left out, and
        without a probe the mapping is empty.
        """

    def on_outcome(self, outcome: BurstOutcome) -> None:  # noqa: B027
        """Override this to learn from each burst that this node has sent.

        It is not called for a burst that the node had to postpone.
        """
