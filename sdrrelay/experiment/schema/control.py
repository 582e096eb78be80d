"""The `survey`, `policy`, `schedule` and `traffic` keys."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from sdrrelay.experiment.schema.section import Section


class SurveySection(Section):
    """The measurements that come before the plan."""

    duration_s: float = Field(60.0, gt=0.0, le=86400.0)
    """How long links and primary-user activity are measured."""


class PolicySection(Section):
    """What decides each frame."""

    name: str = "paper"
    """A built-in policy, or your own as `module:Class`."""
    power_budget_dbm: float = Field(-25.0, ge=-120.0, le=60.0)
    """Time-averaged transmit power, summed over all nodes, probes included."""


class ScheduleSection(Section):
    """How segments share the air."""

    reuse: Literal["always", "guarded", "never"] = "guarded"
    """Whether segments transmit at once; `guarded` allows it where the survey says it pays."""
    queue_packets: int = Field(256, ge=1, le=1_000_000)
    """Room at each relay: more gives `buffered` more throughput and more delay."""


class TrafficSection(Section):
    """What the source sends."""

    packet_bytes: int = Field(1458, ge=1, le=8000)
    """Payload of one packet."""
    file: Path | None = None
    """The file to send, relative to the scenario. Without it the source never runs dry."""
