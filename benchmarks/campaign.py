"""How campaigns scale: two workers against one, and resuming a finished campaign of 1000 runs.

python -m benchmarks.campaign [--json] [--set KEY=VALUE]

Times are those of the whole command on the wall clock, so two cores must be idle.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sdrrelay.campaigns.points import load_campaign
from sdrrelay.results.campaign import run_folder

CAMPAIGN = Path(__file__).parent.parent / "configs" / "campaign.yaml"
RESUMED_RUNS = 1000


def command(out: Path, overrides: list[str], workers: int) -> tuple[float, float, dict]:
    """Wall time, CPU time and result of one `sdrrelay campaign`."""
    arguments = [sys.executable, "-m", "sdrrelay", "campaign", str(CAMPAIGN), "--json"]
    arguments += [f"--out={out}", f"--workers={workers}", *(f"--set={o}" for o in overrides)]
    start_s, cpu_s = time.monotonic(), children_cpu_s()
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    return time.monotonic() - start_s, children_cpu_s() - cpu_s, json.loads(done.stdout)


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure_resume(out: Path) -> float:
    """Resuming reads no samples, so the finished runs are copies of one short run."""
    short = ["duration_s=0.5", "survey.duration_s=2", "survey.prediction_s=0"]
    command(out, [*short, "repeats=1"], workers=2)
    model = next((out / "runs").iterdir())
    budgets_dbm = [-40 + 0.5 * step for step in range(50)]
    overrides = [*short, f"sweep.policy.power_budget_dbm={budgets_dbm}", "repeats=5"]
    for point in load_campaign(CAMPAIGN, overrides).points:
        for repeat in range(5):
            if not (target := out / run_folder(point.name, repeat)).exists():
                shutil.copytree(model, target)
    wall_s, _, result = command(out, overrides, workers=2)
    assert (result["complete_runs"], result["new_runs"]) == (RESUMED_RUNS, 0)
    return wall_s


def measure(overrides: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as temporary:
        resume_s = measure_resume(Path(temporary, "resumed"))  # also compiles the inner loops
        one_s, one_cpu_s, result = command(Path(temporary, "one"), overrides, 1)
        two_s, two_cpu_s, _ = command(Path(temporary, "two"), overrides, 2)
    return {
        "runs": result["complete_runs"],
        "one_worker_s": one_s,
        "two_workers_s": two_s,
        "speed_up": one_s / two_s,
        "one_worker_cpu_s": one_cpu_s,
        "two_workers_cpu_s": two_cpu_s,
        f"resume_{RESUMED_RUNS}_runs_s": resume_s,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    figures = measure(options.set)
    if options.json:
        print(json.dumps({"backend": "link", **figures}, indent=2))
    else:
        print("backend link", *(f"{name} {value:.4g}" for name, value in figures.items()), sep="\n")
