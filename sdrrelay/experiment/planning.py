"""The plan job: computes a plan from a survey, and describes it in `plan.json`."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from sdrrelay.engine import explain, plan_warnings
from sdrrelay.engine.plan import Plan, Problem
from sdrrelay.engine.planner import PLANNERS, dead_ends, least_energies_mj
from sdrrelay.engine.policy_kit import takes_options
from sdrrelay.engine.segments import find_segments
from sdrrelay.errors import InputError, RunError
from sdrrelay.experiment.isolation import IsolationError
from sdrrelay.experiment.notes.weak_hops import gap_words
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.prediction.predictor import not_predicted, predict
from sdrrelay.experiment.survey import take_survey
from sdrrelay.experiment.tally import ratio
from sdrrelay.inputs.parsing.convert import closest
from sdrrelay.results.emulator import EmulatorFile, rehearsal_folder
from sdrrelay.results.folders import claim_folder
from sdrrelay.results.plan import PlanFile, PlannedNode, PlannedReuse, PlannedSegment
from sdrrelay.results.summary import OPTION_WARNING
from sdrrelay.results.survey import Survey, SurveyFile, check_survey_fits, read_survey
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.chain import Chain
from sdrrelay.testbed.preflight import check_scenario, find_planner, radio_limits
from sdrrelay.testbed.settings import configured_latency
from sdrrelay.testbed.site_notes import site_warnings
from sdrrelay.traffic.direction import Direction
from sdrrelay.units import from_db, to_db

_CHOOSE_HOPS = ("paper", "buffered", "hop-selection-only")
_PLANNED_KEYS = (  # what a plan depends on, besides the survey
    *("policy.name", "policy.power_budget_dbm", "policy.csi"),
    *("radio.max_tx_gain_db", "radio.power_at_0db_gain_dbm", "sensing.period_s"),
    *("schedule.reuse", "schedule.queue_packets", "schedule.reserve_packets"),
    "traffic.packet_bytes",
)
_DUTY_KEY = "radio.max_duty_cycle"  # stored in a plan only if it is below 1


def plan_scenario(
    scenario: Scenario, folder: Path, survey: Path | None = None, observer: Observer | None = None
) -> PlanFile:
    """Make a plan without relaying, in a new folder. It surveys first unless given a survey."""
    observer = observer or Observer()
    scenario = check_scenario(scenario)
    site = site_warnings(scenario)
    measured = survey_for_plan(scenario, folder, survey, observer, site, surveyed_as=scenario)
    observer.phase("plan", None)
    plan = make_plan(scenario, measured)
    file = describe_plan(scenario, measured, plan, site)
    try:
        file = file.with_prediction(predict(scenario, measured, plan, observer))
    except IsolationError as error:
        file = file.model_copy(update={"warnings": [*file.warnings, not_predicted(error)]})
    file.write(folder)
    return file


def survey_for_plan(
    scenario: Scenario,
    folder: Path,
    survey: Path | None,
    observer: Observer,
    site: Sequence[str],
    *,
    surveyed_as: Scenario,
) -> Survey:
    """Claim the folder, and store the given survey or a new one in it.

    `site` holds the scenario's `site_warnings`. `surveyed_as` is the scenario to survey with. It
    differs from `scenario` only if that scenario's policy cannot run, since no chain opens then.
    """
    stored = None if survey is None else reused_survey(survey, surveyed_as)
    claim_folder(folder, scenario)
    if stored is not None:
        SurveyFile.of(stored).write(folder)
    if rehearsal_folder(survey) is not None:
        EmulatorFile(unknown_because="this job opened no radios").write(folder)
    return stored or take_survey(surveyed_as, folder, observer, site)


def reused_survey(path: Path, scenario: Scenario) -> Survey:
    survey = read_survey(path)
    check_survey_fits(survey, scenario)
    if scenario.radio.traits.real_time:
        return survey
    return replace(survey, timing=configured_latency(scenario).timing)  # simulated delays are known


def survey_behind_plan(path: Path, scenario: Scenario) -> Survey:
    """The survey from which a stored plan was made; `InputError` if the settings have changed.

    The plan's tables are not stored, because the same survey and settings give the same tables.
    """
    path = path / PlanFile.NAME if path.is_dir() else path
    planned = {_DUTY_KEY: 1.0} | PlanFile.read(path).settings
    for key, value in scenario.values_of((*_PLANNED_KEYS, _DUTY_KEY)).items():
        if planned.get(key) != value:
            raise InputError(
                f"{path} was planned for {key} = {planned.get(key)}, and it is now {value}; use "
                "--survey instead of --plan to make a new plan from the same survey"
            )
    return reused_survey(path.parent / SurveyFile.NAME, scenario)


def make_problem(scenario: Scenario, survey: Survey, chain: Chain | None = None) -> Problem:
    """The planner's input. The radios' limits come from an open `chain`, or else the backend."""
    return Problem(
        statistics=survey.statistics,
        limits=radio_limits(scenario, survey.timing, (chain or backend_of(scenario)).tx_gains),
        budget_mw=from_db(scenario.policy.power_budget_dbm),
        reuse=scenario.schedule.reuse,
        can_overlap=chain.may_overlap if chain else None,
        max_duty_cycle=scenario.radio.max_duty_cycle,
    )


def make_plan(scenario: Scenario, survey: Survey, chain: Chain | None = None) -> Plan:
    """Raises `RunError`, with the cause, if nothing can be delivered."""
    problem = make_problem(scenario, survey, chain)
    _check_deliverable(scenario, survey, problem)
    planner = find_planner(scenario)
    if scenario.traffic.reverse is None:
        return planner(problem)
    limits = radio_limits(scenario, survey.timing, problem.limits.tx_gains, Direction.REVERSE)
    _check_links(scenario, back := problem.reversed(limits), Direction.REVERSE)
    return replace(planner(problem), reverse=planner(back))


def _check_deliverable(scenario: Scenario, survey: Survey, problem: Problem) -> None:
    names = scenario.node_names
    if blocked := [names[n] for n in np.flatnonzero(survey.statistics.busy_probability == 1.0)]:
        raise RunError(
            f"nothing can be delivered: {', '.join(blocked)} sensed a primary user throughout the "
            f"{survey.duration_s:g} s survey, which cuts the route. Use another band or route, or "
            "raise survey.duration_s. If the band is really free, run `sdrrelay calibrate` to "
            "correct the noise floor"
        )
    _check_links(scenario, problem, Direction.FORWARD)


def _check_links(scenario: Scenario, problem: Problem, direction: Direction) -> None:
    names, nothing = scenario.node_names, "nothing can be delivered"
    if direction is Direction.REVERSE:
        names, nothing = names[::-1], f"{nothing} in reverse"
    energies_mj = least_energies_mj(problem)
    if math.isinf(energies_mj[-1]):
        last = int(np.flatnonzero(np.isfinite(energies_mj))[-1])
        raise RunError(
            f"{nothing}: no link leads from {names[last]} or before it to {names[last + 1]} or "
            f"beyond, even at radio.max_tx_gain_db. {gap_words(problem, names, last)} Move the "
            "nodes closer, add a relay, raise radio.max_tx_gain_db, or raise sensing.period_s so "
            "that a slower MCS fits in a period"
        )
    if energies_mj[-1] > problem.budget_mw * scenario.duration_s:
        raise RunError(
            f"{nothing}: a single packet needs a budget of at least "
            f"{to_db(energies_mj[-1] / scenario.duration_s):.1f} dBm over {scenario.duration_s:g} "
            "s; raise policy.power_budget_dbm or duration_s"
        )


def _overhear_over_paper(scenario: Scenario, survey: Survey, plan: Plan) -> float | None:
    """The planned throughput of `overhear` divided by that of `paper`, on this plan's radios."""
    problem = plan.problem
    try:
        unprobed = with_overrides(scenario, {"policy.name": "overhear"})
        limits = radio_limits(unprobed, survey.timing, problem.limits.tx_gains)
    except InputError:  # on a slow wire, a frame of `overhear` may not fit in a sensing period
        return None
    paper = plan if scenario.policy.name == "paper" else PLANNERS["paper"](problem)
    overhear = PLANNERS["overhear"](replace(problem, limits=limits))
    return ratio(overhear.packets_per_s or 0.0, paper.packets_per_s or 0.0)


def _option_warnings(scenario: Scenario, plan: Plan) -> list[str]:
    """Warn of options that the policy will not read, such as a misspelt one."""
    name, given = scenario.policy.name, scenario.policy.options
    if not given:
        return []
    kind = plan.own_policy.load() if plan.own_policy else None
    if kind is None or not takes_options(kind):
        why = (
            "uses the name `options` for something that is not a dictionary"
            if kind
            else "is built in"
        )
        return [f"policy.options has no effect, because `{name}` {why}."]
    known = [str(key) for key in getattr(kind, "options", ())]
    if not known:  # a class without defaults may read any option
        return []
    found = []
    for key in given:
        if key not in known:
            match = closest(key, known)
            advice = f"Did you mean {match}?" if match else f"It has {', '.join(known)}."
            found.append(
                f"{OPTION_WARNING} {key}: `{name}` has no default for it in `options`. {advice}"
            )
    return found


def describe_plan(scenario: Scenario, survey: Survey, plan: Plan, site: Sequence[str]) -> PlanFile:
    """The contents of `plan.json`, without a prediction. `site` holds the `site_warnings`."""
    problem, names = plan.problem, scenario.node_names
    bits = 8 * scenario.traffic.packet_bytes
    nodes = explain.node_tables(plan)
    rivalry = partial(_overhear_over_paper, scenario, survey, plan)
    warnings = [*site, *survey.planning_warnings]
    warnings += plan_warnings.warnings(plan, nodes, scenario.policy.name in _CHOOSE_HOPS, rivalry)
    if plan.packets_per_s is not None and plan.packets_per_s * scenario.duration_s < 1:
        warnings.append(f"`{scenario.policy.name}` is unlikely to deliver a packet on these links.")
    warnings += _option_warnings(scenario, plan)
    if idle := [names[node] for node in sorted(dead_ends(problem))]:
        warnings.append(f"No link leads onward from {', '.join(idle)}, so no packets go there.")
    if plan.reverse and (ends := sorted(dead_ends(plan.reverse.problem))):
        listed = ", ".join(names[::-1][node] for node in ends)
        warnings.append(f"No link leads back from {listed}, so no reverse packets go there.")
    if survey.radios_lost:
        warnings.append(
            "A radio was lost during the survey. Its node counted as busy meanwhile, so the plan "
            "overestimates the primary users' activity."
        )
    seen = (find_segments(pattern) for pattern in survey.statistics.pattern_counts)
    pairs = sorted({pair for segments in seen for pair in combinations(segments, 2)})
    keys = (*_PLANNED_KEYS, _DUTY_KEY) if problem.max_duty_cycle < 1.0 else _PLANNED_KEYS
    return PlanFile(
        backend=survey.backend,
        settings=scenario.values_of(keys),
        model_throughput_bps=None if plan.packets_per_s is None else plan.packets_per_s * bits,
        bottleneck=None if plan.bottleneck is None else (plan.bottleneck, plan.bottleneck + 1),
        frame_overhead_s=problem.model.overhead_s,
        segments=[
            PlannedSegment(
                head=part.segment.head,
                end=part.segment.end,
                probability=part.probability,
                power_dbm=to_db(part.power_mw),
                rate_bps=part.packets_per_s * bits,
            )
            for part in plan.segments
        ],
        nodes=[PlannedNode(name=names[table.node], **asdict(table)) for table in nodes],
        reuse=[
            PlannedReuse(first=first, second=second, overlap=problem.may_overlap(first, second))
            for first, second in pairs
        ],
        warnings=warnings,
    )
