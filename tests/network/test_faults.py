"""Invariants of random chains under injected faults. `--fault-cases N` runs more of them."""

import math
import re

import numpy as np
import pytest

from sdrrelay.experiment import run
from sdrrelay.experiment.audit import AuditedBurst, audit_bursts, audit_folder
from sdrrelay.network.wire import WireTiming
from sdrrelay.scenario.control import POLICY_NAMES
from sdrrelay.scenario.files import with_overrides
from sdrrelay.testbed import simulation
from sdrrelay.traffic.direction import Direction
from sdrrelay.units import from_db
from tests.support.chains import demo, line, read_log
from tests.support.faulty_radio import Faults, FaultyRadio
from tests.support.hostile_wire import Absence, use_hostile_wire


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        count = metafunc.config.getoption("--fault-cases")
        metafunc.parametrize(
            "case", range(count // 2 if "offered" in metafunc.definition.name else count)
        )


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
        radio__max_duty_cycle=0.1 if case % 3 == 2 else 1.0,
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


def random_wire(rng):
    """Its patience outlasts a radio's stall, as that of agents does."""
    timing = WireTiming(
        delay_s=rng.choice([0, 2e-4, 1e-3]),
        jitter_s=rng.choice([0, 5e-4]),
        loss=rng.choice([0.02, 0.1, 0.3]),
        exact=rng.random() < 0.5,
        patience_s=0.15,
    )
    late_s = rng.choice([0.003, 0.1])  # the longer outlasts two rounds
    return {"timing": timing, "duplicates": 0.1, "late": rng.choice([0.01, 0.1]), "late_s": late_s}


def random_absences(rng, node_count):
    """Each node may be away twice. The first time may begin before the relay phase does."""
    absences = []
    for node in rng.permutation(node_count)[: rng.choice([0, 1, 2])].tolist():
        start_s = rng.uniform(-0.1, 0.4)
        for _ in range(rng.choice([1, 2])):
            absences.append(
                Absence(node, start_s, start_s + rng.uniform(0.14, 0.5), rng.random() < 0.6)
            )
            start_s = absences[-1].end_s + rng.uniform(0.001, 0.3)
    return absences


def inject(monkeypatch, faults_of):
    """Returns a list that will hold all that the radios really sent from time zero on."""
    bursts = []

    class WatchedRadio(FaultyRadio):
        def _radiate(self, dac, emission):
            if emission.start_s >= 0:
                span_s = (emission.start_s, min(emission.end_s, self._gone_s()))
                energy_mj = from_db(emission.gain_db) * (span_s[1] - span_s[0])
                if energy_mj > 0:
                    bursts.append(
                        AuditedBurst(*span_s, self._node, emission.gain_db, energy_mj=energy_mj)
                    )
            super()._radiate(dac, emission)

    def faulty_radio(air, node, *arguments):
        radio = WatchedRadio(air, node, *arguments)
        radio.faults = faults_of(node)
        return radio

    monkeypatch.setattr(simulation, "SimRadio", faulty_radio)
    return bursts


@pytest.mark.slow
@pytest.mark.parametrize("overhears", [False, True], ids=["each policy", "overhear"])
def test_every_byte_arrives_once_and_every_rule_holds(case, overhears, tmp_path, monkeypatch):
    rng = np.random.default_rng(case)
    content = rng.bytes(int(rng.integers(1, 25_000)))
    (tmp_path / "file").write_bytes(content)
    scenario, wire = random_scenario(rng, case, tmp_path / "file"), random_wire(rng)
    delays = {f"wire.{key}": float(getattr(wire["timing"], key)) for key in ("delay_s", "jitter_s")}
    scenario = with_overrides(scenario, delays)  # for the planner
    scenario = with_overrides(scenario, {"policy.name": "overhear"} if overhears else {})
    absences = random_absences(rng, len(scenario.nodes))
    use_hostile_wire(monkeypatch, rng, absences, **wire)
    faults = {}
    bursts = inject(monkeypatch, lambda node: faults.setdefault(node, random_faults(rng)))

    summary = run.run_scenario(scenario, tmp_path / "run").content()

    assert summary["status"] == "complete", summary["reason"]
    assert (tmp_path / "run" / "received.bin").read_bytes() == content
    run_folder = tmp_path / "run"
    for breach in (*audit_folder(run_folder), *audit_bursts(run_folder, scenario, bursts)):
        # Nothing can call back a burst that stalls in its radio, but the audit must tell of it.
        blind = re.search(r"node (\d+) sends (\S+) s after its last sensing", breach)
        assert blind and faults[int(blind[1])].stall_probability, breach
        assert float(blind[2]) <= 1.1 * scenario.sensing.period_s + faults[int(blind[1])].stall_s
    bursts.sort(key=lambda burst: burst.end_s)
    spent_mj = np.cumsum([burst.energy_mj for burst in bursts])
    earned_mj = from_db(scenario.policy.power_budget_dbm) * np.array([b.end_s for b in bursts])
    assert np.all(spent_mj <= earned_mj * (1 + 1e-9))


def test_each_offered_packet_has_one_fate_and_both_directions_recover(case, tmp_path, monkeypatch):
    rng = np.random.default_rng(1000 + case)
    scenario, wire = random_scenario(rng, case, tmp_path), random_wire(rng)
    keys = {f"wire.{key}": float(getattr(wire["timing"], key)) for key in ("delay_s", "jitter_s")}
    times_s = np.sort(rng.uniform(0, 1.5, 25)).tolist()
    rows = [f"{time_s},{rng.choice([1, 40, 300, 1500])}" for time_s in [*times_s, 5.0]]
    (tmp_path / "trace.csv").write_text("\n".join(["time_s,bytes", *rows]))
    flow = {
        "model": "trace",
        "trace": str(tmp_path / "trace.csv"),
        "packet_bytes": 500,
        "file": None,
    }
    keys |= {"traffic": flow | {"reverse": flow}, "radio.backend": "link", "duration_s": 20}
    absences = random_absences(rng, len(scenario.nodes))
    use_hostile_wire(monkeypatch, rng, absences, **wire)

    summary = run.run_scenario(with_overrides(scenario, keys), tmp_path / "run")

    assert summary.status == "complete", summary.reason
    assert audit_folder(tmp_path / "run") == []
    packets = read_log(tmp_path / "run", "packets.csv")
    for direction in Direction:
        own = sorted(
            (r for r in packets if r["direction"] == str(direction)), key=lambda r: r["packet"]
        )
        assert [row["packet"] for row in own] == list(range(26))
        outcomes = [row["outcome"] for row in own]
        assert outcomes[-1] == "delivered" and "queued" not in outcomes
        assert absences or "dropped" not in outcomes
        delivered_bytes = sum(row["bytes"] for row in own if row["outcome"] == "delivered")
        assert delivered_bytes == summary.flow(direction).delivered_bytes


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
    inject(monkeypatch, lambda node: gone if node == 2 else Faults())
    wires = use_hostile_wire(monkeypatch, np.random.default_rng(0))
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
    queues = [node.lanes[0].queue for node in wires[0].nodes.values()]
    early = queues[-1]._seen  # at the destination, ahead of a packet that is still on its way
    written = range(summary["delivered_bytes"] // scenario.traffic.packet_bytes)
    kept = sorted([*written, *early, *(n for queue in queues for n in queue.held())])
    assert kept == list(range(len(kept))) and len(kept) > len(written) + 32
    assert summary["delivered_bytes"] > 0 and summary["queued_packets"] >= 32
    late = [row for row in read_log(tmp_path / "run", "sensing.csv") if row["start_s"] > 0.26]
    assert {row["node"] for row in late if row["busy"]} == {2}
    assert audit_folder(tmp_path / "run") == []
