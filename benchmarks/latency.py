"""`overhear` against the policies that probe, on the demo, as the radios' latency grows.

    python -m benchmarks.latency curve --plot docs/images/latency.png
    python -m benchmarks.latency stale [--backend sim] [--primary-users]
    python -m benchmarks.latency gains

The sensing period is 0.5 s, and the jitter is a fifth of the latency. There are no primary users
unless they are asked for. Prints Markdown tables, with 95% intervals over the seeds.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import sdrrelay
from benchmarks.demo_runs import DEMO, interval_text, mean_text, print_table, run_demo
from sdrrelay.campaigns.statistics import mean_interval, paired_ratio
from sdrrelay.output.plots import label_axes, new_figure, policy_style, save_figure

POLICIES = ("paper", "buffered", "overhear")
LATENCIES_S = (0.0002, 0.003, 0.01, 0.03)
WITHOUT = {
    "soft combining": ("sdrrelay.transceiver.soft_store.MOST_BYTES", 0),
    "the free probe": ("sdrrelay.engine.overhear.USES_READINGS", False),
    "one code for the chain": ("sdrrelay.engine.overhear_planner._OTHER_CODE_SURCHARGE", 0.0),
}


class Bench(NamedTuple):
    """What a survey depends on."""

    latency_s: float
    coherence_time_s: float = 0.2
    backend: str = "link"

    def __str__(self):
        return f"{self.latency_s * 1e3:g} ms, {self.coherence_time_s:g} s"

    def keys(self, seed, options):
        return {
            "seed": seed,
            "radio.backend": self.backend,
            "radio.latency": {"start_s": self.latency_s, "jitter_s": self.latency_s / 5},
            "channel.fading.coherence_time_s": self.coherence_time_s,
            "sensing.period_s": 0.5,
        } | ({} if options.primary_users else {"primary_users": []})


class Case(NamedTuple):
    bench: Bench
    budget_dbm: float
    policy: str = "overhear"
    without: str | None = None


def survey(keys, folder):
    sdrrelay.survey(DEMO, folder, overrides=keys)


def measure(case, keys, folder):
    keys |= {"policy.name": case.policy, "policy.power_budget_dbm": case.budget_dbm}
    with ExitStack() as stack:
        if case.without:
            stack.enter_context(patch(*WITHOUT[case.without]))
        summary = run_demo(keys, survey=folder)
    return summary["throughput_bps"] / 1e3, summary["mean_power_dbm"] - case.budget_dbm


def rates_of(cases, options):
    """{case: [seed] of kbit/s}. The cases of one bench and seed share a survey."""
    with tempfile.TemporaryDirectory() as root, ProcessPoolExecutor(options.workers) as pool:
        pairs = product({case.bench for case in cases}, options.seeds)
        folders = {pair: Path(root, str(place)) for place, pair in enumerate(pairs)}
        keys = {(b, s): b.keys(s, options) | {"duration_s": options.duration} for b, s in folders}
        list(pool.map(survey, keys.values(), folders.values()))
        jobs = {
            case: [
                pool.submit(measure, case, keys[case.bench, seed], folders[case.bench, seed])
                for seed in options.seeds
            ]
            for case in cases
        }
        runs = {case: [job.result() for job in jobs[case]] for case in cases}
    under_db = [-excess_db for seeds in runs.values() for _, excess_db in seeds]
    print(f"Seeds {options.seeds}, {options.duration:g} s each.", end=" ")
    print(f"The mean power was {min(under_db):.2f} to {max(under_db):.2f} dB under the budget.")
    return {case: [rate for rate, _ in seeds] for case, seeds in runs.items()}


def comparison(rates, bench, budget_dbm):
    """Each policy's kbit/s, and `overhear` over the better of the other two."""
    *probing, own = (rates[Case(bench, budget_dbm, policy)] for policy in POLICIES)
    means = [mean_text(seeds, 0) for seeds in (*probing, own)]
    return [
        bench,
        f"{budget_dbm:g} dBm",
        *means,
        interval_text(paired_ratio(own, max(probing, key=sum)), 2),
    ]


HEADS = ("Latency, coherence time", "Budget", *(f"`{name}`" for name in POLICIES), "Ratio")


def curve(options):
    benches = [Bench(latency_s) for latency_s in LATENCIES_S]
    rates = rates_of([Case(*case) for case in product(benches, options.budgets, POLICIES)], options)
    rows = [comparison(rates, *pair) for pair in product(benches, options.budgets)]
    print_table("Kbit/s on `link`", HEADS, rows)
    if options.plot:
        plot(rates, benches, options)


def plot(rates, benches, options):
    count, latencies_ms = len(options.budgets), [1e3 * bench.latency_s for bench in benches]
    figure, panels = new_figure(1, count, size_in=(3.4 * count, 3.6))
    rows = []
    for axes, budget_dbm in zip(panels, options.budgets, strict=True):
        for policy in POLICIES:
            points = [mean_interval(rates[Case(bench, budget_dbm, policy)]) for bench in benches]
            means, spreads = [p.mean for p in points], [p.half_width or 0.0 for p in points]
            axes.errorbar(latencies_ms, means, spreads, label=policy, **policy_style(policy))
            names = ("budget_dbm", "policy", "latency_ms", "throughput_kbps", "half_width_kbps")
            values = zip(latencies_ms, means, spreads, strict=True)
            rows += [dict(zip(names, (budget_dbm, policy, *row), strict=True)) for row in values]
        axes.set_xscale("log")
        axes.set_xticks(latencies_ms, [f"{ms:g}" for ms in latencies_ms])
        axes.set_ylim(bottom=0.0)
        label_axes(axes, "Latency (ms)", "Throughput (kbit/s)", f"{budget_dbm:g} dBm")
    figure.suptitle(
        f"Coherence time 0.2 s, link backend, {len(options.seeds)} seeds, 95% intervals"
    )
    save_figure(figure, options.plot.with_suffix(""), rows)


def stale(options):
    """Where probes fail. Beside another backend stands `overhear` on `link`."""
    benches = [Bench(0.03, 0.2, options.backend), Bench(0.01, 0.05, options.backend)]
    pairs = list(product(benches, options.budgets))
    twins = [Case(bench._replace(backend="link"), budget_dbm) for bench, budget_dbm in pairs]
    rates = rates_of({*(Case(*pair, name) for pair in pairs for name in POLICIES), *twins}, options)
    heads, rows = HEADS, [comparison(rates, *pair) for pair in pairs]
    if twins[0].bench not in benches:
        heads += (f"`link` over `{options.backend}`",)
        for row, pair, twin in zip(rows, pairs, twins, strict=True):
            row.append(interval_text(paired_ratio(rates[twin], rates[Case(*pair)]), 2))
    print_table(f"Kbit/s on `{options.backend}`", heads, rows)


def gains(options):
    pairs = list(product([Bench(0.003), Bench(0.03), Bench(0.01, 0.05)], options.budgets))
    cases = [Case(*pair, without=name) for pair in pairs for name in (None, *WITHOUT)]
    rates = rates_of(cases, options)

    def gain(pair, name):
        return interval_text(paired_ratio(rates[Case(*pair)], rates[Case(*pair, without=name)]), 2)

    rows = [[p[0], f"{p[1]:g} dBm", *(gain(p, name) for name in WITHOUT)] for p in pairs]
    print_table("`overhear` on `link`, over the same without", (*HEADS[:2], *WITHOUT), rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (curve, stale, gains)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--backend", choices=("link", "sim"), default="link", help="of `stale`")
    parser.add_argument("--primary-users", action="store_true", help="keep those of the demo")
    parser.add_argument("--budgets", nargs="+", type=float, default=[-40, -30, -20], help="in dBm")
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13, 14, 15])
    parser.add_argument("--duration", type=float, default=60.0, help="of each run, in seconds")
    parser.add_argument("--workers", type=int, default=1, help="runs at a time")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="of `curve`: .png, .pdf and .csv")
    options = parser.parse_args()
    parts[options.part](options)
