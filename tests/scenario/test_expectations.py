import pytest

from sdrrelay.scenario.expectations import ExpectationSection, check_expectations

SUMMARY = {"status": "complete", "throughput_bps": 100.0, "latency_mean_s": None, "radios_lost": 0}


@pytest.mark.parametrize(
    ("figure", "expected", "miss"),
    [
        ("throughput_bps", {"min": 100, "max": 100}, None),
        ("status", {"equals": "complete"}, None),
        ("radios_lost", {"equals": 0}, None),
        ("throughput_bps", {"min": 101}, "throughput_bps is 100, expected at least 101"),
        ("throughput_bps", {"max": 0}, "throughput_bps is 100, expected at most 0"),
        ("throughput_bps", {"equals": 0}, "throughput_bps is 100, expected 0"),
        ("latency_mean_s", {"max": 1}, "latency_mean_s is undefined, expected at most 1"),
        ("protection.misses", {"max": 1}, "protection.misses is undefined, expected at most 1"),
        ("status", {"min": 0}, "status is complete, expected at least 0"),
    ],
)
def test_a_miss_names_the_figure_its_value_and_the_limit(figure, expected, miss):
    misses = check_expectations({figure: ExpectationSection(**expected)}, SUMMARY)
    assert misses == ([miss] if miss else [])
