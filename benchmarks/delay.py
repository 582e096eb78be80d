"""The policies at equal delay, on the demo and the `link` backend.

    python benchmarks/delay.py [--policies NAME ...] [--workers N] [--plot PATH]

`schedule.queue_packets` trades throughput for delay under every policy, so it is swept. For each
seed, a policy's throughput at the chosen mean delay is interpolated linearly between the two runs
on either side of it. Prints Markdown tables, with 95% intervals over the seeds.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, product
from pathlib import Path

from demo_runs import DEMO, print_table, run_demo

from sdrrelay.campaigns.statistics import mean_interval, paired_ratio
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.output.plots import GREY, label_axes, new_figure, policy_style, save_figure
from sdrrelay.scenario.files import load_scenario

BASELINE = "paper"


def survey(seed, folder):
    keys = {"radio.backend": "link", "survey.prediction_s": 0, "seed": seed}
    survey_scenario(load_scenario(DEMO, keys), folder)


def measure(keys, survey_folder):
    """One run's mean delay in seconds and throughput in kbit/s."""
    summary = run_demo(keys, survey=survey_folder)
    if summary["latency_mean_s"] is None:
        raise SystemExit(f"{keys}: nothing arrived; raise --duration")
    return summary["latency_mean_s"], summary["throughput_bps"] / 1e3


def sweep(options):
    """{(budget, policy): [seed][queue limit] of (delay, throughput)}; a seed has one survey."""
    curves = list(product(options.budgets, options.policies))
    with tempfile.TemporaryDirectory() as root, ProcessPoolExecutor(options.workers) as pool:
        folders = {seed: Path(root, str(seed)) for seed in options.seeds}
        list(pool.map(survey, folders, folders.values()))

        def submit(budget_dbm, policy, seed, limit):
            keys = {"seed": seed, "duration_s": options.duration, "schedule.queue_packets": limit}
            keys |= {"policy.name": policy, "policy.power_budget_dbm": budget_dbm}
            return pool.submit(measure, keys, folders[seed])

        jobs = {
            curve: [[submit(*curve, seed, n) for n in options.limits] for seed in folders]
            for curve in curves
        }
        try:
            return {c: [[job.result() for job in runs] for runs in jobs[c]] for c in curves}
        finally:
            pool.shutdown(cancel_futures=True)


def throughput_at(delay_s, runs):
    """The throughput at this mean delay, or None if every run's delay is longer.

    If every run's delay is shorter, the longest one stands in: the policy meets the delay anyway.
    """
    runs = sorted(runs)
    if runs[0][0] > delay_s:
        return None
    for (early_s, low), (late_s, high) in pairwise(runs):
        if delay_s < late_s:
            return low + (high - low) * (delay_s - early_s) / (late_s - early_s)
    return runs[-1][1]


def by_limit(seeds):
    """[queue limit]: the intervals of the delay and of the throughput."""
    return [
        [mean_interval(values) for values in zip(*runs, strict=True)]
        for runs in zip(*seeds, strict=True)
    ]


def text(interval, digits):
    if interval is None:
        return "n/a"
    spread = "" if interval.half_width is None else f" ± {interval.half_width:.{digits}f}"
    return f"{interval.mean:.{digits}f}{spread}"


def report(results, options):
    rates = {
        curve: [throughput_at(options.delay, runs) for runs in seeds]
        for curve, seeds in results.items()
    }
    rows = []
    for (budget_dbm, policy), own in rates.items():
        baseline = rates.get((budget_dbm, BASELINE), [None])
        rate = None if None in own else mean_interval(own)
        compares = policy != BASELINE and None not in own + baseline
        ratio = text(paired_ratio(own, baseline), 2) if compares else ""
        rows.append([f"{budget_dbm:g} dBm", f"`{policy}`", text(rate, 0), ratio])
    seeds = ", ".join(map(str, options.seeds))
    title = f"At a mean delay of {options.delay:g} s (link, {options.duration:g} s, seeds {seeds})"
    print_table(title, ["Budget", "Policy", "kbit/s", f"Over `{BASELINE}`"], rows)
    if any(None in own for own in rates.values()):
        print("\nn/a: on some seed, even the shortest queues gave a longer delay.")
    rows = [
        [f"{budget_dbm:g} dBm", f"`{policy}`"]
        + [f"{rate.mean:.0f}, {delay.mean:.2f} s" for delay, rate in by_limit(seeds)]
        for (budget_dbm, policy), seeds in results.items()
    ]
    print_table("By queue limit: kbit/s, mean delay", ["Budget", "Policy", *options.limits], rows)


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
    parser.add_argument("--policies", nargs="+", default=[BASELINE, "buffered", "overhear"])
    parser.add_argument("--budgets", nargs="+", type=float, default=[-40, -30], help="in dBm")
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13, 14, 15])
    parser.add_argument("--limits", nargs="+", type=int, default=[32, 64, 128, 256, 512])
    parser.add_argument("--delay", type=float, default=2.5, help="to compare at, in seconds")
    parser.add_argument("--duration", type=float, default=150.0, help="of each run, in seconds")
    parser.add_argument("--workers", type=int, default=1, help="runs at a time")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="writes .png, .pdf and .csv")
    options = parser.parse_args()
    results = sweep(options)
    report(results, options)
    if options.plot:
        plot(results, options)
