"""The policies at equal power and equal delay, on the demo and the `link` backend.

    python -m benchmarks.delay [--policies NAME ...] [--set KEY=VALUE] [--workers N] [--plot PATH]

`schedule.queue_packets` trades throughput for delay under every policy, so it is swept. For each
seed, a policy is credited with the most that it carries within the chosen mean delay. Prints
Markdown tables, with 95% intervals over the seeds.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import yaml

from benchmarks.demo_runs import DEMO, interval_text, mean_text, print_table, run_demo
from sdrrelay.campaigns.statistics import mean_interval, paired_ratio
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.output.plots import GREY, label_axes, new_figure, policy_style, save_figure
from sdrrelay.scenario.files import load_scenario

REFERENCE = "paper"


class Run(NamedTuple):
    delay_s: float
    rate_kbps: float
    under_budget_db: float


def survey(keys, folder):
    survey_scenario(load_scenario(DEMO, keys | {"radio.backend": "link"}), folder)


def measure(keys, survey_folder, options):
    """A run for each queue limit. Only a plot needs those beyond the first that is too slow."""
    runs = []
    for limit in options.limits:
        summary = run_demo(keys | {"schedule.queue_packets": limit}, survey=survey_folder)
        if summary["latency_mean_s"] is None:
            raise SystemExit(f"{keys}: nothing arrived; raise --duration")
        under_db = summary["power_budget_dbm"] - summary["mean_power_dbm"]
        runs.append(Run(summary["latency_mean_s"], summary["throughput_bps"] / 1e3, under_db))
        if runs[-1].delay_s > options.delay and not options.plot:
            break
    return runs


def sweep(options):
    """{(budget, policy): [seed][queue limit] of Run}. All runs of a seed share one survey."""
    settings = (text.split("=", 1) for text in options.set)
    common = {key: yaml.safe_load(value) for key, value in settings}
    seeded = [common | {"seed": seed, "duration_s": options.duration} for seed in options.seeds]
    with tempfile.TemporaryDirectory() as root, ProcessPoolExecutor(options.workers) as pool:
        folders = [Path(root, str(seed)) for seed in options.seeds]
        list(pool.map(survey, seeded, folders))
        jobs = {}
        for budget_dbm, policy in product(options.budgets, options.policies):
            own = {"policy.name": policy, "policy.power_budget_dbm": budget_dbm}
            jobs[budget_dbm, policy] = [
                pool.submit(measure, keys | own, folder, options)
                for keys, folder in zip(seeded, folders, strict=True)
            ]
        try:
            return {curve: [job.result() for job in seeds] for curve, seeds in jobs.items()}
        finally:
            pool.shutdown(cancel_futures=True)


def throughput_within(delay_s, runs):
    """The most that is carried within this mean delay, or None if every run's delay is longer.

    That is the best of the runs that are quick enough, or the value interpolated at this delay
    between the last of those and the next run.
    """
    rates_kbps = [run.rate_kbps for run in runs[:1] if run.delay_s <= delay_s]
    for quick, slow in pairwise(runs):
        if quick.delay_s > delay_s:
            break
        if slow.delay_s <= delay_s:
            rates_kbps.append(slow.rate_kbps)
        else:
            share = (delay_s - quick.delay_s) / (slow.delay_s - quick.delay_s)
            rates_kbps.append(quick.rate_kbps + share * (slow.rate_kbps - quick.rate_kbps))
    return max(rates_kbps, default=None)


def by_limit(seeds):
    """[queue limit]: the intervals of the delay and of the throughput."""
    return [
        (mean_interval([r.delay_s for r in runs]), mean_interval([r.rate_kbps for r in runs]))
        for runs in zip(*seeds, strict=True)
    ]


def report(results, options):
    rates = {
        curve: [throughput_within(options.delay, runs) for runs in seeds]
        for curve, seeds in results.items()
    }
    rows = []
    for (budget_dbm, policy), own in rates.items():
        reference = rates.get((budget_dbm, REFERENCE), [None])
        rate = "n/a" if None in own else mean_text(own, 0)
        compares = policy != REFERENCE and None not in own + reference
        ratio = interval_text(paired_ratio(own, reference), 2) if compares else ""
        under_db = [run.under_budget_db for runs in results[budget_dbm, policy] for run in runs]
        under = f"{min(under_db):.2f} to {max(under_db):.2f}"
        rows.append([f"{budget_dbm:g} dBm", f"`{policy}`", rate, ratio, under])
    seeds = ", ".join(map(str, options.seeds))
    print_table(
        f"Within a mean delay of {options.delay:g} s (link, {options.duration:g} s, seeds {seeds})",
        ["Budget", "Policy", "kbit/s", f"Over `{REFERENCE}`", "dB under the budget"],
        rows,
    )
    if any(None in own for own in rates.values()):
        print("\nn/a: on some seed, even the shortest queues gave a longer delay.")


def plot(results, options):
    count = len(options.budgets)
    figure, panels = new_figure(1, count, size_in=(4.4 * count, 3.8))
    rows = []
    for axes, budget_dbm in zip(panels, options.budgets, strict=True):
        for policy in options.policies:
            delays, rates = zip(*by_limit(results[budget_dbm, policy]), strict=True)
            axes.errorbar(
                [delay.mean for delay in delays],
                [rate.mean for rate in rates],
                xerr=[delay.half_width or 0.0 for delay in delays],
                yerr=[rate.half_width or 0.0 for rate in rates],
                label=policy,
                elinewidth=0.7,
                **policy_style(policy),
            )
            rows += [
                {
                    "budget_dbm": budget_dbm,
                    "policy": policy,
                    "queue_packets": limit,
                    "latency_mean_s": delay.mean,
                    "latency_half_width_s": delay.half_width,
                    "throughput_kbps": rate.mean,
                    "throughput_half_width_kbps": rate.half_width,
                }
                for limit, delay, rate in zip(options.limits, delays, rates, strict=True)
            ]
        axes.axvline(options.delay, color=GREY, linestyle=":", linewidth=1.0)
        axes.set_xlim(left=0.0)
        axes.set_ylim(bottom=0.0)
        title = f"{budget_dbm:g} dBm, link backend, {len(options.seeds)} seeds, 95% intervals"
        label_axes(axes, "Mean delay (s)", "Throughput (kbit/s)", title)
    path = options.plot
    save_figure(figure, path.with_suffix("") if path.suffix in (".png", ".pdf") else path, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--policies", nargs="+", default=[REFERENCE, "buffered", "overhear"])
    parser.add_argument("--budgets", nargs="+", type=float, default=[-40, -30], help="in dBm")
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13, 14, 15])
    limits = [8, 16, 32, 64, 128, 256, 512]
    parser.add_argument("--limits", nargs="+", type=int, default=limits, help="in rising order")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--delay", type=float, default=2.5, help="to compare at, in seconds")
    parser.add_argument("--duration", type=float, default=150.0, help="of each run, in seconds")
    parser.add_argument("--workers", type=int, default=1, help="runs at a time")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="writes .png, .pdf and .csv")
    options = parser.parse_args()
    results = sweep(options)
    report(results, options)
    if options.plot:
        plot(results, options)
