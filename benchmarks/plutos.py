"""Throughput on six virtual Plutos over that on `sim`, and where a frame's time goes.

    python -m benchmarks.plutos [--policy paper] [--seeds 5] [FLAGS OF `sdrrelay emulate`]

It runs the demo without primary users, always under `paper` on `sim`. Virtual Plutos run on the
wall clock, so the machine must be idle. The times come from the emulator's log of the air. The
runs' warnings come last, and say if the host was too slow to stream in short blocks.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from bisect import bisect_left
from collections import Counter
from itertools import pairwise
from pathlib import Path

from benchmarks.demo_runs import DEMO, mean_text, print_table, rows_of
from benchmarks.emulator import SDRRELAY, emulated

PARTS = {
    "probe start": "The probe's LO, gain and samples",
    "probe air": "The probe on the air",
    "probe end": "The listeners' last blocks, their readings and the decision",
    "data start": "The burst's first samples, with its LO and gain",
    "data air": "The burst on the air",
    "data end": "The listener's last block, decoding, the ACK and the token",
    "wait": "Waiting for a better fade",
    "quiet": "Quiet periods, and the time before them that no frame fits",
}


def run(scenario, folder, settings):
    words = [*SDRRELAY, "run", scenario, "--out", folder, "--json", *settings]
    done = subprocess.run([*words, "--set=survey.prediction_s=0"], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def time_spent(folder, log, origin_s):
    """Seconds by part, and the number of bursts. One segment sends, so nothing overlaps."""
    events = [json.loads(line) for line in log.read_text().splitlines()[1:]]
    on_air = sorted(
        (e["start_s"] - origin_s, e["end_s"] - origin_s) for e in events if e["kind"] == "burst"
    )
    sent = sorted(
        {
            (float(r["start_s"]), float(r["end_s"]), r["kind"])
            for r in rows_of(folder / "frames.csv")
        }
    )
    quiets_s = sorted(float(r["start_s"]) for r in rows_of(folder / "sensing.csv"))
    waits_s = [
        float(r["time_s"]) for r in rows_of(folder / "decisions.csv") if r["choice"] == "wait"
    ]
    spent, bursts = Counter(), 0
    for (start_s, end_s, kind), (next_s, *_) in pairwise(sent):
        pieces = on_air[bisect_left(on_air, (start_s,)) : bisect_left(on_air, (end_s,))]
        if not pieces:
            continue
        first_s, last_s = pieces[0][0], pieces[-1][1]
        bursts += kind == "data"
        spent[f"{kind} start"] += first_s - start_s
        spent[f"{kind} air"] += last_s - first_s
        answered_s = next((time_s for time_s in waits_s if last_s < time_s < next_s), next_s)
        if bisect_left(quiets_s, last_s) < bisect_left(quiets_s, next_s):
            spent["quiet"] += next_s - last_s
        else:
            spent[f"{kind} end"] += answered_s - last_s
            spent["wait"] += next_s - answered_s
    return spent, bursts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--policy", default="paper", help="on the virtual Plutos")
    parser.add_argument("--seeds", type=int, default=5)
    arguments, flags = parser.parse_known_args()
    rates_bps, spent, bursts, warnings = [], Counter(), 0, []
    for seed in range(1, arguments.seeds + 1):
        world = ["--set=primary_users=[]", "--set=policy.name=paper", f"--set=seed={seed}"]
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            bench, log = folder / "bench.yaml", folder / "air.jsonl"
            on_sim = run(DEMO, folder / "sim", world)
            with emulated(DEMO, bench, *world, "--log", log, *flags):
                on_plutos = run(bench, folder / "plutos", [f"--set=policy.name={arguments.policy}"])
            origin_s = on_plutos["provenance"]["monotonic_origin_s"]
            seconds, count = time_spent(folder / "plutos", log, origin_s)
        spent, bursts = spent + seconds, bursts + count
        rates_bps.append((on_plutos["throughput_bps"], on_sim["throughput_bps"]))
        warnings += [f"Seed {seed}: {text}" for text in on_plutos["warnings"]]
    rows = [
        [
            f"`{arguments.policy}` on virtual Plutos, kbit/s",
            mean_text((p / 1e3 for p, _ in rates_bps), 0),
        ],
        ["`paper` on `sim`, kbit/s", mean_text((s / 1e3 for _, s in rates_bps), 0)],
        ["Share, %", mean_text((100 * p / s for p, s in rates_bps), 0)],
    ]
    print_table(f"Seeds 1 to {arguments.seeds}", ["Figure", "Mean, with its 95% interval"], rows)
    times_s = {text: spent[part] for part, text in PARTS.items() if spent[part]}
    rows = [
        [text, f"{1e3 * time_s / bursts:.1f}", f"{time_s / spent.total():.0%}"]
        for text, time_s in (times_s | {"All": spent.total()}).items()
    ]
    print_table("Where the time goes", ["Part", "ms for each burst", "Share"], rows)
    print("", *warnings, sep="\n")


if __name__ == "__main__":
    main()
