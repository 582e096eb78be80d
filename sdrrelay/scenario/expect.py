"""The `expect` keys."""

from typing import Self

from pydantic import model_validator

from sdrrelay.inputs.section import Section


class ExpectationSection(Section):
    """What one figure of the summary must be."""

    min: float | None = None
    """The figure is at least this."""
    max: float | None = None
    """The figure is at most this."""
    equals: bool | int | float | str | None = None
    """The figure is exactly this."""

    @model_validator(mode="after")
    def _can_be_met_and_missed(self) -> Self:
        if self.min is None and self.max is None and self.equals is None:
            raise ValueError("expects nothing; give min, max or equals")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        return self
