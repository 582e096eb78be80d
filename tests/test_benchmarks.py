"""The benchmarks take too long to run here, but they must not fall behind the code."""

import importlib
from pathlib import Path

import pytest

from benchmarks.delay import Run, throughput_within

NAMES = sorted(path.stem for path in Path(__file__).parents[1].glob("benchmarks/*.py"))


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_can_be_imported_and_says_what_it_is(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__


@pytest.mark.parametrize(
    ("points", "expected_kbps"),
    [
        ([(1, 100), (3, 200), (9, 900)], 150),
        ([(0.5, 100), (1, 120)], 120),
        ([(1, 300), (1.5, 250), (3, 280)], 300),
        ([(3, 100), (4, 200)], None),
    ],
    ids=["between two runs", "always quicker", "best with short queues", "always slower"],
)
def test_a_policy_is_credited_with_its_best_within_the_delay(points, expected_kbps):
    runs = [Run(delay_s, rate_kbps, 0.0) for delay_s, rate_kbps in points]
    assert throughput_within(2.0, runs) == expected_kbps
