"""How long a broadcast may be on a bench."""

from dataclasses import replace

import pytest

from sdrrelay.network.node.lateness import Lateness
from tests.support.chains import problem


@pytest.fixture
def lateness():
    return Lateness(replace(problem().limits, turnaround_s=0.05, transfer_share=0.5))


def test_a_node_goes_by_the_survey_until_its_own_bursts_prove_quicker(lateness):
    assert lateness.airtime_within_s(0.5) == pytest.approx(0.3)
    lateness.note(airtime_s=0.3, took_s=0.35)
    assert lateness.airtime_within_s(0.5) == pytest.approx(0.4)
    assert lateness.airtime_within_s(0.2) == pytest.approx(0.15)
    lateness.note_dropped()
    assert lateness.airtime_within_s(0.5) == pytest.approx(0.3)


def test_a_rare_stall_is_ignored_and_many_do_not_silence_the_node(lateness):
    for took_s in (0.45, 0.45, 2.0, 0.45, 0.45):
        lateness.note(0.4, took_s)
    assert lateness.airtime_within_s(0.45) == pytest.approx(0.4)
    for _ in range(8):
        lateness.note(0.4, 2.0)
    assert lateness.airtime_within_s(0.5) == pytest.approx(0.3)
