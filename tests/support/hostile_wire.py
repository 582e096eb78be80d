"""A wire that serialises every message, and loses, delays, duplicates and reorders them."""

import random
from dataclasses import dataclass

from sdrrelay.network.node.machine import Node
from sdrrelay.network.wire import PackedWire, WireTiming
from sdrrelay.testbed import chain


@dataclass(frozen=True)
class Absence:
    """A node is cut off for a while. One that is `restarted` comes back having forgotten all."""

    node: int
    start_s: float
    end_s: float
    restarted: bool


class HostileWire:
    """It keeps to `timing`, except that a `late` share of messages take up to `late_s` longer."""

    def __init__(self, clock, rng, timing=None, duplicates=0.0, late=0.0, late_s=0.0, drops=None):
        self.timing, self.cut, self.nodes, self.sent = timing or WireTiming(), set(), {}, []
        self._clock, self._rng, self._ends = clock, random.Random(int(rng.integers(2**63))), {}
        self.apart = []  # sets of two ends that cannot reach each other
        self._duplicates, self._late, self._late_s = duplicates, late, late_s
        self._drops = drops or (lambda message: self._rng.random() < self.timing.loss)

    def attach(self, address, receive):
        self._ends[address] = PackedWire(
            self.timing, lambda to, data: self._post(address, to, data)
        )
        self._ends[address].attach(address, receive)

    def send(self, sender, receiver, number, message):
        self.sent.append(type(message))
        if sender in self.cut or self._drops(message):
            return 0
        return self._ends[sender].send(sender, receiver, number, message)

    def _post(self, sender, receiver, payload):
        rng, timing = self._rng, self.timing
        for _ in range(1 + (rng.random() < self._duplicates)):
            delay_s = timing.delay_s + timing.jitter_s * rng.random()
            delay_s += self._late_s * rng.random() * (rng.random() < self._late)
            self._clock.call_at(
                self._clock.now_s() + delay_s, self._deliver, sender, receiver, payload
            )

    def _deliver(self, sender, receiver, payload):
        if receiver not in self.cut and {sender, receiver} not in self.apart:
            self._ends[receiver].deliver(sender, payload)


def use_hostile_wire(monkeypatch, rng, absences=(), **options):
    """Puts simulated chains on such a wire. Returns a list that will hold it."""
    wires = []

    def make_wire(scenario, clock):
        wires.append(HostileWire(clock, rng, **options))
        return wires[-1]

    def make_node(index, settings, transceiver, wire, clock, tap):
        def start():
            wire.nodes[index] = Node(index, settings, transceiver, wire, clock, tap=tap)

        def leave(absence):
            wire.cut.add(index)
            if absence.restarted:
                wire.nodes[index].halt()

        def come_back(absence):
            if absence.restarted:
                wire.nodes[index].mailbox.drop_request()  # so that the dead node repeats nothing
                start()
            wire.cut.discard(index)

        start()
        for absence in absences:
            if absence.node == index:
                clock.call_at(absence.start_s, leave, absence)
                clock.call_at(absence.end_s, come_back, absence)

    monkeypatch.setattr(chain, "simulated_wire", make_wire)
    monkeypatch.setattr(chain, "Node", make_node)
    return wires
