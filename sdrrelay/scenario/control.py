"""The `survey`, `policy`, `schedule` and `recording` keys."""

import difflib
import json
from typing import Any, Literal

from pydantic import Field, field_validator

from sdrrelay.engine.reuse import ReuseMode
from sdrrelay.inputs.section import KeyFaults, Section
from sdrrelay.own_code import is_class_name
from sdrrelay.recordings.capture_recorder import Selection

POLICY_NAMES = (
    "paper",
    "buffered",
    "overhear",
    "direct",
    "per-node",
    "direct-reuse",
    "per-node-reuse",
    "hop-selection-only",
    "power-control-only",
)
MOST_QUEUE_PACKETS = 1_000_000


class SurveySection(Section):
    """The measurements that come before the plan."""

    duration_s: float = Field(60.0, gt=0.0, le=86400.0)
    """How long links and activity are measured; longer if a primary user hides a link."""
    rounds: int = Field(400, ge=8, le=100_000)
    """Most readings of each link, spread over that time."""
    prediction_s: float | None = Field(None, ge=0.0, le=86400.0)
    """Simulated time behind the predicted throughput; 0 skips it. By default, the survey's."""


class PolicySection(Section):
    """What decides each frame."""

    name: str = "paper"
    """A built-in policy, or your own as `module:Class`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Any keys and values, which your own policy finds in `self.options`."""
    power_budget_dbm: float = Field(-25.0, ge=-120.0, le=60.0)
    """Time-averaged transmit power, summed over all nodes, probes included."""
    csi: Literal["forward", "reverse"] = "forward"
    """`forward`: the holder probes and listeners report. `reverse`: they send it pilots in turn."""
    replan: bool = True
    """Rebuild the plan during the run when links or activity drift."""

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if name in POLICY_NAMES or is_class_name(name):
            return name
        close = difflib.get_close_matches(name.lower().replace("_", "-"), POLICY_NAMES, 1)
        choices = f"use {', '.join(POLICY_NAMES)}, or your own as module:Class"
        advice = f"did you mean {close[0]}?" if close else choices
        raise ValueError(f"{name!r} is not a policy for radios; {advice}")

    @field_validator("options")
    @classmethod
    def _check_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        for key, value in options.items():
            try:
                json.dumps(value, allow_nan=False)
            except ValueError:
                fault = "results cannot store an infinite or undefined number; use a finite one"
                raise KeyFaults([((key,), fault)]) from None
        return options


class ScheduleSection(Section):
    """How segments share the air."""

    reuse: ReuseMode = "guarded"
    """Whether segments transmit at once; `guarded` allows it where the survey says it pays."""
    queue_packets: int = Field(256, ge=1, le=MOST_QUEUE_PACKETS)
    """Room at each relay: more gives more throughput and more delay."""
    reserve_packets: int = Field(8, ge=0)
    """Packets that a relay holds back, so that it has work when the route is cut upstream."""
    token_pass_s: float = Field(50e-6, ge=1e-6, le=10.0)
    """Time to hand the token to another node without sending, on top of any probe."""
    radio_timeout_s: float = Field(30.0, gt=0.0)
    """A lost radio counts as busy while it is reconnected; after this long the run fails."""


class RecordingSection(Section):
    """Which captures a run saves, as SigMF."""

    captures: Selection = "none"
    """`sensing` saves the quiet periods; `failed` the probes and data frames that failed."""
    max_bytes: int = Field(100_000_000, ge=10_000)
    """Saving stops before samples and metadata together pass this size."""
