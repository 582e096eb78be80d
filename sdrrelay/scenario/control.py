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
    """The survey, which measures the links and the primary users' activity before relaying starts.
    The plan is computed from its results."""

    duration_s: float = Field(60.0, gt=0.0, le=86400.0)
    """How long the survey lasts. It is extended if a primary user has kept a link from being
    measured."""
    rounds: int = Field(400, ge=8, le=100_000)
    """The greatest number of SNR measurements of each link. They are spread over the survey."""
    prediction_s: float | None = Field(None, ge=0.0, le=86400.0)
    """The throughput is predicted by simulating this many seconds of relaying on the surveyed
    links. The default is the survey's length (the run's, under a duty-cycle limit), kept between
    100 and 10,000 sensing periods. 0 skips the prediction."""


class PolicySection(Section):
    """The policy, which chooses the receiver, the transmit gain and the modulation and coding
    scheme (MCS) of each burst."""

    name: str = "paper"
    """A built-in policy, such as `paper`, `buffered` or `overhear`, or your own as `module:Class`.
    """
    options: dict[str, Any] = Field(default_factory=dict)
    """Settings for a policy of your own, which reads them from `self.options`. Any keys and values
    are allowed."""
    power_budget_dbm: float = Field(-25.0, ge=-120.0, le=60.0)
    """The limit on the transmit power of all nodes together, averaged over time. Probes count
    towards it. A single burst may be stronger."""
    csi: Literal["forward", "reverse"] = "forward"
    """How a sender gets channel state information (CSI). With `forward`, it sends one probe and the
    nodes downstream report their SNRs. With `reverse`, those nodes each send a pilot in turn, and
    the sender measures them."""
    replan: bool = True
    """If true, a new plan is computed during the run when the links or the primary users' activity
    have changed."""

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
    """How the nodes share air time, and how many packets the relays hold."""

    reuse: ReuseMode = "guarded"
    """Whether separate segments of the chain may transmit at the same time (spatial reuse).
    `guarded` allows it only for pairs of segments that, according to the survey, carry more that
    way than by taking turns."""
    queue_packets: int = Field(256, ge=1, le=MOST_QUEUE_PACKETS)
    """The capacity of each relay's queue. Longer queues give more throughput and more delay."""
    reserve_packets: int = Field(8, ge=0)
    """The number of packets that each relay keeps in its queue, so that it still has something to
    send when a primary user cuts the route upstream."""
    token_pass_s: float = Field(50e-6, ge=1e-6, le=10.0)
    """The time that it takes to pass the token (the right to transmit) to another node without
    sending data. The time of any probe is added to this."""
    radio_timeout_s: float = Field(30.0, gt=0.0)
    """The run fails if a radio stays disconnected for this long. Until it is reconnected, its node
    counts as busy."""


class RecordingSection(Section):
    """Saving received IQ samples as SigMF files in the run's folder."""

    captures: Selection = "none"
    """Which captures to save. `sensing` saves those of the quiet periods, `failed` saves the probes
    and bursts whose reception failed, and `all` saves every capture."""
    max_bytes: int = Field(100_000_000, ge=10_000)
    """The limit on the size of the saved samples and their metadata. Later captures are not saved.
    """
