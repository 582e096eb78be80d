"""The names that `radio.backend` accepts, and their traits. `testbed.backends` opens them."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from sdrrelay.radio.levels import PLUTO_POWER_AT_0DB_GAIN_DBM

BackendName = Literal["sim", "link", "pluto"]
LINK_WARNING = "The `link` backend "  # starts every warning about what `link` cannot model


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
    """The backend drives devices that may be real transmitters. Such devices need addresses and a
    permitted band, accept only a survey made on this backend, have stored calibrations, and can be
    used by only one job at a time."""
    real_time: bool
    """The backend runs on the wall clock, so radio latencies are measured instead of configured."""
    medium: Medium | None
    """None if it is known only once the radios are open, as a Pluto may be physical or virtual."""
    power_at_0db_gain_dbm: float = 0.0
    """The radios' output power at a transmit gain of 0 dB, unless the scenario states another."""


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
