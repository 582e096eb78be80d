"""A scenario's transceivers, on whichever backend it names."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field

import numpy as np

from sdrrelay.clock import Clock, VirtualClock, WallClock
from sdrrelay.experiment.schema.scenario import Scenario
from sdrrelay.experiment.simulation import build_air, build_sim_radios, build_world
from sdrrelay.experiment.survey_file import Survey
from sdrrelay.network.quiet import QuietPeriods
from sdrrelay.network.survey import OVERTIME_PERIODS
from sdrrelay.phy import modem
from sdrrelay.phy.detector import DetectorDesign
from sdrrelay.radio.base import Radio, RadioSettings, RadioTiming
from sdrrelay.transceiver.base import Transceiver, turnaround_s
from sdrrelay.transceiver.channels import WorldChannel
from sdrrelay.transceiver.link import Channel, LinkTransceiver, Medium
from sdrrelay.transceiver.on_radio import CaptureSink, RadioTransceiver, Receiver

_LINK_STREAM = 100  # apart from the world's own random streams


@dataclass(frozen=True)
class Chain:
    """The open equipment of one job."""

    clock: Clock
    transceivers: Sequence[Transceiver]
    quiet: QuietPeriods
    powers_at_0db_gain_dbm: Sequence[float]
    radios: Sequence[Radio] = ()  # none on `link`
    calibrated: bool = False  # dBm rest on a power meter's reading
    injected: Sequence[str] = ()  # what was added to real radios' samples
    warnings: list[str] = field(default_factory=list)

    @property
    def rx_gains_db(self) -> list[float | None]:
        return [
            t.rx_gain_db if isinstance(t, RadioTransceiver) else None for t in self.transceivers
        ]


def detector_design(scenario: Scenario) -> DetectorDesign:
    radio = scenario.radio
    return scenario.sensing.design(radio.sample_rate_hz, radio.center_frequency_hz)


def configured_timing(scenario: Scenario) -> RadioTiming:
    """The delays of `sim` and `link`."""
    latency = scenario.radio.latency
    start_s = latency.start_s + latency.jitter_s
    return RadioTiming(latency.arm_s, start_s, latency.stop_s, latency.transfer_s_per_sample)


def make_clock(scenario: Scenario) -> Clock:
    """Virtual time starts early enough for any survey to end before zero, when relaying begins.

    So the relay phase meets the same fading and activity whatever the backend and the survey.
    """
    if scenario.radio.backend == "pluto":
        return WallClock()
    probe_s = turnaround_s(configured_timing(scenario), scenario.radio.sample_rate_hz)
    slowest_s = 2 * (scenario.sensing.period_s + probe_s)
    overtime_s = (OVERTIME_PERIODS + 30 * len(scenario.nodes)) * slowest_s
    return VirtualClock(-np.ceil(scenario.survey.duration_s + overtime_s).item())


def link_chain(
    scenario: Scenario, clock: Clock, channel: Channel, timing: RadioTiming, jitter_s: float
) -> Chain:
    """A chain without samples, on any channel."""
    medium = Medium(channel, clock, scenario.radio.sample_rate_hz, scenario.traffic.packet_bytes)
    design = detector_design(scenario)
    rngs = np.random.default_rng([scenario.seed, _LINK_STREAM]).spawn(len(scenario.nodes))
    transceivers = [
        LinkTransceiver(medium, node, timing, jitter_s, design, rng)
        for node, rng in enumerate(rngs)
    ]
    return Chain(clock, transceivers, _quiet(scenario, transceivers), _nominal_powers(scenario))


@asynccontextmanager
async def open_chain(
    scenario: Scenario,
    clock: Clock,
    survey: Survey | None = None,
    on_capture: CaptureSink | None = None,
) -> AsyncIterator[Chain]:
    """Every way out mutes the radios. An earlier `survey` sets their receive gains and floors."""
    radio = scenario.radio
    if radio.backend == "link":
        channel = WorldChannel(
            build_world(scenario),
            radio.power_at_0db_gain_dbm,
            radio.sample_rate_hz,
            radio.noise_figure_db,
        )
        yield link_chain(
            scenario, clock, channel, configured_timing(scenario), radio.latency.jitter_s
        )
        return

    modem.warm_up()
    async with AsyncExitStack() as stack:
        if radio.backend == "pluto":
            from sdrrelay.experiment.plutos import open_plutos

            radios = await stack.enter_async_context(open_plutos(scenario, clock))
        else:
            radios = build_sim_radios(scenario, build_air(scenario), clock)
        design = detector_design(scenario)
        transceivers = []
        for node, device in enumerate(radios):
            receiver = await _set_receiver(scenario, device, node, survey)
            transceivers.append(RadioTransceiver(device, node, clock, design, receiver, on_capture))
            stack.callback(transceivers[-1].stop)
        quiet = _quiet(scenario, transceivers)
        yield Chain(clock, transceivers, quiet, _nominal_powers(scenario), radios)


async def _set_receiver(
    scenario: Scenario, device: Radio, node: int, survey: Survey | None
) -> Receiver:
    radio = scenario.radio
    surveyed_db = survey.rx_gains_db[node] if survey else None
    choices_db = (radio.rx_gain_db, surveyed_db, RadioSettings.rx_gain_db)
    gain_db = await device.set_rx_gain(next(g for g in choices_db if g is not None))
    floor_dbfs = survey.floors_dbfs[node] if survey and surveyed_db == gain_db else None
    return Receiver(radio.center_frequency_hz, radio.noise_figure_db, gain_db, floor_dbfs)


def _quiet(scenario: Scenario, transceivers: Sequence[Transceiver]) -> QuietPeriods:
    sensing = scenario.sensing
    return QuietPeriods(
        transceivers,
        scenario.node_names,
        sensing.hold_off_s,
        sensing.fusion_neighbours,
        scenario.schedule.radio_timeout_s,
    )


def _nominal_powers(scenario: Scenario) -> list[float]:
    return [scenario.radio.power_at_0db_gain_dbm] * len(scenario.nodes)
