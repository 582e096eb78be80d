"""The ideal-model planner against the paper's literal algorithms, at equal accuracy.

Both compute the paper's section minimum on six nodes, at several budgets. The error is the root
mean square over those, against the planner at a far finer resolution. The literal algorithms get
more draws and iterations, rung by rung, until they are as accurate as the planner at a coarse
setting. If the last rung still is not, the speed-up is a lower bound, and the result says so.

    python -m benchmarks.ideal_planner [--quick]
"""

import argparse
import itertools
import json
import time
from typing import Any

import numpy as np

from sdrrelay.paper.ideal.literal import gradient_search
from sdrrelay.paper.ideal.master import best_throughput
from sdrrelay.paper.ideal.model import IdealModel, line_gains
from sdrrelay.paper.ideal.recursion import paper_curves
from sdrrelay.units import from_db

POSITIONS = (0.0, 0.8, 2.1, 2.9, 4.2, 5.0)
BUDGETS_DB = (0.0, 10.0, 20.0, 30.0)
TARGET_SPEEDUP = 100.0
# Monte Carlo draws and gradient steps, which have to grow together.
LITERAL_RUNGS = ((125, 10), (500, 20), (3000, 50), (8000, 100))
_PLANNER_REPEATS = 5


def _plan(model: IdealModel, **resolution: Any) -> float:
    slow, _ = paper_curves(model.gains, model.power_range, **resolution)
    return best_throughput(model, slow, conserve=False)


def _score(found: list[float], truth: list[float], cpu_s: float) -> dict[str, float]:
    errors = np.array(found) / np.array(truth) - 1.0
    return {"error": float(np.sqrt(np.mean(errors**2))), "cpu_s": cpu_s / len(truth)}


def _planner(models: list[IdealModel], truth: list[float], **resolution: Any) -> dict[str, float]:
    start_s = time.process_time()
    found = [_plan(model, **resolution) for model in models * _PLANNER_REPEATS]
    return resolution | _score(found, truth * _PLANNER_REPEATS, time.process_time() - start_s)


def _literal(
    models: list[IdealModel], truth: list[float], draws: int, iterations: int
) -> dict[str, float]:
    rng, start_s = np.random.default_rng(1), time.process_time()
    searches = [gradient_search(model, draws, rng) for model in models]
    found = [next(itertools.islice(search, iterations, None)) for search in searches]
    score = _score(found, truth, time.process_time() - start_s)
    return {"draws": draws, "iterations": iterations} | score


def measure(quick: bool) -> dict[str, Any]:
    """CPU seconds per plan and relative errors on both sides; `quick` omits the last rung."""
    gains = line_gains(POSITIONS, 3.0)
    models = [IdealModel(gains, np.full(len(POSITIONS), 0.15), from_db(db)) for db in BUDGETS_DB]
    truth = [_plan(model, draws=65536, fade_step=0.01) for model in models]
    next(gradient_search(models[0], 10, np.random.default_rng(0)))  # compile before timing
    planner = _planner(models, truth, draws=1024, fade_step=0.15)
    literal = []
    for draws, iterations in LITERAL_RUNGS[:-1] if quick else LITERAL_RUNGS:
        literal.append(_literal(models, truth, draws, iterations))
        if literal[-1]["error"] <= planner["error"]:
            break
    speedup = literal[-1]["cpu_s"] / planner["cpu_s"]
    return {
        "backend": "ideal",
        "speedup": speedup,
        "speedup_is_lower_bound": literal[-1]["error"] > planner["error"],
        "target_speedup": TARGET_SPEEDUP,
        "met": speedup >= TARGET_SPEEDUP,
        "planner": planner,
        "planner_as_evaluate_runs_it": _planner(models, truth),
        "literal": literal,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="omit the slowest rung")
    print(json.dumps(measure(parser.parse_args().quick), indent=2))
