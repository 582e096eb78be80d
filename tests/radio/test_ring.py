"""The times that the driver gives to a ring's blocks, against a ring whose true times are known."""

import random
from collections import deque

import pytest

from sdrrelay.radio.pluto.ring import RingTimes

BLOCK_S, ONE_WAY_S, TRANSFER_S = 0.004, 0.0005, 0.0015


def errors_s(pauses_s, block_count=32, clock_error=0.0, late_requests_s=None):
    """For each read, the believed less the true start of its block, and both views of a gap."""
    true_s, rng = BLOCK_S * (1 + clock_error), random.Random(1)
    queued = deque((k * true_s, False) for k in range(block_count))
    end_s, now_s = block_count * true_s, ONE_WAY_S
    times, found = RingTimes(BLOCK_S, block_count, 0.0, now_s), []
    for read, pause_s in enumerate(pauses_s):
        asked_s = now_s + pause_s
        reached_s = asked_s + ONE_WAY_S + (late_requests_s or {}).get(read, 0.0)
        if read:
            queued.append((max(end_s, reached_s), reached_s > end_s))
            end_s = queued[-1][0] + true_s
        start_s, has_gap = queued.popleft()
        now_s = max(reached_s, start_s + true_s) + TRANSFER_S + ONE_WAY_S
        now_s += rng.expovariate(1 / 0.0003)
        believed = times.note_read(asked_s, now_s)
        found.append((believed.start_s - start_s, believed.follows_gap, has_gap))
    return found


@pytest.mark.parametrize("clock_error", [-50e-6, 0.0, 50e-6])
def test_a_stream_keeps_its_time_for_minutes_whatever_the_crystal(clock_error):
    found = errors_s([0.016] + [0.0] * 60_000, clock_error=clock_error)
    assert not any(believed for _, believed, _ in found)
    assert all(-0.001 < error_s <= 0.0 for error_s, *_ in found[200:])


def test_a_stall_that_the_ring_covers_loses_nothing():
    found = errors_s([0.016] + [0.0] * 200 + [0.1] + [0.0] * 200)
    assert not any(believed or true for _, believed, true in found)
    assert all(-0.001 < error_s <= 0.0 for error_s, *_ in found[100:])


@pytest.mark.parametrize("late_s", [0.0, 0.03])
def test_an_overflow_is_placed_at_its_block_and_the_time_is_found_again(late_s):
    found = errors_s([0.016] + [0.0] * 199 + [0.5] + [0.0] * 400, late_requests_s={200: late_s})
    gaps = [k for k, (_, believed, _) in enumerate(found) if believed]
    assert gaps == ([231, 232] if late_s else [231])  # the late request looks like a second stall
    assert [k for k, (*_, true) in enumerate(found) if true] == [231]
    assert all(error_s <= 0.0 for error_s, *_ in found[100:])
    assert all(error_s > -0.001 for error_s, *_ in found[400:])


def test_a_host_that_stays_behind_never_takes_old_samples_for_new():
    behind = [0.05] + [BLOCK_S - TRANSFER_S - 2 * ONE_WAY_S - 0.0003] * 2000
    found = errors_s([0.016] + [0.0] * 200 + behind)
    assert max(error_s for error_s, *_ in found[100:]) < 0.0005


def test_on_demand_the_stale_blocks_are_told_from_the_fresh_one():
    found = errors_s([0.1, 0.0, 0.0, 0.0] * 20, block_count=3)
    assert [believed for _, believed, _ in found[4:]] == [False, False, True, False] * 19
    assert all(believed == true and -0.002 < e <= 0.0 for e, believed, true in found[4:])


def test_after_a_loss_that_only_the_flag_shows_the_time_is_found_again():
    times, lost_s, errors = RingTimes(BLOCK_S, 32, 0.0, 0.0), 0.02, []
    now_s = 4 * BLOCK_S
    for read in range(400):
        if read == 210:
            times.note_unseen_loss()
        start_s = read * BLOCK_S + (lost_s if read >= 200 else 0.0)
        asked_s, now_s = now_s, max(now_s, start_s + BLOCK_S) + TRANSFER_S
        errors.append(times.note_read(asked_s, now_s).start_s - start_s)
    assert errors[209] == pytest.approx(-lost_s, abs=1e-3) and abs(errors[-1]) < 1e-3
