"""All that nodes and the coordinator say to each other.

Time is cut into *rounds*, one for each sensing period. The coordinator begins a round with `Sense`,
and gives a `Token` to one node of each segment that has packets. The nodes then relay among
themselves, and the coordinator ends the round with `Hush`. It sends the next `Sense` only when
every node is `Silent`, or has been away for so long that its permission to send has run out.

    request      from          answer          purpose
    Sense        coordinator   SensingDone     begins a round; a free band is permission to send
    Token        either        Done            the right to begin frames in a segment
    AskTurn      holder        Done            the right to one frame, among rival segments
    Listen       sender        Heard or Ack    catch a probe or a burst; `Armed` may come first
    Take         sender        Took            which of the packets on hold a listener is to keep
    Pilot        holder        Piloted         send the holder a probe, for reverse CSI
    Recall       either        the same again  asks for the answer to `Listen` or `Pilot`
    Hush         coordinator   Silent          ends a round, and collects the node's records
    Adopt        coordinator   Done            a node's part of a new plan
    Feed         coordinator   Done            packets for a source, or the times of test packets
    Inventory    coordinator   Held            after a node was away: who has which packets?
    Forget       coordinator   Done            these packets were lost, and will come again
    Sound        coordinator   Sounded         the survey's probes and timed bursts; or `NotYet`
    FitRxGain    coordinator   Fitted          the survey's choice of receive gain

`Unable` or `Restarted` may answer a request, and `Working` answers a repeated one that is not yet
done. The notices `Woken`, `Spent`, `AllArrived` and `Captured` get no answer. The coordinator calls
a node that is away with the notice `Hello`, which that node returns.

Each direction of traffic is a chain of its own (see `mirror`), and tuples by direction have an
entry for each one in use. A listener tells a frame's direction from the side that its sender is on.

A time is on the clock of the node that read it, unless it is called run time. Run time is the
coordinator's.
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
"""Its address on the wire. A node's address is its place in the route."""


_Packets = Annotated[int, Meta(ge=0)]


class Message(Struct, frozen=True, kw_only=True, tag=True, array_like=True, gc=False):
    pass


class Done(Message, frozen=True):
    pass


class Unable(Message, frozen=True):
    """The request came too late or not at all, the radio is busy, or it lost a probe's samples."""


class Restarted(Message, frozen=True):
    """The node does not have the plan that the request expects, so it has lost all that it had."""


class Working(Message, frozen=True):
    pass


class FlowOrder(Struct, frozen=True, kw_only=True, array_like=True):
    level_db: float = 0.0
    dead_ends: frozenset[int] = frozenset()
    delivered_below: int = 0  # all earlier packets have arrived
    outstanding_packets: int | None = None  # of a file


class Sense(Message, frozen=True, kw_only=True):
    round: int
    time_s: float  # run time when this was first sent
    deadline_s: float  # run time at which the round ends
    plan_version: int = 0  # none in the survey
    period: int = 0  # rounds of the relay phase so far
    flows: tuple[FlowOrder, ...] = ()  # by direction; none in the survey


class SensingDone(Message, frozen=True, kw_only=True):
    report: SenseReport
    queues: tuple[int, ...]  # by direction
    room: tuple[int, ...]


class Rivalry(Struct, frozen=True, kw_only=True, array_like=True):
    keeper: int  # the node that hands out the turns
    rivals: tuple[int, ...]  # the heads of the segments that this one may not overlap


class Terms(Struct, frozen=True, kw_only=True, array_like=True):
    """What stays the same about a token for its whole round."""

    round: int
    plan_version: int
    segment: Segment
    frame_step: int  # segments number their frames side by side, and never alike
    shared: bool  # another segment may be on the air at the same time
    rivalry: Rivalry | None


class Readiness(IntEnum):
    """Where one direction stands in its segment."""

    OPEN = 0  # its holder's policy is to choose the next sender
    CHOSEN = 1  # its holder is to begin a frame
    RESTING = 2  # the policy chose nobody, while some nodes were short of air time
    IDLE = 3  # the policy chose nobody, and is asked again when the source wakes


class Course(Struct, frozen=True, kw_only=True, array_like=True):
    """One direction's part of a token. It numbers the nodes along that direction's chain."""

    queues: tuple[_Packets, ...]
    room: tuple[_Packets, ...]
    holder: int  # where its policy takes the token to be
    readiness: Readiness
    came_from: int | None = None
    is_new: bool = True  # the holder has yet to act
    resume_s: float = 0.0  # run time before which the holder will not act
    wakes: int = 0  # the `count` of the last `Woken` that it has taken into account


class Token(Message, frozen=True, kw_only=True):
    terms: Terms
    allowance: Allowance
    courses: tuple[Course, ...]  # by direction
    frame: int  # the next frame's number
    stint: Stint = Stint()
    claim: Claim = Claim()
    has_turn: bool = False


class Woken(Message, frozen=True, kw_only=True):
    """A source that had announced an empty queue has packets."""

    round: int
    direction: Direction
    count: int  # of such notices in this round
    queue: _Packets


class AskTurn(Message, frozen=True, kw_only=True):
    """Gives back any turn that the segment has, and may ask for the next."""

    terms: Terms
    wanted: bool


class Listen(Message, frozen=True, kw_only=True):
    round: int
    announced: Announcement
    confirm: bool  # the sender waits for `Armed`
    holds: bool = False  # another listener comes first, so keep no packet before `Take`


class Armed(Message, frozen=True):
    pass


class Heard(Message, frozen=True, kw_only=True):
    report: ProbeReport | None
    radio_lost: bool = False


class Ack(Message, frozen=True, kw_only=True):
    taken: tuple[bool, ...]  # by slot: decoded, and the queue had room or had seen it before
    decoded: tuple[int, ...]  # the slots
    on_hold: bool = False  # those packets wait for `Take`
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
    """Sent in place of a repeat of a request that would do harm if it were carried out late."""


class Hush(Message, frozen=True, kw_only=True):
    plan_version: int
    at_once: bool = False  # the run is breaking off, so do not wait for a frame to end


class Counts(Struct, array_like=True):
    """Messages that were sent, repeats included, and those that were received out of date."""

    messages: int = 0
    message_bytes: int = 0
    node_messages: int = 0  # those from node to node
    node_message_bytes: int = 0
    dropped_messages: int = 0


class Effort(Struct, kw_only=True, array_like=True, gc=False):
    """How one direction has fared with the budget."""

    spent_mj: float = 0.0
    starved_s: float = 0.0  # lost for want of credit
    needed_mj: float = 0.0  # the credit that it was last short of
    in_demand: bool = False  # a policy chose a sender
    has_sent: bool = False  # a burst


class Work(Struct, kw_only=True, array_like=True):
    """What a node has done with the token."""

    frames: list[FrameRecord] = []  # a record's times are on the clock of its `tx`
    decisions: list[DecisionRecord] = []
    efforts: tuple[Effort, ...] = field(default_factory=lambda: (Effort(), Effort()))
    """By direction."""
    idle_s: float = 0.0  # for which it kept the token, with no packets in the segment


class Offer(NamedTuple):
    """A user packet's creation."""

    number: int
    time_s: float
    size_bytes: int


class FlowReport(Struct, kw_only=True, array_like=True):
    """What has become of one direction's packets at a node."""

    cut_off: bool = False
    queued_packets: int = 0
    duplicates: int = 0
    taken: list[int] = []  # the sequence numbers that have entered its queue
    # From the source:
    tapped: list[Offer] = []
    dropped: list[int] = []  # user packets, by number
    fillings: list[Filling] = []
    first_sent: list[tuple[int, float]] = []  # each new sequence number's first try
    # From the destination:
    arrivals: list[tuple[Packet, float]] = []
    joined: list[tuple[int, int, float]] = []  # user packets, by the place of their last chunk


class Silent(Message, frozen=True, kw_only=True):
    """All that is new since the node last said this."""

    work: Work
    counts: Counts
    token: Token | None
    unanswering: list[int]  # the nodes that it has had to give up
    flows: tuple[FlowReport, ...]  # by direction
    logged: list[PolicyRecord] = []


class Adopt(Message, frozen=True, kw_only=True):
    version: int
    replaces: int | None  # None for a node that was away, whatever it has
    parts: tuple[PlanPart, ...]  # by direction
    asymmetry_db: list[float] | None
    """By receiver, the SNR to it less the SNR from it. With it, the listeners send the probes."""


class Feed(Message, frozen=True, kw_only=True):
    direction: Direction
    packets: list[Packet] = []
    unfed_packets: int = 0  # of a file
    offers: list[Offer] = []  # test packets to make, in run time
    first_new: int = 0  # earlier sequence numbers have been sent before
    first_number: int = 0  # of the packets from a tap
    pool: bytes = b""  # test packets are cut from this


class Inventory(Message, frozen=True, kw_only=True):
    direction: Direction = Direction.FORWARD


class Held(Message, frozen=True, kw_only=True):
    sequences: list[int]
    waiting: list[int] = []  # at a source, the user packets that are not yet wholly in cells


class Forget(Message, frozen=True, kw_only=True):
    direction: Direction
    sequences: list[int]


class Sound(Message, frozen=True, kw_only=True):
    """Send a probe or, given packets, a burst to one listener, which throws them away."""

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
    """Answers `Sound` under a duty cycle. Nothing was sent, for want of air time."""

    ready_s: float


class FitRxGain(Message, frozen=True, kw_only=True):
    strongest_snr_db: float
    weakest_snr_db: float


class Fitted(Message, frozen=True, kw_only=True):
    rx_gain_db: float | None  # None if it is unchanged


class Hello(Message, frozen=True):
    pass


class Spent(Message, frozen=True, kw_only=True):
    """No more frames fit in this round for the sender's segment, so the next may begin early."""

    round: int


class AllArrived(Message, frozen=True, kw_only=True):
    direction: Direction


class Captured(Message, frozen=True, kw_only=True):
    """A capture that the run saves. These are the only samples that cross the wire in a run."""

    capture: Capture
    note: bytes  # packed


AnyMessage = (
    Done | Unable | Restarted | Working | Sense | SensingDone | Token | AskTurn | Listen | Armed
    | Heard | Ack | Pilot | Piloted | Recall | Hush | Silent | Adopt | Feed | Inventory
    | Held | Forget | Sound | Sounded | FitRxGain | Fitted | Hello | AllArrived | Captured
    | NotYet | Spent | Take | Took | Woken
)  # fmt: skip
