"""A chain of open transceivers: on radios, or on error tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from sdrrelay.clock import Clock
from sdrrelay.engine.segments import Segment
from sdrrelay.network.quiet import QuietPeriods
from sdrrelay.radio.base import Radio, RadioSettings, RadioTiming, TxGains
from sdrrelay.radio.levels import tx_gains
from sdrrelay.results.bench import PlayedFile
from sdrrelay.results.stored import StoredFile
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibration_store import Lookup
from sdrrelay.testbed.calibrations import power_at_0db_gain_dbm
from sdrrelay.testbed.settings import detector_design, radio_settings
from sdrrelay.testbed.spares import Spare
from sdrrelay.transceiver.base import Transceiver
from sdrrelay.transceiver.link import LinkChannel, LinkMedium, LinkTransceiver
from sdrrelay.transceiver.notes import OnCapture
from sdrrelay.transceiver.on_radio import RadioTransceiver, ReceiverSetup
from sdrrelay.world.seeds import Stream, generator


@dataclass(frozen=True, kw_only=True)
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
    files: list[StoredFile] = field(default_factory=list)  # for the job's folder
    may_overlap: Callable[[Segment, Segment], bool] | None = None  # where the equipment limits it
    spares: Sequence[Spare] = ()
    truth_known: bool = True  # every primary user is simulated, injected or played by us

    def truth(self, scenario: Scenario) -> Scenario:
        """What to judge protection against, once closed: spare radios count as they played."""
        played = next((file for file in self.files if isinstance(file, PlayedFile)), None)
        return scenario if played is None else played.applied_to(scenario)

    def finish(self) -> None:
        """Call this just before the radios close."""
        for transceiver in self.transceivers:
            if isinstance(transceiver, RadioTransceiver):
                transceiver.stop()
        if self.spares:
            self.files.append(PlayedFile(users=[spare.played() for spare in self.spares]))
        self.warnings.extend(
            f"The radio that plays {spare.role.address.name} was lost {spare.player.losses} "
            f"time(s); {PlayedFile.NAME} has the times at which it was on."
            for spare in self.spares
            if spare.player.losses
        )

    @property
    def tx_gains(self) -> TxGains:
        return TxGains.common_to([transceiver.tx_gains for transceiver in self.transceivers])

    @property
    def radios_lost(self) -> int:
        """How often a node's radio, or a spare that plays a primary user, has stopped answering."""
        return sum(self.quiet.losses) + sum(spare.player.losses for spare in self.spares)

    @property
    def rx_gains_db(self) -> list[float | None]:
        return [
            t.rx_gain_db if isinstance(t, RadioTransceiver) else None for t in self.transceivers
        ]


def link_chain(
    scenario: Scenario, clock: Clock, channel: LinkChannel, timing: RadioTiming, jitter_s: float
) -> Chain:
    """A chain without samples, on any channel. Its nodes are nominal radios."""
    radio, count = scenario.radio, len(scenario.nodes)
    medium = LinkMedium(channel, clock, radio.sample_rate_hz, scenario.traffic.packet_bytes)
    design, gains = detector_design(scenario), tx_gains(radio_settings(scenario))
    transceivers = [
        LinkTransceiver(medium, node, timing, jitter_s, gains, design, rng)
        for node, rng in enumerate(generator(scenario.seed, Stream.LINK_OUTCOMES).spawn(count))
    ]
    return _chain(scenario, clock, transceivers, [radio.power_at_0db_gain_dbm] * count)


async def radio_chain(
    scenario: Scenario,
    clock: Clock,
    radios: Sequence[Radio],
    lookups: Sequence[Lookup],
    survey: Survey | None,
    on_capture: OnCapture | None,
) -> Chain:
    """The modem on open radios. `lookups` are their calibrations."""
    design, transceivers = detector_design(scenario), []
    for node, (device, lookup) in enumerate(zip(radios, lookups, strict=True)):
        setup = await _set_receiver(scenario, device, node, survey, lookup)
        transceivers.append(RadioTransceiver(device, node, clock, design, setup, on_capture))
    powers_dbm = [power_at_0db_gain_dbm(scenario, lookup) for lookup in lookups]
    return replace(_chain(scenario, clock, transceivers, powers_dbm), radios=radios)


def _chain(
    scenario: Scenario, clock: Clock, transceivers: Sequence[Transceiver], powers_dbm: list[float]
) -> Chain:
    quiet = QuietPeriods(
        transceivers,
        scenario.node_names,
        scenario.sensing.hold_off_s,
        scenario.sensing.fusion_neighbours,
        scenario.schedule.radio_timeout_s,
    )
    return Chain(
        clock=clock, transceivers=transceivers, quiet=quiet, powers_at_0db_gain_dbm=powers_dbm
    )


async def _set_receiver(
    scenario: Scenario, device: Radio, node: int, survey: Survey | None, lookup: Lookup
) -> ReceiverSetup:
    """The floor comes from a fresh calibration, or else the survey, or else a stale calibration."""
    radio = scenario.radio
    surveyed_db = survey.rx_gains_db[node] if survey else None
    choices_db = (radio.rx_gain_db, surveyed_db, RadioSettings.rx_gain_db)
    gain_db = await device.set_rx_gain(next(g for g in choices_db if g is not None))
    floor_dbfs = survey.floors_dbfs[node] if survey and surveyed_db == gain_db else None
    if lookup.calibration and (lookup.fresh or floor_dbfs is None):
        floor_dbfs = lookup.calibration.floor_dbfs(gain_db)
    return ReceiverSetup(
        center_frequency_hz=radio.center_frequency_hz,
        noise_floor=(lookup.calibration or device.info).noise_floor,
        gain_db=gain_db,
        floor_dbfs=floor_dbfs,
        calibrated=lookup.fresh,
    )
