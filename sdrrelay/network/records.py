"""What the network reports as it works. Field names are the columns of the stored logs."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from sdrrelay.transceiver.base import Failure, Kind


class Choice(StrEnum):
    SEND = "send"
    WAIT = "wait"
    PASS = "pass"


class Reason(StrEnum):
    """Who made a choice: the policy, or the scheduler, which held a burst back."""

    POLICY = "policy"
    BUDGET = "budget"
    QUIET = "quiet"


@dataclass(slots=True, kw_only=True)
class FrameRecord:
    """One transmission."""

    start_s: float
    end_s: float
    kind: Kind
    tx: int
    rx: int  # of a probe: the farthest listener that heard it, or else the first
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
    attempt: int | None = None  # the first packet's tries from this node, this one included
    failure: Failure | None = None
    evm_db: float | None = None
    offset_hz: float | None = None
    clipped_fraction: float | None = None
    decoder_iterations: float | None = None


@dataclass(slots=True, kw_only=True)
class DecisionRecord:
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
    snr_db: Mapping[int, float | None]  # by listener; None if the probe was not heard
    cost: Mapping[int, float]


@dataclass(slots=True, kw_only=True)
class SensingRecord:
    """One node in one quiet period."""

    start_s: float
    end_s: float
    node: int
    energy_db: float
    busy: bool  # what the schedule goes by: with hold-off, fusion and lost radios
    detected: bool  # the node's own detector
    floor_dbfs: float | None


@dataclass(slots=True, kw_only=True)
class PeriodRecord:
    """The chain at the end of a sensing period."""

    time_s: float
    busy: tuple[bool, ...]
    queues: tuple[int, ...]  # of the relays; the two ends show zero
    delivered_bytes: int
    energy_mj: float
    level_db: float


class Log:
    """Ignores every record; subclass it."""

    def frame(self, record: FrameRecord) -> None: ...

    def decision(self, record: DecisionRecord) -> None: ...

    def sensing(self, record: SensingRecord) -> None: ...

    def period(self, record: PeriodRecord) -> None: ...
