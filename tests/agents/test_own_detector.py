"""A user's detector in agents, on virtual Plutos."""

import os

import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.files import with_overrides
from tests.support import detectors
from tests.support.chains import read_log
from tests.support.emulator import PATIENT, small_scenario, virtual_bench

pytestmark = pytest.mark.slow


def test_named_agents_run_an_allowed_detector_and_import_no_other(missing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "allowed.py").symlink_to(detectors.__file__)
    (tmp_path / "forbidden.py").write_text(
        "import os\nfrom allowed import Alternating\nopen(f'imported-{os.getpid()}', 'w').close()"
    )
    keys = {"sensing.detector": "allowed:Alternating", "sensing.min_snr_db": -20, "duration_s": 3}
    with virtual_bench(missing, small_scenario(2, PATIENT | keys), agents=True) as bench:

        def run(name):
            scenario = with_overrides(bench.scenario, {"sensing.detector": name})
            return run_scenario(scenario, tmp_path / name.replace(":", "-"))

        summary = run("allowed:Alternating")
        with pytest.raises(InputError, match=r"sensing\.detector: .* --allow-policy forbidden"):
            run("forbidden:Alternating")
        failed = run("allowed:Exits")
    assert summary.status == "complete" and summary.delivered_bytes, summary.reason
    rows = read_log(tmp_path / "allowed-Alternating", "sensing.csv")
    assert {row["detected"] for row in rows} == {0, 1}
    assert [path.name for path in tmp_path.glob("imported-*")] == [f"imported-{os.getpid()}"]
    assert failed.status == "failed" and "Exits called sys.exit(3)" in failed.reason
