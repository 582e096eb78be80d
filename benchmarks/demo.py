"""The demo as a whole: speed, `link` against `sim`, the time to vacate, and growth.

    python benchmarks/demo.py [backends] [vacating] [growth]

Prints one JSON object. Speeds are in CPU time; growth is measured in fresh processes.
"""

import argparse
import json
import multiprocessing
import re
import tempfile
from pathlib import Path

import numpy as np
from demo_runs import run_demo


def backends():
    sim, link = (run_demo({"radio.backend": b, "duration_s": 120}) for b in ("sim", "link"))
    return {
        "sim_air_over_wall": sim["air_s"] / sim["wall_s"],
        "sim_air_over_cpu": sim["air_s"] / sim["cpu_s"],
        "sim_power_over_budget_db": sim["mean_power_dbm"] - sim["power_budget_dbm"],
        "sim_throughput_bps": sim["throughput_bps"],
        "link_throughput_over_sim": link["throughput_bps"] / sim["throughput_bps"],
        "link_speed_over_sim": sim["cpu_s"] / link["cpu_s"],
    }


def vacating():
    return run_demo({"duration_s": 1000, "survey.duration_s": 1000})["protection"]["vacate"]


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
            "sim_duration": [{"radio.backend": "sim", "duration_s": s} for s in (20, 200)],
            "link_payload": [{"traffic.file": str(file), "duration_s": 1000} for file in files],
            "link_nodes": [{}, long_chain],
        }
        result = {}
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            for name, pair in pairs.items():
                (cpu_s, peak_mb), (big_cpu_s, big_peak_mb) = pool.map(_measured, pair, chunksize=1)
                result[name] = {
                    "cpu_ratio": big_cpu_s / cpu_s,
                    "peak_ratio": big_peak_mb / peak_mb,
                    "peak_mb": peak_mb,
                }
    return result


if __name__ == "__main__":
    parts = {part.__name__: part for part in (backends, vacating, growth)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    print(
        json.dumps({name: parts[name]() for name in parser.parse_args().parts or parts}, indent=2)
    )
