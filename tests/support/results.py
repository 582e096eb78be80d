"""Stored results and records that are made up, for tests of what reads them."""

from sdrrelay.network.records import PeriodRecord
from sdrrelay.results.summary import Summary


def summary_of(**figures):
    usual = {"status": "complete", "backend": "link", "policy": "paper", "power_budget_dbm": -30.0}
    return Summary(**usual | {"delivered_bytes": 1, "throughput_bps": 8.0, "air_s": 1.0} | figures)


def period_of(time_s, busy, queues, delivered_bytes, energy_mj):
    totals = {"delivered_bytes": delivered_bytes, "energy_mj": energy_mj}
    return PeriodRecord(time_s=time_s, busy=busy, queues=queues, level_db=0.0, **totals)
