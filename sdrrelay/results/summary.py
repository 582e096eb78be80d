"""`summary.json`: how a run ended, its figures, and where they came from.

docs/results.md defines each key, and docs/protection.md those of `protection`.
A figure that has no value is None.
"""

from enum import StrEnum

from pydantic import (
    NonNegativeFloat,
    NonNegativeInt,
    field_serializer,
    field_validator,
)

from sdrrelay.results.plan import Prediction
from sdrrelay.results.protection import Protection
from sdrrelay.results.stored import Stored, StoredFile
from sdrrelay.scenario.backends import BackendName, Medium
from sdrrelay.traffic.direction import Direction

UNFINISHED = "the run did not end"
"""The `reason` that is stored while a run relays, and that `kill -9` leaves behind."""
STOPPED_WARNING = "The run was stopped after its relay phase"
"""The start of each warning about Ctrl-C or a kill that came after the relay phase."""
UNPREDICTED_WARNING = f"{STOPPED_WARNING}, which is stored whole. It lacks its prediction."
UNJUDGED_WARNING = (
    f"{STOPPED_WARNING}, which is stored whole. It lacks its protection figures, its last warnings "
    "and its prediction."
)
NOTHING_WARNING = "Nothing was delivered"
"""The start of each warning that explains an empty run. A campaign finds them by it."""
OPTION_WARNING = "Unknown policy option"
"""The start of each warning about an option that a user's policy has no default for."""


class Status(StrEnum):
    """How a job ended. Only campaigns use the last three."""

    COMPLETE = "complete"
    FAILED = "failed"
    INTERRUPTED = "interrupted"
    RADIO_LOST = "radio_lost"
    """A campaign does not count a run during which a radio stopped answering."""
    STOPPED = "stopped"
    """A campaign reached its time limit."""
    DRY_RUN = "dry_run"


class PowerScale(StrEnum):
    """Where a result's powers in dBm come from."""

    SIMULATED = "simulated"
    NOMINAL = "nominal"
    CALIBRATED = "calibrated"


class RadioEntry(Stored):
    """The part of a `RadioInfo` that identifies a radio in a result."""

    name: str
    backend: str
    serial: str
    firmware: str
    rx_gain_range_db: tuple[float, float]
    emulated: bool


class Provenance(Stored):
    started_utc: str = ""
    versions: dict[str, str] = {}
    medium: Medium | None = None
    radios: list[RadioEntry] = []
    radiated: list[str] = []
    wired: list[str] = []
    injected: list[str] = []
    power_scale: PowerScale = PowerScale.SIMULATED
    monotonic_origin_s: float | None = None
    clock_uncertainty_s: NonNegativeFloat = 0.0


class Funnel(Stored):
    """How many data bursts got as far as each step."""

    sent: NonNegativeInt = 0
    detected: NonNegativeInt = 0
    header_good: NonNegativeInt = 0
    payload_good: NonNegativeInt = 0


class _Headline(StoredFile):
    """A base class only so that these keys come before the prediction's in the file."""

    status: Status
    reason: str | None = None
    backend: BackendName
    policy: str
    delivered_bytes: NonNegativeInt
    file_bytes: int | None = None
    throughput_bps: NonNegativeFloat


class FlowFigures(Stored):
    """One direction's figures. The summary holds each of them under the direction's prefix."""

    delivered_bytes: int
    throughput_bps: float
    offered_bps: float | None
    offered_packets: int
    delivered_packets: int
    dropped_packets: int
    pending_packets: int
    drop_share: float | None
    delay_mean_s: float | None
    delay_median_s: float | None
    delay_p95_s: float | None
    delay_max_s: float | None
    jitter_s: float | None


_ALWAYS_IN_A_FLOW = [k for k, f in FlowFigures.model_fields.items() if f.annotation in (int, float)]


class Summary(Prediction, _Headline):
    NAME = "summary.json"
    ADVICE = "; `sdrrelay run` makes a new one"
    KEY_SETS = (
        "reason file_bytes predicted_throughput_bps predicted_throughput_low_bps "
        "predicted_throughput_high_bps wall_s mean_power_dbm latency_mean_s latency_median_s "
        "latency_p95_s latency_max_s packet_error_rate busy_share probes probe_energy_share "
        "overlapping_transmissions funnel.sent funnel.detected funnel.header_good "
        "funnel.payload_good packets_by_hop_length queued_packets duplicate_packets radios_lost "
        "replan_times_s protection warnings provenance.started_utc provenance.versions "
        "provenance.medium provenance.radios provenance.radiated provenance.wired "
        "provenance.injected provenance.power_scale",
        "duty_cycle warmup_s sensing_window_s false_alarm_probability listeners_per_burst messages "
        "message_bytes node_messages node_message_bytes dropped_messages radios_read_slowly "
        "overflows provenance.clock_uncertainty_s reverse_file_bytes "
        + " ".join(
            way.prefix + key
            for way in Direction
            for key in FlowFigures.model_fields
            if way.prefix + key not in _Headline.model_fields
        ),
    )

    power_budget_dbm: float
    air_s: NonNegativeFloat
    wall_s: float = 0.0
    mean_power_dbm: float | None = None
    duty_cycle: float | None = None
    warmup_s: NonNegativeFloat = 0.0
    offered_bps: float | None = None
    offered_packets: int | None = None
    delivered_packets: int | None = None
    dropped_packets: int | None = None
    pending_packets: int | None = None
    drop_share: float | None = None
    delay_mean_s: float | None = None
    delay_median_s: float | None = None
    delay_p95_s: float | None = None
    delay_max_s: float | None = None
    jitter_s: float | None = None
    reverse_delivered_bytes: int | None = None
    reverse_file_bytes: int | None = None
    reverse_throughput_bps: float | None = None
    reverse_offered_bps: float | None = None
    reverse_offered_packets: int | None = None
    reverse_delivered_packets: int | None = None
    reverse_dropped_packets: int | None = None
    reverse_pending_packets: int | None = None
    reverse_drop_share: float | None = None
    reverse_delay_mean_s: float | None = None
    reverse_delay_median_s: float | None = None
    reverse_delay_p95_s: float | None = None
    reverse_delay_max_s: float | None = None
    reverse_jitter_s: float | None = None
    latency_mean_s: float | None = None
    latency_median_s: float | None = None
    latency_p95_s: float | None = None
    latency_max_s: float | None = None
    packet_error_rate: float | None = None
    busy_share: float | None = None
    sensing_window_s: float | None = None
    false_alarm_probability: float | None = None
    probes: int = 0
    probe_energy_share: float | None = None
    overlapping_transmissions: int = 0
    funnel: Funnel = Funnel()
    listeners_per_burst: float | None = None
    packets_by_hop_length: dict[int, int] = {}
    queued_packets: int = 0
    duplicate_packets: int = 0
    messages: int | None = None
    message_bytes: int | None = None
    node_messages: int | None = None
    node_message_bytes: int | None = None
    dropped_messages: int | None = None
    radios_lost: int = 0
    radios_read_slowly: int = 0
    overflows: int = 0
    replan_times_s: list[float] = []
    log_rows: dict[str, NonNegativeInt] = {}
    protection: Protection | None = None
    """None, which is stored as `{}`, unless the primary users' true activity is known."""
    warnings: list[str] = []
    provenance: Provenance = Provenance()

    @property
    def has_ended(self) -> bool:
        """False if the run was killed, or is still relaying."""
        return self.reason != UNFINISHED

    @property
    def was_stopped(self) -> bool:
        """Whether Ctrl-C or a kill stopped the run, even after its relay phase was complete."""
        is_late = any(text.startswith(STOPPED_WARNING) for text in self.warnings)
        return is_late or self.status is Status.INTERRUPTED

    def erased_key(self) -> str | None:
        if self.status is not Status.COMPLETE:
            return None
        if self.delivered_bytes and not (self.warmup_s or self.throughput_bps):
            return "throughput_bps"
        if self.log_rows and self.flow(Direction.FORWARD) is None:
            return next(key for key in _ALWAYS_IN_A_FLOW if getattr(self, key) is None)
        if self.probes or (self.log_rows and self.funnel.sent):
            absent = (key for key in ("mean_power_dbm", "busy_share") if getattr(self, key) is None)
            return next(absent, None) if self.air_s else "air_s"
        return None

    def flow(self, direction: Direction) -> FlowFigures | None:
        """None for a direction without traffic, a killed run, and a summary from release 0.1.0."""
        figures = {key: getattr(self, direction.prefix + key) for key in FlowFigures.model_fields}
        is_whole = all(figures[key] is not None for key in _ALWAYS_IN_A_FLOW)
        return FlowFigures(**figures) if is_whole else None

    @field_validator("protection", mode="before")
    @classmethod
    def _none_if_empty(cls, figures: object) -> object:
        return figures or None

    @field_serializer("protection")
    def _empty_if_none(self, figures: Protection | None) -> object:
        return figures or {}
