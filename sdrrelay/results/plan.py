"""`plan.json`: a readable outline of a plan. A run rebuilds the plan's tables from the survey."""

from typing import Self

from pydantic import NonNegativeInt

from sdrrelay.results.stored import Stored, StoredFile
from sdrrelay.scenario.backends import BackendName

_Span = tuple[NonNegativeInt, NonNegativeInt]


class Prediction(Stored):
    """The expected throughput and its 95% interval; None if nothing was predicted."""

    predicted_throughput_bps: float | None = None
    predicted_throughput_low_bps: float | None = None
    predicted_throughput_high_bps: float | None = None
    prediction_caveat: str | None = None
    """Why the interval is wide or the figures are missing, and which key would help."""

    @property
    def prediction_warnings(self) -> list[str]:
        """A prediction that was asked for and could not be made deserves a warning."""
        is_missing = self.predicted_throughput_bps is None
        return [self.prediction_caveat] if is_missing and self.prediction_caveat else []


class PlannedSegment(Stored):
    head: NonNegativeInt
    end: NonNegativeInt
    probability: float
    power_dbm: float | None
    rate_bps: float


class PlannedHop(Stored):
    """The types are loose, because release 0.1.0 stored whatever a user's policy answered."""

    receiver: int | float | str | None
    share: float
    median_mcs: int | float | str | None
    median_gain_db: float | None


class PlannedNode(Stored):
    name: str
    node: int
    probe_gain_db: float | None
    hold_share: float | None  # None for a user's policy, which the planner does not simulate
    hops: list[PlannedHop]


class PlannedReuse(Stored):
    first: _Span
    second: _Span
    overlap: bool


class Ratio(Stored):
    """One throughput over another, with its 95% interval."""

    mean: float
    low: float
    high: float


class _Compared(Stored):
    """A base class only so that these keys come before the prediction's in the file."""

    policy: str
    queue_packets: int
    cannot_run: str | None = None
    """Why the row has no figures."""


class ComparedPolicy(Prediction, _Compared):
    ratio: Ratio | None = None
    latency_mean_s: float | None = None
    latency_p95_s: float | None = None
    still_filling: bool = False


class Comparison(Stored):
    """Ratios are to the policy `reference` at the scenario's limit, `queue_packets`."""

    backend: BackendName = "link"
    relayed_s: float
    reference: str
    queue_packets: int
    rows: list[ComparedPolicy]
    verdict: list[str]


class _Planned(StoredFile):
    """A base class only so that these keys come before the prediction's in the file."""

    backend: BackendName
    settings: dict[str, str | int | float]
    model_throughput_bps: float | None
    bottleneck: _Span | None
    frame_overhead_s: float
    segments: list[PlannedSegment]
    nodes: list[PlannedNode]
    reuse: list[PlannedReuse]
    warnings: list[str]


class PlanFile(Prediction, _Planned):
    NAME = "plan.json"
    ADVICE = "; `sdrrelay plan` makes a new plan.json"

    comparison: Comparison | None = None

    def with_prediction(self, prediction: Prediction) -> Self:
        warnings = [*self.warnings, *prediction.prediction_warnings]
        return self.model_copy(update=dict(prediction) | {"warnings": warnings})

    @property
    def policy(self) -> str:
        """The policy that was planned. A comparison plans another if the scenario's cannot run."""
        return str(self.settings.get("policy.name", "an unnamed policy"))
