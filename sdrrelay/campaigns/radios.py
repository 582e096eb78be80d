"""Runs on radios: one at a time, in shuffled blocks, with reference runs and health checks."""

import random
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sdrrelay.bench.health import Health
from sdrrelay.campaigns.jobs import Job, perform
from sdrrelay.campaigns.ledger import Ledger
from sdrrelay.campaigns.levels import levels_in_use
from sdrrelay.campaigns.points import Campaign, Point
from sdrrelay.campaigns.reference import reference_scenario
from sdrrelay.errors import InputError, RunError
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.results.campaign import REFERENCES, RunOutcome
from sdrrelay.results.summary import UNPREDICTED_WARNING, Status, Summary
from sdrrelay.results.survey import SurveyFile
from sdrrelay.scenario.schema import Scenario

_SURVEY_TRIES = 3

Run = tuple[Point, int]


class _OutOfTime(Exception):
    """The deadline from --until came while the campaign was waiting for a radio to answer."""


class RadioRunner:
    """Carries out a ledger's open runs on radios.

    A block is one repeat of all the policies that are compared at one setting. Its runs follow each
    other directly. They share a survey and a seed, and so also the times at which emulated primary
    users are on. A reference run is one fixed run, repeated to reveal drift.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._reference = reference_scenario(ledger.campaign, ledger.store.reference)
        self._settings = ledger.campaign.settings.radios
        self._health = Health()

    def run(self) -> None:
        every = self._settings.reference_every_blocks
        closing_s = _reference_s(self._reference)
        done = 0
        try:
            for block in shuffled_blocks(self._ledger.open_runs(on_radios=True)):
                reference_due = every > 0 and done % every == 0
                needed_s = _block_s(block) + closing_s * (2 if reference_due else 1)
                if needed_s > self._ledger.time_left_s:
                    self._ledger.say(
                        "stopping, as the next block of runs would not end in time for --until"
                    )
                    break
                if reference_due:
                    self._run_reference()
                self._run_block(block)
                done += 1
            if done:
                self._run_reference()
        except _OutOfTime:
            return

    def _run_reference(self) -> None:
        if self._reference is None:
            return
        store, scenario = self._ledger.store, self._when_healthy(self._reference)
        names = (path.name for path in (store.folder / REFERENCES).glob("*"))
        number = max((int(name) for name in names if name.isdecimal()), default=0) + 1
        job = Job(f"reference {number}", f"{REFERENCES}/{number:04d}", scenario, store.scratch())
        self._enter(job, perform(job))

    def _run_block(self, block: Sequence[Run]) -> None:
        point, repeat = block[0]
        place = f"surveys/{point.block_name}-{repeat:03d}"
        failure = self._survey(point.scenario_of(repeat), place)
        for point, repeat in block:
            job = replace(self._ledger.job(point, repeat), survey=self._ledger.store.folder / place)
            if failure is None:
                job = replace(job, scenario=self._when_healthy(job.scenario))
            self._enter(job, failure or perform(job))

    def _enter(self, job: Job, outcome: RunOutcome) -> None:
        """Store a run. One that Ctrl-C stopped only during its prediction is kept as complete."""
        if outcome.status is Status.INTERRUPTED and _lacks_only_its_prediction(job.scratch):
            self._ledger.enter(job, outcome.model_copy(update={"status": Status.COMPLETE}))
            raise KeyboardInterrupt
        self._ledger.enter(job, outcome)

    def _survey(self, scenario: Scenario, place: str) -> RunOutcome | None:
        """Take the block's survey if it has none. On failure, return the outcome for its runs."""
        store, reason = self._ledger.store, ""
        if _is_sound_survey(store.folder / place):
            return None
        for _ in range(_SURVEY_TRIES):
            located = self._when_healthy(scenario)
            self._ledger.say("surveying", routine=True)
            try:
                survey = survey_scenario(located, scratch := store.scratch())
                if survey.radios_lost:  # its links and activity would mislead every run
                    raise RunError("a radio stopped answering during it")
            except (InputError, RunError) as error:
                reason = f"the survey failed: {error}"
                self._ledger.say(reason)
            else:
                store.keep(scratch, place)
                return None
        return RunOutcome(status=Status.FAILED, reason=reason)

    def _when_healthy(self, scenario: Scenario) -> Scenario:
        """Wait until all radios answer, and return the scenario with their present addresses.

        Raises `InputError` if their calibrated powers have changed since the folder's earlier runs.
        """
        start_s = time.monotonic()
        while (trouble := self._health.check(scenario)) is not None:
            wait_s = self._settings.retry_wait_s
            if time.monotonic() - start_s >= self._settings.give_up_after_s:
                raise RunError(f"{trouble}; once the radios answer, the same command resumes")
            if wait_s + scenario.duration_s > self._ledger.time_left_s:
                raise _OutOfTime
            self._ledger.say(f"health check failed: {trouble}; trying again in {wait_s:g} s")
            time.sleep(wait_s)
        self._ledger.store.hold_to_levels(levels_in_use(scenario, self._health.serials(scenario)))
        return self._health.locate(scenario)


def shuffled_blocks(runs: Sequence[Run]) -> list[list[Run]]:
    """Order the runs by repeat, then shuffle each repeat's blocks and each block's policies.

    Slow drift of the radios then favours no policy and no swept value.
    """
    repeats: dict[int, dict[str, list[Run]]] = {}
    for point, repeat in runs:
        blocks = repeats.setdefault(repeat, {})
        blocks.setdefault(point.block_name, []).append((point, repeat))
    ordered = []
    for repeat, blocks in sorted(repeats.items()):
        generator = random.Random(runs[0][0].scenario.seed + repeat)
        for block in generator.sample(list(blocks.values()), len(blocks)):
            ordered.append(generator.sample(block, len(block)))
    return ordered


def air_time_s(campaign: Campaign, runs: Sequence[Run], reference: Scenario | None) -> float:
    """The least time that some runs take on radios, with their surveys and reference runs."""
    blocks = shuffled_blocks(runs)
    if not blocks:
        return 0.0
    references = 2 + (len(blocks) - 1) // max(campaign.settings.radios.reference_every_blocks, 1)
    return sum(map(_block_s, blocks)) + references * _reference_s(reference)


def _block_s(block: Sequence[Run]) -> float:
    scenarios = [point.scenario for point, _ in block]
    return scenarios[0].survey.duration_s + sum(scenario.duration_s for scenario in scenarios)


def _reference_s(reference: Scenario | None) -> float:
    return reference.survey.duration_s + reference.duration_s if reference else 0.0


def _lacks_only_its_prediction(folder: Path) -> bool:
    summary = Summary.find(folder)
    if summary is None or summary.status is not Status.COMPLETE or summary.radios_lost:
        return False
    return UNPREDICTED_WARNING in summary.warnings


def _is_sound_survey(folder: Path) -> bool:
    """Whether the folder holds a survey during which no radio was lost."""
    survey = SurveyFile.find(folder)
    return survey is not None and not survey.radios_lost
