"""What each name of `radio.backend` stands for. `testbed.backends` opens them."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

BackendName = Literal["sim", "link", "pluto"]


class Medium(StrEnum):
    """What a result was measured on."""

    ERROR_TABLES = "error tables"
    SIMULATED_SAMPLES = "simulated samples"
    VIRTUAL_PLUTOS = "virtual Plutos"
    RADIOS = "radios"


@dataclass(frozen=True, kw_only=True)
class BackendTraits:
    """What other code may ask about a backend, in place of testing for its name."""

    physical: bool
    """It drives devices, which may be real transmitters. They need addresses, a permitted band and
    a survey of their own, they keep calibrations, and one job at a time has them."""
    real_time: bool
    """It runs on the wall clock, so its delays are measured and not configured."""
    medium: Medium | None
    """None if only the open radios can tell."""


TRAITS: dict[BackendName, BackendTraits] = {
    "sim": BackendTraits(physical=False, real_time=False, medium=Medium.SIMULATED_SAMPLES),
    "link": BackendTraits(physical=False, real_time=False, medium=Medium.ERROR_TABLES),
    "pluto": BackendTraits(physical=True, real_time=True, medium=None),
}
