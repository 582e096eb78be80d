"""How close `sdrrelay route` comes to planning every possible route.

python -m benchmarks.route [--json] [--sites 12] [--nodes 6]

Sites are random: nodes in a yard, with shadowing, unequal directions and missing links. Every
second one has primary users, and every third uses the policy `buffered`.
"""

import argparse
import json
import tempfile
import time
from itertools import permutations
from pathlib import Path

import numpy as np

from sdrrelay.engine.planner import PLANNERS
from sdrrelay.inputs.links.reader import read_links
from sdrrelay.routing.forecast import forecast
from sdrrelay.routing.job import choose_route
from sdrrelay.routing.site import Site
from sdrrelay.scenario.files import load_scenario, with_overrides


def write_site(path: Path, count: int, rng: np.random.Generator) -> None:
    places_m = np.vstack([[0, 0], rng.uniform([0, -25], [90, 25], (count - 2, 2)), [90, 0]])
    distances_m = np.linalg.norm(places_m[:, None] - places_m, axis=2)
    shadows_db = np.triu(rng.normal(0, 6, (count, count)))
    losses_db = 32 + 33 * np.log10(np.maximum(distances_m, 1)) + shadows_db + shadows_db.T
    losses_db += rng.normal(0, 1, (count, count))
    rows = [
        f"{tx},{rx},{losses_db[tx, rx]:.1f}"
        for tx, rx in permutations(range(count), 2)
        if losses_db[tx, rx] < 100
    ]
    path.write_text("\n".join(["tx,rx,path_loss_db", *rows]))


def compare(seed: int, count: int, folder: Path) -> dict[str, object]:
    rng = np.random.default_rng(seed)
    links, written = folder / f"{seed}.csv", folder / f"{seed}.yaml"
    write_site(links, count, rng)
    policy = "buffered" if seed % 3 == 2 else "paper"
    users = [
        {"heard_by": [str(node)], "busy_probability": round(rng.uniform(0.0, 0.4), 2)}
        for node in range(count * (seed % 2))
    ]
    start_s = time.process_time()
    settings = {"policy.name": policy, "primary_users": users}
    result = choose_route(links, 0, count - 1, overrides=settings, write=written)
    search_s = time.process_time() - start_s

    scenario = with_overrides(load_scenario(written), {"nodes": [{"name": "0"}, {"name": "1"}]})
    scenario = with_overrides(scenario, settings)
    site = Site(scenario, scenario.channel.links, read_links(links))
    expected = forecast(site, scenario, range(count))
    rates = {
        route: PLANNERS[policy](expected.problem(route)).packets_per_s
        for size in range(count - 1)
        for relays in permutations(range(1, count - 1), size)
        for route in [(0, *relays, count - 1)]
    }
    return {
        "policy": policy,
        "primary_users": len(users),
        "routes": len(rates),
        "planned": len(result["candidates"]),
        "search_cpu_s": search_s,
        "shortfall": 1 - rates[tuple(map(int, result["route"]))] / max(rates.values()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--sites", type=int, default=12)
    parser.add_argument("--nodes", type=int, default=6)
    options = parser.parse_args()
    results = []
    with tempfile.TemporaryDirectory() as temporary:
        for seed in range(options.sites):
            results.append(compare(seed, options.nodes, Path(temporary)))
            if not options.json:
                print(
                    "{policy}, {primary_users} users: {shortfall:.2%} short of the best of "
                    "{routes} routes; {planned} planned in {search_cpu_s:.1f} s".format(
                        **results[-1]
                    ),
                    flush=True,
                )
    worst = max(result["shortfall"] for result in results)
    summary = {"backend": "model", "worst_shortfall": worst, "sites": results}
    print(json.dumps(summary, indent=2) if options.json else f"Worst shortfall: {worst:.2%}")


if __name__ == "__main__":
    main()
