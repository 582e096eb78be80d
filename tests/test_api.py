"""The public names, and the clocks under them."""

import asyncio
import subprocess
import sys

import pytest

import sdrrelay
from sdrrelay.clock import VirtualClock

TINY = {
    "radio": {"backend": "link"},
    "nodes": [{"position_m": [0, 0]}, {"position_m": [10, 0]}],
    "survey": {"duration_s": 1, "prediction_s": 1},
    "duration_s": 0.3,
    "expect": {"air_s": {"min": 5}},
}


def test_every_public_name_exists():
    assert all(callable(getattr(sdrrelay, name)) for name in sdrrelay.__all__)


def test_help_loads_no_numerical_library():
    code = "import sys, sdrrelay.cli.app; print({'numpy', 'pydantic', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_run_works_inside_a_notebooks_event_loop(tmp_path):
    async def cell():
        return sdrrelay.run(TINY, tmp_path / "inside", report=False)

    inside, outside = asyncio.run(cell()), sdrrelay.run(TINY, tmp_path / "outside")
    assert inside["delivered_bytes"] == outside["delivered_bytes"] > 0
    assert inside["missed_expectations"] == ["air_s is 0.3, expected at least 5"]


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
