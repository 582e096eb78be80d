"""Builds the report of a run, or of a folder that has only a survey, a plan or partial logs."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from sdrrelay.errors import InputError
from sdrrelay.reports.layout import layout_chart, users_table
from sdrrelay.reports.page import Page, PageSection, Table
from sdrrelay.reports.run import charts as run_charts
from sdrrelay.reports.run import delay_charts, digest
from sdrrelay.reports.run import tables as run_tables
from sdrrelay.reports.run.comparison_section import comparison_section
from sdrrelay.reports.run.delay_digest import read_delays
from sdrrelay.reports.run.harm import protection_tables
from sdrrelay.reports.run.survey_charts import link_snrs_db, links_chart
from sdrrelay.reports.run.timeline import overview_chart, timeline_chart
from sdrrelay.reports.silencing import with_all_silenced
from sdrrelay.reports.tested.job import describe_job
from sdrrelay.reports.tested.subject import AirKind, Subject
from sdrrelay.reports.words import counted, duration, source_name, source_sentences
from sdrrelay.results.bench import PlayedFile
from sdrrelay.results.emulator import EmulatorFile, is_from_virtual_plutos
from sdrrelay.results.folders import SCENARIO_FILE, stored_scenario, with_kept_replays
from sdrrelay.results.log_checks import log_faults
from sdrrelay.results.logs import DECISIONS_FILE
from sdrrelay.results.plan import PlanFile
from sdrrelay.results.summary import Provenance, Status, Summary
from sdrrelay.results.survey import Survey, SurveyFile, read_survey
from sdrrelay.scenario.backends import TRAITS, Medium
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.primary_users import PlacedUser, true_users
from sdrrelay.world.world import PrimaryUser

_Content = TypeVar("_Content")
_log = logging.getLogger(__name__)


def run_page(folder: Path) -> Page:
    scenario = stored_scenario(folder)
    if not any((folder / name).exists() for name in (Summary.NAME, SurveyFile.NAME)):
        raise InputError(
            f"{folder} has no {Summary.NAME} or {SurveyFile.NAME}: the command that made it ended "
            "before it had a "
            "result; run it again"
        )
    alerts: list[str] = []
    summary = None
    if (folder / Summary.NAME).exists():
        summary = Summary.read(folder / Summary.NAME)
        alerts += _alerts(summary)
        survey = _optional(folder / SurveyFile.NAME, lambda path: _survey(path, scenario), alerts)
    else:
        survey = _survey(folder / SurveyFile.NAME, scenario)
    plan = _optional(folder / PlanFile.NAME, PlanFile.read, alerts)
    alerts += plan.warnings if plan else []
    played = folder / PlayedFile.NAME
    truth = _optional(played, lambda path: PlayedFile.read(path).applied_to(scenario), alerts)
    emulator = _optional(folder / EmulatorFile.NAME, EmulatorFile.read, alerts)
    placed = true_users(with_kept_replays(truth or scenario, folder), emulator)
    users = [own.user for own in placed]
    placed = with_all_silenced(scenario, placed)
    source = _source(folder, scenario, summary, survey)
    air = AirKind.of(*source)

    sections = []
    if summary and summary.air_s:
        sections += _relay_sections(folder, scenario, summary, users, alerts)
    if plan:
        tables = run_tables.plan_tables(scenario, plan, alone=not sections)
        sections.append(PageSection("Plan", tables))
        if plan.comparison:
            sections.append(comparison_section(plan.comparison))
    if survey:
        sections.insert(1, _site_section(scenario, survey, list(filter(air.holds, placed))))
    origin = run_tables.provenance_tables(summary.provenance) if summary else []
    sections.append(PageSection("Provenance", [*origin, run_tables.settings_table(scenario)]))

    sentences = source_sentences(*source)
    if source[1] is None and air is not AirKind.SIMULATED:
        sentences.append("The folder does not record whether the Plutos were real or virtual.")
    subject = Subject(scenario, frozenset({air}), users=placed)
    return Page(
        title=scenario.name,
        kind="run report" if summary else "plan report" if plan else "survey report",
        source=f"Backend {source_name(*source)}",
        about_source=" ".join(filter(None, sentences)),
        notes=scenario.notes,
        alerts=list(dict.fromkeys(alerts)),
        tested=describe_job(subject, summary, survey, plan),
        sections=sections,
    )


def _source(
    folder: Path, scenario: Scenario, summary: Summary | None, survey: Survey | None
) -> tuple[str, Medium | None, list[str]]:
    """The backend, the medium and what the overlay added. Only a summary records the last two."""
    backend = survey.backend if survey and not summary else scenario.radio.backend
    provenance = summary.provenance if summary else Provenance()
    if provenance.medium is not None or TRAITS[backend].medium is not None:
        return backend, provenance.medium, provenance.injected
    medium = Medium.VIRTUAL_PLUTOS if is_from_virtual_plutos(folder) else None
    injected = ["the scenario's channel and primary users"] if scenario.overlay.enabled else []
    return backend, medium, injected


def _site_section(scenario: Scenario, survey: Survey, users: Sequence[PlacedUser]) -> PageSection:
    cap_db = backend_of(scenario).tx_gains.cap_db
    onward_db = link_snrs_db(survey, cap_db).diagonal(1)
    note = (
        "Each link is labelled with its surveyed mean SNR at the highest transmit gain allowed, "
        f"{cap_db:g} dB."
    )
    parts = [
        layout_chart(scenario, users, onward_db, note),
        users_table(scenario, users),
        links_chart(survey, cap_db),
        *run_tables.survey_tables(survey),
    ]
    return PageSection("Layout and links", parts)


def _survey(path: Path, scenario: Scenario) -> Survey:
    survey = read_survey(path)
    if survey.names != scenario.node_names:
        raise InputError(f"{path} names other nodes than {SCENARIO_FILE}; restore the originals")
    return survey


def _optional(path: Path, read: Callable[[Path], _Content], alerts: list[str]) -> _Content | None:
    try:
        return read(path) if path.exists() else None
    except InputError as error:
        alerts.append(f"Left out: {error}.")
        return None


def _alerts(summary: Summary) -> list[str]:
    alerts = []
    if summary.status is not Status.COMPLETE:
        when = f"after {duration(summary.air_s)}" if summary.air_s else "before it relayed"
        ending = "failed" if summary.status is Status.FAILED else f"was {summary.status}"
        reason = "" if summary.reason in (None, summary.status) else f": {summary.reason}"
        alerts.append(f"This run {ending} {when}{reason}.")
    if summary.radios_lost:
        alerts.append(
            f"A radio stopped answering {counted(summary.radios_lost, 'time')}. A node counts "
            "as busy while its radio is lost."
        )
    return alerts + summary.warnings


def _relay_sections(
    folder: Path,
    scenario: Scenario,
    summary: Summary,
    users: Sequence[PrimaryUser],
    alerts: list[str],
) -> list[PageSection]:
    names, period_s = scenario.node_names, scenario.sensing.period_s
    faults = log_faults(folder, scenario, summary, unread=[DECISIONS_FILE])
    reader = digest.TolerantReader(folder, len(names), faults)
    bins = digest.TimeBins.covering(summary.air_s, period_s)
    has_listeners = reader.has_listeners(summary)
    bursts = digest.read_bursts(reader, len(names), bins, period_s, has_listeners)
    periods = digest.read_periods(reader, scenario.traffic, bins)
    delays = read_delays(reader, scenario.traffic, summary)
    busy_share = digest.read_busy_share(reader, len(names), bins)
    # On radios, a user's on and off times are known only if a spare radio or the overlay made them.
    known = users if summary.protection or not scenario.radio.traits.physical else []
    close_up = timeline_chart(reader, names, known, bursts.window_s, has_listeners)
    overview = overview_chart(names, bins, busy_share, bursts) if close_up else None

    throughputs, queues, power = [], [], None
    if len(periods.time_s):
        budget_dbm, scale = scenario.policy.power_budget_dbm, summary.provenance.power_scale
        power = run_charts.power_chart(periods, budget_dbm, scale)
        for direction, flow in scenario.traffic.flows.items():
            throughputs.append(run_charts.throughput_chart(periods, summary, direction, flow))
            queues.append(delay_charts.queue_chart(periods, scenario, direction))
    waits = [delay_charts.cdf_chart(delays, scenario), delay_charts.transit_chart(summary)]
    choices = []
    if bursts.by_mcs:
        gains = run_charts.gain_chart(bursts, backend_of(scenario).tx_gains.cap_db)
        choices = [run_charts.hop_chart(bursts, names), run_charts.mcs_chart(bursts), gains]

    if any(fault.is_short for fault in faults.values()):
        alerts.append("The logs end before the run did, or have lost rows.")
    alerts += reader.problems.values()
    for problem in reader.problems.values():
        _log.warning("warning: in %s, %s", folder, problem)
    protection: Sequence[str | Table] = []
    if summary.protection and users:
        protection = protection_tables(summary.protection)
    elif users:
        protection = [
            "Not judged: that needs a finished run, and a record of when the primary users were "
            "really on."
        ]
    return [
        PageSection("Result", [run_tables.result_table(scenario, summary), *throughputs]),
        PageSection("Harm to primary users", protection),
        PageSection("Timeline", [close_up, overview]),
        PageSection("Hops, MCS and gain", choices),
        PageSection("Queues and delay", [*queues, *waits]),
        PageSection("Power", [power]),
    ]
