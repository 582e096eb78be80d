"""What the benchmarks of the demo share: runs in folders that are thrown away, and tables."""

import csv
import tempfile
import time
from pathlib import Path

from sdrrelay.campaigns.statistics import mean_interval
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.files import load_scenario

DEMO = Path(__file__).parents[1] / "configs" / "demo.yaml"


class _RelayTimer(Observer):
    began_s = ended_s = 0.0

    def phase(self, name, total_s):
        if name == "relay":
            self.began_s = time.process_time()

    def period(self, record):
        self.ended_s = time.process_time()


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def print_table(title, heads, rows):
    print(f"\n{title}\n")
    for cells in (heads, ["---"] * len(heads), *rows):
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def interval_text(interval, digits):
    spread = "" if interval.half_width is None else f" ± {interval.half_width:.{digits}f}"
    return f"{interval.mean:.{digits}f}{spread}"


def mean_text(values, digits):
    """The mean of one value for each seed, with its 95% interval."""
    return interval_text(mean_interval(list(values)), digits)


def run_demo(overrides, survey=None, after_s=0.0, config=DEMO.name):
    """The summary, with the relay phase's `cpu_s` and the throughput from `after_s` on."""
    defaults = {"radio.backend": "link", "survey.prediction_s": 0}
    scenario = load_scenario(DEMO.with_name(config), defaults | overrides)
    timer = _RelayTimer()
    with tempfile.TemporaryDirectory() as folder:
        summary = run_scenario(scenario, Path(folder), survey=survey, observer=timer).content()
        if summary["status"] != "complete":
            raise SystemExit(f"{overrides}: {summary['reason']}")
        periods = rows_of(Path(folder, "periods.csv"))
    first = next(row for row in periods if float(row["time_s"]) >= after_s)
    late_bits = 8 * (summary["delivered_bytes"] - int(first["delivered_bytes"]))
    late_bps = late_bits / (summary["air_s"] - float(first["time_s"]))
    return summary | {"cpu_s": timer.ended_s - timer.began_s, "late_throughput_bps": late_bps}
