"""The public names."""

import asyncio
import json
import subprocess
import sys

import sdrrelay
from tests.support.campaigns import POLICIES, write_campaign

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


def test_results_hold_only_what_json_has(tmp_path):
    """Users store them with json or yaml.safe_dump, which refuses enumerations and tuples."""
    campaign = write_campaign(tmp_path, sweep=POLICIES, repeats=2, baseline="paper")
    results = [
        sdrrelay.run(TINY, tmp_path / "run", report=False),
        sdrrelay.survey(TINY, tmp_path / "survey"),
        sdrrelay.plan(TINY, tmp_path / "plan", survey=str(tmp_path / "survey")),
        sdrrelay.campaign(campaign, tmp_path / "campaign", workers=1, report=False),
        sdrrelay.campaign(campaign, tmp_path / "campaign", dry_run=True),
    ]
    assert repr(json.loads(json.dumps(results, allow_nan=False))) == repr(results)
    stored = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert results[0].items() >= stored.items()
