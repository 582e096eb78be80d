"""The rows on transmit power that the terminal and a run's report share."""

from sdrrelay.reports.traffic_words import Facts
from sdrrelay.reports.words import number
from sdrrelay.results.summary import PowerScale, Summary
from sdrrelay.scenario.schema import Scenario

_NOTABLE_DB = 1.0  # a long saturated run ends within about 0.5 dB of its budget
_NOTABLE_BUSY_SHARE = 0.05  # false alarms alone keep a node busy for about 1% of the time


def power_facts(scenario: Scenario, summary: Summary) -> Facts:
    """The mean power against the budget, with an explanation if it is well below."""
    power_dbm = summary.mean_power_dbm
    budget = f"budget {summary.power_budget_dbm:g} dBm"
    if summary.provenance.power_scale is PowerScale.NOMINAL:
        budget += "; nominal, as the radios are not calibrated"
    facts = [("Mean power", f"{number(power_dbm, unit='dBm')} ({budget})")]
    if power_dbm is not None and summary.power_budget_dbm - power_dbm >= _NOTABLE_DB:
        facts.append(("Why under budget", _why_under_budget(scenario, summary)))
    return facts


def _why_under_budget(scenario: Scenario, summary: Summary) -> str:
    """Lists the causes that can apply to this run. The summary does not tell which was largest."""
    traffic = scenario.traffic
    causes = []
    if (summary.busy_share or 0.0) >= _NOTABLE_BUSY_SHARE:
        causes.append("primary users block the route")
    if traffic.is_offered or traffic.file:
        causes.append("there is nothing to send")
    if scenario.radio.max_duty_cycle < 1.0:
        causes.append("radio.max_duty_cycle silences a node")
    causes.append("the run is short")
    return (
        f"The budget is an upper limit. Energy is left over if {', '.join(causes)}, or nodes are "
        "at their highest gain."
    )
