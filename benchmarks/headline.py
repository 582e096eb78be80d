"""Measures every headline figure again, and prints the tables of docs/figures.md.

    sudo .venv/bin/python -m benchmarks.headline

It needs an idle machine, root for the tunnel, and Debian's libiio0, libliquid-dev, iproute2,
iputils-ping and iperf3. If one benchmark fails, the others still run.
"""

import os
import platform
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

WORKERS = f"--workers {os.cpu_count()}"
BASELINES = "direct per-node direct-reuse per-node-reuse"
BENCH_LATENCY = (
    "--set radio.latency.start_s=0.03 --set radio.latency.jitter_s=0.006 "
    "--set sensing.period_s=0.5 --set primary_users=[] --duration 60"
)
BENCHMARKS = [
    f"delay {WORKERS} --policies paper buffered overhear {BASELINES}",
    f"delay {WORKERS} {BENCH_LATENCY}",
    "demo speed vacating",
    "modem_peers",
    "tunnel",
    "plutos --seeds 3",
]


def main():
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = name[1] if name else platform.machine()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for benchmark in BENCHMARKS:
        print(f"\n## python -m benchmarks.{benchmark}", flush=True)
        began_s = time.monotonic()
        command = [sys.executable, "-m", *shlex.split(f"benchmarks.{benchmark}")]
        if subprocess.run(command, cwd=Path(__file__).parents[1]).returncode:
            failed.append(benchmark)
        print(f"\nThat took {time.monotonic() - began_s:.0f} s.")
    if failed:
        sys.exit(f"These benchmarks failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
