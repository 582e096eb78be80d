"""A scenario's `radio`, `sensing` and `wire` keys in the terms of the layers below."""

from sdrrelay.network.wire import WireTiming
from sdrrelay.phy.detector_design import DetectorDesign
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.sim import SimLatency
from sdrrelay.scenario.schema import Scenario


def radio_settings(scenario: Scenario) -> RadioSettings:
    """The radios' settings. Everything that transmits gets the scenario's gain cap from here."""
    radio = scenario.radio
    return RadioSettings(
        center_frequency_hz=radio.center_frequency_hz,
        sample_rate_hz=radio.sample_rate_hz,
        max_tx_gain_db=radio.max_tx_gain_db,
        rx_gain_db=RadioSettings.rx_gain_db if radio.rx_gain_db is None else radio.rx_gain_db,
        permitted_band_hz=radio.stated_band_hz,
        noise_figure_db=radio.noise_figure_db,
        virtual_only=radio.virtual_only,
    )


def configured_latency(scenario: Scenario) -> SimLatency:
    """The delays of `sim` and `link`."""
    return SimLatency(**scenario.radio.latency.model_dump())


def wire_timing(scenario: Scenario) -> WireTiming:
    """The simulated wire. It is ideal on Plutos, where the survey times the real one."""
    wire = scenario.wire
    if scenario.radio.traits.real_time:
        return WireTiming()
    return WireTiming(delay_s=wire.delay_s, jitter_s=wire.jitter_s, loss=wire.loss)


def detector_design(scenario: Scenario) -> DetectorDesign:
    radio = scenario.radio
    return scenario.sensing.design(radio.sample_rate_hz, radio.center_frequency_hz)


def listening_design(scenario: Scenario) -> DetectorDesign:
    radio = scenario.radio
    return scenario.sensing.listening_design(radio.sample_rate_hz, radio.center_frequency_hz)
