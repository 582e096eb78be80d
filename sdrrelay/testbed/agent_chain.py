"""Opens a chain on Plutos, where each node runs in an agent beside its radio."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from functools import partial

import msgspec

from sdrrelay.agents.crew import Crew
from sdrrelay.agents.heartbeats import BEAT_S
from sdrrelay.agents.hosted_node import NodeSetup, make_hosted_node, warm_up_node
from sdrrelay.agents.remote import LEAST_PATIENCE_S
from sdrrelay.clock import Clock, WallClock
from sdrrelay.engine.own_policy import OwnPolicy
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.errors import RunError
from sdrrelay.network.coordinator.roster import Roster
from sdrrelay.network.messages import Captured
from sdrrelay.network.wire import PackedWire, WireTiming
from sdrrelay.packing import Malformed, pack
from sdrrelay.radio.base import RadioLost, RadioTiming, TxGains
from sdrrelay.results.bench import PlayedFile
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.taps.ends import TunnelEnd, TunnelEnds
from sdrrelay.testbed.calibration_store import Lookup
from sdrrelay.testbed.calibrations import Calibrations, power_at_0db_gain_dbm
from sdrrelay.testbed.chain import Chain, Equipment, node_settings, quiet_periods, receiver_setup
from sdrrelay.testbed.emulator_label import emulator_file
from sdrrelay.testbed.overlay import Imposed, OverlaidBench, lay_overlay
from sdrrelay.testbed.plutos import open_agents
from sdrrelay.testbed.settings import detector_design
from sdrrelay.testbed.spares import Spare, find_roles, open_spares
from sdrrelay.transceiver.notes import OnCapture, note_from


class _Bench(Equipment):
    """The open agents and spare radios, and the wire between the coordinator and the nodes."""

    def __init__(self, crew: Crew, spares: Sequence[Spare], timing: WireTiming) -> None:
        self.crew, self.spares = crew, spares
        self.wire = PackedWire(timing, lambda node, payload: crew.agents[node].post(payload))
        self._malformed, self._uncertainty_s = 0, 0.0
        for node, agent in enumerate(crew.agents):
            agent.on_mail, agent.on_failure = partial(self._deliver, node), _fail

    def spare_losses(self) -> int:
        return sum(spare.player.losses for spare in self.spares)

    def emulator_labels(self) -> set[str]:
        """The `EmulatorLabel` texts that the radios report. That of a physical radio is empty."""
        agents = [*self.crew.agents, *(spare.player.agent for spare in self.spares)]
        return {agent.facts.emulator for agent in agents}

    def dropped_messages(self) -> int:
        return self._malformed + sum(sum(agent.dropped.values()) for agent in self.crew.agents)

    def clock_uncertainty_s(self) -> float:
        return self._uncertainty_s

    async def share_time(self) -> None:
        await self.crew.share_time()

    def offset_s(self, node: int) -> float:
        return self.crew.agents[node].offset_s

    def _deliver(self, node: int, payload: bytes) -> None:
        self._uncertainty_s = max(self._uncertainty_s, self.crew.agents[node].uncertainty_s)
        try:
            self.wire.deliver(node, payload)
        except Malformed:
            self._malformed += 1


def _fail(error: Exception) -> None:
    """End the job with an agent's error, by raising it in a callback of the event loop."""

    def throw() -> None:
        raise error

    asyncio.get_running_loop().call_soon(throw)


@asynccontextmanager
async def open_agent_chain(
    scenario: Scenario,
    clock: Clock,
    survey: Survey | None,
    on_capture: OnCapture | None,
    ends: TunnelEnds,
) -> AsyncIterator[Chain]:
    """Open the Plutos, set up any overlay, start a node in each agent, and start the spares."""
    imposed = Imposed.of(scenario) if scenario.overlay.enabled else None
    roles = find_roles(scenario)
    warm_up_node()
    async with AsyncExitStack() as stack:
        crew = await stack.enter_async_context(open_agents(scenario, clock, make_hosted_node))
        if faults := await crew.check_mesh():
            raise RunError("\n".join(faults))
        spares = await stack.enter_async_context(open_spares(scenario, roles, clock))
        # A heartbeat's round trip is a generous bound on the one-way delay. Each agent's clock is
        # known to within half of it, so two agents differ by at most the whole. Local agents share
        # this host's clock, and so have no error.
        round_trip_s = max(agent.round_trip_s for agent in crew.agents)
        timing = WireTiming(
            jitter_s=round_trip_s,
            clock_error_s=0.0 if all(agent.fork for agent in crew.agents) else round_trip_s,
            exact=False,
            looks_back=all(radio.read_mode.streams for radio in crew.radios),
            patience_s=max(scenario.radio.pluto.timeout_s, LEAST_PATIENCE_S),
        )
        bench, radios = _Bench(crew, spares, timing), crew.radios
        if imposed is None:
            calibrations = Calibrations.of(scenario, [radio.info for radio in radios])
            lookups, overlaid = calibrations.lookups, None
            chain = replace(
                _chain(scenario, clock, bench, lookups),
                calibrated=calibrations.metered,
                warnings=calibrations.warnings,
                files=calibrations.files,
                truth_known=0 < len(roles) == len(scenario.primary_users),
            )
        else:  # an overlay needs no calibrations: it measures the radios and makes them nominal
            overlaid = await lay_overlay(scenario, imposed, radios, clock)
            lookups = [Lookup()] * len(radios)
            chain = replace(
                _chain(scenario, clock, bench, lookups),
                powers_at_0db_gain_dbm=[scenario.radio.power_at_0db_gain_dbm] * len(radios),
                injected=imposed.parts,
                warnings=overlaid.warnings,
                files=[overlaid.file],
                may_overlap=overlaid.may_overlap,
            )
        if on_capture is not None:
            chain.roster.on_captured = partial(_pass_on, bench, on_capture)
        for node, agent in enumerate(crew.agents):
            node_setup = _node_setup(
                scenario, chain, node, survey, lookups[node], overlaid, ends.get(node)
            )
            chain.roster.rx_gains_db[node] = node_setup.receiver.gain_db
            await agent.host(pack(node_setup))
            keeper = asyncio.create_task(_keep_hosted(chain, crew, node_setup))
            # `result` raises any error of the task, which ends the job.
            keeper.add_done_callback(lambda task: task.cancelled() or task.result())
            stack.callback(keeper.cancel)
        stack.callback(_note_spares, chain, spares)
        stack.callback(_note_emulator, scenario, chain, bench, bench.emulator_labels())
        for spare in spares:
            spare.begin()
        yield chain


def _chain(scenario: Scenario, clock: Clock, bench: _Bench, lookups: Sequence[Lookup]) -> Chain:
    radios = bench.crew.radios
    roster = Roster(bench.wire, clock, len(radios), bench.offset_s)
    return Chain(
        clock=clock,
        roster=roster,
        quiet=quiet_periods(scenario, roster),
        tx_gains=TxGains.common_to([radio.info.tx_gains for radio in radios]),
        timing=RadioTiming.slowest(radio.own_timing for radio in radios),
        powers_at_0db_gain_dbm=[power_at_0db_gain_dbm(scenario, lookup) for lookup in lookups],
        radios=radios,
        equipment=bench,
    )


def _node_setup(
    scenario: Scenario,
    chain: Chain,
    node: int,
    survey: Survey | None,
    lookup: Lookup,
    overlaid: OverlaidBench | None,
    end: TunnelEnd | None,
) -> NodeSetup:
    info, overlay = chain.radios[node].info, overlaid.setups[node] if overlaid else None
    if overlay is not None:
        info = replace(info, noise_floor=overlay.nominal.noise_floor)
    return NodeSetup(
        index=node,
        settings=node_settings(scenario, chain.powers_at_0db_gain_dbm),
        wire=chain.roster.mailbox.timing,
        design=detector_design(scenario),
        receiver=receiver_setup(scenario, info, node, survey, lookup),
        overlay=overlay,
        policy=None if scenario.policy.name in PLANNERS else OwnPolicy(scenario.policy.name),
        captures=scenario.recording.captures,
        capture_bytes=scenario.recording.max_bytes,
        end=end,
    )


async def _keep_hosted(chain: Chain, crew: Crew, node_setup: NodeSetup) -> None:
    """Reconnect to a node's agent whenever it is lost.

    An agent that was restarted has lost its node. It gets a new one, which starts from the receive
    gain and the noise floor that the old one last reported.
    """
    node, first = node_setup.index, node_setup.receiver
    agent = crew.agents[node]
    while True:
        await asyncio.sleep(BEAT_S)
        is_lost = node in chain.roster.away or not agent.hosting
        if is_lost and await agent.recover() and not agent.hosting:
            gain_db, floor_dbfs = chain.roster.rx_gains_db[node], chain.quiet.floors_dbfs[node]
            receiver = first
            if gain_db is not None and not (first.calibrated and gain_db == first.gain_db):
                receiver = replace(first, gain_db=gain_db, floor_dbfs=floor_dbfs, calibrated=False)
            with suppress(RadioLost):
                again = msgspec.structs.replace(node_setup, receiver=receiver)
                await agent.host(pack(again))


def _pass_on(bench: _Bench, on_capture: OnCapture, node: int, captured: Captured) -> None:
    """Hand a node's capture to the job, with its times converted to the coordinator's clock."""
    capture, offset_s = captured.capture, bench.offset_s(node)
    aligned = replace(capture, start_s=capture.start_s - offset_s, end_s=capture.end_s - offset_s)
    on_capture(aligned, note_from(msgspec.msgpack.decode(captured.note)))


def _note_emulator(scenario: Scenario, chain: Chain, bench: _Bench, at_first: set[str]) -> None:
    """Add `emulator.json` to the job's files, if any node's radio is virtual.

    The labels are read again at the end, because an emulator that was restarted has a new one.
    """
    clock = chain.clock
    if any(radio.info.emulated for radio in chain.radios) and isinstance(clock, WallClock):
        labels = at_first | bench.emulator_labels()
        chain.files.append(emulator_file(scenario, labels, clock.origin_s, clock.now_s()))


def _note_spares(chain: Chain, spares: Sequence[Spare]) -> None:
    if spares:
        chain.files.append(PlayedFile(users=[spare.played() for spare in spares]))
    chain.warnings.extend(
        f"The radio that plays {spare.role.address.name} was lost {spare.player.losses} "
        f"time(s); {PlayedFile.NAME} has the times at which it was on."
        for spare in spares
        if spare.player.losses
    )
