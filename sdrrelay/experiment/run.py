"""The main job: survey, plan, relay, store and summarise."""

import time
import traceback
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sdrrelay.engine.plan import Plan
from sdrrelay.errors import InputError, RunError
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.planning import (
    PLAN_FILE,
    make_plan,
    plan_content,
    reused_survey,
    survey_behind_plan,
)
from sdrrelay.experiment.prediction import PREDICTION_KEYS, predict
from sdrrelay.experiment.protection import protection_figures
from sdrrelay.experiment.provenance import provenance
from sdrrelay.experiment.relay import make_ends, make_scheduler
from sdrrelay.experiment.survey import survey_chain
from sdrrelay.experiment.tally import Tally
from sdrrelay.network.queues import Sink
from sdrrelay.network.records import DecisionRecord, FrameRecord, PeriodRecord, SensingRecord
from sdrrelay.network.scheduler import Scheduler
from sdrrelay.radio.base import Capture
from sdrrelay.recordings.capture_recorder import CaptureRecorder, Kind
from sdrrelay.results.folders import FORMAT_VERSION, SUMMARY_FILE, claim_folder, plain, write_json
from sdrrelay.results.logs import CsvLogs
from sdrrelay.results.survey import SURVEY_FILE, Survey, survey_content
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.chain import Chain
from sdrrelay.testbed.preflight import check_scenario, find_planner

RECEIVED_FILE = "received.bin"

_SAVE_EVERY_S = 1.0
_UNSURE_FLOOR = (
    "The noise floor of {} was assumed, not learned: either a primary user never left, or the "
    "floor is far from nominal, which `sdrrelay calibrate` corrects."
)


def run_scenario(
    scenario: Scenario,
    folder: Path,
    *,
    survey: Path | None = None,
    plan: Path | None = None,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """Run into a new folder, and return the content of `summary.json`.

    `survey` or `plan` is the folder of an earlier job to reuse. A run that fails or is interrupted
    keeps what it has, and says so in `status` and `reason`. Bad input raises `InputError`.
    """
    scenario = check_scenario(scenario)
    if survey is not None and plan is not None:
        raise InputError("a plan holds its own survey; give --survey or --plan, not both")
    run = _Run(scenario, folder, observer or Observer())
    if plan is not None:
        run.survey = survey_behind_plan(plan, scenario)
    elif survey is not None:
        run.survey = reused_survey(survey, scenario)
    claim_folder(folder, scenario)
    try:
        try:
            run.relay()
        finally:
            run.conclude()
        run.predict()
    except KeyboardInterrupt:
        return run.save("interrupted", "interrupted")
    except (RunError, OSError) as error:
        return run.save("failed", str(error))
    except InputError as error:
        run.save("failed", str(error))
        raise
    except Exception as error:  # most likely in a user's own policy
        (folder / "error.txt").write_text(traceback.format_exc(), encoding="utf-8")
        return run.save("failed", f"{type(error).__name__}: {error} (traceback in error.txt)")
    shortfall = run.shortfall()
    return run.save("failed" if shortfall else "complete", shortfall)


class _Run:
    """One run's state, which can be summarised at any moment. It is the scheduler's log too."""

    def __init__(self, scenario: Scenario, folder: Path, observer: Observer) -> None:
        self.survey: Survey | None = None
        self._prediction: dict[str, float | None] = dict.fromkeys(PREDICTION_KEYS)
        self._scenario, self._folder, self._observer = scenario, folder, observer
        self._started_utc = datetime.now(UTC).isoformat(timespec="seconds")
        self._clock = backend_of(scenario).run_clock()
        self._tally = Tally()
        self._warnings: list[str] = []
        self._decisions: dict[int, DecisionRecord] = {}  # each node's latest
        self._chain: Chain | None = None
        self._plan: Plan | None = None
        self._plan_content: dict[str, Any] = {}
        self._scheduler: Scheduler | None = None
        self._sink: Sink | None = None
        self._recorder: CaptureRecorder | None = None
        self._protection: dict[str, Any] = {}
        file = scenario.traffic.file
        self._file_bytes = None if file is None else file.stat().st_size
        self._air_s = self._wall_s = self._began_wall_s = self._saved_wall_s = 0.0

    def relay(self) -> None:
        # Until the last word, the stored summary says what a hard kill would make true.
        self.save("interrupted", "the run did not end")
        with ExitStack() as stack:
            stack.callback(self._store_chain)
            self._clock.run(self._job(stack))

    def _store_chain(self) -> None:
        """Its files and warnings may grow until it has closed."""
        if self._chain is not None:
            self._warn(self._chain.warnings)
            for name, content in self._chain.files.items():
                write_json(self._folder / name, content)

    async def _job(self, stack: ExitStack) -> None:
        scenario, folder, clock = self._scenario, self._folder, self._clock
        on_capture = None if scenario.recording.captures == "none" else self._on_capture
        async with backend_of(scenario).open_chain(clock, self.survey, on_capture) as chain:
            self._chain = chain
            self._store_chain()
            if self.survey is None:
                self.survey = await survey_chain(scenario, chain, folder, self._observer)
            else:
                write_json(folder / SURVEY_FILE, survey_content(self.survey))
            self._observer.phase("plan", None)
            self._plan = make_plan(scenario, self.survey, chain)
            self._plan_content = plan_content(scenario, self.survey, self._plan)
            write_json(folder / PLAN_FILE, self._plan_content | self._prediction)
            self._warn(self._plan_content["warnings"])
            self._scheduler = self._prepare(chain, self.survey, self._plan, stack)

            self._observer.phase("relay", scenario.duration_s)
            await clock.restart()
            chain.quiet.forget_times()
            self._began_wall_s = self._saved_wall_s = time.perf_counter()
            try:
                await self._scheduler.run(scenario.duration_s)
            finally:
                self._note_times()

    def _prepare(self, chain: Chain, survey: Survey, plan: Plan, stack: ExitStack) -> Scheduler:
        scenario, folder = self._scenario, self._folder
        self._logs = CsvLogs(folder, len(scenario.nodes), stack)
        files = None
        if scenario.traffic.file is not None and self._file_bytes is not None:
            sent = stack.enter_context(scenario.traffic.file.open("rb"))
            received = stack.enter_context((folder / RECEIVED_FILE).open("wb", buffering=0))
            files = (sent, self._file_bytes, received)
        if chain.radios and scenario.recording.captures != "none":
            self._recorder = CaptureRecorder(
                folder,
                scenario.recording.captures,
                scenario.recording.max_bytes,
                sample_rate_hz=scenario.radio.sample_rate_hz,
                center_frequency_hz=scenario.radio.center_frequency_hz,
                backend=scenario.radio.backend,
            )
            stack.callback(self._recorder.close)
        ends = make_ends(scenario, self._tally.delay, files)
        self._sink = ends[1]
        planner = find_planner(scenario.policy.name) if scenario.policy.replan else None
        return make_scheduler(scenario, chain, survey, (plan, planner), ends, self)

    def conclude(self) -> None:
        """What can wait until the radios are closed, however the relay phase ended."""
        scenario, chain = self._scenario, self._chain
        if chain is None or self._scheduler is None:
            return
        names = zip(scenario.node_names, chain.quiet.floors_learned, strict=True)
        if self._air_s and (unsure := [name for name, learned in names if not learned]):
            self._warn([_UNSURE_FLOOR.format(", ".join(unsure))])
        if stuck := self._stuck_relays():
            self._warn([f"The links onward from {stuck} died during the run, with packets there."])
        if self._recorder is not None and self._recorder.dropped:
            self._warn([f"recording.max_bytes left out {self._recorder.dropped} captures."])
        if scenario.recording.captures != "none" and not chain.radios:
            self._warn(["Nothing is recorded: the `link` backend has no samples."])
        if scenario.primary_users and chain.truth_known:
            self._protection = protection_figures(chain.truth(scenario), self._folder)

    def predict(self) -> None:
        if self.survey is not None and self._plan is not None:
            self._prediction = predict(self._scenario, self.survey, self._plan, self._observer)
            write_json(self._folder / PLAN_FILE, self._plan_content | self._prediction)

    def shortfall(self) -> str | None:
        if self._file_bytes is None or self._sink is None or self._sink.complete:
            return None
        remedy = "raise duration_s or policy.power_budget_dbm"
        if stuck := self._stuck_relays():
            remedy = f"packets are held at {stuck}, from which no link leads onward any more"
        return (
            f"ran out of time: {self._sink.delivered_bytes} of {self._file_bytes} bytes arrived "
            f"in {self._scenario.duration_s:g} s; {remedy}"
        )

    def _stuck_relays(self) -> str:
        nodes = [] if self._scheduler is None else self._scheduler.stuck_nodes()
        return ", ".join(self._scenario.node_names[node] for node in nodes)

    def save(self, status: str, reason: str | None) -> dict[str, Any]:
        scenario, scheduler, chain = self._scenario, self._scheduler, self._chain
        delivered_bytes = 0 if self._sink is None else self._sink.delivered_bytes
        relays = scheduler.nodes[1:-1] if scheduler else []
        summary = {
            "format_version": FORMAT_VERSION,
            "status": status,
            "reason": reason,
            "backend": scenario.radio.backend,
            "policy": scenario.policy.name,
            "delivered_bytes": delivered_bytes,
            "file_bytes": self._file_bytes,
            "throughput_bps": 8 * delivered_bytes / self._air_s if self._air_s else 0.0,
            **self._prediction,
            "power_budget_dbm": scenario.policy.power_budget_dbm,
            "air_s": self._air_s,
            "wall_s": self._wall_s,
            **self._tally.figures(self._air_s),
            "queued_packets": sum(len(node.queue) for node in relays),
            "duplicate_packets": scheduler.frames.duplicates if scheduler else 0,
            "radios_lost": chain.radios_lost if chain else 0,
            "replan_times_s": scheduler.replanner.times_s if scheduler else [],
            "protection": self._protection,
            "warnings": self._warnings,
            "provenance": provenance(scenario, chain, self._started_utc),
        }
        write_json(self._folder / SUMMARY_FILE, summary)
        return dict(plain(summary))

    def frame(self, record: FrameRecord) -> None:
        self._logs.frame(record)
        self._tally.frame(record)

    def decision(self, record: DecisionRecord) -> None:
        self._logs.decision(record)
        self._decisions[record.node] = record

    def sensing(self, record: SensingRecord) -> None:
        self._logs.sensing(record)

    def period(self, record: PeriodRecord) -> None:
        self._logs.period(record)
        self._tally.period(record)
        self._observer.progress(record.time_s)
        self._observer.period(record)
        if time.perf_counter() - self._saved_wall_s > _SAVE_EVERY_S:
            self._saved_wall_s = time.perf_counter()
            self._note_times()
            self._logs.flush()
            self.save("interrupted", "the run did not end")

    def _on_capture(
        self, capture: Capture, node: int, kind: Kind, ok: bool, details: Mapping[str, Any]
    ) -> None:
        if self._recorder is None:  # the survey's captures are not kept
            return
        if kind == "data":
            chosen = self._decisions[details["sender"]]
            details = {**details, "mcs": chosen.mcs, "tx_gain_db": chosen.tx_gain_db}
        self._recorder.add(capture, node, kind, ok, details)

    def _note_times(self) -> None:
        self._air_s = round(self._clock.now_s(), 9)
        self._wall_s = time.perf_counter() - self._began_wall_s

    def _warn(self, texts: list[str]) -> None:
        for text in texts:
            if text not in self._warnings:
                self._warnings.append(text)
                self._observer.warning(text)
