"""The main job: survey, plan, relay and predict. It stores a summary however the run ends."""

import time
import traceback
from contextlib import ExitStack, closing
from pathlib import Path

from sdrrelay.engine.plan import Plan
from sdrrelay.errors import InputError, RunError
from sdrrelay.experiment.capture_sink import CaptureSink
from sdrrelay.experiment.notes.harm import judged_warnings, sensed_warnings
from sdrrelay.experiment.notes.shortfalls import emptiness_warnings, shortfall, stuck_relays
from sdrrelay.experiment.notes.traffic import delay_warnings, unused_key_warnings
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.planning import describe_plan, make_plan, reused_survey, survey_behind_plan
from sdrrelay.experiment.prediction.predictor import not_predicted, predict
from sdrrelay.experiment.protection import protection_figures
from sdrrelay.experiment.relay import make_coordinator
from sdrrelay.experiment.run_log import RunLog
from sdrrelay.experiment.summariser import Summariser
from sdrrelay.experiment.survey import survey_chain
from sdrrelay.files import NamedFile, explain, write_whole
from sdrrelay.network.coordinator.rounds import Coordinator
from sdrrelay.radio.base import OVERFLOW_ADVICE
from sdrrelay.results.emulator import EmulatorFile, rehearsal_folder
from sdrrelay.results.figures import expectation_faults
from sdrrelay.results.folders import claim_folder, with_kept_replays
from sdrrelay.results.logs import CsvLogs
from sdrrelay.results.plan import PlanFile
from sdrrelay.results.summary import UNPREDICTED_WARNING, Status, Summary
from sdrrelay.results.survey import Survey, SurveyFile
from sdrrelay.scenario.schema import Scenario
from sdrrelay.taps.ends import TunnelEnds
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.chain import Chain
from sdrrelay.testbed.preflight import check_scenario, find_planner
from sdrrelay.testbed.primary_users import true_users
from sdrrelay.testbed.site_notes import site_warnings
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.supply import Supply

RECEIVED_FILES = {Direction.FORWARD: "received.bin", Direction.REVERSE: "received-reverse.bin"}

_UNSURE_FLOOR = (
    "The noise floor of {} was assumed, not learned, so sensing there may be unreliable. Either a "
    "primary user was on throughout, or the real floor is far from the nominal one. In that case, "
    "run `sdrrelay calibrate`."
)


def run_scenario(
    scenario: Scenario,
    folder: Path,
    *,
    survey: Path | None = None,
    plan: Path | None = None,
    observer: Observer | None = None,
    ends: TunnelEnds | None = None,
) -> Summary:
    """Run a scenario, and store the results in a new folder.

    `survey` or `plan` is the folder of an earlier job to reuse. `ends` are a tunnel's two ends.

    Bad input raises `InputError`. A run that fails or is interrupted keeps the results that it has
    so far, and says what happened in the summary's `status` and `reason`. If it is interrupted
    after the relay phase, it keeps that phase's status, and the summary's `was_stopped` is true.
    """
    if scenario.traffic.is_tunnel and not ends:
        raise InputError(
            "traffic with `model: tunnel` comes from applications; start this scenario with "
            "`sdrrelay tunnel`, or choose another model"
        )
    if faults := expectation_faults(scenario):
        raise InputError("\n".join(faults))
    scenario, observer = check_scenario(scenario), observer or Observer()
    if survey is not None and plan is not None:
        raise InputError("a plan holds its own survey; give --survey or --plan, not both")
    reused = survey_behind_plan(plan, scenario) if plan else None
    reused = reused_survey(survey, scenario) if survey else reused
    rehearsed = rehearsal_folder(survey or plan)
    summariser = Summariser(scenario, folder, observer)
    claim_folder(folder, scenario)
    scenario = with_kept_replays(scenario, folder)
    try:
        ending = _Run(scenario, folder, observer, summariser, ends).carry_out(reused, rehearsed)
    except KeyboardInterrupt:
        if summariser.ending:
            summariser.warn(summariser.stopped_note)
            return summariser.save(*summariser.ending)
        if scenario.traffic.is_tunnel and summariser.air_s:  # Ctrl-C is a tunnel's normal end
            return summariser.save(Status.COMPLETE, None)
        return summariser.save(Status.INTERRUPTED, "interrupted")
    except (RunError, OSError) as error:
        reason = explain(error) if isinstance(error, OSError) else str(error)
        has_trace = hasattr(error, "__notes__")  # an agent's traceback arrives as a note
        return summariser.save(Status.FAILED, reason + (_traced(folder) if has_trace else ""))
    except InputError as error:
        summariser.save(Status.FAILED, str(error))
        raise
    except Exception as error:  # most likely in a user's own policy
        return summariser.save(Status.FAILED, f"{type(error).__name__}: {error}{_traced(folder)}")
    return summariser.save(*ending)


def _refuse_physical_radios(chain: Chain, rehearsed: Path) -> None:
    """Physical radios must never transmit according to a survey of virtual ones."""
    if physical := [radio.info.name for radio in chain.radios if not radio.info.emulated]:
        raise InputError(
            f"{rehearsed} was measured on virtual Plutos, and {physical[0]} is a physical radio; "
            "leave out --survey and --plan, or run `sdrrelay survey` on these radios"
        )


def _traced(folder: Path) -> str:
    """Store the traceback of the error that is being handled, and say where it is."""
    try:
        write_whole(folder / "error.txt", traceback.format_exc())
    except OSError:
        return ""
    return " (traceback in error.txt)"


class _Run:
    """Carries out a run's steps in order, and opens and closes what they need."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        observer: Observer,
        summariser: Summariser,
        ends: TunnelEnds | None,
    ) -> None:
        self._scenario, self._folder, self._observer = scenario, folder, observer
        self._summariser, self._captures, self._ends = summariser, CaptureSink(), ends
        self._recording = scenario.recording.captures != "none"
        self._clock = backend_of(scenario).run_clock()
        self._site_warnings: list[str] = []

    def carry_out(self, survey: Survey | None, rehearsed: Path | None) -> tuple[Status, str | None]:
        """Return the status, and a reason if a file did not arrive completely.

        `rehearsed` is the folder of the reused survey, if that survey was made on virtual Plutos.
        """
        summariser, are_logs_whole = self._summariser, True
        try:
            with ExitStack() as stack:
                summariser.supplies = self._open_supplies(stack)
                self._site_warnings = site_warnings(self._scenario)
                summariser.warn(*unused_key_warnings(self._scenario), *self._site_warnings)
                summariser.save_unfinished()
                stack.callback(self._store_chain)
                survey, plan, plan_file = self._clock.run(self._on_chain(survey, rehearsed, stack))
        except OSError as error:
            are_logs_whole = Path(str(error.filename)).parent != self._folder
            raise
        finally:
            self._conclude(are_logs_whole=are_logs_whole)
        summariser.stopped_note = UNPREDICTED_WARNING
        if self._scenario.survey.prediction_s != 0:
            summariser.save_unfinished()
        try:
            summariser.prediction = predict(self._scenario, survey, plan, self._observer)
        except Exception as error:
            if not plan.own_policy:
                raise
            summariser.warn(not_predicted(error))
        summariser.warn(*summariser.prediction.prediction_warnings)
        try:
            plan_file.with_prediction(summariser.prediction).write(self._folder)
        except OSError as error:
            summariser.warn(
                "The prediction is in the summary, but could not be added to plan.json: "
                f"{explain(error)}."
            )
        assert summariser.ending is not None
        return summariser.ending

    async def _on_chain(
        self, survey: Survey | None, rehearsed: Path | None, stack: ExitStack
    ) -> tuple[Survey, Plan, PlanFile]:
        """The steps that need the chain open: survey, plan and relay."""
        scenario, folder, summariser = self._scenario, self._folder, self._summariser
        on_capture = self._captures.add if self._recording else None
        backend = backend_of(scenario)
        async with backend.open_chain(self._clock, survey, on_capture, self._ends) as chain:
            summariser.chain = chain
            self._store_chain()
            if rehearsed is not None and scenario.radio.traits.physical:
                _refuse_physical_radios(chain, rehearsed)
            if survey is None:
                survey = await survey_chain(
                    scenario, chain, folder, self._observer, self._site_warnings
                )
            else:
                SurveyFile.of(survey).write(folder)
            self._observer.phase("plan", None)
            plan = make_plan(scenario, survey, chain)
            plan_file = describe_plan(scenario, survey, plan, self._site_warnings)
            plan_file.write(folder)
            summariser.warn(*plan_file.warnings)
            summariser.coordinator = coordinator = self._prepare(chain, survey, plan, stack)
            await coordinator.prepare()

            self._observer.phase("relay", scenario.duration_s)
            await chain.restart_time()
            summariser.began_wall_s = time.perf_counter()
            try:
                await coordinator.run(scenario.duration_s)
            finally:
                summariser.note_time(coordinator.air_s)
            self._store_relay()
        return survey, plan, plan_file

    def _store_relay(self) -> None:
        """Store the outcome of the relay phase at once, so that it survives a later kill."""
        summariser = self._summariser
        if summariser.logs is not None:
            summariser.logs.flush()
        summariser.warn(*emptiness_warnings(self._scenario, summariser))
        reason = shortfall(self._scenario, summariser)
        summariser.ending = (Status.FAILED if reason else Status.COMPLETE), reason
        summariser.save_unfinished()

    def _open_supplies(self, stack: ExitStack) -> dict[Direction, Supply]:
        """Open the files to send. Virtual time waits up to one real period for a slow pipe."""
        patience_s = self._scenario.sensing.period_s if self._clock.virtual else 0.0
        return {
            direction: stack.enter_context(closing(Supply(flow.file, patience_s)))
            for direction, flow in self._scenario.traffic.flows.items()
            if flow.file is not None
        }

    def _store_chain(self) -> None:
        """Store the chain's files and warnings. It is called again after the chain has closed."""
        if (chain := self._summariser.chain) is not None:
            self._summariser.warn(*chain.warnings, *chain.quiet.warnings)
            for file in chain.files:
                file.write(self._folder)

    def _prepare(self, chain: Chain, survey: Survey, plan: Plan, stack: ExitStack) -> Coordinator:
        scenario, folder, summariser = self._scenario, self._folder, self._summariser
        logs, transfers = CsvLogs(folder, len(scenario.nodes), stack, scenario.traffic), {}
        summariser.logs = logs
        for direction, supply in summariser.supplies.items():
            received = NamedFile(folder / RECEIVED_FILES[direction], "w")
            transfers[direction] = supply, stack.enter_context(received)
        if chain.radios and self._recording:
            self._captures.begin(scenario, folder, stack)
        planner = find_planner(scenario) if scenario.policy.replan else None
        log = RunLog(scenario, logs, summariser, self._observer)
        return make_coordinator(scenario, chain, survey, (plan, planner), log, transfers)

    def _conclude(self, *, are_logs_whole: bool) -> None:
        """Add the warnings and protection figures, once the radios are closed. It always runs."""
        scenario, summariser, recorder = self._scenario, self._summariser, self._captures.recorder
        chain, warn = summariser.chain, summariser.warn
        if chain is None or summariser.coordinator is None:
            return
        names = zip(scenario.node_names, chain.quiet.floors_learned, strict=True)
        if summariser.air_s and (unsure := [name for name, learned in names if not learned]):
            warn(_UNSURE_FLOOR.format(", ".join(unsure)))
        counts = zip(scenario.node_names, chain.quiet.overflows, strict=True)
        if overflowed := [f"{name} ({count})" for name, count in counts if count]:
            warn(f"Receive buffers overflowed at {', '.join(overflowed)}: {OVERFLOW_ADVICE}.")
        if stuck := stuck_relays(scenario, summariser.coordinator):
            warn(
                f"Packets are stuck at {stuck}, because all links onward from there died during "
                "the run."
            )
        warn(*delay_warnings(scenario, summariser.flow_tallies, summariser.air_s))
        if recorder is not None and recorder.dropped:
            warn(
                f"{recorder.dropped} captures were not saved, because the recording had reached "
                "recording.max_bytes."
            )
        if self._recording and not chain.radios:
            warn(
                "Nothing is recorded, because the `link` backend has no samples. Set "
                "radio.backend=sim to save captures."
            )
        if scenario.traffic.is_tunnel and summariser.air_s:  # Ctrl-C skipped `_store_relay`
            warn(*emptiness_warnings(scenario, summariser))
        if not are_logs_whole:
            warn("Protection is not judged, because the logs may lack rows.")
            return
        if scenario.primary_users:
            self._judge_protection(chain)
        if summariser.protection is None and scenario.radio.traits.physical:
            warn(*sensed_warnings(scenario, self._folder))

    def _judge_protection(self, chain: Chain) -> None:
        scenario, summariser = self._scenario, self._summariser
        emulator = next((file for file in chain.files if isinstance(file, EmulatorFile)), None)
        if chain.truth_known or (emulator is not None and emulator.unknown_because is None):
            truth = chain.truth(scenario)
            summariser.protection = protection = protection_figures(truth, self._folder, emulator)
            users = true_users(truth, emulator)
            summariser.warn(*judged_warnings(scenario, protection, users, summariser.air_s))
        elif emulator is not None:
            summariser.warn(f"Protection is not judged: {emulator.unknown_because}.")
