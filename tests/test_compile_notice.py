import gc
import os
import subprocess
import sys

import pytest

from sdrrelay import compile_notice
from sdrrelay.jit import kernel


def compile_a_kernel(tmp_path, module):
    source = tmp_path / f"{module}.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    names = {"__name__": module}
    exec(compile(source.read_text(), source, "exec"), names)
    assert kernel(names["double"])(2) == 4


def test_only_our_own_compiling_is_told_of_and_only_once(tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(compile_notice, "_pending", {})
    compile_notice.ask_for(lambda: told.append(True))
    compile_a_kernel(tmp_path, "os")
    assert not told
    compile_a_kernel(tmp_path, "sdrrelay.jit")
    compile_a_kernel(tmp_path, "sdrrelay.units")
    assert told == [True]
    assert gc.isenabled()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "campaign"])
def test_a_first_run_says_that_it_compiles_and_a_second_does_not(tmp_path, command):
    scenario = "{radio: {backend: link}, nodes: [{position_m: [0, 0]}, {position_m: [8, 0]}], "
    scenario += "duration_s: 0.5, survey: {duration_s: 1, prediction_s: 0}}"
    (tmp_path / "run.yaml").write_text(scenario)
    (tmp_path / "campaign.yaml").write_text("{scenario: run.yaml, repeats: 2}")
    words = [sys.executable, "-m", "sdrrelay", command, f"{command}.yaml"]
    words += ["--workers", "2"] if command == "campaign" else []
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def notices(out):
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        done = subprocess.run([*words, "--out", out], **options)
        assert done.returncode == 0, done.stderr
        return done.stderr.count("Compiling inner loops")

    assert [notices("first"), notices("second")] == [1, 0]
