"""`Chain`, the open nodes and radios of a job, and how a simulated one is set up."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.clock import Clock
from sdrrelay.engine.segments import Segment
from sdrrelay.network.coordinator.quiet import QuietPeriods, SensingRules
from sdrrelay.network.coordinator.roster import Roster
from sdrrelay.network.node.machine import Node
from sdrrelay.network.settings import FlowSettings, Load, NodeSettings
from sdrrelay.network.wire import SimulatedWire, Wire
from sdrrelay.radio.base import Radio, RadioInfo, RadioSettings, RadioTiming, TxGains
from sdrrelay.radio.floor_fit import fit_noise_floor
from sdrrelay.radio.levels import tx_gains
from sdrrelay.radio.pluto.reading import ReadMode
from sdrrelay.results.bench import PlayedFile
from sdrrelay.results.stored import StoredFile
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import FlowSection
from sdrrelay.testbed.calibration_store import Lookup
from sdrrelay.testbed.channels import SurveyedChannel
from sdrrelay.testbed.settings import detector_design, radio_settings, wire_timing
from sdrrelay.traffic.tap import Tap
from sdrrelay.transceiver.base import Transceiver
from sdrrelay.transceiver.link import LinkChannel, LinkMedium, LinkTransceiver
from sdrrelay.transceiver.notes import OnCapture
from sdrrelay.transceiver.on_radio import RadioTransceiver, ReceiverSetup
from sdrrelay.world.seeds import Stream, generator

_REPLAY_THRESHOLD = 30.0  # far above the noise, and far below a `SurveyedChannel`'s users


class Equipment:
    """Access to a chain's agents and spare radios. This base class is for chains that have none."""

    def spare_losses(self) -> int:
        return 0

    def dropped_messages(self) -> int:
        return 0

    def clock_uncertainty_s(self) -> float:
        """The most by which a node's times may be misaligned in the logs."""
        return 0.0

    async def share_time(self) -> None:
        """Tell the agents that the clock has been restarted."""


@dataclass(frozen=True, kw_only=True)
class Chain:
    """The open equipment of one job. `warnings` and `files` may grow as it closes."""

    clock: Clock
    roster: Roster
    quiet: QuietPeriods
    tx_gains: TxGains  # the settings that all nodes support
    timing: RadioTiming  # of the slowest radio
    powers_at_0db_gain_dbm: Sequence[float]
    radios: Sequence[Radio] = ()  # none on `link`
    equipment: Equipment = field(default_factory=Equipment)
    calibrated: bool = False  # every node's transmit level goes back to a power meter
    injected: Sequence[str] = ()  # what an overlay applies to the received samples
    warnings: list[str] = field(default_factory=list)
    files: list[StoredFile] = field(default_factory=list)  # to be stored in the job's folder
    may_overlap: Callable[[Segment, Segment], bool] | None = None  # an overlay's limit on reuse
    truth_known: bool = True  # every primary user is simulated, overlaid or played by a spare

    def __post_init__(self) -> None:
        """Add the warnings that the agents gave while they opened their radios."""
        agents = [radio.agent for radio in self.radios if isinstance(radio, RemoteRadio)]
        cautions = [text for agent in agents for text in agent.cautions]
        self.warnings.extend([text for text in cautions if text not in self.warnings])

    def truth(self, scenario: Scenario) -> Scenario:
        """The scenario to judge protection against, once the chain is closed.

        Users that spare radios played have the times at which those radios were really on.
        """
        played = next((file for file in self.files if isinstance(file, PlayedFile)), None)
        return scenario if played is None else played.applied_to(scenario)

    @property
    def radios_read_slowly(self) -> int:
        """How many Plutos used a slower read mode than streaming, for all or part of the job."""
        return sum(
            radio.read_mode is not ReadMode.STREAM or node in self.quiet.eased
            for node, radio in enumerate(self.radios)
            if isinstance(radio, RemoteRadio)
        )

    @property
    def radios_lost(self) -> int:
        """How often a node, or a spare that plays a primary user, has stopped answering."""
        return sum(self.quiet.losses) + self.equipment.spare_losses()

    async def restart_time(self) -> None:
        """Move the clock to time zero, at which the relay phase begins."""
        await self.clock.restart()
        self.quiet.forget_times()
        await self.equipment.share_time()


def node_settings(scenario: Scenario, powers_at_0db_gain_dbm: Sequence[float]) -> NodeSettings:
    return NodeSettings(
        period_s=scenario.sensing.period_s,
        sample_rate_hz=scenario.radio.sample_rate_hz,
        flows=tuple(map(_flow_settings, scenario.traffic.flows.values())),
        queue_packets=scenario.schedule.queue_packets,
        token_pass_s=scenario.schedule.token_pass_s,
        powers_at_0db_gain_dbm=tuple(powers_at_0db_gain_dbm),
        max_duty_cycle=scenario.radio.max_duty_cycle,
    )


def _flow_settings(flow: FlowSection) -> FlowSettings:
    load = Load.ENDLESS if flow.file is None else Load.FILE
    if flow.is_offered:
        load = Load.TUNNEL if flow.model == "tunnel" else Load.OFFERED
    backlog_bytes = flow.queue_packets * flow.packet_bytes
    return FlowSettings(load=load, packet_bytes=flow.packet_bytes, backlog_bytes=backlog_bytes)


def quiet_periods(scenario: Scenario, roster: Roster) -> QuietPeriods:
    sensing, timeout_s = scenario.sensing, scenario.schedule.radio_timeout_s
    rules = SensingRules(sensing.period_s, sensing.hold_off_s, sensing.fusion_neighbours, timeout_s)
    return QuietPeriods(roster, scenario.node_names, rules)


def receiver_setup(
    scenario: Scenario, info: RadioInfo, node: int, survey: Survey | None, lookup: Lookup
) -> ReceiverSetup:
    """Choose a receiver's starting gain and noise floor.

    The gain is the scenario's, or else the survey's, or else the default. The floor comes from a
    fresh calibration, or else a survey at the same gain, or else a stale calibration.
    """
    radio = scenario.radio
    surveyed_db = survey.rx_gains_db[node] if survey else None
    choices_db = (radio.rx_gain_db, surveyed_db, RadioSettings.rx_gain_db)
    gain_db = info.rx_setting_db(next(g for g in choices_db if g is not None))
    floor_dbfs = survey.floors_dbfs[node] if survey and surveyed_db == gain_db else None
    if lookup.calibration and (lookup.fresh or floor_dbfs is None):
        floor_dbfs = lookup.calibration.floor_dbfs(gain_db)
    noise_floor = info.noise_floor
    if lookup.calibration:
        measured = {floor.rx_gain_db: floor.floor_dbfs for floor in lookup.calibration.floors}
        noise_floor = fit_noise_floor(gain_db, lookup.calibration.floor_dbfs(gain_db), measured)
    return ReceiverSetup(
        center_frequency_hz=radio.center_frequency_hz,
        noise_floor=noise_floor,
        gain_db=gain_db,
        floor_dbfs=floor_dbfs,
        calibrated=lookup.fresh,
    )


def link_transceivers(
    scenario: Scenario, clock: Clock, channel: LinkChannel, timing: RadioTiming, jitter_s: float
) -> list[LinkTransceiver]:
    """A `LinkTransceiver` for each node, on a simulated or a surveyed channel."""
    radio, count = scenario.radio, len(scenario.nodes)
    medium = LinkMedium(channel, clock, radio.sample_rate_hz)
    design, gains = detector_design(scenario), tx_gains(radio_settings(scenario))
    if isinstance(channel, SurveyedChannel):
        # The surveyed patterns already include the detector's misses and false alarms. This
        # threshold adds no more of either, while sensing still takes its usual time.
        design = replace(design, threshold=_REPLAY_THRESHOLD)
    return [
        LinkTransceiver(medium, node, timing, jitter_s, gains, design, rng)
        for node, rng in enumerate(generator(scenario.seed, Stream.LINK_OUTCOMES).spawn(count))
    ]


async def sim_transceivers(
    scenario: Scenario,
    clock: Clock,
    radios: Sequence[Radio],
    survey: Survey | None = None,
    on_capture: OnCapture | None = None,
) -> list[RadioTransceiver]:
    """The modem on simulated radios, which have no calibrations."""
    design, transceivers = detector_design(scenario), []
    for node, radio in enumerate(radios):
        setup = receiver_setup(scenario, radio.info, node, survey, Lookup())
        await radio.set_rx_gain(setup.gain_db)
        transceivers.append(RadioTransceiver(radio, node, clock, design, setup, on_capture))
    return transceivers


def simulated_chain(
    scenario: Scenario,
    clock: Clock,
    transceivers: Sequence[Transceiver],
    radios: Sequence[Radio] = (),
    taps: Mapping[int, Tap] | None = None,
) -> Chain:
    """A node on each transceiver, all in this process and on the simulated wire."""
    wire = simulated_wire(scenario, clock)
    powers_dbm = [scenario.radio.power_at_0db_gain_dbm] * len(transceivers)
    settings, roster = node_settings(scenario, powers_dbm), Roster(wire, clock, len(transceivers))
    for index, transceiver in enumerate(transceivers):
        Node(index, settings, transceiver, wire, clock, tap=(taps or {}).get(index))
        if isinstance(transceiver, RadioTransceiver):
            roster.rx_gains_db[index] = transceiver.rx_gain_db
    return Chain(
        clock=clock,
        roster=roster,
        quiet=quiet_periods(scenario, roster),
        tx_gains=TxGains.common_to([transceiver.tx_gains for transceiver in transceivers]),
        timing=RadioTiming.slowest(transceiver.timing for transceiver in transceivers),
        powers_at_0db_gain_dbm=powers_dbm,
        radios=radios,
    )


def simulated_wire(scenario: Scenario, clock: Clock) -> Wire:
    rng = random.Random(int(generator(scenario.seed, Stream.WIRE).integers(2**63)))
    return SimulatedWire(wire_timing(scenario), clock, rng)
