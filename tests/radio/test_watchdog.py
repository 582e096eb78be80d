"""The watchdog, on a process that is killed or stopped while a virtual Pluto sends for it."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from sdrrelay.radio.pluto import guard
from tests.support.emulator import (
    MUTED,
    PATIENCE_S,
    in_mid_burst,
    read_air_log,
    small_scenario,
    transmitter_state,
    virtual_bench,
    wait_until,
)
from tests.support.watched_sender import held_by_the_owner

pytestmark = pytest.mark.slow


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


@contextmanager
def watched(missing, tmp_path, *arguments):
    log, scenario = tmp_path / "air.jsonl", small_scenario(2, {"radio.sample_rate_hz": 600e3})
    with virtual_bench(missing, scenario, log=log) as bench:
        endpoint = bench.endpoints[0]
        with subprocess.Popen(
            [sys.executable, "-m", "tests.support.watched_sender", endpoint.uri, *arguments],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
            process_group=0,  # SIGTSTP does not stop a process of an orphaned group
        ) as process:
            guard_pid = int(process.stdout.readline())
            try:
                yield SimpleNamespace(process=process, guard=guard_pid, endpoint=endpoint, log=log)
            finally:
                process.kill()
        wait_until(lambda: has_ended(guard_pid))


def carrier_after_s(rig, number):
    """Signal the process in a burst of three seconds. How long did the carrier then last?"""
    signalled_s = []

    def send_signal():
        signalled_s.append(time.monotonic())
        os.killpg(rig.process.pid, number)

    def ends_s():
        carriers = [e for e in read_air_log(rig.log) if (e.kind, e.node) == ("carrier", 0)]
        return [e.end_s for e in carriers if signalled_s and e.end_s > signalled_s[0]]

    in_mid_burst(rig.endpoint, send_signal)
    rig.process.stdin.write("3\n")
    wait_until(ends_s)
    wait_until(lambda: transmitter_state(rig.endpoint.uri) == MUTED)
    return max(ends_s()) - signalled_s[0]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGQUIT])
def test_the_radio_of_a_dead_process_is_muted_within_a_second(missing, tmp_path, number):
    with watched(missing, tmp_path) as rig:
        assert sorted(path.name for path in Path(f"/proc/{rig.guard}/fd").iterdir()) == list("012")
        for ignored in ("SIGINT", "SIGQUIT", "SIGTSTP", "SIGHUP", "SIGTERM"):
            os.kill(rig.guard, signal.Signals[ignored])
        assert carrier_after_s(rig, number) < 1.0
        assert rig.process.wait(PATIENCE_S) == -number


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGTSTP])
def test_a_stopped_process_loses_one_burst_and_sends_again_on_waking(missing, tmp_path, number):
    with watched(missing, tmp_path) as rig:
        assert carrier_after_s(rig, number) < 1.0
        woken_s = time.monotonic()
        rig.process.send_signal(signal.SIGCONT)
        rig.process.stdout.readline()
        rig.process.stdin.write("0.7\n")  # longer than the guard waits for a feed
        assert rig.process.stdout.readline() == "sent\n"
        rig.process.stdin.close()
        assert rig.process.wait(PATIENCE_S) == 0 and has_ended(rig.guard)
        (burst,) = [e for e in read_air_log(rig.log) if e.kind == "burst" and e.start_s > woken_s]
        assert not burst.cut and burst.end_s - burst.start_s == pytest.approx(0.7, abs=0.01)


def test_a_stopped_process_that_holds_the_usb_interface_is_killed(missing, tmp_path):
    with watched(missing, tmp_path, "usb") as rig:
        assert carrier_after_s(rig, signal.SIGSTOP) < 1.0
        assert rig.process.wait(PATIENCE_S) == -signal.SIGKILL


def test_a_process_that_is_only_slow_is_never_killed(monkeypatch):
    monkeypatch.setattr(guard, "PlutoDevice", held_by_the_owner)
    monkeypatch.setattr(os, "kill", lambda *arguments: pytest.fail("it was killed"))
    monkeypatch.setattr(os, "getppid", os.getpid)
    assert "another program is using it" in guard._hush("ip:127.0.0.1:1", os.getpid())


def test_a_released_radio_is_left_to_its_next_user(missing, tmp_path):
    with watched(missing, tmp_path) as rig:
        in_mid_burst(rig.endpoint, rig.process.kill)
        rig.process.stdin.write("release\n1\n")
        wait_until(lambda: has_ended(rig.guard))
        assert transmitter_state(rig.endpoint.uri) == {"gain_db": -20.0, "powerdown": 0}
