import numpy as np
import pytest

from sdrrelay.traffic import backlog as module
from sdrrelay.traffic.backlog import Backlog, CoDel


def test_a_full_backlog_drops_newcomers_and_an_empty_one_takes_any_size():
    backlog = Backlog(100)
    for number, size in enumerate([9000, 1]):
        backlog.add(number, bytes(size), 0.0)
    assert backlog.take(0.0) == (0, bytes(9000))
    for number, size in enumerate([60, 41, 40, 0], start=2):
        backlog.add(number, bytes(size), 0.0)
    assert (backlog.numbers, backlog.take_dropped()) == ([2, 4], [1, 3, 5])


def test_codel_follows_the_control_law_of_rfc_8289():
    codel, interval_s = CoDel(), module._INTERVAL_S
    drops_s = [t for t in np.arange(0, 5 * interval_s, 1e-4) if codel.drops(9.0, t)]
    gaps_s = [interval_s, *interval_s / np.sqrt(np.arange(1, 6))]
    assert drops_s[:6] == pytest.approx(np.cumsum(gaps_s), abs=1e-3)


def test_codel_spares_a_queue_that_drains_and_the_last_packet():
    backlog = Backlog(10**6, CoDel())
    for now_s in np.arange(0, 60, 0.9 * module._INTERVAL_S):
        for number in range(3):
            backlog.add(number, b"x", now_s - 9.0)
        assert [backlog.take(now_s)[0] for _ in range(3)] == [0, 1, 2]
