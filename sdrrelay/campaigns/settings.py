"""The keys of a campaign file."""

from pathlib import Path
from typing import Self

from pydantic import Field, InstanceOf, model_validator

from sdrrelay.inputs.parsing.tree import Items, Keys, Scalar
from sdrrelay.inputs.section import FormatVersion, KeyFaults, Section

MAX_POINTS = 10_000
MAX_RUNS = 100_000
POLICY_KEY = "policy.name"
OPTIONS_KEY = "policy.options"

# A scenario's value stays as it was written until the scenario's schema gives it a type.
Written = InstanceOf[Scalar] | InstanceOf[Items] | InstanceOf[Keys]


class PrecisionSection(Section):
    """More repeats wherever a 95% interval is still too wide."""

    figure: str = "throughput_bps"
    """The figure whose interval counts."""
    relative_half_width: float = Field(gt=0.0, lt=1.0)
    """Half the interval's width, divided by the mean: 0.05 asks for ±5%."""
    max_repeats: int = Field(100, ge=2, le=MAX_RUNS)
    """No point is repeated more often than this."""


class RadiosSection(Section):
    """How runs on `pluto` are looked after."""

    reference_every_blocks: int = Field(5, ge=0)
    """A fixed reference run, which reveals drift, is repeated after this many blocks and at both
    ends; 0 turns it off. A block is one repeat of all the policies at one setting."""
    retry_wait_s: float = Field(10.0, gt=0.0, le=3600.0)
    """The wait between attempts to reach a radio that does not answer."""
    give_up_after_s: float = Field(3600.0, ge=0.0)
    """The campaign ends if a radio does not answer for this long."""


class CheckSection(Section):
    """An expectation on the mean of one figure, which must hold at every chosen point."""

    figure: str = "throughput_bps"
    """The figure of the summary to check."""
    where: dict[str, str] = Field(default_factory=dict)
    """Chooses points by the values of swept keys; without it, all points."""
    min: float | None = None
    """The mean is at least this."""
    max: float | None = None
    """The mean is at most this."""
    versus: str | None = None
    """Another swept policy, to be compared on the same repeats."""
    min_ratio: float | None = None
    """The mean divided by that of `versus` is at least this."""
    max_ratio: float | None = None
    """The mean divided by that of `versus` is at most this."""
    stored: Path | None = None
    """The `results.csv` of an earlier campaign, to be compared on the same repeats."""
    tolerance: float | None = Field(None, ge=0.0, le=1.0)
    """The mean differs from the stored one by at most this fraction of it."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        faults: list[tuple[tuple[str], str]] = []
        has_ratio = self.min_ratio is not None or self.max_ratio is not None
        if self.versus is not None and not has_ratio:
            faults.append((("versus",), "needs min_ratio or max_ratio beside it"))
        if self.versus is None and has_ratio:
            faults.append((("versus",), "missing; name the policy that the ratio is taken to"))
        if self.stored is not None and self.tolerance is None:
            faults.append((("tolerance",), "missing; give the fraction allowed, such as 0.05"))
        if self.stored is None and self.tolerance is not None:
            faults.append((("stored",), "missing; name the results.csv to compare with"))
        if faults:
            raise KeyFaults(faults)
        if all(part is None for part in (self.min, self.max, self.versus, self.stored)):
            raise ValueError("expects nothing; give min, max, versus or stored")
        return self


class CampaignSettings(Section):
    """A scenario, the keys to vary and how often to repeat."""

    format_version: FormatVersion = 1
    """The version of this file format."""
    name: str | None = Field(None, max_length=200)
    """A label for the report; the file's name by default."""
    notes: str = ""
    """Free text, kept with the results."""
    scenario: Path
    """The scenario file, relative to this one."""
    set: dict[str, Written] = Field(default_factory=dict)
    """Scenario keys to change in every run."""
    sweep: dict[str, Written] = Field(default_factory=dict)
    """A list of values for each scenario key; every combination is run."""
    together: tuple[tuple[str, ...], ...] = ()
    """Groups of swept keys that move in step and not as a grid."""
    cases: tuple[dict[str, Written], ...] = ()
    """A list of changes to the scenario; the sweep is run for each."""
    repeats: int = Field(1, ge=1, le=MAX_RUNS)
    """Runs at each point. Repeat n has the scenario's seed plus n, whatever the policy."""
    precision: PrecisionSection | None = None
    baseline: str | None = None
    """A swept policy. The results give each other policy's throughput as a ratio to this one's."""
    plot: tuple[str, ...] = ()
    """Further figures of the summary for the report to plot against the sweep."""
    radios: RadiosSection = RadiosSection()
    expect: tuple[CheckSection, ...] = ()
    """Checks on the results; the campaign exits with status 1 if one fails."""
