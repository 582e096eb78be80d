"""What the wire's delay and loss cost the demo, on the `link` backend.

    python -m benchmarks.wire

Prints a Markdown table. Each cell is a mean over seeds 1 to 5.
"""

from statistics import fmean

from benchmarks.demo_runs import print_table, run_demo

WIRES = {
    "ideal": {},
    "0.5 ms": {"wire.delay_s": 0.0005},
    "0.5 ms, 10% lost": {"wire.delay_s": 0.0005, "wire.loss": 0.1},
    "2 to 3 ms, 30% lost": {"wire.delay_s": 0.002, "wire.jitter_s": 0.001, "wire.loss": 0.3},
}
POLICIES = ("paper", "buffered")


def per_second(runs, key):
    return fmean(run[key] / run["air_s"] for run in runs)


if __name__ == "__main__":
    title = "Throughput over that on the ideal wire, and the messages between nodes under `paper`"
    heads = ["Wire", *(f"`{name}`" for name in POLICIES), "Messages/s", "kbit/s"]
    ideal_bps, rows = {}, []
    for name, keys in WIRES.items():
        runs = {
            policy: [run_demo(keys | {"policy.name": policy, "seed": n}) for n in range(1, 6)]
            for policy in POLICIES
        }
        rates_bps = {p: fmean(run["throughput_bps"] for run in runs[p]) for p in POLICIES}
        ideal_bps = ideal_bps or rates_bps
        shares = (f"{rates_bps[p] / ideal_bps[p]:.0%}" for p in POLICIES)
        messages = per_second(runs["paper"], "node_messages")
        kbps = 8e-3 * per_second(runs["paper"], "node_message_bytes")
        rows.append([name, *shares, f"{messages:.0f}", f"{kbps:.0f}"])
    print_table(title, heads, rows)
