"""The base class for the sections of users' YAML files, and helpers for their validators."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict


class Section(BaseModel):
    """Immutable, refuses unknown keys and NaN, and documents each key by its docstring."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class KeyFaults(ValueError):
    """Raise this in a validator to report several faults, each at the line of its own key.

    A key path starts at the field or section being validated: `((2, "name"), "is used twice")`.
    """

    def __init__(self, faults: Iterable[tuple[tuple[str | int, ...], str]]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "; ".join(f"{'.'.join(map(str, keys))}: {text}" for keys, text in self.faults)


def _check_format_version(version: int) -> int:
    if version != 1:
        raise ValueError(f"this release reads version 1, not {version}; upgrade sdrrelay")
    return version


FormatVersion = Annotated[int, AfterValidator(_check_format_version)]
