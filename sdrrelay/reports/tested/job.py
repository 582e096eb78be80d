"""What a single run, plan or survey tested."""

from dataclasses import replace

from sdrrelay.reports.tested import Topics, describe
from sdrrelay.reports.tested.subject import Subject
from sdrrelay.reports.tested.sweep import warm_up
from sdrrelay.reports.words import duration
from sdrrelay.results.plan import PlanFile
from sdrrelay.results.summary import Summary
from sdrrelay.results.survey import Survey


def describe_job(
    subject: Subject, summary: Summary | None, survey: Survey | None, plan: PlanFile | None
) -> Topics:
    scenario = subject.scenario
    measured = (
        "A survey measured the links and the primary users' activity for "
        f"{duration(survey.duration_s)}. "
        if survey
        else ""
    )
    seed = f"The seed is {scenario.seed}."
    if summary:
        relayed = f"relayed for {duration(summary.air_s)}" if summary.air_s else "relayed nothing"
        left_out = f" {warm_up(summary.warmup_s)}" if summary.warmup_s and summary.air_s else ""
        return [("Run", f"{measured}The chain {relayed}.{left_out} {seed}"), *describe(subject)]
    if plan is None:
        text = f"{measured}No traffic was relayed, and no policy was used. {seed}"
        return [("Survey", text), *describe(subject, without=("Traffic", "Policy"))]
    planned = scenario.policy.model_copy(update={"name": plan.policy})
    subject = replace(subject, scenario=scenario.model_copy(update={"policy": planned}))
    compared = " It also compares the policies." if plan.comparison else ""
    text = (
        f"{measured}The plan follows from that, and its figures are predictions.{compared} {seed}"
    )
    return [("Plan", text), *describe(subject)]
