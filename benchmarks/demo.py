"""The demo as a whole: speed, `link` against `sim`, the time to vacate, and growth.

    python -m benchmarks.demo [speed] [vacating] [growth]

Prints Markdown tables, with 95% intervals over the seeds. `speed` needs an idle machine.
"""

import argparse
import json
import multiprocessing
import re
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.demo_runs import DEMO, interval_text, mean_text, print_table, run_demo
from benchmarks.emulator import SDRRELAY
from sdrrelay.campaigns.statistics import paired_ratio

SEEDS = range(1, 6)
VACATING_S = 200


def _command(backend, seed):
    """The summary of `sdrrelay run` on the demo, with the whole command's wall time."""
    with tempfile.TemporaryDirectory() as folder:
        words = [*SDRRELAY, "run", DEMO, "--out", folder, "--json"]
        words += [f"--set=radio.backend={backend}", f"--set=seed={seed}"]
        began_s = time.monotonic()
        output = subprocess.run(words, capture_output=True, check=True).stdout
        return json.loads(output) | {"command_s": time.monotonic() - began_s}


def speed():
    _command("sim", 0)  # compiles whatever is not cached yet
    runs = {backend: [_command(backend, seed) for seed in SEEDS] for backend in ("sim", "link")}
    on_sim = [run["throughput_bps"] for run in runs["sim"]]
    rows = [
        [
            f"`{backend}`",
            mean_text((run["air_s"] / run["wall_s"] for run in own), 1),
            mean_text((run["command_s"] for run in own), 1),
            interval_text(paired_ratio([run["throughput_bps"] for run in own], on_sim), 2),
        ]
        for backend, own in runs.items()
    ]
    heads = ["Backend", "Relay phase, times real time", "Whole command, s", "Throughput over `sim`"]
    print_table(f"`sdrrelay run configs/demo.yaml`, seeds 1 to {SEEDS[-1]}", heads, rows)


def vacating():
    """On `sim`, where the detector works on samples. An onset that met nothing cannot be late."""
    keys = [{"radio.backend": "sim", "duration_s": VACATING_S, "seed": seed} for seed in SEEDS]
    with ProcessPoolExecutor() as pool:
        figures = [summary["protection"] for summary in pool.map(run_demo, keys)]
    times = [each["vacate"] for each in figures]
    misses = sum(each["misses"] for each in figures)
    windows = sum(each["occupied_windows"] for each in figures)
    rows = [
        ["Onsets, counted once for each node in range", sum(t["count"] for t in times)],
        ["Of those, met a transmission of that node", sum(t["overlapped"] for t in times)],
        [
            f"Of those, later than {1e3 * times[0]['deadline_s']:.0f} ms",
            sum(t["late"] for t in times),
        ],
        ["Longest time to vacate, ms", f"{1e3 * max(t['max_s'] for t in times):.0f}"],
        ["Quiet periods in which a user was missed", f"{misses} of {windows}"],
        ["Users' on-time overlapped, %", mean_text((100 * f["overlap_share"] for f in figures), 2)],
    ]
    print_table(
        f"The demo on `sim`, {len(SEEDS)} runs of {VACATING_S} s", ["Figure", "Value"], rows
    )


def _measured(keys):
    """The peak is Linux's own figure, because `ru_maxrss` starts from the parent's."""
    cpu_s = run_demo(keys)["cpu_s"]
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return cpu_s, int(peak_kb) / 1024


def growth():
    """Ten times the duration, ten times the payload, and ten times the nodes."""
    x_m = np.cumsum([0, *np.resize([8, 13], 59)]).tolist()
    long_chain = {
        "nodes": [{"position_m": [x, 0]} for x in x_m],
        "primary_users": [{"position_m": [x, 1.5], "power_dbm": -63} for x in x_m[::6]],
        "policy.power_budget_dbm": -15,
    }
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, str(size)) for size in (2_000_000, 20_000_000)]
        for file in files:
            file.write_bytes(np.random.default_rng(0).bytes(int(file.name)))
        pairs = {
            "duration, on `sim`": [{"radio.backend": "sim", "duration_s": s} for s in (20, 200)],
            "payload, on `link`": [
                {"traffic.file": str(file), "duration_s": 1000} for file in files
            ],
            "nodes, on `link`": [{}, long_chain],
        }
        rows = []
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            for name, pair in pairs.items():
                (cpu_s, peak_mb), (big_cpu_s, big_peak_mb) = pool.map(_measured, pair, chunksize=1)
                ratios = (f"{big_cpu_s / cpu_s:.1f}", f"{big_peak_mb / peak_mb:.2f}")
                rows.append([name, *ratios, f"{peak_mb:.0f}"])
    heads = ["Ten times the", "CPU time of the relay phase", "Peak memory", "Over MB"]
    print_table("Growth, each in a fresh process", heads, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, vacating, growth)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    for name in parser.parse_args().parts or parts:
        parts[name]()
