"""The parts of `summary.json` and `plan.json` that a report shows, checked as they are read."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    NonNegativeFloat,
    NonNegativeInt,
    ValidationError,
    field_validator,
)

from sdrrelay.errors import InputError
from sdrrelay.results.folders import read_json


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Provenance(_Stored):
    started_utc: str = ""
    versions: dict[str, str] = {}
    medium: str | None = None
    radios: list[dict[str, Any]] = []
    radiated: list[str] = []
    wired: list[str] = []
    injected: list[str] = []
    power_scale: str = "simulated"


class Vacating(_Stored):
    count: int
    late: int
    deadline_s: float
    median_s: float | None
    p99_s: float | None
    max_s: float | None


class ProtectedUser(_Stored):
    name: str
    on_s: float
    onsets: int
    overlap_share: float | None
    mean_interference_dbm: float | None
    peak_interference_dbm: float | None
    interference_limit_dbm: float | None


class Protection(_Stored):
    occupied_windows: int
    misses: int
    free_windows: int
    false_alarms: int
    vacate: Vacating
    overlap_share: float | None
    users: list[ProtectedUser]


class Prediction(_Stored):
    predicted_throughput_bps: float | None = None
    predicted_throughput_low_bps: float | None = None
    predicted_throughput_high_bps: float | None = None


class Summary(Prediction):
    status: str
    reason: str | None = None
    delivered_bytes: int
    file_bytes: int | None = None
    throughput_bps: float
    air_s: NonNegativeFloat
    mean_power_dbm: float | None = None
    latency_mean_s: float | None = None
    latency_median_s: float | None = None
    latency_p95_s: float | None = None
    latency_max_s: float | None = None
    packet_error_rate: float | None = None
    busy_share: float | None = None
    probe_energy_share: float | None = None
    overlapping_transmissions: int = 0
    funnel: dict[str, int] = {}
    radios_lost: int = 0
    replan_times_s: list[float] = []
    protection: Protection | None = None
    warnings: list[str] = []
    provenance: Provenance = Provenance()

    @field_validator("protection", mode="before")
    @classmethod
    def _empty_unless_judged(cls, figures: object) -> object:
        return figures or None


class PlannedSegment(_Stored):
    head: NonNegativeInt
    end: NonNegativeInt
    probability: float
    power_dbm: float | None
    rate_bps: float


class StoredPlan(Prediction):
    bottleneck: tuple[NonNegativeInt, NonNegativeInt] | None = None
    segments: list[PlannedSegment] = []
    warnings: list[str] = []


_Model = TypeVar("_Model", bound=_Stored)


def read_stored(path: Path, model: type[_Model], made_by: str) -> _Model:
    try:
        return model.model_validate(read_json(path, made_by))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged at {key}; `{made_by}` makes a new one") from None
