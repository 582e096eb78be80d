"""The `expect` keys, and checking them against the summary of a run."""

from collections.abc import Mapping
from typing import Self

from pydantic import model_validator

from sdrrelay.inputs.section import Section


class ExpectationSection(Section):
    """A requirement on one figure of the run's summary, as in `throughput_bps: {min: 50e3}`."""

    min: float | None = None
    """The figure must be at least this."""
    max: float | None = None
    """The figure must be at most this."""
    equals: bool | int | float | str | None = None
    """The figure must be exactly this."""

    @model_validator(mode="after")
    def _can_be_met_and_missed(self) -> Self:
        if self.min is None and self.max is None and self.equals is None:
            raise ValueError("expects nothing; give min, max or equals")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        return self


def check_expectations(
    expect: Mapping[str, ExpectationSection], figures: Mapping[str, object]
) -> list[str]:
    """Return a sentence for each expectation that is not met. An undefined figure meets none.

    >>> check_expectations({"air_s": ExpectationSection(max=2)}, {"air_s": 2.5})
    ['air_s is 2.5, expected at most 2']
    """
    misses: list[str | None] = []
    for name, expected in expect.items():
        value = figures.get(name)
        if expected.equals is not None and value != expected.equals:
            misses.append(f"{name} is {_show(value)}, expected {_show(expected.equals)}")
        misses.append(check_limits(name, value, expected.min, expected.max))
    return [miss for miss in misses if miss]


def check_limits(subject: str, value: object, low: float | None, high: float | None) -> str | None:
    """Return a sentence on what is wrong, or None if `value` is a number within the limits."""
    number = value if isinstance(value, int | float) else float("nan")
    if low is not None and not number >= low:
        return f"{subject} is {_show(value)}, expected at least {_show(low)}"
    if high is not None and not number <= high:
        return f"{subject} is {_show(value)}, expected at most {_show(high)}"
    return None


def _show(value: object) -> str:
    if value is None:
        return "undefined"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
