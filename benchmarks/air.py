"""Speed of the simulated air and of the world's queries, in CPU time on one core.

python -m benchmarks.air [--json]
"""

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sdrrelay.radio.levels import to_dac
from sdrrelay.scenario.files import load_scenario
from sdrrelay.testbed.simulation import build_air

DEMO = Path(__file__).parent.parent / "configs" / "demo.yaml"
BURST_SAMPLES = 7000
SPACING_S = 0.004


def cost_s(action: Callable[[float], object], calls: int) -> float:
    """CPU time per call in the best of five rounds. The action gets an advancing time."""
    action(-1.0)
    rounds_s = []
    for round_ in range(5):
        started_s = time.process_time()
        for call in range(round_ * calls, (round_ + 1) * calls):
            action(call * SPACING_S)
        rounds_s.append((time.process_time() - started_s) / calls)
    return min(rounds_s)


def measure() -> dict[str, float]:
    """On the demo's air, with its six primary users and default impairments."""
    scenario = load_scenario(DEMO)
    rng = np.random.default_rng(1)
    burst = np.exp(2j * np.pi * rng.random(BURST_SAMPLES)).astype(np.complex64)
    world = build_air(scenario).world

    def exchange(samples: int, send: bool) -> float:
        air = build_air(scenario)

        def action(time_s: float) -> None:
            if send:
                air.transmit(0, to_dac(burst[:samples]), time_s, -30.0)
            air.capture(1, time_s, samples, 60.0)

        return cost_s(action, 1000)

    sender = build_air(scenario)
    send_s = cost_s(lambda time_s: sender.transmit(0, to_dac(burst), time_s, -30.0), 1000)
    exchange_s = exchange(BURST_SAMPLES, send=True)
    numpy_s = cost_s(lambda _: rng.standard_normal(2 * BURST_SAMPLES, np.float32), 200)
    return {
        "transmit_msps": BURST_SAMPLES / send_s / 1e6,
        "capture_with_burst_msps": BURST_SAMPLES / (exchange_s - send_s) / 1e6,
        "capture_without_burst_msps": BURST_SAMPLES / exchange(BURST_SAMPLES, send=False) / 1e6,
        "transmit_and_capture_msps": BURST_SAMPLES / exchange_s / 1e6,
        "transmit_and_capture_fixed_us": exchange(16, send=True) * 1e6,
        "numpy_noise_alone_msps": BURST_SAMPLES / numpy_s / 1e6,
        "link_gain_us": cost_s(lambda t: world.link_gain(0, 1, t), 20_000) * 1e6,
        "primary_power_us": cost_s(lambda t: world.primary_power_mw(1, t, t + 1e-3), 20_000) * 1e6,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    as_json = parser.parse_args().json
    figures = measure()
    if as_json:
        print(json.dumps(figures))
    else:
        for name, value in figures.items():
            print(f"{name:32}{value:8.2f}")
