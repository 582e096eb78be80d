"""Makes the `Sounder` with which a job measures a scenario's radios."""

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
    """A sounder whose detectors start from `starting_floors`, as those of a run would."""
    floors = starting_floors(scenario, radios)
    return Sounder(radios, clock, listening_design(scenario), _settings(scenario), floors)


def make_lenient_sounder(scenario: Scenario, radios: Sequence[Radio], clock: Clock) -> Sounder:
    """A sounder for measuring noise floors, which must not mistake a noisy radio for a busy band.

    Each detector starts from the highest plausible floor, and follows the measured level down. That
    limit does not depend on the stored floor, so repeated calibrations cannot creep upwards.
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
    """Each radio's calibrated noise floor, or else the nominal one that it reports."""
    gain_db = float(math.trunc(radio_settings(scenario).rx_gain_db))
    infos = [radio.info for radio in radios]
    return [
        StartingFloor(lookup.floor_dbfs(info, gain_db), lookup.fresh)
        for info, lookup in zip(infos, Calibrations.of(scenario, infos).lookups, strict=True)
    ]


def first_floor_of(radio: Radio) -> FirstFloor | None:
    """The noise that a Pluto measured as it was opened. None for a simulated radio."""
    return radio.agent.first_floor if isinstance(radio, RemoteRadio) else None


def _settings(scenario: Scenario) -> SounderSettings:
    return SounderSettings(
        center_frequency_hz=scenario.radio.center_frequency_hz,
        rx_gain_db=radio_settings(scenario).rx_gain_db,
        period_s=scenario.sensing.period_s,
        max_duty_cycle=scenario.radio.max_duty_cycle,
    )
