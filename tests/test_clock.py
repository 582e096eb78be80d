"""Virtual time, on its own and held to the wall clock."""

import asyncio
import time

import pytest

import sdrrelay
from sdrrelay.clock import PacedClock, VirtualClock
from sdrrelay.experiment.notes.traffic import lag_warning


def test_virtual_time_orders_tasks_and_reports_a_deadlock():
    clock, woken = VirtualClock(-1.0), []

    async def sleeper(*times_s):
        for time_s in times_s:
            await clock.sleep_until(time_s)
            woken.append(clock.now_s())

    async def both():
        await asyncio.gather(sleeper(1.0, 2.0, 9000.0), sleeper(-0.5, 1.5, 3.0))

    clock.run(both())
    assert woken == pytest.approx([-0.5, 1.0, 1.5, 2.0, 3.0, 9000.0])
    with pytest.raises(sdrrelay.RunError, match="deadlock"):
        clock.run(asyncio.Event().wait())


def test_paced_time_waits_for_the_wall_clock_only_from_time_zero():
    clock = PacedClock(-9000.0)

    async def job():
        await clock.sleep_until(-1.0)
        began_s = time.monotonic()
        await clock.restart()
        await clock.sleep_until(0.2)
        return time.monotonic() - began_s

    assert clock.run(job()) >= clock.now_s() == pytest.approx(0.2)


def test_paced_time_says_when_it_has_fallen_behind():
    clock = PacedClock()

    async def job():
        await clock.restart()
        assert lag_warning(clock) is None
        time.sleep(0.8)
        await asyncio.sleep(0.01)

    clock.run(job())
    assert clock.lost_s > 0.6
    assert "fallen behind" in lag_warning(clock)


def test_paced_time_waits_for_work_aside_even_without_a_timer():
    clock = PacedClock()

    async def job():
        await clock.restart()
        return await clock.compute_aside(lambda: time.sleep(0.05) or "done")

    assert clock.run(job()) == "done"
