"""The Wire contract, and what a lossy wire does to a run."""

import asyncio
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdrrelay.clock import VirtualClock
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.network import messages as m
from sdrrelay.network.wire import PackedWire, SimulatedWire, WireTiming
from sdrrelay.packing import Malformed, Unpacker, pack
from sdrrelay.transceiver.base import Announcement, BurstContent
from tests.support.chains import demo, problem, read_log
from tests.support.hostile_wire import HostileWire, use_hostile_wire

LISTEN = m.Listen(
    round=3,
    announced=Announcement(0, 9, 700, 1e-3, BurstContent((4, 5), 8, -20.0, 99)),
    confirm=True,
)
WIRES = {
    "simulated": lambda timing, clock: SimulatedWire(timing, clock, random.Random(1)),
    "packed": lambda timing, clock: HostileWire(clock, np.random.default_rng(1), timing),
}


def carried(kind, timing, count):
    """The sizes that the wire reported, and what arrived at node 1 and when."""
    clock, arrivals = VirtualClock(), []
    wire = WIRES[kind](timing, clock)
    wire.attach(0, lambda *letter: pytest.fail("it went to the wrong node"))
    wire.attach(1, lambda *letter: arrivals.append((clock.now_s(), *letter)))

    async def job():
        sizes = [wire.send(0, 1, number, LISTEN) for number in range(count)]
        assert not arrivals
        await asyncio.sleep(1.0)
        return sizes

    return clock.run(job()), arrivals


@pytest.mark.parametrize("kind", WIRES)
def test_an_ideal_wire_delivers_at_once_and_in_order(kind):
    sizes, arrivals = carried(kind, WireTiming(), 3)
    assert arrivals == [(0.0, 0, number, LISTEN) for number in range(3)]
    assert sizes == [len(pack((0, LISTEN)))] * 3


@pytest.mark.parametrize("kind", WIRES)
def test_a_wire_delays_and_loses_as_it_says(kind):
    _, arrivals = carried(kind, WireTiming(delay_s=0.002, jitter_s=0.001, loss=0.1), 4000)
    times_s = [time_s for time_s, *_ in arrivals]
    assert len(arrivals) == pytest.approx(3600, abs=60)  # three standard deviations
    assert 0.002 <= min(times_s) < 0.00201 and 0.00299 < max(times_s) <= 0.003


@given(st.binary(max_size=8), st.integers(0, 60), st.integers(0, 4))
def test_damaged_bytes_give_a_message_or_are_malformed(noise, place, length):
    whole, got = pack((7, LISTEN)), []
    wire = PackedWire(WireTiming(), None)
    wire.attach(1, lambda sender, number, message: got.append(message))
    try:
        wire.deliver(0, whole[:place] + noise + whole[place + length :])
    except Malformed:
        assert not got
    else:
        assert isinstance(got[0], m.Message)


@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])
def test_a_node_gets_only_its_own_part_of_the_plan(policy):
    plan = PLANNERS[policy](problem())
    first, last = (plan.part(node) for node in (0, 4))
    read = Unpacker(type(last))(pack(last))
    assert pack(read) == pack(last) and read.plan == last.plan
    if policy == "paper":
        assert {segment.end for segment in last.tables.levels_db} == {5}
        assert (first.tables.onward.shape[1:], last.tables.onward.shape[1:]) == ((5, 5), (1, 1))
    elif policy == "overhear":
        assert (first.tables.onward.shape[1:], last.tables.onward.shape[1:]) == ((5, 6), (1, 2))
    else:
        assert [len(part.tables.worths.bins) for part in (first, last)] == [5, 1]


def run(folder, **keys):
    summary = run_scenario(demo(duration_s=10, primary_users=[], **keys), folder).content()
    assert summary["status"] == "complete" and audit_folder(folder) == []
    return summary


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])
def test_a_tenth_of_all_messages_lost_leaves_three_quarters_of_the_throughput(tmp_path, policy):
    ideal = run(tmp_path / "ideal", policy__name=policy)
    keys = {"policy__name": policy, "wire": {"delay_s": 0.0005, "loss": 0.1}}
    lossy = run(tmp_path / "lossy", **keys)
    assert 0.75 < lossy["throughput_bps"] / ideal["throughput_bps"] < 0.97
    run(tmp_path / "again", **keys)
    for name in ("frames.csv", "decisions.csv", "sensing.csv", "periods.csv"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "lossy" / name).read_bytes()


def test_a_lost_acknowledgement_is_not_a_failed_decoding(tmp_path, monkeypatch):
    ideal, rng = run(tmp_path / "ideal"), np.random.default_rng(0)
    unlucky = {}  # a tenth of the bursts lose every copy of their acknowledgement

    def drops(message):
        return isinstance(message, m.Ack) and unlucky.setdefault(message, rng.random() < 0.1)

    use_hostile_wire(monkeypatch, rng, timing=WireTiming(loss=0.01), drops=drops)
    lossy = run(tmp_path / "lossy", sensing__period_s=0.1)

    def mean_mcs(name):
        rows = read_log(tmp_path / name, "frames.csv")
        return np.mean([row["mcs"] for row in rows if row["kind"] == "data"])

    failures = [row["failure"] for row in read_log(tmp_path / "lossy", "frames.csv")]
    assert failures.count("no answer") > 20 and lossy["duplicate_packets"] > 20
    assert lossy["packet_error_rate"] < 2 * ideal["packet_error_rate"]
    assert mean_mcs("lossy") > mean_mcs("ideal") - 0.5


def test_the_summary_counts_the_messages_of_the_relay_phase(tmp_path, monkeypatch):
    wires = use_hostile_wire(monkeypatch, np.random.default_rng(0))
    summary = run(tmp_path)
    sent = wires[0].sent
    relayed = sent[sent.index(m.Feed) :]
    relayed = relayed[relayed.index(m.Sense) :]
    # A node counts its report only in the next one. The last is missed, and one before zero is not.
    assert summary["messages"] == len(relayed)
    frame_kinds = (m.Listen, m.Heard, m.Ack)
    assert sum(kind in frame_kinds for kind in relayed) < summary["node_messages"] < len(relayed)
    assert 10 < summary["node_message_bytes"] / summary["node_messages"] < 100
    assert summary["message_bytes"] > summary["node_message_bytes"]
    assert summary["dropped_messages"] == 0


def test_a_wire_too_slow_for_the_period_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"raise sensing\.period_s.*the wire's delay"):
        run_scenario(demo(wire__delay_s=0.02), tmp_path)
