"""Small campaigns, and a stand-in for a run whose figures are known in closed form."""

import csv

import numpy as np
import yaml

from tests.support.results import summary_of

SCENARIO = {
    "duration_s": 1,
    "radio": {"backend": "link"},
    "nodes": [{"position_m": [x, 0]} for x in (0, 10, 20)],
    "primary_users": [{"position_m": [x, 1.5], "power_dbm": -63} for x in (10, 20)],
    "survey": {"duration_s": 2, "rounds": 20, "prediction_s": 0},
}
POLICIES = {"policy.name": ["paper", "buffered"]}


def write_campaign(folder, base=None, **keys):
    (folder / "scenario.yaml").write_text(yaml.safe_dump({**SCENARIO, **(base or {})}))
    path = folder / "campaign.yaml"
    path.write_text(yaml.safe_dump({"scenario": "scenario.yaml", **keys}, sort_keys=False))
    return path


def read_rows(folder, name="results.csv"):
    with (folder / name).open(newline="") as file:
        return list(csv.DictReader(file))


def repeatable_rows(folder):
    """`results.csv` without its wall-clock columns."""
    return [
        [(name, cell) for name, cell in row.items() if not name.startswith("wall_")]
        for row in read_rows(folder)
    ]


def paper_throughput_bps(seed):
    return 1000.0 + 100.0 * np.random.default_rng(seed).normal()


class StandIn:
    """In place of `run_scenario`. `buffered` gives twice what any other policy gives.

    `trouble` maps the number of a call, from 0, to an exception or to changes of the summary.
    """

    def __init__(self):
        self.calls = []
        self.trouble = {}

    def __call__(self, scenario, folder, *, survey=None):
        trouble = self.trouble.get(len(self.calls), {})
        self.calls.append((scenario, survey))
        folder.mkdir()
        factor = 2.0 if scenario.policy.name == "buffered" else 1.0
        figures = {"throughput_bps": factor * paper_throughput_bps(scenario.seed)}
        figures |= trouble if isinstance(trouble, dict) else {}
        summary = summary_of(backend=scenario.radio.backend, **figures)
        summary.write(folder)
        if isinstance(trouble, BaseException):
            raise trouble
        return summary
