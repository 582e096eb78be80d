"""What the coordinator does about nodes that it, or their neighbours, cannot reach."""

import random

import numpy as np
import pytest

from sdrrelay.clock import VirtualClock
from sdrrelay.engine.budget import EnergyAccount
from sdrrelay.engine.segments import Segment
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from sdrrelay.network import messages as m
from sdrrelay.network.coordinator.purse import Purse
from sdrrelay.network.coordinator.quiet import Availability
from sdrrelay.network.coordinator.roster import Roster
from sdrrelay.network.coordinator.tokens import Tokens
from sdrrelay.network.mirror import Mirror
from sdrrelay.network.wire import SimulatedWire, WireTiming
from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import Packet
from tests.support.chains import demo, line, read_log
from tests.support.hostile_wire import Absence, use_hostile_wire


def test_a_node_that_is_away_is_waited_out_before_the_next_quiet_period():
    clock = VirtualClock()
    wire = SimulatedWire(WireTiming(patience_s=2.0), clock, random.Random(0))
    wire.attach(0, lambda *letter: None)
    roster = Roster(wire, clock, 1)

    async def job():
        roster.permit_until(10.0)
        assert await roster.ask([0], m.Inventory(), m.Held) == {}
        assert clock.now_s() < 3.0 and roster.away == {0}
        await roster.wait_for_away_nodes()

    clock.run(job())
    assert clock.now_s() == 12.0  # its permission, and then a radio's longest stall


def silent(spent_mj):
    work = m.Work(efforts=(m.Effort(spent_mj=spent_mj), m.Effort()))
    return m.Silent(work=work, counts=m.Counts(), token=None, unanswering=[], flows=())


def test_allowances_add_up_to_the_account_and_a_lost_one_counts_as_spent():
    account = EnergyAccount(budget_mw=2.0, swing_s=1.0)
    account.spend(6.0)
    answers = dict.fromkeys(range(5), m.SensingDone(report=None, queues=(1,), room=(1,)))
    sensed = Availability((False, False, True, False, False), [], answers)
    tokens = Tokens(Purse([account]), [Mirror(Direction.FORWARD, 5)])
    (_, first), (_, second) = tokens.issue(1, 1, sensed, lambda *pair: False)
    assert (first.terms.segment, second.terms.segment) == (Segment(0, 1), Segment(3, 4))
    assert first.terms.rivalry == m.Rivalry(keeper=0, rivals=(3,))
    assert first.allowance.credit_mj(10.0) + second.allowance.credit_mj(10.0) == 20.0 - 6.0
    tokens.settle({0: silent(0.5), 1: silent(0.25), 3: silent(0.0)}, 10.0)
    assert account.spent_mj == 6.0 + 0.75 + 7.0


class At(Observer):
    """Acts once, at the end of the first period from this time on."""

    def __init__(self, time_s, action):
        self._time_s, self._action = time_s, action

    def period(self, record):
        if record.time_s >= self._time_s:
            self._time_s = float("inf")
            self._action()


def steady(**keys):
    static = {"primary_users": [], "channel__fading__model": "none", "survey__duration_s": 1}
    return demo(nodes=line(0, 10, 20, 30), **static | keys)


def test_a_lost_packet_gets_past_a_relay_even_if_a_copy_is_still_upstream(tmp_path, monkeypatch):
    """Node 1 has forwarded the packets that die with node 2. The source never heard that it had."""
    (tmp_path / "file").write_bytes(content := np.random.default_rng(0).bytes(400_000))
    absences = [Absence(2, 0.501, 2.0, restarted=True)]
    wires = use_hostile_wire(monkeypatch, np.random.default_rng(0), absences)
    keys = {"policy__name": "per-node-reuse", "traffic__file": str(tmp_path / "file")}

    doomed = []

    class KeepsCopies(Observer):
        def period(self, record):
            source, _, victim, _ = (node.lanes[0].queue for node in wires[0].nodes.values())
            doomed.extend(victim.held() if record.time_s == pytest.approx(0.5) else ())
            for n in set(doomed).difference(source.held()) if record.busy[2] else ():
                source._keep(Packet(n, content[1458 * n : 1458 * (n + 1)]), 0.0)

    summary = run_scenario(steady(**keys), tmp_path / "run", observer=KeepsCopies())
    assert doomed
    assert (summary.status, summary.radios_lost) == ("complete", 1), summary.reason
    assert (tmp_path / "run" / "received.bin").read_bytes() == content


@pytest.mark.parametrize(("timeout_s", "status"), [(30, "complete"), (2, "failed")])
def test_two_nodes_that_cannot_reach_each_other_are_named(tmp_path, monkeypatch, timeout_s, status):
    wires = use_hostile_wire(monkeypatch, np.random.default_rng(0))
    scenario = steady(duration_s=8, schedule__radio_timeout_s=timeout_s)
    summary = run_scenario(
        scenario, tmp_path, observer=At(1, lambda: wires[0].apart.append({0, 1}))
    )
    assert summary.status == status and summary.radios_lost == 0
    assert any("node0 had no answer from node1" in text for text in summary.warnings)


def test_a_late_message_does_not_pass_for_a_fade(tmp_path, monkeypatch):
    timing = WireTiming(delay_s=1e-4, exact=False)
    use_hostile_wire(monkeypatch, np.random.default_rng(0), timing=timing, late=0.03, late_s=0.02)
    run_scenario(steady(duration_s=5), tmp_path)
    readings = [row["node3_snr_db"] for row in read_log(tmp_path, "decisions.csv")]
    heard = [snr_db for snr_db in readings if snr_db is not None]
    assert len(heard) > 100 and heard.count(-np.inf) < 0.015 * len(heard)
