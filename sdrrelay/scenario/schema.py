"""The top level of a scenario, and the checks that involve several of its sections."""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from sdrrelay.inputs.section import FormatVersion, KeyFaults, Section
from sdrrelay.radio.addresses import parse_agent
from sdrrelay.scenario.channel import ChannelSection
from sdrrelay.scenario.control import (
    PolicySection,
    RecordingSection,
    ScheduleSection,
    SurveySection,
)
from sdrrelay.scenario.expectations import ExpectationSection
from sdrrelay.scenario.radio import NodeSection, OverlaySection, RadioSection
from sdrrelay.scenario.sensing import SensingSection
from sdrrelay.scenario.traffic import TrafficSection
from sdrrelay.scenario.wire import WireSection
from sdrrelay.scenario.world import PrimaryUserSection

MAX_NODES = 128
MAX_PRIMARY_USERS = 1024
MOST_SEED = 10**18
MOST_DURATION_S = 1e7  # four months; a tunnel uses it to run until Ctrl-C

_NodeFaults = Iterator[tuple[tuple[int, str], str]]
_Entries = dict[str, NodeSection | PrimaryUserSection]


class Scenario(Section):
    """Everything that one run needs."""

    format_version: FormatVersion = 1
    """The version of this file format."""
    name: str = Field("run", min_length=1, max_length=200)
    """A label for the output folder and the report."""
    notes: str = ""
    """Free text, kept with the results."""
    seed: int = Field(1, ge=0, le=MOST_SEED)
    """The seed of all random numbers: fading, primary-user activity, noise and test data. On `sim`
    and `link`, the same seed repeats a run exactly."""
    duration_s: float = Field(20.0, gt=0.0, le=MOST_DURATION_S)
    """The length of the relay phase, which is the part of the run that carries traffic. A file
    transfer ends as soon as the file has arrived."""
    warmup_s: float = Field(0.0, ge=0.0)
    """This much time at the start of the relay phase is left out of the throughput and the delay,
    so that the queues can fill first."""
    # The check of `nodes` reads `radio` and `channel`, so these two must come first.
    radio: RadioSection = RadioSection()
    channel: ChannelSection = ChannelSection()
    nodes: tuple[NodeSection, ...] = Field(min_length=2, max_length=MAX_NODES)
    """The radios, in route order from source to destination."""
    primary_users: tuple[PrimaryUserSection, ...] = Field((), max_length=MAX_PRIMARY_USERS)
    """The licensed transmitters that the chain must not disturb."""
    overlay: OverlaySection = OverlaySection()
    wire: WireSection = WireSection()
    sensing: SensingSection = SensingSection()
    survey: SurveySection = SurveySection()
    policy: PolicySection = PolicySection()
    schedule: ScheduleSection = ScheduleSection()
    traffic: TrafficSection = TrafficSection()
    recording: RecordingSection = RecordingSection()
    expect: dict[str, ExpectationSection] = Field(default_factory=dict)
    """Requirements on the figures of the run's summary, by the figure's name. The run exits with
    status 1 if one is not met."""

    @property
    def node_names(self) -> tuple[str, ...]:
        return _names(self.nodes)

    @property
    def radio_entries(self) -> _Entries:
        """The nodes and primary users, any of which may name a radio, by keys such as `nodes.0`."""
        return _entries(self.nodes, self.primary_users)

    def values_of(self, keys: Sequence[str]) -> dict[str, str | float]:
        """The values of these dotted keys, so that a result can record the settings behind it."""
        return {key: attrgetter(key)(self) for key in keys}

    @model_validator(mode="after")
    def _fill_in_level(self) -> Self:
        """Apply the backend's default transmit power, except under an overlay.

        An overlay makes Plutos behave like the radios of `sim`, so it keeps their default.
        """
        if not self.overlay.enabled:
            object.__setattr__(self, "radio", self.radio.at_backend_level())
        return self

    # A field validator, unlike a model validator, still runs when other sections have faults.
    @field_validator("warmup_s")
    @classmethod
    def _check_warmup(cls, warmup_s: float, info: ValidationInfo) -> float:
        if warmup_s >= (duration_s := info.data.get("duration_s", math.inf)):
            raise ValueError(
                f"leaves nothing of duration_s = {duration_s:g}; lower it, or raise duration_s"
            )
        return warmup_s

    @field_validator("nodes")
    @classmethod
    def _check_nodes(
        cls, nodes: tuple[NodeSection, ...], info: ValidationInfo
    ) -> tuple[NodeSection, ...]:
        radio, channel = info.data.get("radio"), info.data.get("channel")
        faults = [
            *_repeats("name", _names(nodes)),
            # A URI is local to its agent's host, so nodes with agents may have the same one.
            *_repeats("uri", [None if node.agent else node.uri for node in nodes]),
            *_shared_agents(_entries(nodes, ()), "nodes"),
            *_repeats("serial", [node.serial for node in nodes]),
        ]
        if radio and radio.traits.physical:
            faults += _without_address(nodes)
        elif radio and channel and channel.links is None:
            faults += _without_position(nodes, radio.backend)
        if faults:
            raise KeyFaults(faults)
        return nodes

    @field_validator("primary_users")
    @classmethod
    def _check_users(
        cls, users: tuple[PrimaryUserSection, ...], info: ValidationInfo
    ) -> tuple[PrimaryUserSection, ...]:
        entries = _entries(info.data.get("nodes", ()), users)
        if faults := list(_shared_agents(entries, "primary_users")):
            raise KeyFaults(faults)
        return users


def _entries(nodes: Sequence[NodeSection], users: Sequence[PrimaryUserSection]) -> _Entries:
    entries: _Entries = {f"nodes.{index}": node for index, node in enumerate(nodes)}
    return entries | {f"primary_users.{index}": user for index, user in enumerate(users)}


def _shared_agents(entries: _Entries, section: str) -> _NodeFaults:
    """Report each entry of `section` whose agent is already used by an earlier entry."""
    owners: dict[str, str] = {}
    for place, entry in entries.items():
        if entry.agent is None:
            continue
        endpoint = parse_agent(entry.agent).endpoint
        owner = owners.setdefault(endpoint, place)
        head, _, index = place.partition(".")
        if owner != place and head == section:
            fix = "an agent has one radio, so start another on a port of its own"
            yield (int(index), "agent"), f"{endpoint} is also the agent of {owner}; {fix}"


def _names(nodes: Sequence[NodeSection]) -> tuple[str, ...]:
    return tuple(node.name or f"node{index}" for index, node in enumerate(nodes))


def _repeats(key: str, values: Sequence[str | None]) -> _NodeFaults:
    for index, value in enumerate(values):
        if value and (first := values.index(value)) < index:
            yield (index, key), f"{value!r} is also the {key} of nodes.{first}; give each its own"


def _without_address(nodes: Sequence[NodeSection]) -> _NodeFaults:
    for index, node in enumerate(nodes):
        if not (node.uri or node.serial or node.agent):
            yield (index, "uri"), "missing; on `pluto` every node needs a uri, a serial or an agent"


def _without_position(nodes: Sequence[NodeSection], backend: str) -> _NodeFaults:
    for index, node in enumerate(nodes):
        if node.position_m is None:
            fix = "add `position_m: [x, y]`, or give channel.links"
            yield (index, "position_m"), f"missing; `{backend}` needs it for the path loss: {fix}"
