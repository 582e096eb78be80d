"""A user's detector in agents, on virtual Plutos."""

import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.files import with_overrides
from tests.support.chains import read_log
from tests.support.emulator import PATIENT, rehearsal, small_scenario


def test_named_agents_run_an_allowed_detector_and_import_no_other(missing, tmp_path, monkeypatch):
    importers = tmp_path / "importers"
    (tmp_path / "not_allowed.py").write_text(
        f"from tests.support.detectors import Alternating\nopen({str(importers)!r}, 'a').write('x')"
    )
    keys = {"sensing.detector": "tests.support.detectors:Alternating", "sensing.min_snr_db": -20}
    scenario = small_scenario(2, PATIENT | keys | {"duration_s": 3})
    with rehearsal(missing, scenario, None, agents=True) as bench:
        summary = run_scenario(bench.scenario, tmp_path / "run")
        monkeypatch.syspath_prepend(tmp_path)
        other = with_overrides(bench.scenario, {"sensing.detector": "not_allowed:Alternating"})
        with pytest.raises(InputError, match=r"sensing\.detector: .* --allow-policy not_allowed"):
            run_scenario(other, tmp_path / "other")
        exits = with_overrides(
            bench.scenario, {"sensing.detector": "tests.support.detectors:Exits"}
        )
        failed = run_scenario(exits, tmp_path / "failed")
    assert summary.status == "complete" and summary.delivered_bytes, summary.reason
    assert {row["detected"] for row in read_log(tmp_path / "run", "sensing.csv")} == {0, 1}
    assert importers.read_text() == "x"  # the coordinator's own check
    assert failed.status == "failed" and "Exits called sys.exit(3)" in failed.reason
