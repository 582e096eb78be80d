"""How fast plans and decisions are made, in CPU time.

    python -m benchmarks.engine [--quick]

Prints one JSON object, and exits with status 1 if a target is missed.
"""

import argparse
import json
import sys
import time

import numpy as np

from benchmarks import ideal_planner
from sdrrelay.engine.frames import RadioLimits
from sdrrelay.engine.links import LinkEstimates
from sdrrelay.engine.plan import Problem
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.engine.policy import Turn
from sdrrelay.engine.statistics import Statistics, quantiles_db
from sdrrelay.radio.base import TxGains

POLICIES = ("paper", "buffered")
NODE_COUNTS = (8, 16, 32)
DECISIONS = 20_000


def problem(node_count):
    """The demo's line, radios and activity, continued to any length, after a 60 s survey."""
    rng = np.random.default_rng(1)
    x_m = np.cumsum([0, *np.resize([8, 13], node_count - 1)])
    mean_db = 79.3 - 30 * np.log10(np.maximum(np.abs(x_m[:, None] - x_m), 1))
    fades_db = quantiles_db(10 * np.log10(rng.exponential(size=10_000)))
    patterns, busy = {}, rng.random(node_count) < 0.15
    for _ in range(600):
        busy ^= rng.random(node_count) < np.where(busy, 0.1, 0.1 * 0.15 / 0.85)
        pattern = tuple(busy.tolist())
        patterns[pattern] = patterns.get(pattern, 0.0) + 1
    statistics = Statistics(mean_db[:, :, None] + fades_db, 0.2, patterns, 10.0)
    limits = RadioLimits(2e6, 1462, TxGains(-89.75, -10.0, 0.25), 1.0, 324e-6, 0.099, 256)
    return Problem(statistics, limits, 10**-2.5, "guarded")


def planning(policy):
    PLANNERS[policy](problem(3))  # compile before timing
    cpu_s = []
    for count in NODE_COUNTS:
        case, began_s = problem(count), time.process_time()
        PLANNERS[policy](case)
        cpu_s.append(time.process_time() - began_s)
    exponent = float(np.log2(cpu_s[-1] / cpu_s[-2]))
    return {
        "cpu_s": dict(zip(NODE_COUNTS, cpu_s, strict=True)),
        "growth_exponent": exponent,
        "met": cpu_s[-1] < 10 and exponent <= 3,
    }


def decision(policy):
    """The demo's source, from five probed SNRs to an action, with queues that never repeat."""
    case = problem(6)
    chooser = PLANNERS[policy](case).part(0).policy()
    links = LinkEstimates(case.node_plan(0), case.model)
    rng = np.random.default_rng(2)
    draws = case.statistics.joint_base_snrs_db()[0, 1:].T - 25
    inputs = []
    for index in range(DECISIONS):
        relays = rng.integers(40, 140, 4).tolist()
        queues, room = (2**30, *relays, 0), (0, *(256 - n for n in relays), 2**30)
        turn = Turn(0, 5, queues, room, 0.0, float(index), index, None, 0, None)
        inputs.append((turn, dict(enumerate(draws[index % len(draws)].tolist(), start=1))))
    chooser.decide(inputs[0][0], inputs[0][1])  # compile before timing
    began_s = time.process_time()
    for turn, snrs_db in inputs:
        chooser.decide(turn, links.usable_base_snrs_db(snrs_db, -25.0, False))
    cpu_s = (time.process_time() - began_s) / DECISIONS
    burst_s = case.model.airtime_s[-1][1]
    return {
        "cpu_s": cpu_s,
        "shortest_burst_s": burst_s,
        "share_of_burst": cpu_s / burst_s,
        "met": cpu_s < 0.01 * burst_s,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="omit the slowest literal run")
    parts = {"ideal_planner": ideal_planner.measure(parser.parse_args().quick)}
    for name in POLICIES:
        parts[f"planning_{name}"], parts[f"decision_{name}"] = planning(name), decision(name)
    print(json.dumps(parts, indent=2))
    sys.exit(0 if all(part["met"] for part in parts.values()) else 1)
