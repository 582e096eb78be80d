"""The doctor job: checks the software, agents, radios, links and timing before a run."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack

from sdrrelay.agents.read_modes import bus_findings
from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.bench import checks, signal_checks
from sdrrelay.bench.checks import Check, Verdict
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import Radio, RadioInfo, RadioTiming
from sdrrelay.radio.pluto.limits import check_settings
from sdrrelay.results.stored import Versioned
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.calibration_store import Lookup
from sdrrelay.testbed.calibrations import (
    OVERRATED,
    OVERRATED_REMEDY,
    Calibrations,
    power_at_0db_gain_dbm,
)
from sdrrelay.testbed.overlay import Imposed, lay_overlay
from sdrrelay.testbed.plutos import node_addresses, open_plutos
from sdrrelay.testbed.preflight import radio_limits
from sdrrelay.testbed.settings import radio_settings
from sdrrelay.testbed.sounder import Sounder
from sdrrelay.testbed.sounder_setup import make_sounder
from sdrrelay.testbed.spares import Role, find_roles, open_spares
from sdrrelay.transceiver.base import SEQUENCE_BYTES

_LEAST_FRAMES_PER_PERIOD = 3
_UNCALIBRATED = "so its transmit power in dBm is nominal, and each run estimates its noise floor"

_Visit = Callable[[Sequence[Radio]], Awaitable[None]]


class Diagnosis(Versioned):
    backend: str | None
    medium: str | None
    passed: bool
    checks: list[Check]


def examine(
    scenario: Scenario | None,
    on_check: Callable[[Check], None] = lambda check: None,
    visit: _Visit | None = None,
) -> Diagnosis:
    """Run all checks. Without a scenario, only the software is checked.

    `visit` is called with the open radios after the checks.
    """
    found: list[Check] = []

    def report(check: Check) -> None:
        found.append(check)
        on_check(check)

    examination = None if scenario is None else _Examination(scenario, report)
    needs_libiio = scenario is not None and _has_local_plutos(scenario)
    for check in checks.check_software(needs_libiio=needs_libiio):
        report(check)
    medium = None
    if examination and all(check.status is not Verdict.FAILED for check in found):
        medium = examination.run(visit)
    passed = all(check.status is not Verdict.FAILED for check in found)
    backend = None if scenario is None else scenario.radio.backend
    return Diagnosis(backend=backend, medium=medium, passed=passed, checks=found)


def _has_local_plutos(scenario: Scenario) -> bool:
    entries = scenario.radio_entries.values()
    is_local = any((entry.uri or entry.serial) and not entry.agent for entry in entries)
    return scenario.radio.traits.physical and is_local


class _Examination:
    """A radio that fails is left out of the later checks, which go on with the others."""

    def __init__(self, scenario: Scenario, report: Callable[[Check], None]) -> None:
        self._scenario, self._report = scenario, report
        self._backend, self._physical = backend_of(scenario), scenario.radio.traits.physical
        self._clock = self._backend.bench_clock()
        self._roles: list[Role] = []
        self._imposed = None
        if self._physical:
            check_settings(radio_settings(scenario))
            self._roles = find_roles(scenario)
            self._imposed = Imposed.of(scenario) if scenario.overlay.enabled else None

    def run(self, visit: _Visit | None) -> str | None:
        """Run the checks. Returns the kind of radios (`Backend.medium`), or None if none opened."""
        return self._clock.run(self._job(visit))

    async def _job(self, visit: _Visit | None) -> str | None:
        async with AsyncExitStack() as stack:
            opened = await self._open(stack)
            await self._check_spares(stack)
            if not opened:
                return None
            radios = list(opened.values())
            sounder = make_sounder(self._scenario, radios, self._clock)
            calibrations = Calibrations.of(self._scenario, [radio.info for radio in radios])
            if calibrations.overrated:
                self._report(Check("transmit level", Verdict.WARNING, OVERRATED, OVERRATED_REMEDY))
            noises = await asyncio.gather(
                *(self._check_noise(sounder, place) for place in range(len(radios)))
            )
            well = {}  # for each node whose radio works, the radio's index in `radios`
            for (place, node), noise in zip(enumerate(opened), noises, strict=True):
                radio = radios[place]
                if isinstance(radio, RemoteRadio) and radio.agent.fork is None:
                    self._report(checks.check_agent(radio.agent))
                self._check_radio(calibrations.infos[place], calibrations.lookups[place])
                if isinstance(radio, RemoteRadio):
                    state = await checks.check_state(radio.agent)
                    if state is not None:
                        self._report(state)
                self._report(noise)
                if noise.status is not Verdict.FAILED:
                    well[node] = place
            self._check_usb(radios)
            if isinstance(radios[0], RemoteRadio):
                for fault in await radios[0].agent.check_mesh():
                    self._report(Check("agents", Verdict.FAILED, *fault.rsplit(": ", 1)))
            for node in range(len(self._scenario.nodes) - 1):
                await self._check_hop(sounder, node, well, calibrations)
            self._check_timing(radios)
            if len(well) == len(self._scenario.nodes):
                await self._check_overlay(radios)
            if visit is not None:
                await visit(radios)
            return self._backend.medium(radios)

    async def _open(self, stack: AsyncExitStack) -> dict[int, Radio]:
        scenario, clock = self._scenario, self._clock
        try:
            radios = await stack.enter_async_context(self._backend.open_radios(clock))
            return dict(enumerate(radios))
        except (InputError, RunError):
            if not self._physical:
                raise
        opened: dict[int, Radio] = {}  # open them one by one, to find which are at fault
        for node, address in enumerate(node_addresses(scenario)):
            try:
                alone = open_plutos(scenario, clock, [address])
                (opened[node],) = await stack.enter_async_context(alone)
            except (InputError, RunError) as error:
                self._fail(address.name, "cannot be opened", error)
        return opened

    async def _check_spares(self, stack: AsyncExitStack) -> None:
        """Open the spare radios, and keep them open so that they stay muted as in a run."""
        for role in self._roles:
            try:
                (spare,) = await stack.enter_async_context(
                    open_spares(self._scenario, [role], self._clock)
                )
            except (InputError, RunError) as error:
                self._fail(role.address.name, "cannot play its primary user", error)
            else:
                if spare.player.agent.fork is None:
                    self._report(checks.check_agent(spare.player.agent))
                serial = spare.player.agent.facts.serial or "missing"
                found = f"serial {serial}, plays a primary user at a gain of {spare.gain_db:g} dB"
                self._report(Check(role.address.name, Verdict.OK, found))

    def _fail(self, subject: str, finding: str, error: Exception) -> None:
        self._report(Check(subject, Verdict.FAILED, finding, str(error)))

    def _check_radio(self, info: RadioInfo, lookup: Lookup) -> None:
        calibration = lookup.calibration
        self._report(checks.check_identity(info))
        if self._physical:
            subject = f"{info.name} calibration"
            if not info.serial:
                found = f"none can be stored without a serial number, {_UNCALIBRATED}"
                self._report(Check(subject, Verdict.WARNING, found))
            elif calibration is None or lookup.complaints:
                found = "; ".join(lookup.complaints) or f"none is stored, {_UNCALIBRATED}"
                self._report(Check(subject, Verdict.WARNING, found, "run `sdrrelay calibrate`"))
            else:
                level = calibration.level.source if calibration.level else "nominal"
                found = f"measured on {calibration.utc:%Y-%m-%d}, transmit level: {level}"
                self._report(Check(subject, Verdict.OK, found))

    async def _check_noise(self, sounder: Sounder, place: int) -> Check:
        try:
            return await signal_checks.check_floor(
                sounder, place, under_overlay=self._imposed is not None
            )
        except RunError as error:
            subject = f"{sounder.radios[place].info.name} noise"
            return Check(subject, Verdict.FAILED, "cannot be measured", str(error))

    async def _check_hop(
        self, sounder: Sounder, node: int, well: dict[int, int], calibrations: Calibrations
    ) -> None:
        scenario, names = self._scenario, self._scenario.node_names
        packet_bytes = scenario.traffic.packet_bytes + SEQUENCE_BYTES
        links = [(node, node + 1)]
        if scenario.policy.csi == "reverse":
            links.append((node + 1, node))
        for tx, rx in links:
            subject = f"{names[tx]} to {names[rx]}"
            if tx not in well or rx not in well:
                remedy = "one of its radios failed a check above, so fix that first"
                self._report(Check(subject, Verdict.WARNING, "not tested", remedy))
                continue
            power_dbm = power_at_0db_gain_dbm(scenario, calibrations.lookups[well[tx]])
            try:
                self._report(
                    await signal_checks.check_link(
                        sounder, (well[tx], well[rx]), packet_bytes, power_dbm
                    )
                )
            except RunError as error:
                self._fail(subject, "cannot be measured", error)
                del well[tx], well[rx]  # either radio may still have a capture or a burst under way

    def _check_usb(self, radios: Sequence[Radio]) -> None:
        plutos = [radio for radio in radios if isinstance(radio, RemoteRadio)]
        for text, remedy in bus_findings(plutos, self._scenario.radio.sample_rate_hz):
            self._report(Check("USB load", Verdict.WARNING if remedy else Verdict.OK, text, remedy))

    def _check_timing(self, radios: Sequence[Radio]) -> None:
        # In a run, each node is inside its radio's agent, so the network's delay does not count.
        slowest = RadioTiming.slowest(
            radio.own_timing if isinstance(radio, RemoteRadio) else radio.timing for radio in radios
        )
        try:
            limits = radio_limits(self._scenario, slowest, self._backend.tx_gains)
        except InputError as error:
            self._fail("latency", "too long for the sensing period", error)
            return
        frame_s = 2 * limits.turnaround_s  # a probe and a burst
        found = (
            f"delays add {1e3 * frame_s:.3g} ms to each frame, and there are "
            f"{1e3 * limits.window_s:.3g} ms between quiet periods"
        )
        if _LEAST_FRAMES_PER_PERIOD * frame_s > limits.window_s:
            remedy = (
                f"fewer than {_LEAST_FRAMES_PER_PERIOD} frames fit in a sensing period: raise "
                f"sensing.period_s to {10 * frame_s:.2g}, or reduce the load on the host"
            )
            self._report(Check("latency", Verdict.WARNING, found, remedy))
        else:
            self._report(Check("latency", Verdict.OK, found))

    async def _check_overlay(self, radios: Sequence[Radio]) -> None:
        if self._imposed is None:
            return
        try:
            await lay_overlay(self._scenario, self._imposed, radios, self._clock)
        except RunError as error:
            self._fail("overlay", "cannot be applied to this bench", error)
        else:
            self._report(Check("overlay", Verdict.OK, "the bench's links are strong enough for it"))
