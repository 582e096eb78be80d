"""A scenario's transceivers, on whichever backend it names."""

import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from sdrrelay.clock import Clock, VirtualClock, WallClock
from sdrrelay.engine.segments import Segment
from sdrrelay.network.quiet import QuietPeriods
from sdrrelay.network.survey import OVERTIME_PERIODS
from sdrrelay.radio.base import Radio, RadioSettings, RadioTiming
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibration_store import Lookup
from sdrrelay.testbed.calibrations import Calibrations, power_at_0db_gain_dbm
from sdrrelay.testbed.channels import WorldChannel
from sdrrelay.testbed.equipment import detector_design as detector_design
from sdrrelay.testbed.equipment import open_nodes
from sdrrelay.testbed.overlay import OVERLAY_FILE, Imposed, lay_overlay
from sdrrelay.testbed.simulation import build_world
from sdrrelay.testbed.spares import (
    PLAYED_FILE,
    Spare,
    as_played,
    find_roles,
    open_spares,
    played_content,
)
from sdrrelay.transceiver.base import Transceiver, turnaround_s
from sdrrelay.transceiver.link import LinkChannel, LinkMedium, LinkTransceiver
from sdrrelay.transceiver.on_radio import CaptureSink, RadioTransceiver, ReceiverSetup
from sdrrelay.world.seeds import Stream, generator


@dataclass(frozen=True)
class Chain:
    """The open equipment of one job. `warnings` and `files` may grow as it closes."""

    clock: Clock
    transceivers: Sequence[Transceiver]
    quiet: QuietPeriods
    powers_at_0db_gain_dbm: Sequence[float]
    radios: Sequence[Radio] = ()  # none on `link`
    calibrated: bool = False  # dBm rest on a power meter's reading
    injected: Sequence[str] = ()  # what was added to real radios' samples
    warnings: list[str] = field(default_factory=list)
    files: dict[str, dict[str, Any]] = field(default_factory=dict)  # JSON for the job's folder
    may_overlap: Callable[[Segment, Segment], bool] | None = None  # where the equipment limits it
    spares: Sequence[Spare] = ()
    truth_known: bool = True  # every primary user is simulated, injected or played by us

    def truth(self, scenario: Scenario) -> Scenario:
        """What to judge protection against, once closed: spare radios count as they played."""
        played = self.files.get(PLAYED_FILE)
        return scenario if played is None else as_played(scenario, played)

    @property
    def radios_lost(self) -> int:
        """How often a node's radio, or a spare that plays a primary user, has stopped answering."""
        return sum(self.quiet.losses) + sum(spare.player.losses for spare in self.spares)

    @property
    def rx_gains_db(self) -> list[float | None]:
        return [
            t.rx_gain_db if isinstance(t, RadioTransceiver) else None for t in self.transceivers
        ]


def configured_timing(scenario: Scenario) -> RadioTiming:
    """The delays of `sim` and `link`."""
    latency = scenario.radio.latency
    start_s = latency.start_s + latency.jitter_s
    return RadioTiming(latency.arm_s, start_s, latency.stop_s, latency.transfer_s_per_sample)


def make_clock(scenario: Scenario) -> Clock:
    """Time starts early enough for any survey to end before zero, when relaying begins.

    So the relay phase meets the same fading and activity whatever the backend and the survey.
    """
    probe_s = turnaround_s(configured_timing(scenario), scenario.radio.sample_rate_hz)
    slowest_s = 2 * (scenario.sensing.period_s + probe_s)
    overtime_s = (OVERTIME_PERIODS + 30 * len(scenario.nodes)) * slowest_s
    lead_s = np.ceil(scenario.survey.duration_s + overtime_s).item()
    if scenario.radio.backend == "pluto":
        return WallClock(time.monotonic() + lead_s)
    return VirtualClock(-lead_s)


def link_chain(
    scenario: Scenario, clock: Clock, channel: LinkChannel, timing: RadioTiming, jitter_s: float
) -> Chain:
    """A chain without samples, on any channel."""
    medium = LinkMedium(
        channel, clock, scenario.radio.sample_rate_hz, scenario.traffic.packet_bytes
    )
    design = detector_design(scenario)
    rngs = generator(scenario.seed, Stream.LINK_OUTCOMES).spawn(len(scenario.nodes))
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

    is_pluto = radio.backend == "pluto"
    imposed = Imposed.of(scenario) if is_pluto and scenario.overlay.enabled else None
    roles = find_roles(scenario) if is_pluto else []
    async with AsyncExitStack() as stack:
        radios: Sequence[Radio] = await stack.enter_async_context(open_nodes(scenario, clock))
        spares: list[Spare] = []
        if roles and isinstance(clock, WallClock):
            spares = await stack.enter_async_context(open_spares(scenario, roles, clock))
        if imposed is None:
            calibrations = Calibrations.of(scenario, [device.info for device in radios])
            chain = await _on_radios(
                scenario, clock, radios, calibrations.lookups, survey, on_capture
            )
            chain = replace(
                chain,
                calibrated=calibrations.metered,
                warnings=calibrations.warnings,
                files=calibrations.files,
                truth_known=not is_pluto or 0 < len(roles) == len(scenario.primary_users),
            )
        else:  # the overlay measures the bench itself, and makes every radio a nominal one
            bench = await lay_overlay(scenario, imposed, radios, clock)
            nominal = [Lookup()] * len(radios)
            chain = await _on_radios(
                scenario, clock, bench.overlay.radios, nominal, survey, on_capture
            )
            chain = replace(
                chain,
                injected=imposed.parts,
                warnings=bench.warnings,
                files={OVERLAY_FILE: bench.content},
                may_overlap=cache(bench.overlay.may_overlap),
            )
        chain = replace(chain, spares=spares)
        stack.callback(_finish, chain)
        for spare in spares:
            spare.begin()
        yield chain


async def _on_radios(
    scenario: Scenario,
    clock: Clock,
    radios: Sequence[Radio],
    lookups: Sequence[Lookup],
    survey: Survey | None,
    on_capture: CaptureSink | None,
) -> Chain:
    design, transceivers = detector_design(scenario), []
    for node, (device, lookup) in enumerate(zip(radios, lookups, strict=True)):
        receiver = await _set_receiver(scenario, device, node, survey, lookup)
        transceivers.append(RadioTransceiver(device, node, clock, design, receiver, on_capture))
    powers_dbm = [power_at_0db_gain_dbm(scenario, lookup) for lookup in lookups]
    return Chain(clock, transceivers, _quiet(scenario, transceivers), powers_dbm, radios)


async def _set_receiver(
    scenario: Scenario, device: Radio, node: int, survey: Survey | None, lookup: Lookup
) -> ReceiverSetup:
    """The floor comes from a fresh calibration, or else the survey, or else a stale calibration."""
    radio = scenario.radio
    surveyed_db = survey.rx_gains_db[node] if survey else None
    choices_db = (radio.rx_gain_db, surveyed_db, RadioSettings.rx_gain_db)
    gain_db = await device.set_rx_gain(next(g for g in choices_db if g is not None))
    floor_dbfs = survey.floors_dbfs[node] if survey and surveyed_db == gain_db else None
    noise_figure_db = radio.noise_figure_db
    if (calibration := lookup.calibration) is not None:
        noise_figure_db = calibration.noise_figure_db
        if lookup.fresh or floor_dbfs is None:
            floor_dbfs = calibration.floor_dbfs(gain_db)
    return ReceiverSetup(
        radio.center_frequency_hz, noise_figure_db, gain_db, floor_dbfs, lookup.fresh
    )


def _finish(chain: Chain) -> None:
    """Just before the radios close."""
    for transceiver in chain.transceivers:
        if isinstance(transceiver, RadioTransceiver):
            transceiver.stop()
    if chain.spares:
        chain.files[PLAYED_FILE] = played_content(chain.spares)
    chain.warnings.extend(
        f"The radio that plays {spare.role.address.name} was lost {spare.player.losses} time(s); "
        f"{PLAYED_FILE} has the times at which it was on."
        for spare in chain.spares
        if spare.player.losses
    )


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
