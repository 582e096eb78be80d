"""How often the prediction's 95% interval holds the run, how wide it is, and its centre's bias.

    python -m benchmarks.prediction [--seeds 100] [--surveys-s 5 60] [--backend link]
                                    [--workers 1] [--case NAME ...]

Every seed has a survey, a run and a prediction of its own. A run without a prediction counts as a
miss. Under an offered load the prediction is the capacity, which the run must only not exceed.
"""

import argparse
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.demo_runs import DEMO, print_table
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.files import load_scenario


def users(**keys):
    return {f"primary_users.{n}.{key}": value for n in range(6) for key, value in keys.items()}


CASES = {
    "demo": {},
    **{name: {"policy.name": name} for name in ("buffered", "overhear", "direct", "per-node")},
    "low-budget": {"policy.power_budget_dbm": -40},
    "slow-fading": {"channel.fading.coherence_time_s": 10},
    "slow-fading-alone": {"channel.fading.coherence_time_s": 10, "primary_users": []},
    "fading-alone": {"primary_users": []},
    "static-alone": {"channel.fading.model": "none", "primary_users": []},
    "slow-users": users(mean_on_s=10),
    "quick-users": users(mean_on_s=0.2),
    "shared-user": {"primary_users": [{"heard_by": [1, 2, 3], "busy_probability": 0.3}]},
    "latency": {"radio.latency.start_s": 0.01, "sensing.period_s": 0.5},
    "offered": {"traffic.model": "poisson", "traffic.rate_bps": 2e5},
    "indoor": {},
}


class _PredictionTimer(Observer):
    began_s = None

    def phase(self, name, total_s):
        if name == "predict":
            self.began_s = time.process_time()


def trial(job):
    """The run's throughput, the prediction's (low, centre, high), and its CPU time."""
    case, keys = job
    config = DEMO.with_name("indoor.yaml") if case == "indoor" else DEMO
    timer = _PredictionTimer()
    with tempfile.TemporaryDirectory() as folder:
        scenario = load_scenario(config, CASES[case] | keys)
        summary = run_scenario(scenario, Path(folder), observer=timer).content()
    ends = [summary[f"predicted_throughput_{end}bps"] for end in ("low_", "", "high_")]
    if None in ends:
        return None
    return summary["throughput_bps"], *ends, time.process_time() - timer.began_s


def figures(trials, is_offered):
    made = [found for found in trials if found]
    if not made:
        return [f"0 of {len(trials)}", "", "", len(trials), "", "", "", ""]
    runs, lows, centres, highs, cpus_s = zip(*made, strict=True)
    below = 0 if is_offered else sum(run < low for run, low in zip(runs, lows, strict=True))
    above = sum(run > high for run, high in zip(runs, highs, strict=True))
    mean = statistics.fmean(runs)
    capacity = statistics.fmean(centres) if is_offered else mean
    return [
        f"{len(made) - below - above} of {len(trials)}",
        below,
        above,
        len(trials) - len(made),
        f"{mean / 1e3:.0f} ± {statistics.pstdev(runs) / 1e3:.0f}",
        f"{(statistics.fmean(highs) - statistics.fmean(lows)) / capacity:.0%}",
        "" if is_offered else f"{statistics.fmean(centres) / mean - 1:+.1%}",
        f"{statistics.median(cpus_s):.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100, help="how many")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--surveys-s", type=float, nargs="+", default=[5, 60])
    parser.add_argument("--backend", choices=["link", "sim"], default="link")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--case", choices=CASES, nargs="+", default=["demo"])
    options = parser.parse_args()
    heads = ["Case", "Survey", "Held", "Below", "Above", "Not predicted", "Runs, kbit/s"]
    heads += ["Width", "Bias", "CPU s"]
    print_table(f"The prediction on {options.backend}", heads, [])
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor(options.workers) as pool:
        for case in options.case:
            for survey_s in options.surveys_s:
                keys = {"radio.backend": options.backend, "survey.duration_s": survey_s}
                trials = list(pool.map(trial, [(case, keys | {"seed": seed}) for seed in seeds]))
                cells = [case, f"{survey_s:g} s", *figures(trials, case == "offered")]
                print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
