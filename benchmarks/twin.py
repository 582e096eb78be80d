"""How well the twin of a virtual bench predicts that bench's throughput.

python -m benchmarks.twin [--json] [--duration-s 60] [--case NAME]

The survey and the run each get a fresh emulator with the same seed, so both meet the same fading
and activity. The bench runs on the wall clock: the machine's load must not change in between.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.emulator import SDRRELAY, emulated
from sdrrelay.scenario.files import load_scenario

DEMO = Path(__file__).parent.parent / "configs" / "demo.yaml"
CASES = {
    "demo": [],
    "slow-fading": ["channel.fading.coherence_time_s=10"],
    "static": ["channel.fading.model=none"],
}
TWIN_SEEDS = 3


def command(*arguments: object, settings: list[str]) -> dict:
    words = [*SDRRELAY, *map(str, arguments), "--json", *(f"--set={s}" for s in settings)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def on_bench(
    job: str, out: Path, *arguments: object, world: list[str], settings: list[str]
) -> dict:
    bench = out.with_suffix(".yaml")
    with emulated(DEMO, bench, *(f"--set={s}" for s in world)):
        return command(job, bench, "--out", out, *arguments, settings=settings)


def measure(world: list[str], duration_s: float, folder: Path) -> dict[str, object]:
    survey = folder / "survey"
    settings = [f"duration_s={duration_s}", f"survey.duration_s={duration_s}"]
    settings += ["survey.prediction_s=0"]
    on_bench("survey", survey, world=world, settings=settings)
    run = on_bench("run", folder / "run", "--survey", survey, world=world, settings=settings)
    twins = [
        command("run", survey / "twin.yaml", "--out", folder / f"twin{n}", settings=[f"seed={n}"])
        for n in range(1, TWIN_SEEDS + 1)
    ]
    twin_bps = sum(twin["throughput_bps"] for twin in twins) / TWIN_SEEDS
    return {
        "repeats": load_scenario(survey / "twin.yaml").channel.links.repeats,
        "bench_bps": run["throughput_bps"],
        "twin_bps": twin_bps,
        "twin_by_seed_bps": [twin["throughput_bps"] for twin in twins],
        "error": twin_bps / run["throughput_bps"] - 1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--duration-s", type=float, default=60.0)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--out", type=Path, help="keep the surveys and runs in this new folder")
    options = parser.parse_args()
    results = {}
    with tempfile.TemporaryDirectory() as temporary:
        for case in options.case or CASES:
            folder = Path(options.out or temporary, case)
            folder.mkdir(parents=True)
            result = results[case] = measure(CASES[case], options.duration_s, folder)
            if not options.json:
                print(
                    f"{case}: virtual Plutos {result['bench_bps'] / 1e3:.1f} kbit/s, twin on link "
                    f"({result['repeats']}) {result['twin_bps'] / 1e3:.1f}: {result['error']:+.1%}",
                    flush=True,
                )
    if options.json:
        print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
