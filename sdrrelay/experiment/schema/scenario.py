"""A whole scenario."""

from pydantic import Field

from sdrrelay.experiment.schema.control import (
    PolicySection,
    ScheduleSection,
    SurveySection,
    TrafficSection,
)
from sdrrelay.experiment.schema.radio import NodeSection, RadioSection
from sdrrelay.experiment.schema.section import Section
from sdrrelay.experiment.schema.sensing import SensingSection
from sdrrelay.experiment.schema.world import ChannelSection, PrimaryUserSection

MAX_NODES = 128


class Scenario(Section):
    """Everything that one run needs."""

    name: str = "run"
    """A label for the output folder and the report."""
    seed: int = Field(1, ge=0)
    """Fixes fading, primary-user activity, noise and payload."""
    duration_s: float = Field(20.0, gt=0.0)
    """Length of the relay phase. A file transfer ends sooner, once the file has arrived."""
    radio: RadioSection = RadioSection()
    nodes: tuple[NodeSection, ...] = Field(min_length=2, max_length=MAX_NODES)
    """The radios, in route order from source to destination."""
    channel: ChannelSection = ChannelSection()
    primary_users: tuple[PrimaryUserSection, ...] = ()
    sensing: SensingSection = SensingSection()
    survey: SurveySection = SurveySection()
    policy: PolicySection = PolicySection()
    schedule: ScheduleSection = ScheduleSection()
    traffic: TrafficSection = TrafficSection()

    @property
    def node_names(self) -> tuple[str, ...]:
        return tuple(node.name or f"node{index}" for index, node in enumerate(self.nodes))
