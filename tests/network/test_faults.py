"""Invariants of random chains under injected faults. `--fault-cases N` runs more of them."""

import dataclasses
import math

import numpy as np

from sdrrelay.experiment import relay, run
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.scenario.control import POLICY_NAMES
from sdrrelay.testbed import simulation
from tests.support.chains import demo, held, line, read_log
from tests.support.faulty_radio import Faults, FaultyRadio


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        metafunc.parametrize("case", range(metafunc.config.getoption("--fault-cases")))


def random_scenario(rng, case, file):
    positions_m = np.cumsum(rng.uniform(2, 12, rng.integers(2, 8))).round(1).tolist()
    users = [
        {
            "position_m": [x, 1.0],
            "power_dbm": -66,
            "busy_probability": float(rng.uniform(0, 0.3)),
            "mean_on_s": float(rng.uniform(0.03, 0.2)),
        }
        for x in positions_m
        if rng.random() < 0.6
    ]
    return demo(
        seed=case,
        duration_s=900,  # `per-node` with queues of one moves a packet in six periods
        nodes=line(*positions_m),
        primary_users=users,
        radio__backend="sim",
        radio__max_tx_gain_db=float(rng.uniform(-20, -5)),
        channel__fading__model=str(rng.choice(["none", "rayleigh", "rician"])),
        sensing__period_s=0.04,
        survey={"duration_s": 0.6, "rounds": 16, "prediction_s": 0},
        policy__name=POLICY_NAMES[case % len(POLICY_NAMES)],
        policy__power_budget_dbm=float(rng.uniform(-30, -12)),
        policy__csi=str(rng.choice(["forward", "reverse"])),
        schedule__reuse=str(rng.choice(["always", "guarded", "never"])),
        schedule__queue_packets=int(rng.choice([1, 3, 16, 256])),
        traffic={"packet_bytes": int(rng.integers(40, 600)), "file": str(file)},
    )


def random_faults(rng):
    outages_s = [(since, since + rng.uniform(0.001, 0.3)) for since in rng.uniform(-0.0, 0.3, 2)]
    return Faults(
        lost_burst_probability=rng.choice([0, 0.1]),
        lost_samples_probability=rng.choice([0, 0.1]),
        stall_probability=rng.choice([0, 0.03]),
        stall_s=rng.uniform(0.001, 0.1),
        outages_s=tuple(outages_s) if rng.random() < 0.3 else (),
    )


def inject(monkeypatch, faults_of, acknowledgement_arrives=lambda: True):
    """Returns a list that will hold the run's scheduler."""
    make_wiring, make_scheduler = relay.make_wiring, run.make_scheduler
    schedulers = []

    def faulty_radio(air, node, *arguments):
        radio = FaultyRadio(air, node, *arguments)
        radio.faults = faults_of(node)
        return radio

    def lossy_wiring(*arguments):
        wiring = make_wiring(*arguments)
        return dataclasses.replace(wiring, acknowledgement_arrives=acknowledgement_arrives)

    def watched_scheduler(*arguments):
        schedulers.append(make_scheduler(*arguments))
        return schedulers[-1]

    monkeypatch.setattr(simulation, "SimRadio", faulty_radio)
    monkeypatch.setattr(relay, "make_wiring", lossy_wiring)
    monkeypatch.setattr(run, "make_scheduler", watched_scheduler)
    return schedulers


def test_every_byte_arrives_once_and_in_order(case, tmp_path, monkeypatch):
    rng = np.random.default_rng(case)
    content = rng.bytes(int(rng.integers(1, 25_000)))
    (tmp_path / "file").write_bytes(content)
    scenario = random_scenario(rng, case, tmp_path / "file")
    acknowledgement_loss = rng.choice([0, 0.15])
    inject(monkeypatch, lambda _: random_faults(rng), lambda: rng.random() >= acknowledgement_loss)

    summary = run.run_scenario(scenario, tmp_path / "run").content()

    assert summary["status"] == "complete", summary["reason"]
    assert (tmp_path / "run" / "received.bin").read_bytes() == content
    assert audit_folder(tmp_path / "run") == []
    assert summary["mean_power_dbm"] <= scenario.policy.power_budget_dbm + 0.3


def test_bursts_that_miss_their_captures_do_not_slow_the_others(tmp_path, monkeypatch):
    inject(monkeypatch, lambda node: Faults(lost_burst_probability=0.3))
    scenario = demo(
        radio__backend="sim",
        nodes=line(0, 10),
        primary_users=[],
        channel__fading__model="none",
        survey={"duration_s": 1, "rounds": 20, "prediction_s": 0},
        duration_s=2.5,
    )
    run.run_scenario(scenario, tmp_path)
    bursts = [row for row in read_log(tmp_path, "frames.csv") if row["kind"] == "data"]
    assert sum(row["failure"] == "not found" for row in bursts) > 20
    assert min(row["mcs"] for row in bursts[-20:]) >= bursts[0]["mcs"] - 1


def test_a_radio_that_never_returns_fails_the_run_and_loses_no_packet(tmp_path, monkeypatch):
    (tmp_path / "file").write_bytes(bytes(500_000))
    gone = Faults(outages_s=((0.25, math.inf),))
    schedulers = inject(monkeypatch, lambda node: gone if node == 2 else Faults())
    scenario = demo(
        radio__backend="sim",
        nodes=line(0, 15, 30, 45),
        primary_users=[],
        survey={"duration_s": 1, "rounds": 10, "prediction_s": 0},
        schedule={"radio_timeout_s": 1, "queue_packets": 32},
        traffic__file=str(tmp_path / "file"),
    )

    summary = run.run_scenario(scenario, tmp_path / "run").content()

    assert (summary["status"], summary["radios_lost"]) == ("failed", 1)
    assert "node2 has not answered for 1 s" in summary["reason"]
    nodes = schedulers[0].nodes
    kept = sorted(sequence for node in nodes for sequence in held(node.queue))
    assert kept == list(range(nodes[0].queue.made))
    assert summary["delivered_bytes"] > 0 and summary["queued_packets"] >= 32
    late = [row for row in read_log(tmp_path / "run", "sensing.csv") if row["start_s"] > 0.26]
    assert {row["node"] for row in late if row["busy"]} == {2}
    assert audit_folder(tmp_path / "run") == []
