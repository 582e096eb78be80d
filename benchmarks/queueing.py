"""Offered load against queueing theory: the M/D/1 formula and Little's law.

    python -m benchmarks.queueing [--backend sim] [--duration-s 100] [--seed 2]

Prints two Markdown tables.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import sdrrelay
from benchmarks.demo_runs import DEMO, print_table, rows_of

PACKET_BITS = 8 * 1458
ONE_STATIC_LINK = {
    "nodes": [{"name": "near", "position_m": [0, 0]}, {"name": "far", "position_m": [3, 0]}],
    "primary_users": [],
    "channel.fading.model": "none",
    "radio.latency.jitter_s": 0,
    "schedule.queue_packets": 1,
    "survey.duration_s": 1,
}


def relay(options, home, keys):
    """The summary and the folder of a variant of the demo."""
    out = Path(tempfile.mkdtemp(dir=home), "run")
    common = {"radio.backend": options.backend, "seed": options.seed, "survey.prediction_s": 0}
    overrides = common | {"duration_s": options.duration_s} | keys
    return sdrrelay.run(DEMO, out, overrides=overrides, report=False), out


def poisson(rate_bps, at="traffic"):
    return {f"{at}.model": "poisson", f"{at}.rate_bps": rate_bps}


def md1_delay_s(load, service_s, quiet_s, period_s):
    """M/D/1, with a server that rests once in each period.

    It rests for the quiet period, and before that for as long as a frame would not fit. With a
    queue, that is half a frame on average, which raises the load in the time that remains.
    """
    rest_s = quiet_s + service_s
    busy = load / (1 - (quiet_s + service_s / 2) / period_s)
    return service_s + (busy * service_s + rest_s**2 / period_s) / (2 * (1 - busy))


def md1_rows(options, home):
    for period_s in (0.1, 0.5):
        keys = ONE_STATIC_LINK | {"sensing.period_s": period_s}
        _, out = relay(options, home, keys | {"duration_s": 1})
        starts_s = [float(r["start_s"]) for r in rows_of(out / "frames.csv") if r["kind"] == "data"]
        service_s = np.median(np.diff(starts_s))
        quiet_s = float(rows_of(out / "sensing.csv")[0]["end_s"])
        for load in (0.1, 0.3, 0.5, 0.7, 0.8):
            summary, _ = relay(options, home, keys | poisson(load * PACKET_BITS / service_s))
            formula_s = md1_delay_s(load, service_s, quiet_s, period_s)
            times_ms = [1e3 * s for s in (service_s, quiet_s, formula_s, summary["delay_mean_s"])]
            error = summary["delay_mean_s"] / formula_s - 1
            yield [period_s, load, *(f"{ms:.2f}" for ms in times_ms), f"{error:+.1%}"]


def little_rows(options, home):
    summary, out = relay(options, home, poisson(250e3) | poisson(100e3, "traffic.reverse"))
    periods, packets = rows_of(out / "periods.csv"), rows_of(out / "packets.csv")
    for direction, prefix in (("forward", ("source", "node")), ("reverse", "reverse")):
        columns = [c for c in periods[0] if c.endswith("queue_packets") and c.startswith(prefix)]
        queued = np.mean([sum(float(row[column]) for column in columns) for row in periods])
        stays_s = [
            float(row["delivered_s"] or summary["air_s"]) - float(row["created_s"])
            for row in packets
            if row["direction"] == direction and row["outcome"] != "dropped"
        ]
        by_law = sum(stays_s) / summary["air_s"]
        yield [direction, f"{queued:.2f}", f"{by_law:.2f}", f"{by_law / queued - 1:+.1%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backend", default="link", choices=["link", "sim"])
    parser.add_argument("--duration-s", type=float, default=100, help="of each run")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        heads = ["Period, s", "Load", "Frame, ms", "Quiet, ms", "Formula, ms", "Run, ms", "Error"]
        print_table(f"M/D/1 on {options.backend}", heads, md1_rows(options, home))
        heads = ["Direction", "Queued, from periods.csv", "Rate x stay, from packets.csv", "Error"]
        print_table(f"Little's law on {options.backend}", heads, little_rows(options, home))
