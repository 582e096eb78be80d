"""The calibrate job: measure a scenario's radios, and store the results by serial number."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sdrrelay.bench import transmit_levels
from sdrrelay.bench.measurements import calibrate_radios
from sdrrelay.bench.transmit_levels import LEAST_RADIOS_COMPARED, Guide
from sdrrelay.errors import InputError
from sdrrelay.phy.deafness import KNOWN_FALL_DB
from sdrrelay.phy.first_floor import Doubt
from sdrrelay.results.calibration import Calibration, LevelSource, TransmitLevel
from sdrrelay.results.stored import FORMAT_VERSION, Content
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed import calibration_store
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.calibrations import calibration_of
from sdrrelay.testbed.primary_users import node_index
from sdrrelay.testbed.sounder import Sounder
from sdrrelay.testbed.sounder_setup import first_floor_of, make_lenient_sounder, starting_floors

_NOISY_DB = 3.0
_NONLINEAR_DB = 1.0
_IF_IT_WAS_A_USER = (
    "If a transmitter was on, switch it off and calibrate again, because runs would otherwise "
    "mistake its signal for noise"
)


@dataclass(frozen=True)
class LevelPlan:
    """How to find the transmit levels. With the defaults, each radio keeps its stored level."""

    readings_dbm: Mapping[str, float] = field(default_factory=dict)  # at max_tx_gain_db, by node
    meter: bool = False
    compare: bool = False


def calibrate_scenario(scenario: Scenario, guide: Guide, plan: LevelPlan | None = None) -> Content:
    """Returns what `sdrrelay calibrate --json` prints. Nothing is stored for simulated radios."""
    backend = backend_of(scenario)
    plan, clock = plan or LevelPlan(), backend.bench_clock()
    if plan.compare and len(scenario.nodes) < LEAST_RADIOS_COMPARED:
        raise InputError(
            f"--compare needs {LEAST_RADIOS_COMPARED} radios or more: with two, a stronger "
            "transmitter cannot be told from a receiver with more gain. Use --meter instead"
        )
    given = _given_levels(scenario, plan.readings_dbm)
    if scenario.radio.traits.physical:
        calibration_store.check_store()

    async def job() -> Content:
        async with backend.open_radios(clock) as radios:
            sounder = make_lenient_sounder(scenario, radios, clock)
            medium = backend.medium(radios)
            calibrations = await calibrate_radios(sounder, medium, guide.say)
            results = _Results(scenario, calibrations, sounder)
            results.set_levels(given)
            await _find_levels(sounder, results, plan, guide)
            return results.content(medium)

    return clock.run(job())


def _given_levels(
    scenario: Scenario, readings_dbm: Mapping[str, float]
) -> dict[int, TransmitLevel]:
    radio, gain_db = scenario.radio, backend_of(scenario).tx_gains.max_db
    return {
        node_index(scenario, name, "--power-dbm"): transmit_levels.metered_level(
            reading_dbm, gain_db, radio.bare_power_at_0db_gain_dbm
        )
        for name, reading_dbm in readings_dbm.items()
    }


async def _find_levels(
    sounder: Sounder, results: "_Results", plan: LevelPlan, guide: Guide
) -> None:
    nominal_dbm = results.scenario.radio.bare_power_at_0db_gain_dbm
    if plan.meter:
        for node in range(len(sounder.radios)):
            if level := await transmit_levels.read_meter(sounder, node, nominal_dbm, guide):
                results.set_levels({node: level})
    if plan.compare:
        differences_db = await transmit_levels.compare_levels(sounder, guide)
        metered = {
            node: calibration.level
            for node, calibration in enumerate(results.calibrations)
            if calibration.level and calibration.level.source is LevelSource.METER
        }
        levels = transmit_levels.anchored(differences_db, metered, nominal_dbm)
        results.set_levels(dict(enumerate(levels)))


class _Results:
    """Stores each step's results at once, so that a later step that fails loses nothing."""

    def __init__(
        self, scenario: Scenario, calibrations: Sequence[Calibration], sounder: Sounder
    ) -> None:
        self._sounder = sounder
        # Read the expected floors now, before the new calibrations replace the stored ones.
        self._expected = starting_floors(scenario, sounder.radios)
        self.scenario, self.calibrations = scenario, list(calibrations)
        self._files: list[str | None] = [None] * len(calibrations)
        self._storing = scenario.radio.traits.physical
        for node, calibration in enumerate(calibrations):
            earlier = calibration_of(scenario, calibration.serial).calibration
            self._set(node, earlier.level if earlier and self._storing else None)

    def set_levels(self, levels: Mapping[int, TransmitLevel]) -> None:
        for node, level in levels.items():
            self._set(node, level)

    def content(self, medium: str) -> Content:
        rows = list(zip(self.scenario.node_names, self.calibrations, self._files, strict=True))
        warnings = [text for node in range(len(rows)) for text in self._warnings(node)]
        if not self._storing:
            warnings.append("Simulated radios differ with every seed, so nothing is stored.")
        return {
            "format_version": FORMAT_VERSION,
            "backend": self.scenario.radio.backend,
            "medium": medium,
            "radios": [
                {"name": name, "file": file, **calibration.content()}
                for name, calibration, file in rows
            ],
            "warnings": warnings,
        }

    def _set(self, node: int, level: TransmitLevel | None) -> None:
        self.calibrations[node] = self.calibrations[node].model_copy(update={"level": level})
        if self._storing and self.calibrations[node].serial:
            self._files[node] = str(calibration_store.save(self.calibrations[node]))

    def _warnings(self, node: int) -> list[str]:
        name, calibration = self.scenario.node_names[node], self.calibrations[node]
        sounder = self._sounder
        floor_dbfs = calibration.floor_dbfs(math.trunc(sounder.settings.rx_gain_db))
        risen_db = floor_dbfs - self._expected[node].dbfs
        errors = (*calibration.tx_gain_errors, *calibration.rx_gain_errors)
        worst_db = max((abs(error.error_db) for error in errors), default=0.0)
        excess_db = calibration.noise_figure_db - self.scenario.radio.noise_figure_db
        texts = []
        if not calibration.serial:
            texts.append(
                "has no serial number, so nothing is stored. Each run will measure its noise floor "
                "again"
            )
        heard = first_floor_of(sounder.radios[node])
        has_fallen = self._expected[node].calibrated and risen_db < -KNOWN_FALL_DB
        if has_fallen or (heard and heard.doubt is Doubt.SILENT):
            texts.append(
                f"has a noise floor {-risen_db:.1f} dB below the one that a run expected. If its "
                "receiver is deaf, runs will now always find the band free. Check that `sdrrelay "
                "doctor` finds a link to this radio"
            )
        elif risen_db > sounder.slack_db(node):
            texts.append(
                f"has a noise floor {risen_db:.1f} dB above the one that a run expected. A run "
                f"would have taken that level for a primary user. {_IF_IT_WAS_A_USER}"
            )
        elif excess_db > _NOISY_DB:
            texts.append(
                f"is {excess_db:.1f} dB noisier than radio.noise_figure_db says. "
                f"{_IF_IT_WAS_A_USER}"
            )
        if calibration.crystal_error_ppm is None:
            texts.append(
                "has no link to a neighbour, so its crystal error and gain linearity were not "
                "measured. Run `sdrrelay doctor` to find out why"
            )
        elif not (calibration.tx_gain_errors and calibration.rx_gain_errors):
            texts.append(
                "has too weak or unsteady a link to its neighbour, so its gain linearity was not "
                "measured"
            )
        if worst_db > _NONLINEAR_DB:
            texts.append(
                f"has a nonlinear gain: one setting is {worst_db:.1f} dB off the straight line "
                "through the others"
            )
        return [f"{name} {text}." for text in texts]
