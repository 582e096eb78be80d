"""What the network reports as it works. Field names are the columns of the stored logs."""

from enum import StrEnum

from msgspec import Struct

from sdrrelay.engine.policy_kit import Cell
from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import Failure, Kind


class Choice(StrEnum):
    SEND = "send"
    WAIT = "wait"
    PASS = "pass"


class Reason(StrEnum):
    """Why a choice was made: the policy made it, or the named limit postponed a burst."""

    POLICY = "policy"
    BUDGET = "budget"
    QUIET = "quiet"
    DUTY = "duty"


class Fate(StrEnum):
    """What became of a user packet by the end of the run."""

    DELIVERED = "delivered"
    DROPPED = "dropped"
    QUEUED = "queued"


class ListenerRecord(Struct, frozen=True, kw_only=True, array_like=True, gc=False):
    """What one listener made of a data burst."""

    rx: int
    snr_db: float | None
    end_snr_db: float | None
    decoded: int
    taken: int  # the packets that go on from this node
    failure: Failure | None


class FrameRecord(Struct, frozen=True, kw_only=True, array_like=True, gc=False):
    """One transmission."""

    start_s: float
    end_s: float
    kind: Kind
    tx: int
    rx: int
    """For a probe, the farthest listener that heard it. For a burst, the listener that took most
    packets. If there is no such listener, the first one."""
    segment_head: int
    segment_end: int
    tx_gain_db: float
    mcs: int | None = None
    snr_db: float | None
    ok: bool  # a probe was heard, or every packet arrived
    frame: int
    tx_power_dbm: float
    airtime_s: float  # on a Pluto, start_s and end_s only bracket the burst
    packet: int | None = None  # the first one's sequence number
    packets: int | None = None
    packets_ok: int | None = None
    attempt: int | None = None  # how often this node has sent the first packet, including this time
    failure: Failure | None = None
    evm_db: float | None = None
    offset_hz: float | None = None
    clipped_fraction: float | None = None
    decoder_iterations: float | None = None
    listeners: tuple[ListenerRecord, ...] = ()  # of a burst, in the sender's order of preference
    # its SNRs can update the statistics: it followed no probe and met no interference
    is_reading: bool = False
    direction: Direction = Direction.FORWARD


class DecisionRecord(Struct, frozen=True, kw_only=True, array_like=True, gc=False):
    """What the token's holder knew, and what it did."""

    time_s: float
    frame: int
    node: int
    segment_head: int
    segment_end: int
    choice: Choice
    reason: Reason
    rx: int | None
    mcs: int | None
    tx_gain_db: float | None
    packets: int | None
    level_db: float
    probe_gain_db: float | None
    snr_db: dict[int, float | None]  # by listener; None if the probe was not heard
    cost: dict[int, float]
    shared: bool = False  # another segment may have been on the air
    # the first probe since the node got the token, and so an unbiased sample of the fading
    first_probe: bool = False
    direction: Direction = Direction.FORWARD


class PolicyRecord(Struct, frozen=True, kw_only=True, array_like=True):
    """A row that a user's policy has logged."""

    # the `now_s` of the `Turn`, or the `end_s` of the `BurstOutcome`, that the policy was handling
    time_s: float
    frame: int | None
    node: int
    direction: Direction
    columns: dict[str, Cell]


class SensingRecord(Struct, frozen=True, kw_only=True, array_like=True, gc=False):
    """One node in one quiet period."""

    start_s: float
    end_s: float
    node: int
    energy_db: float
    busy: bool  # the final result, after hold-off, fusion and lost radios
    detected: bool  # the result of the node's own detector
    floor_dbfs: float | None


class PeriodRecord(Struct, frozen=True, kw_only=True, array_like=True, gc=False):
    """The chain at the end of a sensing period."""

    time_s: float
    busy: tuple[bool, ...]
    queues: tuple[int, ...]  # the relays' queues; the source and the destination show zero
    delivered_bytes: int
    energy_mj: float
    level_db: float
    source_queue_packets: int = 0
    reverse_queues: tuple[int, ...] = ()
    reverse_delivered_bytes: int = 0
    reverse_source_queue_packets: int = 0
    # the directions in which a frame was postponed for lack of energy
    starved: tuple[Direction, ...] = ()
    lacked_answers: bool = False  # whether a request from one node to another timed out


class PacketRecord(Struct, frozen=True, kw_only=True, gc=False):
    """One user packet."""

    packet: int
    direction: Direction
    bytes: int
    created_s: float
    first_sent_s: float | None
    delivered_s: float | None
    hops: int | None  # for a packet that was split, the most hops that any part took
    outcome: Fate


class Log:
    """Receives the records. This base class ignores them, so override the methods that you need."""

    def frame(self, record: FrameRecord) -> None: ...

    def decision(self, record: DecisionRecord) -> None: ...

    def policy(self, record: PolicyRecord) -> None: ...

    def sensing(self, record: SensingRecord) -> None: ...

    def period(self, record: PeriodRecord) -> None: ...

    def packet(self, record: PacketRecord) -> None: ...
