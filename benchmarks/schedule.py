"""What spatial reuse and new plans gain, on the `link` backend.

    python -m benchmarks.schedule [reuse] [long] [step] [--duration SECONDS]

Prints Markdown tables.
"""

import argparse

from benchmarks.demo_runs import print_table, run_demo


def reuse(duration_s):
    modes = ("always", "guarded", "never")
    rows = []
    # A loss that ignores distance makes all links equal; each user still reaches one node only.
    equal = {
        "channel.path_loss_exponent": 0,
        "channel.loss_at_1m_db": 65,
        "primary_users": [{"heard_by": [node], "busy_probability": 0.15} for node in range(6)],
    }
    for layout, keys in (("demo", {}), ("all links equal", equal)):
        for policy, budget_dbm in (("paper", -40), ("paper", -25), ("buffered", -25)):
            keys |= {"policy.name": policy, "policy.power_budget_dbm": budget_dbm}
            runs = (run_demo(keys | {"duration_s": duration_s, "schedule.reuse": m}) for m in modes)
            rates = (f"{run['throughput_bps'] / 1e3:.1f}" for run in runs)
            rows.append([layout, f"`{policy}`", f"{budget_dbm} dBm", *rates])
    print_table(f"Reuse, {duration_s:g} s: kbit/s", ["Layout", "Policy", "Budget", *modes], rows)


def long(duration_s):
    title = f"configs/long.yaml, {duration_s:g} s: kbit/s, mean delay"
    rows = []
    for seed in range(1, 6):
        keys = {"seed": seed, "duration_s": duration_s}
        guarded, never = (
            run_demo(keys | {"schedule.reuse": mode}, config="long.yaml")
            for mode in ("guarded", "never")
        )
        cells = (
            f"{run['throughput_bps'] / 1e3:.0f}, {run['latency_mean_s']:.1f} s"
            for run in (guarded, never)
        )
        gain = guarded["throughput_bps"] / never["throughput_bps"]
        sent = guarded["probes"] + guarded["funnel"]["sent"]
        overlapping = guarded["overlapping_transmissions"] / sent
        rows.append([seed, *cells, f"{gain:.2f}", f"{overlapping:.0%}"])
    print_table(title, ["Seed", "guarded", "never", "Ratio", "Transmissions that overlap"], rows)


def step(duration_s):
    """A link loses 10 dB: at time zero, after the survey, or long before it."""
    settled_s = 30.0
    title = f"A 10 dB step between relay1 and relay2: kbit/s from {settled_s:g} to {duration_s:g} s"
    rows = []
    for policy in ("paper", "buffered"):
        rates = []
        for time_s, replan in ((-1e5, True), (0.0, True), (0.0, False)):
            keys = {
                "channel.changes": [{"time_s": time_s, "link": [1, 2], "loss_db": 75.1}],
                "policy": {"name": policy, "power_budget_dbm": -35, "replan": replan},
                "duration_s": duration_s,
            }
            rates.append(run_demo(keys, after_s=settled_s)["late_throughput_bps"])
        rows.append([f"`{policy}`", *(f"{rate / 1e3:.1f}" for rate in rates)])
    print_table(title, ["Policy", "Fresh plan", "Replanned", "Stale plan"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reuse, long, step)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--duration", type=float, default=300.0, help="of each run, in seconds")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.duration)
