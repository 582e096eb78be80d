"""Small scenarios and planning problems, and readers for a run's logs."""

import csv
import math
from pathlib import Path

import numpy as np

from sdrrelay.engine.frames import RadioLimits
from sdrrelay.engine.plan import Problem
from sdrrelay.engine.statistics import QUANTILE_COUNT, Statistics
from sdrrelay.network.messages import Sense
from sdrrelay.radio.base import TxGains
from sdrrelay.scenario.files import load_scenario

DEMO = Path(__file__).parents[2] / "configs" / "demo.yaml"
DEMO_POSITIONS_M = (0, 8, 21, 29, 42, 50)


def demo(**keys):
    """The demo on `link` with a short survey; `a__b=1` sets the key `a.b`."""
    quick = {"radio.backend": "link", "survey.duration_s": 10, "survey.rounds": 100}
    quick["survey.prediction_s"] = 0
    return load_scenario(DEMO, quick | {key.replace("__", "."): v for key, v in keys.items()})


def line(*positions_m):
    return [{"position_m": [x, 0]} for x in positions_m]


def read_log(folder, name):
    """Rows of a CSV log, with numbers as numbers and blanks as None."""

    def value(text):
        for kind in (int, float):
            try:
                return kind(text)
            except ValueError:
                continue
        return text or None

    with (folder / name).open() as file:
        return [{key: value(text) for key, text in row.items()} for row in csv.DictReader(file)]


async def sense(chain):
    """The records of one more quiet period."""
    now_s = chain.clock.now_s()
    order = Sense(round=chain.quiet.round + 1, time_s=now_s, deadline_s=now_s)
    return (await chain.quiet.sense(order)).records


def line_statistics(positions_m=DEMO_POSITIONS_M, coherence_time_s=0.2, patterns=None):
    """Exact statistics of the demo's channel law, with Rayleigh fading unless it is static."""
    x = np.array(positions_m, dtype=float)
    mean_db = 79.3 - 30 * np.log10(np.maximum(np.abs(x[:, None] - x), 1.0))
    middles = (np.arange(QUANTILE_COUNT) + 0.5) / QUANTILE_COUNT
    fades_db = 10 * np.log10(-np.log1p(-middles)) * math.isfinite(coherence_time_s)
    patterns = patterns or {(False,) * len(x): 1000.0}
    return Statistics(mean_db[:, :, None] + fades_db, coherence_time_s, patterns, 10.0)


def problem(statistics=None, budget_dbm=-25.0, reuse="guarded", turnaround_s=324e-6):
    limits = RadioLimits(2e6, 1462, TxGains(-89.75, -10.0, 0.25), 1.0, turnaround_s, 0.099, 256)
    return Problem(statistics or line_statistics(), limits, 10 ** (budget_dbm / 10), reuse)
