"""The sounder that measures a scenario's bare radios."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.clock import Clock
from sdrrelay.phy.first_floor import FirstFloor
from sdrrelay.radio.base import Radio
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibrations import Calibrations
from sdrrelay.testbed.settings import listening_design, radio_settings
from sdrrelay.testbed.sounder import Sounder, SounderSettings, StartingFloor


def make_sounder(scenario: Scenario, radios: Sequence[Radio], clock: Clock) -> Sounder:
    """It senses from the floors that a run would."""
    floors = starting_floors(scenario, radios)
    return Sounder(radios, clock, listening_design(scenario), _settings(scenario), floors)


def make_lenient_sounder(scenario: Scenario, radios: Sequence[Radio], clock: Clock) -> Sounder:
    """For measuring floors: each starts as high as it may be, and falls as far as it is heard to.

    That height owes nothing to a stored floor, so repeated calibrations climb no higher.
    """
    design, settings, floors = listening_design(scenario), _settings(scenario), []
    for radio, expected in zip(radios, starting_floors(scenario, radios), strict=True):
        nominal_dbfs = radio.info.noise_floor.dbfs(math.trunc(settings.rx_gain_db))
        most_dbfs = nominal_dbfs + design.targets.floor_tolerance_db
        if (heard := first_floor_of(radio)) is not None:
            most_dbfs = heard.most_dbfs
        floors.append(StartingFloor(max(most_dbfs, expected.dbfs)))
    targets = replace(design.targets, floor_tolerance_db=0.0, minds_deafness=False)
    return Sounder(radios, clock, replace(design, targets=targets), settings, floors)


def starting_floors(scenario: Scenario, radios: Sequence[Radio]) -> list[StartingFloor]:
    """Those of the calibrations, or else those that the radios report."""
    gain_db = float(math.trunc(radio_settings(scenario).rx_gain_db))
    infos = [radio.info for radio in radios]
    return [
        StartingFloor(lookup.floor_dbfs(info, gain_db), lookup.fresh)
        for info, lookup in zip(infos, Calibrations.of(scenario, infos).lookups, strict=True)
    ]


def first_floor_of(radio: Radio) -> FirstFloor | None:
    """What a Pluto heard as it was opened. A simulated radio has no such check."""
    return radio.agent.first_floor if isinstance(radio, RemoteRadio) else None


def _settings(scenario: Scenario) -> SounderSettings:
    return SounderSettings(
        center_frequency_hz=scenario.radio.center_frequency_hz,
        rx_gain_db=radio_settings(scenario).rx_gain_db,
        period_s=scenario.sensing.period_s,
        max_duty_cycle=scenario.radio.max_duty_cycle,
    )
