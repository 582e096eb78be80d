"""The `channel` keys."""

import math
from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from sdrrelay.inputs.links.choices import Quantity, parse_choices
from sdrrelay.inputs.section import KeyFaults, Section
from sdrrelay.scenario.quantities import FadingSection, Metres, PowerDbm, Seconds

MAX_WALLS = 1000
SHORTEST_WALL_M = 1e-3


class EchoSection(Section):
    """A multipath echo: a delayed copy of the direct path, with a random phase on each link."""

    delay_s: float = Field(gt=0.0, le=1e-4)
    """The echo's delay after the direct path."""
    gain_db: float = Field(ge=-100.0, le=-1.0)
    """The echo's power relative to the direct path."""


class ChangeSection(Section):
    """A change in one link's path loss at a set time, such as a door that closes."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    time_s: Seconds
    """The time of the change. The relay phase starts at 0, and the survey has negative times."""
    link: tuple[str, str]
    """The link's two nodes, by name or by index in `nodes` (from 0). Both directions change."""
    loss_db: float = Field(ge=0.0, le=1000.0)
    """The link's total path loss from then on. It replaces the earlier loss."""


class LinksSection(Section):
    """A file of measured links, which replaces the path loss computed from the nodes' positions.
    The nodes in the file are matched to those of the scenario by `name`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    file: Path
    """The measurements: a table with one row per measurement, a matrix, a list of links or a k7
    trace. The file may be text, gzipped text or a spreadsheet workbook."""
    columns: dict[str, str | None] = Field(default_factory=dict)
    """Says what the file's columns hold, if their headings are not recognised. Give each column by
    heading or by number, as in `{sender: srcmac, rssi_mw: 4}`."""
    tx_power_dbm: PowerDbm | None = None
    """The transmit power during the measurement. It is required if the file holds RSSI or SNR."""
    noise_dbm: PowerDbm | None = None
    """The noise power to which the file's SNRs refer. The default is the noise of this scenario's
    radios in the symbol-rate bandwidth."""
    quantity: Quantity | None = None
    """The quantity that the file holds. Set it if the headings do not say, or to choose one of
    several quantities in the file."""
    channel: int | None = Field(None, ge=0, le=10**12)
    """Use only the rows with this number in their `channel` column."""
    mirror: bool = False
    """If true, a link that was measured in only one direction gets the same loss in the other."""
    missing_loss_db: float | None = Field(None, ge=0.0, le=1000.0)
    """The path loss of links that the file does not list. By default such links carry no signal."""
    repeats: Literal["distribution", "replay", "mean"] = "distribution"
    """How several measurements of one link are used: `distribution` draws from them at random,
    `replay` plays them in order of time, and `mean` averages them."""
    hold_s: float | None = Field(None, ge=1e-4, le=1e9)
    """For `repeats: distribution`: the time between draws. The default is
    `channel.fading.coherence_time_s`."""
    start_s: Seconds = 0.0
    """For `repeats: replay`: the time in the file at which the relay phase starts."""
    speed: float = Field(1.0, ge=1e-6, le=1e6)
    """For `repeats: replay`: how many seconds of the file are played in each second of the run."""
    repeat_s: float | None = Field(None, gt=0.0, le=1e9)
    """For `repeats: replay`: the file is played again with this period. The default is the time
    that the file spans, plus one interval between measurements."""

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, columns: dict[str, str | None]) -> dict[str, str | None]:
        parse_choices(columns)
        return columns


class WallSection(Section):
    """A straight wall, which weakens every path that crosses it."""

    from_m: tuple[Metres, Metres]
    """One end of the wall, as `[x, y]`."""
    to_m: tuple[Metres, Metres]
    """The other end of the wall."""
    loss_db: float = Field(ge=0.0, le=1000.0)
    """The loss that the wall adds to a path that crosses it, at any angle."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if math.dist(self.from_m, self.to_m) < SHORTEST_WALL_M:
            fault = "is within 1 mm of from_m, so the wall has no length; give its other end"
            raise KeyFaults([(("to_m",), fault)])
        return self


class ChannelSection(Section):
    """Simulated propagation between the nodes, and between nodes and primary users that have a
    position."""

    path_loss_exponent: float = Field(3.0, ge=0.0, le=8.0)
    """Path loss grows with distance to this power. Free space has an exponent of 2."""
    loss_at_1m_db: float = Field(31.7, ge=0.0, le=200.0)
    """The path loss at one metre. Shorter distances have the same loss."""
    walls: tuple[WallSection, ...] = Field((), max_length=MAX_WALLS)
    """Walls, whose losses add to the path loss. They do not affect measured links."""
    shadowing_db: float = Field(0.0, ge=0.0, le=30.0)
    """The standard deviation of log-normal shadowing. Each path gets one value, which depends on
    `seed` and stays the same throughout the run."""
    links: LinksSection | None = None
    """A file of measured links, used instead of the nodes' positions."""
    fading: FadingSection = FadingSection()
    """The small-scale fading of every link. It also applies on top of measured links."""
    echoes: tuple[EchoSection, ...] = Field((), max_length=16)
    """Multipath echoes on every link. They distort the signal but do not change its mean power. The
    `link` backend ignores them."""
    changes: tuple[ChangeSection, ...] = ()
    """Changes of path loss at set times."""
