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
    """A delayed copy of the direct path, at a random phase on each link."""

    delay_s: float = Field(gt=0.0, le=1e-4)
    """Delay after the direct path."""
    gain_db: float = Field(ge=-100.0, le=-1.0)
    """Level relative to the direct path."""


class ChangeSection(Section):
    """A scripted change of one link."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    time_s: Seconds
    """When it happens. The relay phase starts at 0; the survey lies before."""
    link: tuple[str, str]
    """The two nodes, by name or by index in the route. Both directions change."""
    loss_db: float = Field(ge=0.0, le=1000.0)
    """The link's whole path loss from then on."""


class LinksSection(Section):
    """Measured links, in place of positions and path loss. Nodes are matched by `name`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    file: Path
    """A long table, a matrix, a list of links or a k7 trace: as text, gzipped, or in a workbook."""
    columns: dict[str, str | None] = Field(default_factory=dict)
    """Says which column is what, by heading or by number: `{sender: srcmac, rssi_mw: 4}`."""
    tx_power_dbm: PowerDbm | None = None
    """The power that was sent during the measurement. Required for RSSI and SNR."""
    noise_dbm: PowerDbm | None = None
    """The noise under the file's SNRs. By default this radio's, in the symbol-rate bandwidth."""
    quantity: Quantity | None = None
    """What the file holds, where its headings do not tell, or which of its columns to use."""
    channel: int | None = Field(None, ge=0, le=10**12)
    """Use only the rows with this number in their `channel` column."""
    mirror: bool = False
    """A link that was measured in one direction only is the same in the other."""
    missing_loss_db: float | None = Field(None, ge=0.0, le=1000.0)
    """The loss of a link that the file lacks. By default nothing gets across."""
    repeats: Literal["distribution", "replay", "mean"] = "distribution"
    """Repeated measurements are drawn from at random, replayed in time, or averaged."""
    hold_s: float | None = Field(None, ge=1e-4, le=1e9)
    """For `distribution`: time between draws. By default the fading's coherence time."""
    start_s: Seconds = 0.0
    """For `replay`: the file's time at which the relay phase starts."""
    speed: float = Field(1.0, ge=1e-6, le=1e6)
    """For `replay`: seconds of the file for each second of the run."""
    repeat_s: float | None = Field(None, gt=0.0, le=1e9)
    """For `replay`: the file repeats with this period. By default its span and one more step."""

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, columns: dict[str, str | None]) -> dict[str, str | None]:
        parse_choices(columns)
        return columns


class WallSection(Section):
    """A straight wall, which weakens every path that crosses it."""

    from_m: tuple[Metres, Metres]
    """One end, as `[x, y]`."""
    to_m: tuple[Metres, Metres]
    """The other end."""
    loss_db: float = Field(ge=0.0, le=1000.0)
    """The loss of one crossing, at any angle."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if math.dist(self.from_m, self.to_m) < SHORTEST_WALL_M:
            fault = "is within 1 mm of from_m, so the wall has no length; give its other end"
            raise KeyFaults([(("to_m",), fault)])
        return self


class ChannelSection(Section):
    """Propagation between the nodes, and between them and primary users with a position."""

    path_loss_exponent: float = Field(3.0, ge=0.0, le=8.0)
    """Loss grows with distance to this power."""
    loss_at_1m_db: float = Field(31.7, ge=0.0, le=200.0)
    """Path loss at one metre, and at any shorter distance."""
    walls: tuple[WallSection, ...] = Field((), max_length=MAX_WALLS)
    """Walls, whose losses add to the path loss. Measured links are left as they are."""
    shadowing_db: float = Field(0.0, ge=0.0, le=30.0)
    """The standard deviation of log-normal shadowing, which the seed fixes for each path."""
    links: LinksSection | None = None
    """Measured links, in place of the nodes' positions."""
    fading: FadingSection = FadingSection()
    """Fading of every link, measured ones included."""
    echoes: tuple[EchoSection, ...] = Field((), max_length=16)
    """Echoes on every link. They distort the samples and leave the mean power as it is."""
    changes: tuple[ChangeSection, ...] = ()
    """Scripted changes of path loss."""
