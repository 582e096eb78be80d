"""A scenario's bare radios, and the means to measure them."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from sdrrelay.bench.sounder import Sounder, SounderSettings
from sdrrelay.clock import Clock, VirtualClock, WallClock
from sdrrelay.errors import InputError
from sdrrelay.experiment.plutos import open_plutos
from sdrrelay.experiment.schema.scenario import Scenario
from sdrrelay.experiment.simulation import build_air, build_sim_radios
from sdrrelay.phy import modem
from sdrrelay.phy.detector import DetectorDesign
from sdrrelay.radio.base import Radio, RadioInfo, RadioSettings


def detector_design(scenario: Scenario) -> DetectorDesign:
    radio = scenario.radio
    return scenario.sensing.design(radio.sample_rate_hz, radio.center_frequency_hz)


def radio_settings(scenario: Scenario) -> RadioSettings:
    radio = scenario.radio
    return RadioSettings(
        radio.center_frequency_hz,
        radio.sample_rate_hz,
        radio.max_tx_gain_db,
        RadioSettings.rx_gain_db if radio.rx_gain_db is None else radio.rx_gain_db,
        radio.permitted_band_hz,
    )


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
    radio = scenario.radio
    settings = SounderSettings(
        radio.center_frequency_hz,
        radio.noise_figure_db,
        radio.max_tx_gain_db,
        radio_settings(scenario).rx_gain_db,
        scenario.sensing.period_s,
    )
    return Sounder(radios, clock, detector_design(scenario), settings)


def medium_of(infos: Sequence[RadioInfo]) -> str:
    """What a result was measured on."""
    if any(info.backend == "sim" for info in infos):
        return "simulated samples"
    return "virtual Plutos" if all(info.emulated for info in infos) else "radios"
