"""ping and iperf3 through `sdrrelay tunnel`, on the demo without primary users.

    sudo .venv/bin/python -m benchmarks.tunnel [--backend link] [--policy overhear] [--seeds 1 2]

Prints a Markdown table. The tunnel and the saturated run that it is compared with share one survey
and one seed. The saturated figure covers the same seconds as the transfer, and so the same fading.
"""

import argparse
import json
import math
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import sdrrelay
from benchmarks.demo_runs import DEMO, mean_text, print_table, rows_of

FAR = "10.77.0.2"
PING_EVERY_S = 0.2
NEAR_SIDE, FAR_SIDE = (f"sdrrelay-bench-{os.getpid()}-{end}" for end in "ab")


@contextmanager
def running(*command, **options):
    """Leaving the block is Ctrl-C."""
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)


def within(namespace, *command):
    return running("ip", "netns", "exec", namespace, *command, stdout=subprocess.PIPE)


@contextmanager
def tunnel(settings, survey, out):
    command = [sys.executable, "-m", "sdrrelay", "tunnel", DEMO, "--survey", survey, "--out", out]
    command += ["--namespaces", NEAR_SIDE, FAR_SIDE, *(f"--set={text}" for text in settings)]
    log = out.with_suffix(".txt")
    with (
        log.open("w") as file,
        running(*command, stdout=subprocess.DEVNULL, stderr=file) as process,
    ):
        while "The tunnel is ready" not in log.read_text() and process.poll() is None:
            time.sleep(0.05)
        if process.poll() is None:
            yield
    if process.returncode:
        raise SystemExit(log.read_text())


def pinging(count):
    return within(NEAR_SIDE, "ping", "-n", "-c", count, "-i", PING_EVERY_S, FAR)


def ping_figures(output):
    times_s = [float(ms) / 1e3 for ms in re.findall(r"time=([\d.]+) ms", output)]
    return {
        "sent": int(re.search(r"(\d+) packets transmitted", output)[1]),
        "returned": len(times_s),
        "median_s": statistics.median(times_s) if times_s else math.nan,
    }


def transfer(duration_s, congestion):
    """iperf3's own result, and the pings that ran beside it."""
    flags = ["--time", duration_s, *(["--congestion", congestion] if congestion else [])]
    with within(FAR_SIDE, "iperf3", "--server", "--one-off", "--forceflush") as server:
        server.stdout.readline()  # it listens
        with (
            within(NEAR_SIDE, "iperf3", "--client", FAR, "--json", *flags) as client,
            pinging(round(duration_s / PING_EVERY_S)) as ping,
        ):
            result, pings = json.load(client.stdout), ping_figures(ping.stdout.read())
        if "error" in result:
            raise SystemExit(f"iperf3: {result['error']}")
        server.communicate()
    return result["end"], pings


def saturated_bps(settings, survey, out, start_s, end_s):
    keys = [*settings, f"duration_s={end_s + 1}", "survey.prediction_s=0"]
    sdrrelay.run(DEMO, out, overrides=keys, survey=survey, report=False)
    rows = [(float(r["time_s"]), int(r["delivered_bytes"])) for r in rows_of(out / "periods.csv")]
    first_bytes, last_bytes = np.interp([start_s, end_s], *zip(*rows, strict=True))
    return 8 * (last_bytes - first_bytes) / (end_s - start_s)


def measure(options, seed, home):
    settings = ["primary_users=[]", f"radio.backend={options.backend}", f"seed={seed}"]
    settings += [f"policy.name={options.policy}", *options.set]
    survey, out = home / "survey", home / "tunnel"
    sdrrelay.survey(DEMO, survey, overrides=settings)
    with tunnel(settings, survey, out):
        with pinging(options.pings) as ping:
            idle = ping_figures(ping.stdout.read())
        tcp, loaded = transfer(options.duration_s, options.congestion)
    summary = json.loads((out / "summary.json").read_text())
    goodput_bps = tcp["sum_received"]["bits_per_second"]
    segments = [row for row in rows_of(out / "packets.csv") if int(row["bytes"]) > 1000]
    start_s = min(float(row["created_s"]) for row in segments)
    end_s = max(float(row["delivered_s"] or 0) for row in segments)
    most_bps = saturated_bps(settings, survey, home / "saturated", start_s, end_s)
    for warning in summary["warnings"]:
        print(f"Seed {seed}: {warning}")
    return {
        "Median ping on the idle chain, ms": 1e3 * idle["median_s"],
        f"TCP goodput with {tcp['sender_tcp_congestion']}, kbit/s": goodput_bps / 1e3,
        "Share of the saturated throughput, %": 100 * goodput_bps / most_bps,
        "Median ping beside TCP, ms": 1e3 * loaded["median_s"],
        "Pings lost": sum(pings["sent"] - pings["returned"] for pings in (idle, loaded)),
        "Lag behind the wall clock at the end, s": summary["wall_s"] - summary["air_s"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backend", default="sim", choices=["sim", "link"])
    parser.add_argument("--policy", default="paper")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--pings", type=int, default=50, help="on the idle chain")
    parser.add_argument("--duration-s", type=int, default=30, help="of the transfer")
    parser.add_argument("--congestion", help="TCP's algorithm, such as cubic; else the system's")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--out", type=Path, help="keep the runs in this new folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        home = options.out or Path(folder)
        runs = [measure(options, seed, home / str(seed)) for seed in options.seeds]
    rows = [[name, mean_text((run[name] for run in runs), 1)] for name in runs[0]]
    title = f"`{options.policy}` on `{options.backend}`, seeds {options.seeds}"
    print_table(title, ["Figure", "Mean, with its 95% interval"], rows)
