"""Each packet of a broadcast goes on from the best listener that decoded it, and from no other."""

from collections import Counter

import numpy as np
import pytest

from sdrrelay.clock import VirtualClock
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.network import messages as m
from sdrrelay.network.node.handover import Hold, hand_over
from sdrrelay.network.node.queues import Queue
from sdrrelay.network.wire import WireTiming
from sdrrelay.transceiver.base import Packet
from tests.support.chains import demo, read_log
from tests.support.hostile_wire import use_hostile_wire


def ack(decoded, on_hold=True, room=9):
    taken = tuple(slot in decoded and not on_hold for slot in range(6))
    unmeasured = ("failure", "snr_db", "evm_db", "offset_hz", "clipped_fraction")
    rest = dict.fromkeys((*unmeasured, "decoder_iterations"))
    return m.Ack(taken=taken, decoded=decoded, on_hold=on_hold, queue=0, room=room, **rest)


class Listeners:
    """Stands in for the mailbox. Those in `replies` answer otherwise than by taking; None is
    silence."""

    def __init__(self, replies):
        self._replies = replies

    def ask(self, requests, done):
        took = {n: m.Took(slots=take.slots, queue=1, room=1) for n, take in requests.items()}
        done({node: reply for node, reply in (took | self._replies).items() if reply})


def takers(ranked, answers, replies=None):
    settled = {}
    hand_over(Listeners(replies or {}), 7, ranked, answers, settled.update)
    return {node: np.flatnonzero(answer.taken).tolist() for node, answer in settled.items()}


def test_the_first_listener_with_the_packet_and_with_room_takes_it():
    answers = {4: ack((1,), on_hold=False), 3: ack((0, 1, 2, 3, 4)), 2: ack((1, 2, 3, 4), room=2)}
    assert takers([4, 2, 3], answers) == {4: [1], 2: [2, 3], 3: [0, 4]}


def test_a_packet_that_its_listener_does_not_confirm_stays_with_the_sender():
    answers = {3: ack((), on_hold=False), 2: ack((0, 1)), 1: ack((1, 2))}
    assert takers([3, 2, 1], dict(answers), {2: m.Unable()}) == {3: [], 2: [], 1: [2]}
    assert takers([3, 2, 1], dict(answers), {2: None}) == {3: [], 1: [2]}


def test_packets_on_hold_are_given_up_once_and_only_to_their_sender():
    hold, packets = Hold(VirtualClock(), 1.0), {0: Packet(5, b"a"), 2: Packet(7, b"b")}
    hold.put(1, 9, packets)
    assert hold.claim(2, m.Take(frame=9, slots=(0,))) is None
    assert hold.claim(1, m.Take(frame=8, slots=(0,))) is None
    assert hold.claim(1, m.Take(frame=9, slots=(1, 2))) == {2: packets[2]}
    assert hold.claim(1, m.Take(frame=9, slots=(0,))) is None


def test_a_listener_waits_for_its_sender_but_not_for_ever():
    clock, times_s = VirtualClock(), []
    hold = Hold(clock, 1.5)
    hold.put(1, 9, {0: Packet(5, b"a")})

    async def job():
        hold.when_settled(lambda: times_s.append(clock.now_s()))
        await clock.sleep_until(9.0)

    clock.run(job())
    assert times_s == [1.5] and hold.claim(1, m.Take(frame=9, slots=(0,))) is None


@pytest.mark.parametrize("loss", [0.0, 0.3])
def test_no_packet_is_lost_or_doubled_on_a_hostile_wire(tmp_path, monkeypatch, loss):
    timing = WireTiming(delay_s=2e-4, jitter_s=5e-4, loss=loss, patience_s=0.5)
    wires = use_hostile_wire(
        monkeypatch, np.random.default_rng(0), timing=timing, duplicates=0.2, late=0.05, late_s=0.02
    )
    keys = {"wire": {"delay_s": 2e-4, "jitter_s": 5e-4}, "schedule__queue_packets": 12}
    scenario = demo(policy__name="overhear", duration_s=15, **keys)
    forwarded, settle = Counter(), Queue.settle

    def counting(queue, packets, acknowledged):
        pairs = zip(packets, acknowledged, strict=True)
        forwarded.update((id(queue), packet.sequence) for packet, arrived in pairs if arrived)
        settle(queue, packets, acknowledged)

    monkeypatch.setattr(Queue, "settle", counting)
    summary = run_scenario(scenario, tmp_path).content()

    assert summary["status"] == "complete" and audit_folder(tmp_path) == []
    assert wires[0].sent.count(m.Take) > 100
    assert summary["duplicate_packets"] == 0 and set(forwarded.values()) == {1}
    source = wires[0].nodes[0].lanes[0].queue
    left_source = sum(sender == id(source) for sender, _ in forwarded)
    delivered = summary["delivered_bytes"] // scenario.traffic.packet_bytes
    assert left_source == delivered + summary["queued_packets"] > 100
    assert not any(row["kind"] == "probe" for row in read_log(tmp_path, "frames.csv"))
