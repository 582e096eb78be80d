"""The sounder that measures a scenario's bare radios."""

import math
from collections.abc import Sequence

from sdrrelay.clock import Clock
from sdrrelay.radio.base import Radio
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibrations import Calibrations
from sdrrelay.testbed.settings import detector_design, radio_settings
from sdrrelay.testbed.sounder import Sounder, SounderSettings, StartingFloor


def make_sounder(scenario: Scenario, radios: Sequence[Radio], clock: Clock) -> Sounder:
    """It senses from the floors that a run would: those of the calibrations, or else nominal."""
    settings = SounderSettings(
        center_frequency_hz=scenario.radio.center_frequency_hz,
        rx_gain_db=radio_settings(scenario).rx_gain_db,
        period_s=scenario.sensing.period_s,
    )
    gain_db, infos = float(math.trunc(settings.rx_gain_db)), [radio.info for radio in radios]
    floors = [
        StartingFloor(lookup.floor_dbfs(info, gain_db), lookup.fresh)
        for info, lookup in zip(infos, Calibrations.of(scenario, infos).lookups, strict=True)
    ]
    return Sounder(radios, clock, detector_design(scenario), settings, floors)
