"""Whole runs whose nodes live in agents, on virtual Plutos."""

import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager
from functools import partial

import psutil
import pytest

from sdrrelay.agents import crew
from sdrrelay.agents.peers import PeerLinks
from sdrrelay.bench.doctor import examine
from sdrrelay.bench.emulate import emulate
from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.radio.virtual.bench import BenchOptions
from sdrrelay.scenario.files import dump_scenario, with_overrides
from tests.support.agents import Cable
from tests.support.chains import read_log
from tests.support.emulator import (
    INSTANT,
    MUTED,
    PATIENT,
    SDRRELAY,
    Script,
    breaches,
    in_mid_burst,
    random_file,
    read_air_log,
    require_libiio,
    small_scenario,
    transmitter_state,
    wait_until,
)

pytestmark = pytest.mark.slow

OWN = "examples.farthest_hop:FarthestHop"


def rehearsal(missing, scenario, log, **options):
    require_libiio(missing)
    return emulate(scenario, BenchOptions(link=INSTANT), log, **options)


def test_a_file_crosses_six_agents_while_one_is_killed_and_restarted(missing, tmp_path):
    """The file lasts for several periods, so that the victim holds packets as one of them ends."""
    log, out, sent = tmp_path / "air.jsonl", tmp_path / "run", random_file(tmp_path, 600_000)
    keys = {"traffic.file": str(sent), "policy.name": "per-node-reuse", "radio.pluto.timeout_s": 5}
    with rehearsal(missing, small_scenario(6, PATIENT | keys), log, agents=True) as bench:
        victim, lost = bench.agents[2], []

        class Killer(Script):
            def period(self, record):
                if record.queues[2] and not lost:
                    lost.append(record.queues[2])
                    victim.process.kill()
                    victim.start()

        summary = run_scenario(bench.scenario, out, observer=Killer(lambda count: None)).content()
        assert len({agent.pid for agent in bench.agents} | {os.getpid()}) == 7
    assert (summary["status"], summary["radios_lost"]) == ("complete", 1), summary["reason"]
    assert lost and (out / "received.bin").read_bytes() == sent.read_bytes()
    assert breaches(out, log) == []
    assert 0 < summary["provenance"]["clock_uncertainty_s"] < 0.1
    assert all(0 < row["start_s"] < summary["air_s"] for row in read_log(out, "frames.csv"))
    assert any(row["busy"] and row["node"] == 2 for row in read_log(out, "sensing.csv"))


def test_a_named_agent_saves_captures_keeps_its_cap_and_loads_only_allowed_policies(
    missing, tmp_path
):
    keys = {"policy.name": OWN, "traffic.file": str(random_file(tmp_path, 5000))}
    scenario = small_scenario(2, PATIENT | keys | {"recording.captures": "all"})
    log, flags = tmp_path / "air.jsonl", ["--max-tx-gain-db", "-33"]
    with rehearsal(missing, scenario, log, agents=True, agent_flags=flags) as bench:
        summary = run_scenario(bench.scenario, tmp_path / "run").content()
        other = with_overrides(bench.scenario, {"policy.name": "tests.support.held_policy:Held"})
        with pytest.raises(InputError, match=r"--allow-policy tests\.support\.held_policy"):
            run_scenario(other, tmp_path / "other")
    assert summary["status"] == "complete", summary["reason"]
    assert max(event.gain_db for event in read_air_log(log) if event.kind == "burst") == -33
    meta = json.loads((tmp_path / "run" / "captures.sigmf-meta").read_text())
    data = [note for note in meta["annotations"] if note["sdrrelay:kind"] == "data"]
    rows = [row for row in read_log(tmp_path / "run", "frames.csv") if row["kind"] == "data"]
    assert [(n["sdrrelay:frame"], n["sdrrelay:mcs"]) for n in data] == [
        (row["frame"], row["mcs"]) for row in rows
    ]
    assert all(0 < note["sdrrelay:start_s"] < summary["air_s"] for note in data)


def own_policy(folder, statement):
    """It acts only in an agent, and not when the coordinator describes the plan."""
    name = f"own_{folder.name}"
    (folder / f"{name}.py").write_text(
        "import os, sys, time, sdrrelay\nHOME = os.getpid()\n"
        "class Own(sdrrelay.Policy):\n    def decide(self, turn, gains_db):\n"
        f"        if os.getpid() != HOME:\n            {statement}\n"
        "        return sdrrelay.Wait(0.1)\n"
    )
    return {"policy.name": f"{name}:Own"}


@pytest.mark.parametrize(
    ("statement", "cause"), [("1 / 0", "ZeroDivisionError"), ("sys.exit()", "sys.exit")]
)
def test_a_policy_that_fails_in_an_agent_is_explained(
    missing, tmp_path, monkeypatch, statement, cause
):
    monkeypatch.chdir(tmp_path)
    with rehearsal(
        missing, small_scenario(2, PATIENT | own_policy(tmp_path, statement)), None
    ) as bench:
        summary = run_scenario(bench.scenario, tmp_path / "run")
    assert summary.status == "failed" and cause in summary.reason
    assert cause == "sys.exit" or "in decide" in (tmp_path / "run" / "error.txt").read_text()


def test_an_agent_that_is_stuck_in_a_policy_does_not_outlive_its_run(missing, tmp_path):
    keys = own_policy(tmp_path, "open('stuck', 'w'); time.sleep(9999)")
    with rehearsal(missing, small_scenario(2, Striker.KEYS | keys), None) as bench:
        with relaying(bench.scenario, tmp_path / "run") as run:
            wait_until((tmp_path / "stuck").exists)
            family = psutil.Process(run.pid).children(recursive=True)
        wait_until(lambda: all(map(has_ended, family)))
        assert len(family) == 4 and transmitter_state(bench.endpoints[0].uri) == MUTED


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_an_agent_that_returns_with_a_lower_cap_is_not_let_back_in(missing, tmp_path, caplog):
    with rehearsal(missing, small_scenario(2, PATIENT), None, agents=True) as bench:

        def step(count):
            if count == 1:
                bench.agents[0].process.kill()
                bench.agents[0].command += ["--max-tx-gain-db", "-45"]
                bench.agents[0].start()
            elif "node0 cannot rejoin: its agent now caps the gain at -45 dB" in caplog.text:
                raise KeyboardInterrupt

        scenario = with_overrides(bench.scenario, {"radio.pluto.timeout_s": 3})
        assert run_scenario(scenario, tmp_path, observer=Script(step)).status == "interrupted"


class Striker:
    """Does something while the source is being given a burst, and watches its carrier."""

    KEYS = PATIENT | {"radio.pluto.timeout_s": 3, "survey.rounds": 8}

    def __init__(self, bench, log):
        self._source, self._log = bench.endpoints[0], log

    def __call__(self, action):
        struck_s = []
        in_mid_burst(self._source, lambda: (struck_s.append(time.monotonic()), action()))
        wait_until(lambda: struck_s)
        wait_until(lambda: self._carriers(struck_s[0]))
        time.sleep(1.5)
        assert max(event.end_s - event.start_s for event in self._carriers(struck_s[0])) < 1.0

    def _carriers(self, since_s):
        """Each is logged when it ends."""
        return [e for e in read_air_log(self._log) if e.kind == "carrier" and e.end_s > since_s]


@contextmanager
def relaying(scenario, out):
    """`sdrrelay run` in a process group of its own, once it has begun to relay."""
    file = out.with_suffix(".yaml")
    file.write_text(dump_scenario(scenario))
    command = [*SDRRELAY, "run", file, "--out", out]
    with subprocess.Popen(command, cwd=out.parent, process_group=0) as process:
        try:
            wait_until((out / "frames.csv").exists)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("named", [False, True], ids=["local", "named"])
def test_no_signal_in_mid_burst_leaves_a_carrier_on(missing, tmp_path, named):
    """Each signal goes to the run's process group, as a terminal's would, or to the source's agent.
    Each strike needs a burst, which shows that the run has got over the one before."""
    log = tmp_path / "air.jsonl"
    with rehearsal(missing, small_scenario(2, Striker.KEYS), log, agents=named) as bench:
        strike = Striker(bench, log)
        with relaying(bench.scenario, tmp_path / "first") as run:
            for number in (signal.SIGTSTP, signal.SIGSTOP):
                strike(partial(os.killpg, run.pid, number))
                run.send_signal(signal.SIGCONT)
            strike(partial(os.killpg, run.pid, signal.SIGQUIT))
        with relaying(bench.scenario, tmp_path / "second") as run:
            local = sorted(child.pid for child in psutil.Process(run.pid).children())
            agent = bench.agents[0].pid if named else local[0]
            strike(partial(os.kill, agent, signal.SIGSTOP))
            os.kill(agent, signal.SIGCONT)
            strike(partial(os.kill, agent, signal.SIGKILL))
            if named:
                bench.agents[0].start()
            strike(partial(os.killpg, run.pid, signal.SIGKILL))
        wait_until(lambda: transmitter_state(bench.endpoints[0].uri) == MUTED)


def test_a_cut_connection_silences_a_node_which_rejoins_when_it_is_mended(missing, tmp_path):
    log = tmp_path / "air.jsonl"
    with rehearsal(missing, small_scenario(2, Striker.KEYS), log, agents=True) as bench:
        cable, strike = Cable(bench.agents[0].port), Striker(bench, log)
        address = f"127.0.0.1:{cable.listener.getsockname()[1]}"
        scenario = with_overrides(bench.scenario, {"nodes.0.agent": address})
        with cable.listener, relaying(scenario, tmp_path / "run") as run:
            strike(lambda: setattr(cable, "is_cut", True))
            cable.is_cut = False
            strike(lambda: run.send_signal(signal.SIGINT))
            assert run.wait() == 130
    assert breaches(tmp_path / "run", log) == []


def test_agents_that_cannot_reach_each_other_stop_a_run_and_fail_the_doctor(
    missing, tmp_path, monkeypatch
):
    monkeypatch.setattr(PeerLinks, "_connect", lambda self, peer: None)  # local agents inherit it
    monkeypatch.setattr(crew, "_MESH_TRIES", 0)
    with rehearsal(missing, small_scenario(2, PATIENT), None) as bench:
        summary = run_scenario(bench.scenario, tmp_path)
        failed = [check for check in examine(bench.scenario).checks if check.status == "failed"]
    assert summary.status == "failed" and "node0 cannot reach the agent of node1" in summary.reason
    assert [check.subject for check in failed] == ["agents"]
