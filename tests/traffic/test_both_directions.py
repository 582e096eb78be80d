"""The way back as a second chain."""

import numpy as np
import pytest

from sdrrelay import Policy, Send, Wait
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.control import POLICY_NAMES
from sdrrelay.units import from_db
from tests.support.chains import demo, line, read_log
from tests.support.loads import STATIC, bursts, one_link, poisson, relay


class NextHop(Policy):
    """It knows of one direction only."""

    def decide(self, turn, gains_db):
        receiver, gain_db = self.plan.node + 1, self.plan.budget_gain_db + turn.level_db
        mcs = self.plan.best_mcs(gains_db.get(receiver, -99) + gain_db)
        if mcs is None:
            return Wait(self.plan.sleep_s)
        return Send(receiver, mcs, gain_db, self.plan.burst_packets[mcs], {receiver: 1.5})


@pytest.mark.slow
@pytest.mark.parametrize("policy", [*POLICY_NAMES, f"{__name__}:NextHop"])
def test_every_policy_shares_a_symmetric_chain_equally(tmp_path, policy):
    keys = {"nodes": line(0, 10, 20, 30), "policy__name": policy, "duration_s": 6, **STATIC}
    keys["schedule__queue_packets"] = 32
    alone, _ = relay(tmp_path / "alone", **keys)
    both, _ = relay(tmp_path / "both", traffic__reverse={}, **keys)
    rates_bps = [both.throughput_bps, both.reverse_throughput_bps]
    assert min(rates_bps) > 0.4 * alone.throughput_bps > 0
    assert alone.reverse_throughput_bps is None
    for row in bursts(tmp_path / "both"):
        assert (row["rx"] < row["tx"]) == (row["direction"] == "reverse")


def three_nodes(folder, losses):
    (folder / "links.csv").write_text("\n".join(["sender,receiver,path_loss_db", *losses]))
    channel = {"links": {"file": str(folder / "links.csv")}, "fading": {"model": "none"}}
    return {"nodes": [{"name": name} for name in "abc"], "primary_users": [], "channel": channel}


@pytest.mark.parametrize("keys", [{}, {"radio__max_duty_cycle": 0.1}, {"policy__csi": "reverse"}])
def test_a_weak_way_back_is_planned_by_its_own_links_and_gets_its_share(tmp_path, keys):
    losses = ["a,b,65", "b,c,65", "a,c,70", "c,b,85", "b,a,85", "c,a,105"]
    keys |= three_nodes(tmp_path, losses)
    summary, rows = relay(tmp_path / "run", traffic__reverse={}, **keys)
    hops = {(row["direction"], row["hops"]) for row in rows if row["hops"]}
    is_usable_one_way = "policy__csi" not in keys  # reverse CSI needs a link that works both ways
    assert hops == {("forward", 1 if is_usable_one_way else 2), ("reverse", 2)}
    assert summary.throughput_bps > 1.5 * summary.reverse_throughput_bps > 0
    airtimes_s = {"forward": 0.0, "reverse": 0.0}
    for row in bursts(tmp_path / "run"):
        airtimes_s[row["direction"]] += row["airtime_s"]
    assert min(airtimes_s.values()) > 0.3 * sum(airtimes_s.values())


def unequal_links(folder, there_db, back_db):
    losses = [f"a,b,{there_db}", f"b,c,{there_db}", f"c,b,{back_db}", f"b,a,{back_db}"]
    keys = three_nodes(folder, losses)
    return keys | {"policy__power_budget_dbm": -30, "duration_s": 30, "survey__duration_s": 2}


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])
@pytest.mark.parametrize("losses_db", [(78, 90), (90, 78)])
def test_a_tight_budget_is_shared_between_cheap_and_costly_links(tmp_path, policy, losses_db):
    keys = unequal_links(tmp_path, *losses_db)
    summary, _ = relay(tmp_path / "run", policy__name=policy, traffic__reverse={}, **keys)
    energies_mj = {"forward": 0.0, "reverse": 0.0}
    for row in bursts(tmp_path / "run"):
        energies_mj[row["direction"]] += from_db(row["tx_power_dbm"]) * row["airtime_s"]
    assert min(energies_mj.values()) > 0.3 * from_db(-30) * 30
    assert min(summary.throughput_bps, summary.reverse_throughput_bps) > 8e3


def test_a_light_load_on_costly_links_arrives_beside_a_saturated_one(tmp_path):
    traffic = {"reverse": {"model": "constant", "rate_bps": 5e3}}
    summary, _ = relay(tmp_path / "run", traffic=traffic, **unequal_links(tmp_path, 78, 92))
    assert summary.reverse_delivered_packets >= summary.reverse_offered_packets - 1 > 10
    assert summary.throughput_bps > 300e3


class Astray(Policy):
    def decide(self, turn, gains_db):
        return Send(7, 0, -20, 1)


def test_a_policy_s_fault_on_the_way_back_says_so(tmp_path):
    traffic = poisson(1e-3, reverse={})
    keys = one_link(policy__name=f"{__name__}:Astray", traffic=traffic)
    summary = run_scenario(demo(**keys), tmp_path)
    assert "(in reverse, where the destination is node 0) sent to node" in summary.reason
    assert "not downstream" in summary.reason


def test_the_first_of_two_files_has_the_throughput_of_its_own_transfer(tmp_path):
    (tmp_path / "short").write_bytes(bytes(50_000))
    (tmp_path / "long").write_bytes(bytes(900_000))
    traffic = {"file": str(tmp_path / "short"), "reverse": {"file": str(tmp_path / "long")}}
    summary, _ = relay(tmp_path / "run", **one_link(traffic=traffic))
    assert summary.delay_max_s < 0.5 < summary.air_s
    assert summary.throughput_bps == pytest.approx(8 * 50_000 / summary.delay_max_s)
    summary, _ = relay(tmp_path / "warm", **one_link(traffic=traffic, warmup_s=0.5))
    assert [text[:27] for text in summary.warnings] == ["Nothing of the forward file"]


def test_a_light_direction_is_not_held_up_by_a_saturated_one(tmp_path):
    traffic = poisson(2e4, size_bytes=100, reverse={})
    summary, _ = relay(tmp_path, primary_users=[], duration_s=10, traffic=traffic)
    assert summary.delay_p95_s < 0.15 and summary.dropped_packets == 0
    assert summary.reverse_throughput_bps > 1e6


def test_a_way_back_that_does_not_exist_is_explained(tmp_path):
    (tmp_path / "links.csv").write_text("sender,receiver,path_loss_db\na,b,70\nb,a,150\n")
    keys = {"nodes": [{"name": "a"}, {"name": "b"}], "traffic__reverse": {}, **STATIC}
    summary = run_scenario(
        demo(channel__links__file=str(tmp_path / "links.csv"), **keys), tmp_path / "run"
    )
    assert summary.status == "failed"
    assert "nothing can be delivered in reverse: no link leads from b" in summary.reason


def test_two_files_cross_as_samples_and_the_audit_knows_the_direction(tmp_path):
    rng, traffic = np.random.default_rng(0), {"reverse": {"packet_bytes": 300}}
    contents = {"received.bin": rng.bytes(60_001), "received-reverse.bin": rng.bytes(40_003)}
    for section, (name, content) in zip(
        (traffic, traffic["reverse"]), contents.items(), strict=True
    ):
        (tmp_path / name).write_bytes(content)
        section["file"] = str(tmp_path / name)
    keys = {"radio__backend": "sim", "nodes": line(0, 15, 30), "policy__name": "overhear"}
    folder, survey = tmp_path / "run", {"duration_s": 2, "rounds": 30, "prediction_s": 0}
    summary, rows = relay(folder, primary_users=[], survey=survey, traffic=traffic, **keys)
    assert {name: (folder / name).read_bytes() for name in contents} == contents
    assert (summary.reverse_file_bytes, sum(row["bytes"] for row in rows)) == (40_003, 100_004)
    assert summary.air_s < 5 and summary.air_s == read_log(folder, "periods.csv")[-1]["time_s"]
    assert max(summary.delay_max_s, summary.reverse_delay_max_s) == pytest.approx(summary.air_s)

    log = folder / "frames.csv"
    log.write_text(log.read_text().replace("reverse", "forward"))
    assert any("not downstream" in breach for breach in audit_folder(folder))
