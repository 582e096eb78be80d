"""What each name of `radio.backend` stands for. `testbed.backends` opens them."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from sdrrelay.radio.levels import PLUTO_POWER_AT_0DB_GAIN_DBM

BackendName = Literal["sim", "link", "pluto"]
LINK_WARNING = "The `link` backend "  # begins each warning of what it cannot model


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
    power_at_0db_gain_dbm: float = 0.0
    """What its radios send, unless the scenario states otherwise."""


TRAITS: dict[BackendName, BackendTraits] = {
    "sim": BackendTraits(physical=False, real_time=False, medium=Medium.SIMULATED_SAMPLES),
    "link": BackendTraits(physical=False, real_time=False, medium=Medium.ERROR_TABLES),
    "pluto": BackendTraits(
        physical=True,
        real_time=True,
        medium=None,
        power_at_0db_gain_dbm=PLUTO_POWER_AT_0DB_GAIN_DBM,
    ),
}
