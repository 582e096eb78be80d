"""A scenario's bare radios, and the means to measure them."""

import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from sdrrelay.clock import Clock, VirtualClock, WallClock
from sdrrelay.errors import InputError
from sdrrelay.phy import modem
from sdrrelay.phy.detector import DetectorDesign
from sdrrelay.radio.base import Radio, RadioInfo
from sdrrelay.radio.levels import nominal_floor_dbfs
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibrations import Calibrations
from sdrrelay.testbed.plutos import open_plutos, radio_settings
from sdrrelay.testbed.simulation import build_air, build_sim_radios
from sdrrelay.testbed.sounder import Sounder, SounderSettings, StartingFloor


def detector_design(scenario: Scenario) -> DetectorDesign:
    radio = scenario.radio
    return scenario.sensing.design(radio.sample_rate_hz, radio.center_frequency_hz)


def bench_clock(scenario: Scenario) -> Clock:
    """The clock for a job on bare radios; `InputError` if the scenario has none."""
    if scenario.radio.backend == "link":
        raise InputError("the `link` backend has no radios; add --set radio.backend=sim")
    detector_design(scenario)
    return WallClock() if scenario.radio.backend == "pluto" else VirtualClock()


@asynccontextmanager
async def open_nodes(scenario: Scenario, clock: Clock) -> AsyncIterator[list[Radio]]:
    """The nodes' radios on `sim` or `pluto`, without any overlay. Every way out mutes them."""
    modem.warm_up()
    if scenario.radio.backend == "pluto":
        async with open_plutos(scenario, clock) as radios:
            yield radios
    else:
        yield build_sim_radios(scenario, build_air(scenario), clock)


def make_sounder(scenario: Scenario, radios: Sequence[Radio], clock: Clock) -> Sounder:
    """It senses from the floors that a run would: those of the calibrations, or else nominal."""
    radio = scenario.radio
    settings = SounderSettings(
        radio.center_frequency_hz,
        radio.noise_figure_db,
        radio.max_tx_gain_db,
        radio_settings(scenario).rx_gain_db,
        scenario.sensing.period_s,
    )
    gain_db = float(math.trunc(settings.rx_gain_db))
    nominal_dbfs = nominal_floor_dbfs(gain_db, radio.sample_rate_hz, radio.noise_figure_db)
    floors = [
        StartingFloor(k.calibration.floor_dbfs(gain_db) if k.calibration else nominal_dbfs, k.fresh)
        for k in Calibrations.of(scenario, [device.info for device in radios]).lookups
    ]
    return Sounder(radios, clock, detector_design(scenario), settings, floors)


def medium_of(infos: Sequence[RadioInfo]) -> str:
    """What a result was measured on."""
    if any(info.backend == "sim" for info in infos):
        return "simulated samples"
    return "virtual Plutos" if all(info.emulated for info in infos) else "radios"
