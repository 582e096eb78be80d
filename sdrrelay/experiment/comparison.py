"""`sdrrelay plan --compare`: predicts several policies and queue limits from one survey."""

from pathlib import Path

from sdrrelay.engine.planner import PLANNERS
from sdrrelay.errors import InputError, RunError
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.planning import describe_plan, make_plan, survey_for_plan
from sdrrelay.experiment.prediction.predictor import LEAST_PERIODS, replay, replay_s
from sdrrelay.experiment.verdict import Contender, verdict
from sdrrelay.results.plan import ComparedPolicy, Comparison, PlanFile
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.control import MOST_QUEUE_PACKETS
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.preflight import check_scenario, find_planner
from sdrrelay.testbed.site_notes import site_warnings

COMPARED_POLICIES = ("paper", "buffered", "overhear")

_QUEUE_FACTOR = 4
"""The other queue limits are shorter and longer by this factor. Throughput grows roughly with the
logarithm of the limit, so closer limits would differ by less than their confidence intervals."""


def compare_policies(
    scenario: Scenario, folder: Path, survey: Path | None = None, observer: Observer | None = None
) -> PlanFile:
    """Plan as `plan_scenario` does, and add the comparison.

    If the scenario's own policy cannot run, the plan is for the one that carries most. The job
    fails only if none can run.
    """
    observer, own = observer or Observer(), scenario.policy.name
    find_planner(scenario)  # a class that cannot be imported is a mistake in the input
    least_s = LEAST_PERIODS * scenario.sensing.period_s
    if 0 < (scenario.survey.prediction_s or 0) < least_s - 1e-9:
        raise InputError(
            f"survey.prediction_s is too short for a comparison, whose intervals need "
            f"{LEAST_PERIODS} sensing periods; raise it to {least_s:g} or more, or leave it out"
        )
    policies = list(dict.fromkeys([own, *COMPARED_POLICIES]))
    runnable = _first_that_fits(scenario, policies)
    scenario = _variant(runnable, own)
    site = site_warnings(runnable)
    measured = survey_for_plan(scenario, folder, survey, observer, site, surveyed_as=runnable)

    trials = _Trials(scenario, measured, observer, site)
    trials.run(policies)
    as_set = [c for c in trials.contenders if c.queue_packets == scenario.schedule.queue_packets]
    if not as_set:
        raise RunError(f"none of the policies can run. `{own}`: {trials.faults[own]}")
    planned = max(as_set, key=lambda c: (c.policy == own, c.replay.throughput_bps))
    delivering = (c for c in (planned, *as_set) if c.is_measured)
    reference = next(delivering, planned)
    comparison = Comparison(
        relayed_s=replay_s(scenario, measured),
        reference=reference.policy,
        queue_packets=reference.queue_packets,
        rows=trials.rows(reference),
        verdict=verdict(trials.contenders, reference, own),
    )
    file = trials.plan_files[planned.policy]
    if scenario.survey.prediction_s != 0:
        file = file.with_prediction(planned.replay.prediction)
    update: dict[str, object] = {"comparison": comparison}
    if planned.policy != own:
        instead = (
            f"`{own}` cannot run on these settings, so this plan is for `{planned.policy}`; set "
            f"policy.name={planned.policy} to use it."
        )
        update["warnings"] = [instead, *file.warnings]
    file = file.model_copy(update=update)
    file.write(folder)
    return file


def _variant(scenario: Scenario, policy: str, queue_packets: int | None = None) -> Scenario:
    limit = queue_packets or scenario.schedule.queue_packets
    return with_overrides(scenario, {"policy.name": policy, "schedule.queue_packets": limit})


def _first_that_fits(scenario: Scenario, policies: list[str]) -> Scenario:
    """The scenario with the first policy that can run. If none can, raise the first error."""
    errors = []
    for policy in policies:
        try:
            return check_scenario(_variant(scenario, policy))
        except InputError as error:
            errors.append(error)
    raise errors[0]


class _Trials:
    """Simulates relaying under each policy and queue limit, and keeps the outcomes."""

    def __init__(
        self, scenario: Scenario, survey: Survey, observer: Observer, site: list[str]
    ) -> None:
        self.plan_files: dict[str, PlanFile] = {}  # at the scenario's queue limit
        self.faults: dict[str, str] = {}  # why a policy cannot run at that limit
        self._scenario, self._survey, self._observer = scenario, survey, observer
        self._site_warnings = site
        self._outcomes: dict[tuple[str, int], Contender | str] = {}

    @property
    def contenders(self) -> list[Contender]:
        return [found for found in self._outcomes.values() if isinstance(found, Contender)]

    def run(self, policies: list[str]) -> None:
        usual = self._scenario.schedule.queue_packets
        others = {max(usual // _QUEUE_FACTOR, 1), min(usual * _QUEUE_FACTOR, MOST_QUEUE_PACKETS)}
        limits = [usual, *sorted(others - {usual})]
        pairs = [(policy, limit) for policy in policies for limit in limits]
        each_s = replay_s(self._scenario, self._survey)
        self._observer.phase("compare", each_s * len(pairs))
        for place, (policy, limit) in enumerate(pairs):
            if policy in self.faults:
                continue
            self._observer.step(f"{policy}, queues of {limit:,} ({place + 1} of {len(pairs)})")
            outcome = self._outcomes[policy, limit] = self._try(policy, limit, place * each_s)
            if isinstance(outcome, str) and limit == usual:
                self.faults[policy] = outcome

    def _try(self, policy: str, limit: int, before_s: float) -> Contender | str:
        """The outcome, or a message that says why this policy cannot run."""
        survey, progress = self._survey, self._observer.progress
        try:
            scenario = check_scenario(_variant(self._scenario, policy, limit))
            plan = make_plan(scenario, survey)
            if limit == self._scenario.schedule.queue_packets:
                self.plan_files[policy] = describe_plan(scenario, survey, plan, self._site_warnings)
            relayed = replay(scenario, survey, plan, lambda done_s: progress(before_s + done_s))
        except (InputError, RunError) as error:
            return str(error)
        except Exception as error:
            if policy in PLANNERS:
                raise
            return f"{type(error).__name__}: {error} (`sdrrelay run` stores the traceback)"
        return Contender(policy, limit, relayed)

    def rows(self, reference: Contender) -> list[ComparedPolicy]:
        """The table's rows, sorted by policy and then from the shortest queues to the longest."""
        policies = list(dict.fromkeys(policy for policy, _ in self._outcomes))
        rows = []
        for (policy, limit), outcome in self._outcomes.items():
            if isinstance(outcome, str):
                rows.append(ComparedPolicy(policy=policy, queue_packets=limit, cannot_run=outcome))
                continue
            row = ComparedPolicy(
                policy=policy,
                queue_packets=limit,
                **dict(outcome.replay.prediction),
                ratio=outcome.replay.over(reference.replay) if outcome.is_measured else None,
                latency_mean_s=outcome.delay_s,
                latency_p95_s=outcome.replay.delays.quantile_s(0.95),
                still_filling=outcome.is_filling,
            )
            rows.append(row)
        return sorted(rows, key=lambda row: (policies.index(row.policy), row.queue_packets))
