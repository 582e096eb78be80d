"""The messages that the nodes and the coordinator exchange. `node.machine` explains the protocol.

A *round* is one sensing period. The coordinator begins it with `Sense`, and gives a `Token` to one
node of each segment that has packets. The nodes then relay among themselves, until the coordinator
ends the round with `Hush`. It sends the next `Sense` only when every node has answered `Silent`, or
has been unreachable for so long that its permission to send has expired.

    request    from         answer          purpose
    Sense      coordinator  SensingDone     begins a round; a node that senses a free band may send
    Token      either       Done            gives the right to begin frames in a segment
    AskTurn    holder       Done            asks to send one frame, where segments take turns
    Listen     sender       Heard or Ack    announces a probe or a burst; `Armed` may come first
    Take       sender       Took            says which packets of a broadcast a listener keeps
    Pilot      holder       Piloted         asks for a probe to the holder, for reverse CSI
    Recall     sender       as before       asks again for the answer to `Listen` or `Pilot`
    Hush       coordinator  Silent          ends a round, and collects the node's records
    Adopt      coordinator  Done            delivers a node's part of a new plan
    Feed       coordinator  Done            gives a source packets, or the times of test packets
    Inventory  coordinator  Held            asks which packets a node has, after an outage
    Forget     coordinator  Done            names lost packets, which are to be accepted again
    Sound      coordinator  Sounded         asks for a probe or a test burst; or gets `NotYet`
    FitRxGain  coordinator  Fitted          asks a node to adjust its receive gain in the survey

`Unable` or `Restarted` may be the answer instead, and `Working` answers a retransmitted request
that is still being carried out. The notices `Woken`, `Spent`, `AllArrived` and `Captured` get no
answer. The coordinator polls an unreachable node with the notice `Hello`, which the node echoes.

Each direction of traffic is a chain of its own (see `mirror`). A tuple "by direction" has one entry
for each direction that is in use. A listener tells a frame's direction from which side of it the
sender is on.

*Run time* is the time on the coordinator's clock. Any other time is on the clock of the node that
measured it.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct, field

from sdrrelay.engine.budget import Allowance
from sdrrelay.engine.plan import PlanPart
from sdrrelay.engine.segments import Segment
from sdrrelay.network.records import DecisionRecord, FrameRecord, PolicyRecord
from sdrrelay.network.sharing import Claim, Stint
from sdrrelay.radio.base import Capture, Emission
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.framing import Filling
from sdrrelay.transceiver.base import Announcement, Failure, Packet, ProbeReport, SenseReport

COORDINATOR = -1
"""The coordinator's address on the wire. A node's address is its index in the route."""


_Packets = Annotated[int, Meta(ge=0)]


class Message(Struct, frozen=True, kw_only=True, tag=True, array_like=True, gc=False):
    pass


class Done(Message, frozen=True):
    pass


class Unable(Message, frozen=True):
    """The request was late or never came, the radio is in use, or a probe's samples were lost."""


class Restarted(Message, frozen=True):
    """The node lacks the plan that the request names, so it has restarted and lost its state."""


class Working(Message, frozen=True):
    """The retransmitted request is still being carried out."""


class FlowOrder(Struct, frozen=True, kw_only=True, array_like=True):
    """What the coordinator tells all nodes about one direction when a round begins."""

    level_db: float = 0.0
    dead_ends: frozenset[int] = frozenset()  # relays with no usable link onward
    delivered_below: int = 0  # all packets with lower sequence numbers have been delivered
    outstanding_packets: int | None = None  # the packets of a file that are still to arrive


class Sense(Message, frozen=True, kw_only=True):
    round: int
    time_s: float  # run time when this was first sent
    deadline_s: float  # run time at which the round ends
    plan_version: int = 0  # 0 during the survey
    period: int = 0  # the rounds since the relay phase began
    flows: tuple[FlowOrder, ...] = ()  # by direction; empty during the survey


class SensingDone(Message, frozen=True, kw_only=True):
    report: SenseReport
    queues: tuple[int, ...]  # by direction
    room: tuple[int, ...]


class Rivalry(Struct, frozen=True, kw_only=True, array_like=True):
    """How a segment takes turns with its rivals: segments that it may not overlap in time."""

    keeper: int  # the node that hands out the turns
    rivals: tuple[int, ...]  # the heads of the rival segments


class Terms(Struct, frozen=True, kw_only=True, array_like=True):
    """The fields of a token that stay the same for its whole round."""

    round: int
    plan_version: int
    segment: Segment
    # the step between this segment's frame numbers, so that no two segments use the same one
    frame_step: int
    shared: bool  # another segment may be on the air at the same time
    rivalry: Rivalry | None


class Readiness(IntEnum):
    """The state of one direction in a segment."""

    OPEN = 0  # its holder's policy is to choose the next sender
    CHOSEN = 1  # its holder is to begin a frame
    RESTING = 2  # the policy chose nobody, while some nodes were short of air time
    IDLE = 3  # the policy chose nobody, and is asked again when the source gets packets


class Course(Struct, frozen=True, kw_only=True, array_like=True):
    """One direction's part of a token. It numbers the nodes along that direction's chain."""

    queues: tuple[_Packets, ...]
    room: tuple[_Packets, ...]
    holder: int  # the node that is to act next in this direction
    readiness: Readiness
    came_from: int | None = None
    is_new: bool = True  # the holder has not acted yet
    resume_s: float = 0.0  # run time before which the holder will not act
    wakes: int = 0  # the `count` of the last `Woken` that has been taken into account


class Token(Message, frozen=True, kw_only=True):
    """The right to begin frames in one segment, with all that its next holder needs to know."""

    terms: Terms
    allowance: Allowance
    courses: tuple[Course, ...]  # by direction
    frame: int  # the next frame's number
    stint: Stint = Stint()
    claim: Claim = Claim()
    has_turn: bool = False  # whether the segment has the turn among its rivals


class Woken(Message, frozen=True, kw_only=True):
    """A source that had announced an empty queue has packets."""

    round: int
    direction: Direction
    count: int  # the number of such notices from this source in this round
    queue: _Packets


class AskTurn(Message, frozen=True, kw_only=True):
    """Gives back the segment's turn, if it has one, and asks for the next turn if `wanted`."""

    terms: Terms
    wanted: bool


class Listen(Message, frozen=True, kw_only=True):
    round: int
    announced: Announcement
    confirm: bool  # the sender waits for `Armed`
    # another listener is preferred, so put the packets on hold until `Take` comes
    holds: bool = False


class Armed(Message, frozen=True):
    """The listener's capture has begun, so the sender may transmit."""


class Heard(Message, frozen=True, kw_only=True):
    report: ProbeReport | None
    radio_lost: bool = False


class Ack(Message, frozen=True, kw_only=True):
    """A listener's report on a burst. A *slot* is a packet's position in the burst."""

    # by slot: whether the packet is now in this node's queue, or had been there before
    taken: tuple[bool, ...]
    decoded: tuple[int, ...]  # the slots whose packets were decoded
    on_hold: bool = False  # whether the decoded packets wait for `Take`
    queue: _Packets
    room: _Packets
    failure: Failure | None
    snr_db: float | None
    end_snr_db: float | None = None
    evm_db: float | None
    offset_hz: float | None
    clipped_fraction: float | None
    decoder_iterations: float | None


class Take(Message, frozen=True, kw_only=True):
    frame: int
    slots: tuple[int, ...]


class Took(Message, frozen=True, kw_only=True):
    slots: tuple[int, ...]
    queue: _Packets
    room: _Packets


class Pilot(Message, frozen=True, kw_only=True):
    round: int
    gain_db: float


class Piloted(Message, frozen=True, kw_only=True):
    emission: Emission
    radio_lost: bool


class Recall(Message, frozen=True):
    """Retransmitted in place of a request that would do harm if it were carried out late."""


class Hush(Message, frozen=True, kw_only=True):
    plan_version: int
    at_once: bool = False  # the run is being aborted, so do not wait for a frame to end


class Counts(Struct, array_like=True):
    """Counts of the messages sent, with retransmissions, and of those dropped as out of date."""

    messages: int = 0
    message_bytes: int = 0
    node_messages: int = 0  # those from node to node
    node_message_bytes: int = 0
    dropped_messages: int = 0


class Effort(Struct, kw_only=True, array_like=True, gc=False):
    """One direction's use of the power budget at one node, in one round."""

    spent_mj: float = 0.0
    starved_s: float = 0.0  # the time that it spent waiting for energy credit
    needed_mj: float = 0.0  # the credit that it last waited for
    in_demand: bool = False  # whether a policy chose a sender
    has_sent: bool = False  # whether it sent a burst


class Work(Struct, kw_only=True, array_like=True):
    """What a node has done with the token in one round."""

    frames: list[FrameRecord] = []  # a record's times are on the clock of its `tx`
    decisions: list[DecisionRecord] = []
    efforts: tuple[Effort, ...] = field(default_factory=lambda: (Effort(), Effort()))
    """By direction."""
    idle_s: float = 0.0  # the time for which it held the token while the segment had no packets


class Offer(NamedTuple):
    """The creation of a user packet."""

    number: int
    time_s: float
    size_bytes: int


class FlowReport(Struct, kw_only=True, array_like=True):
    """What has become of one direction's packets at a node."""

    cut_off: bool = False  # whether no node downstream has heard this one for a long time
    queued_packets: int = 0
    duplicates: int = 0
    taken: list[int] = []  # the sequence numbers that have entered its queue
    # From the source:
    tapped: list[Offer] = []  # the user packets that came from a tunnel
    dropped: list[int] = []  # user packets, by number
    fillings: list[Filling] = []
    # the time at which each sequence number was first sent
    first_sent: list[tuple[int, float]] = []
    # From the destination:
    arrivals: list[tuple[Packet, float]] = []
    # completed user packets: the sequence number and index of the last chunk, and the time
    joined: list[tuple[int, int, float]] = []


class Silent(Message, frozen=True, kw_only=True):
    """The node has stopped sending. It reports all that has happened since its last `Silent`."""

    work: Work
    counts: Counts
    token: Token | None
    unanswering: list[int]  # the nodes that timed out on its requests
    flows: tuple[FlowReport, ...]  # by direction
    logged: list[PolicyRecord] = []


class Adopt(Message, frozen=True, kw_only=True):
    version: int
    # the version that the node should have; None after an outage, when it may have any
    replaces: int | None
    parts: tuple[PlanPart, ...]  # by direction
    asymmetry_db: list[float] | None
    """By receiver, the SNR to it less the SNR from it. If this is given, the listeners send the
    probes."""


class Feed(Message, frozen=True, kw_only=True):
    direction: Direction
    packets: list[Packet] = []
    unfed_packets: int = 0  # the packets of a file that are still to be fed
    offers: list[Offer] = []  # the test packets to create, with their run times
    first_new: int = 0  # lower sequence numbers have been sent before
    first_number: int = 0  # the number of the first user packet from a tunnel
    pool: bytes = b""  # test payloads are cut from these bytes


class Inventory(Message, frozen=True, kw_only=True):
    direction: Direction = Direction.FORWARD


class Held(Message, frozen=True, kw_only=True):
    sequences: list[int]
    waiting: list[int] = []  # at a source, the user packets that are not yet wholly in cells


class Forget(Message, frozen=True, kw_only=True):
    direction: Direction
    sequences: list[int]


class Sound(Message, frozen=True, kw_only=True):
    """Asks a node for a probe or, if `packets` are given, for a test burst to one listener."""

    round: int
    listeners: tuple[int, ...]
    gain_db: float
    mcs: int = 0
    packets: tuple[Packet, ...] = ()


class Sounded(Message, frozen=True, kw_only=True):
    start_s: float
    took_s: float  # from the announcement to the last answer
    readings: dict[int, ProbeReport | None]
    all_answered: bool


class NotYet(Message, frozen=True, kw_only=True):
    """Answers `Sound` if the duty cycle limit leaves no air time until `ready_s`."""

    ready_s: float


class FitRxGain(Message, frozen=True, kw_only=True):
    strongest_snr_db: float
    weakest_snr_db: float


class Fitted(Message, frozen=True, kw_only=True):
    rx_gain_db: float | None  # None if it is unchanged


class Hello(Message, frozen=True):
    pass


class Spent(Message, frozen=True, kw_only=True):
    """The sender's segment has no time for another frame, so the round may end early."""

    round: int


class AllArrived(Message, frozen=True, kw_only=True):
    """The destination has received every packet of a file."""

    direction: Direction


class Captured(Message, frozen=True, kw_only=True):
    """A capture that the run saves. These are the only samples that cross the wire in a run."""

    capture: Capture
    note: bytes  # a packed `transceiver.notes.Note`


AnyMessage = (
    Done | Unable | Restarted | Working | Sense | SensingDone | Token | AskTurn | Listen | Armed
    | Heard | Ack | Pilot | Piloted | Recall | Hush | Silent | Adopt | Feed | Inventory
    | Held | Forget | Sound | Sounded | FitRxGain | Fitted | Hello | AllArrived | Captured
    | NotYet | Spent | Take | Took | Woken
)  # fmt: skip
