"""What a run leaves behind when it is killed, interrupted late, or runs out of room."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

import sdrrelay
from sdrrelay.campaigns.driver import run_campaign
from sdrrelay.errors import RunError
from sdrrelay.experiment import run
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.files import explain, write_new
from sdrrelay.results.summary import Summary
from tests.support.campaigns import POLICIES, SCENARIO, read_rows, write_campaign
from tests.support.chains import read_log
from tests.support.commands import finish, write_small

pytestmark = pytest.mark.slow

PREDICTING = {"survey": SCENARIO["survey"] | {"prediction_s": 10}}
RELAY_FIGURES = (
    "status",
    "delivered_bytes",
    "throughput_bps",
    "air_s",
    "funnel",
    "offered_packets",
)


def signalled_in(module, function, number):
    return (
        f"import os, time, signal, sdrrelay, {module}\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"{module}.{function} = lambda *_: (os.kill(os.getpid(), {int(number)}), time.sleep(60))"
    )


def summary_in(folder):
    return Summary.read(folder / Summary.NAME)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return sdrrelay.run(SCENARIO | PREDICTING, tmp_path_factory.mktemp("run"), report=False)


@pytest.mark.parametrize(
    ("step", "number", "status"),
    [
        ("predict", signal.SIGKILL, -9),
        ("protection_figures", signal.SIGKILL, -9),
        ("predict", signal.SIGINT, 130),
    ],
)
def test_a_finished_relay_survives_its_afterwork(tmp_path, undisturbed, step, number, status):
    before, out = signalled_in("sdrrelay.experiment.run", step, number), tmp_path / "out"
    assert (
        finish("run", write_small(tmp_path, **PREDICTING), "--out", out, before=before)[0] == status
    )
    left = summary_in(out).content()
    assert [left[key] for key in RELAY_FIGURES] == [undisturbed[key] for key in RELAY_FIGURES]
    assert left["protection"] == (undisturbed["protection"] if step == "predict" else {})
    assert left["predicted_throughput_bps"] is None and "its prediction" in left["warnings"][-1]
    assert not any("stopped" in text for text in undisturbed["warnings"])
    assert audit_folder(out) == []


def test_ctrl_c_in_the_report_still_shows_the_results(tmp_path):
    before, out = signalled_in("sdrrelay", "report", signal.SIGINT), tmp_path / "out"
    status, shown, errors = finish("run", write_small(tmp_path), "--out", out, before=before)
    assert status == 130 and "Throughput" in shown and f"`sdrrelay report {out}`" in errors
    assert summary_in(out).status == "complete"


def test_ctrl_c_in_a_prediction_ends_a_script_and_a_campaign(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    file, out = write_campaign(tmp_path, PREDICTING, repeats=2), tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr(run, "predict", interrupt)
        with pytest.raises(KeyboardInterrupt):
            sdrrelay.run(SCENARIO | PREDICTING, tmp_path / "alone")
        result = run_campaign(file, out, workers=1)
    assert (result.status, result.complete_runs) == ("interrupted", 0)
    assert run_campaign(file, out, workers=1).complete_runs == 2
    assert all(row["predicted_throughput_bps"] for row in read_rows(out))


def test_a_kill_in_mid_relay_leaves_no_false_zero(tmp_path):
    before = (
        "import os; from sdrrelay.cli.progress import PlainLines\n"
        "PlainLines.period = lambda _, record: record.time_s > 0.75 and os.kill(os.getpid(), 9)"
    )
    file = write_small(tmp_path, traffic={"model": "poisson", "rate_bps": 5e6}, primary_users=[])
    out = tmp_path / "out"
    assert finish("run", file, "--out", out, before=before)[0] == -9
    left = summary_in(out)
    delivered = {row["time_s"]: row["delivered_bytes"] for row in read_log(out, "periods.csv")}
    assert left.status == "interrupted" and left.delivered_bytes == delivered[left.air_s] > 0
    assert (left.pending_packets, left.offered_bps, left.drop_share) == (None, None, None)
    assert audit_folder(out) == []
    assert "interrupted after" in sdrrelay.report(out).read_text()


@contextmanager
def files_of_at_most(size_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 400 kB, where this user may mount one."""
    (disk := tmp_path / "disk").mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        yield None
        return
    yield disk
    subprocess.run(["umount", disk], check=True)


def assert_true_of_its_time(left, tmp_path):
    """The same seed repeats the run, so a whole one says what had happened by then."""
    whole = sdrrelay.run(SCENARIO | {"duration_s": 20}, tmp_path / "whole", report=False)
    periods = read_log(tmp_path / "whole", "periods.csv")
    assert 0 < left.air_s < whole["air_s"] and left.protection is None
    assert left.delivered_bytes == {r["time_s"]: r["delivered_bytes"] for r in periods}[left.air_s]


def test_a_log_that_cannot_grow_fails_the_run_by_name(tmp_path, undisturbed):
    with files_of_at_most(60_000):
        result = sdrrelay.run(SCENARIO | {"duration_s": 20}, out := tmp_path / "out")
    left = summary_in(out)
    assert left.status == result["status"] == "failed"
    assert left.reason.startswith(f"cannot write {out}/") and "ulimit -f" in left.reason
    assert_true_of_its_time(left, tmp_path)
    assert audit_folder(out) != []


def test_the_last_summary_has_room_on_a_full_disk(tmp_path, small_disk, monkeypatch, undisturbed):
    out = (small_disk or tmp_path) / "out"
    with monkeypatch.context() as patch:
        if small_disk is None:  # from the relay phase on, no new file can be made
            replace = type(out).replace

            def refuse(draft, path):
                if path.parent == out and (out / "frames.csv").exists():
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                return replace(draft, path)

            patch.setattr(type(out), "replace", refuse)
        with files_of_at_most(200_000):
            sdrrelay.run(SCENARIO | {"duration_s": 20}, out, report=False)
    left = summary_in(out)
    assert left.status == "failed" and left.reason.startswith(f"cannot write {out}/")
    assert small_disk is None or "No space left on device; free some space" in left.reason
    assert_true_of_its_time(left, tmp_path)


def test_a_file_that_arrives_on_a_full_disk_is_not_called_complete(tmp_path, undisturbed):
    (tmp_path / "file").write_bytes(bytes(100_000))
    scenario = SCENARIO | {"duration_s": 20, "traffic": {"file": str(tmp_path / "file")}}
    with files_of_at_most(99_999):
        result = sdrrelay.run(scenario, tmp_path / "out", report=False)
    assert result["status"] == "failed" and "received.bin: File too large" in result["reason"]
    assert result["delivered_bytes"] == 100_000 // 1458 * 1458


def test_a_campaign_stops_without_room_and_resumes(tmp_path, undisturbed):
    file, out = write_campaign(tmp_path, {"duration_s": 5}, sweep=POLICIES), tmp_path / "out"
    with files_of_at_most(30_000), pytest.raises(RunError, match=f"cannot write {out}/.*resumes"):
        run_campaign(file, out, workers=1)
    assert read_rows(out) == []
    assert run_campaign(file, out, workers=1).status == "complete"


def test_a_report_without_room_keeps_the_old_page_and_the_runs_results(tmp_path):
    out, limit = (
        tmp_path / "out",
        "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (99_000,) * 2)",
    )
    status, shown, errors = finish(
        "run", write_small(tmp_path), "--out", out, "--json", before=limit
    )
    assert status == 1 and json.loads(shown)["status"] == "complete"
    assert f"cannot write {out}/report.html: File too large" in errors
    page = sdrrelay.report(out).read_bytes()
    with files_of_at_most(1000), pytest.raises(OSError) as caught:
        sdrrelay.report(out)
    assert explain(caught.value).startswith(f"cannot write {out}/report.html")
    assert (out / "report.html").read_bytes() == page and not list(out.glob(".*"))


def test_a_new_file_is_whole_or_absent(tmp_path):
    with files_of_at_most(10), pytest.raises(OSError, match="key"):
        write_new(tmp_path / "key", bytes(20))
    assert not list(tmp_path.iterdir())
