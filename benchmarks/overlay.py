"""Six virtual Plutos on a desk, under an overlay: link SNRs, policies and a shortened campaign.

python -m benchmarks.overlay [--parts links policies campaign] [--world configs/demo.yaml]

It runs on the wall clock, for about a quarter of an hour, and is best given two idle cores.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean

from benchmarks.emulator import SDRRELAY, emulated
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_chain
from sdrrelay.experiment.twin import LINKS_FILE
from sdrrelay.results.survey import read_survey
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.simulation import build_world
from sdrrelay.units import from_db, to_db

CONFIGS = Path(__file__).parent.parent / "configs"
POLICIES = ("buffered", "paper", "direct-reuse", "per-node-reuse")
PARTS = ("links", "policies", "campaign")


@contextmanager
def desk(folder: Path):
    """The overrides that put a scenario on the virtual Plutos of desk.yaml."""
    written = folder / "desk.yaml"
    with emulated(CONFIGS / "desk.yaml", written):
        served = load_scenario(written)
        yield {
            "radio.backend": "pluto",
            "radio.permitted_band_hz": [902e6, 928e6],
            "overlay.enabled": True,
            "sensing.period_s": served.sensing.period_s,
        } | {f"nodes.{index}.uri": node.uri for index, node in enumerate(served.nodes)}


def links(scenario, folder: Path) -> dict:
    """Each link's surveyed mean against the world's, at the same instants and in the long run."""
    clock, world = backend_of(scenario).run_clock(), build_world(scenario)

    async def survey() -> float:
        async with backend_of(scenario).open_chain(clock) as chain:
            start_s = clock.now_s()
            await survey_chain(scenario, chain, folder, Observer())
            return start_s

    folder.mkdir()
    start_s = clock.run(survey())
    measured, imposed = defaultdict(list), defaultdict(list)
    with (folder / LINKS_FILE).open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            link = tuple(scenario.node_names.index(row[end]) for end in ("sender", "receiver"))
            measured[link].append(from_db(-float(row["path_loss_db"])))
            imposed[link].append(world.link_gain(*link, start_s + float(row["time_s"])))
    errors_db = [to_db(fmean(measured[link]) / fmean(imposed[link])) for link in measured]
    long_run_db = [
        to_db(fmean(measured[link])) - world.mean_path_gain_db(*link) for link in measured
    ]
    return {
        "links": len(measured),
        "fewest_readings": min(map(len, measured.values())),
        "mean_error_db": fmean(errors_db),
        "worst_error_db": max(errors_db, key=abs),
        "worst_error_from_long_run_mean_db": max(long_run_db, key=abs),
    }


def policies(scenario, folder: Path, survey: Path, repeats: int) -> dict:
    """The same seeds and survey on the desk and on `sim`, which is given the desk's delays."""
    latency = vars(read_survey(survey).timing) | {"jitter_s": 0.0}
    on_sim = {"radio.backend": "sim", "radio.latency": latency, "schedule.reuse": "never"}
    rates_bps = {"pluto": defaultdict(list), "sim": defaultdict(list)}
    hops, segments, breaches = Counter(), set(), []
    for seed in range(scenario.seed, scenario.seed + repeats):
        for policy in POLICIES:
            for backend, changes in (("pluto", {}), ("sim", on_sim)):
                out = folder / f"{backend}-{policy}-{seed}"
                chosen = with_overrides(scenario, changes | {"seed": seed, "policy.name": policy})
                summary = run_scenario(chosen, out, survey=survey).content()
                if summary["status"] != "complete":
                    sys.exit(f"{out.name}: {summary['reason']}")
                rates_bps[backend][policy].append(summary["throughput_bps"])
                print(out.name, f"{summary['throughput_bps']:.0f} bit/s", file=sys.stderr)
                if backend == "pluto":
                    hops.update(summary["packets_by_hop_length"])
                    breaches += audit_folder(out)
                    with (out / "frames.csv").open(newline="", encoding="utf-8") as file:
                        rows = csv.DictReader(file)
                        segments |= {(row["segment_head"], row["segment_end"]) for row in rows}
    means_bps = {
        backend: {policy: round(fmean(rates)) for policy, rates in by_policy.items()}
        for backend, by_policy in rates_bps.items()
    }
    return {
        "latency": latency,
        "throughput_bps": means_bps,
        "ranking": {b: sorted(m, key=m.get, reverse=True) for b, m in means_bps.items()},
        "segments_used": len(segments),
        "packets_by_hop_length": dict(sorted(hops.items())),
        "audit_breaches": breaches,
    }


def campaign(on_desk: dict, folder: Path) -> dict:
    """The activity figure, with two policies, two points and one repeat."""
    changes = {key: value for key, value in on_desk.items() if key.startswith("nodes.")}
    changes |= {"duration_s": 10, "survey.duration_s": 15}
    shortened = {
        "scenario": str((CONFIGS / "overlay.yaml").resolve()),
        "set": changes | {"policy.power_budget_dbm": -19.3},
        "sweep": {
            "radio.backend": ["sim", "pluto"],
            "policy.name": ["paper", "per-node-reuse"],
            "primary_users.*.busy_probability": [0, 0.3],
        },
        "radios": {"reference_every_blocks": 0},
    }
    file = folder.with_suffix(".yaml")
    file.write_text(json.dumps(shortened), encoding="utf-8")
    subprocess.run([*SDRRELAY, "campaign", file, "--out", folder], stdout=sys.stderr, check=True)
    subprocess.run([*SDRRELAY, "report", folder, "--export"], stdout=sys.stderr, check=True)
    with (folder / "results.csv").open(newline="", encoding="utf-8") as results:
        statuses = Counter(row["status"] for row in csv.DictReader(results))
    return {"runs": dict(statuses), "figures": sorted(p.name for p in folder.glob("*/paper-*.png"))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--world", type=Path, default=CONFIGS / "demo.yaml")
    parser.add_argument("--duration-s", type=float, default=40.0, help="of each run")
    parser.add_argument("--survey-s", type=float, default=90.0)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--out", type=Path, help="keep the runs in this new folder")
    options = parser.parse_args()
    result = {"backend": "pluto", "medium": "virtual Plutos", "world": options.world.name}
    with tempfile.TemporaryDirectory() as scratch, desk(Path(scratch)) as on_desk:
        folder = options.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        lengths = {"duration_s": options.duration_s, "survey.duration_s": options.survey_s}
        scenario = load_scenario(options.world, on_desk | lengths | {"survey.prediction_s": 0})
        if {"links", "policies"} & set(options.parts):
            result["links"] = links(scenario, folder / "survey")
            print(result["links"], file=sys.stderr)
        if "policies" in options.parts:
            result["policies"] = policies(scenario, folder, folder / "survey", options.repeats)
        if "campaign" in options.parts:
            result["campaign"] = campaign(on_desk, folder / "campaign")
    print(json.dumps(result | {"load_average": os.getloadavg()[2]}, indent=2))


if __name__ == "__main__":
    main()
