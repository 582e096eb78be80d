"""Each way of delivering nothing is built on purpose, so its true reason is known."""

import re

import pytest

import sdrrelay
from sdrrelay import Policy, Send, Wait
from sdrrelay.experiment.run import run_scenario
from sdrrelay.network.messages import COORDINATOR, Sense
from sdrrelay.network.wire import SimulatedWire
from sdrrelay.results.summary import NOTHING_WARNING
from tests.support.campaigns import SCENARIO, write_campaign
from tests.support.chains import demo, line

KEYS = (
    *("radio.center_frequency_hz", "sensing.hold_off_s", "policy.power_budget_dbm", "wire.loss"),
    *(
        "radio.max_duty_cycle",
        "rate_bps",
        "policy.name",
        "sensing.period_s",
        "radio.max_tx_gain_db",
    ),
)


class Silent(Policy):
    def decide(self, turn, snrs_db):
        return Wait(0.01)


class Tokenless(Silent):
    def next_sender(self, turn):
        return None


class Fixed(Policy):
    def decide(self, turn, snrs_db):
        return Send(self.plan.node + 1, self.options["mcs"], self.options["gain_db"], 1)


def own(policy, **options):
    return {"policy__name": f"{__name__}:{policy.__name__}", "policy__options": options}


def user_at(node, until_s=99):
    return {"primary_users": [{"heard_by": [node], "activity": "scripted", "on_s": [[0, until_s]]}]}


def last_hop_loses(loss_db):
    return [{"time_s": 0, "link": [node, 2], "loss_db": loss_db} for node in (0, 1)]


def run(folder, backend="link", **keys):
    basics = {"nodes": line(0, 10, 20), "primary_users": [], "duration_s": 2}
    basics |= {"survey__duration_s": 2, "survey__rounds": 20, "radio__backend": backend}
    return run_scenario(demo(**basics | keys), folder)


def why(summary):
    return " ".join(text for text in summary.warnings if text.startswith(NOTHING_WARNING))


DEAD = {"channel__changes": last_hop_loses(200)}
BUDGET = "policy.power_budget_dbm"
WAYS = {
    "dead hop": (DEAD, "from node1 to node2 was too weak.*has weakened", BUDGET),
    "dead hop, no probes": (
        DEAD | {"policy__name": "overhear"},
        "node1 to node2, none was det",
        BUDGET,
    ),
    "user": (user_at(2), "primary user was sensed at node2,", "radio.center_frequency_hz"),
    "user beyond the hop": (
        user_at(2) | {"policy__name": "direct"},
        "beyond node0.*sensed at node2,",
        "radio.center_frequency_hz",
    ),
    "hold-off": (
        user_at(2, 0.15) | {"sensing__hold_off_s": 5},
        "node2 counted as busy without",
        "sensing.hold_off_s",
    ),
    "budget": ({"policy__power_budget_dbm": -66}, "budget of -66 dBm", BUDGET),
    "budget, no probes": (
        {"policy__power_budget_dbm": -68, "policy__name": "overhear"},
        "waited for energy",
        BUDGET,
    ),
    "duty": ({"radio__max_duty_cycle": 0.0018}, "duty cycle of 0.18%", "radio.max_duty_cycle"),
    "no load": (
        {"traffic__model": "poisson", "traffic__rate_bps": 1},
        "no packet was off",
        "rate_bps",
    ),
    "short": ({"duration_s": 0.003}, "0.003 s were too short.*raise duration_s", None),
    "waits": (own(Silent), "Silent` did not send from node0", "policy.name"),
    "gives no token": (own(Tokenless), "Tokenless` did not send from node0", "policy.name"),
    "too fast": (
        own(Fixed, mcs=16, gain_db=-50),
        "none was decoded. 256QAM",
        "radio.max_tx_gain_db",
    ),
    "too slow": (
        own(Fixed, mcs=0, gain_db=-30) | {"sensing__period_s": 0.02},
        "no time for a burst",
        "sensing.period_s",
    ),
}


@pytest.mark.parametrize("backend", ["link", "sim"])
@pytest.mark.parametrize("way", WAYS)
def test_the_true_reason_is_given_and_no_other(tmp_path, backend, way):
    keys, reason, key = WAYS[way]
    summary = run(tmp_path, backend, **keys)
    assert (summary.status, summary.delivered_bytes) == ("complete", 0)
    assert re.search(reason, why(summary))
    assert [name for name in KEYS if name in why(summary)] == [key] * bool(key)


def test_a_reverse_burst_that_does_not_fit_names_the_reverse_key(tmp_path):
    keys = WAYS["too slow"][0] | {"traffic__packet_bytes": 20, "traffic__reverse": {}}
    [warning] = [text for text in run(tmp_path, **keys).warnings if NOTHING_WARNING in text]
    assert "in reverse" in warning and "traffic.reverse.packet_bytes" in warning


def test_the_snr_is_the_one_that_the_channel_gives(tmp_path):
    summary = run(tmp_path, channel__fading__model="none", **own(Fixed, mcs=16, gain_db=-45))
    needed_db, found_db = re.search(r"SNR of (\S+) dB.* was (\S+) dB", why(summary)).groups()
    assert float(found_db) == pytest.approx(79.3 - 30 - 45, abs=1.5)  # the best of many readings
    assert float(needed_db) > 18  # Shannon's limit for 6 bits a symbol


@pytest.mark.parametrize(
    ("is_lost", "reason"),
    [
        (
            lambda ends, order: ends == {1, 2},
            "node1 had no answer to its control messages on the wire",
        ),
        (lambda ends, order: ends == {COORDINATOR, 2} and order, "node2 did not answer the coord"),
    ],
)
def test_a_lost_wire_is_named(tmp_path, monkeypatch, is_lost, reason):
    def send(wire, sender, receiver, number, message):
        if (tmp_path / "frames.csv").exists() and is_lost(
            {sender, receiver}, isinstance(message, Sense)
        ):
            return 0
        return really_send(wire, sender, receiver, number, message)

    really_send = SimulatedWire.send
    monkeypatch.setattr(SimulatedWire, "send", send)
    summary = run(tmp_path, policy__name="per-node-reuse", duration_s=10)
    assert reason in why(summary) and "wire.loss" in why(summary)


def test_deliveries_within_the_warm_up_alone_are_explained(tmp_path):
    (trace := tmp_path / "trace.csv").write_text("time_s,bytes\n0,100\n")
    summary = run(tmp_path / "run", traffic__model="trace", traffic__trace=str(trace), warmup_s=1)
    assert summary.throughput_bps == 0 and "lower warmup_s" in why(summary)


def test_only_the_direction_that_delivered_nothing_is_explained(tmp_path):
    summary = run(tmp_path, traffic__reverse={"model": "poisson", "rate_bps": 1})
    assert why(summary) == (
        "Nothing was delivered in reverse: no packet was offered; raise traffic.reverse.rate_bps "
        "or duration_s."
    )


def test_a_file_that_never_began_to_arrive_gives_that_reason(tmp_path):
    (tmp_path / "file").write_bytes(bytes(5000))
    summary = run(tmp_path / "run", traffic__file=str(tmp_path / "file"), **user_at(1))
    assert "sensed at node1" in summary.reason and BUDGET not in summary.reason


def test_pages_and_campaigns_repeat_it_and_the_limits_of_link(tmp_path):
    base = user_at(1) | {"channel": {"echoes": [{"delay_s": 1e-6, "gain_db": -3}]}}
    sdrrelay.run(SCENARIO | base, tmp_path / "run")
    assert "sensed at node1" in (tmp_path / "run" / "report.html").read_text()
    result = sdrrelay.campaign(
        write_campaign(tmp_path, base, repeats=2), tmp_path / "out", workers=1
    )
    page = (tmp_path / "out" / "report.html").read_text()
    for text in (" ".join(result["warnings"]), page):
        assert "repeat 1: Nothing was delivered" in text and text.count("The `link` backend ") == 1


def test_a_node_that_senses_a_user_is_not_said_to_be_busy_without_one(tmp_path):
    summary = run(tmp_path, **user_at(1), sensing__fusion_neighbours=1)
    assert "periods node0 counted as busy without sensing" in why(summary)
