"""One node, and the mailbox under it, driven message by message."""

import asyncio
import random

import pytest
from msgspec.structs import replace

from sdrrelay.clock import VirtualClock
from sdrrelay.engine.budget import Allowance
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.engine.segments import Segment
from sdrrelay.network import messages as m
from sdrrelay.network.mailbox import Mailbox
from sdrrelay.network.node.machine import Node
from sdrrelay.network.wire import SimulatedWire, WireTiming
from sdrrelay.packing import Malformed
from sdrrelay.radio.base import RadioTiming
from sdrrelay.testbed.chain import link_transceivers, node_settings
from tests.support.chains import demo, line, line_statistics, problem

PERIOD_S = 0.1
PEER = 1


class Band:
    primary = 0.0

    def base_snr(self, sender, receiver, time_s):
        return 1e5

    def primary_snr(self, node, start_s, end_s):
        return self.primary


class Rig:
    """Node 0, with the test as its coordinator and as its peer."""

    def __init__(self):
        self.clock, self.band, self.answers, self._number = VirtualClock(), Band(), [], 0
        scenario = demo(nodes=line(0, 10), primary_users=[], sensing__period_s=PERIOD_S)
        timing = RadioTiming(0.0, 1e-4, 0.0)
        transceiver, _ = link_transceivers(scenario, self.clock, self.band, timing, 0.0)
        self.wire = SimulatedWire(WireTiming(), self.clock, random.Random(0))
        for address in (m.COORDINATOR, PEER):
            self.wire.attach(address, lambda sender, number, answer: self.answers.append(answer))
        settings = node_settings(scenario, [0.0, 0.0])
        self.node = Node(0, settings, transceiver, self.wire, self.clock)

    def ask(self, sender, request, number=None, wait_s=0.01):
        """The answer, if any."""

        async def job():
            self.wire.send(sender, 0, self._number if number is None else number, request)
            await asyncio.sleep(wait_s)

        self._number, self.answers = self._number + 1, []
        self.clock.run(job())
        return self.answers[-1] if self.answers else None

    def sense(self, round, deadline_s=1e9):
        """The coordinator's clock is hours ahead."""
        order = m.Sense(round=round, time_s=7200.0, deadline_s=7200.0 + deadline_s)
        assert isinstance(self.ask(m.COORDINATOR, order), m.SensingDone)

    def sends(self, round, **options):
        return isinstance(self.ask(PEER, m.Pilot(round=round, gain_db=0.0), **options), m.Piloted)


def test_a_node_sends_only_on_its_own_fresh_sensing():
    rig = Rig()
    assert not rig.sends(0)
    rig.sense(1)
    assert rig.sends(1) and not rig.sends(2) and not rig.sends(0)
    rig.ask(PEER, m.Hello(), number=0, wait_s=PERIOD_S)
    assert not rig.sends(1)  # although the coordinator set no deadline, and never said `Hush`
    rig.band.primary = 1e3
    rig.sense(2)
    assert not rig.sends(2)


@pytest.mark.parametrize(
    "end", [lambda rig: rig.ask(m.COORDINATOR, m.Hush(plan_version=0)), lambda r: r.node.halt()]
)
def test_a_hush_or_a_lost_coordinator_silences_a_node_until_it_senses_again(end):
    rig = Rig()
    rig.sense(1)
    end(rig)
    assert not rig.sends(1)
    rig.sense(2)
    assert rig.sends(2)


def test_a_request_for_more_than_the_cap_gets_the_cap():
    rig = Rig()
    rig.sense(1)
    assert rig.ask(PEER, m.Pilot(round=1, gain_db=30.0)).emission.gain_db == -10.0


def test_a_peer_cannot_give_the_coordinators_orders():
    rig = Rig()
    assert rig.ask(PEER, m.Sense(round=1, time_s=0.0, deadline_s=1.0)) == m.Unable()
    assert not rig.sends(1)


def test_a_request_is_carried_out_once_and_never_after_it_was_recalled():
    rig = Rig()
    rig.sense(1)
    pilot = m.Pilot(round=1, gain_db=-20.0)
    assert rig.ask(PEER, pilot, number=5) == rig.ask(PEER, pilot, number=5)  # the same emission
    assert rig.ask(PEER, m.Recall(), number=6) == rig.ask(PEER, pilot, number=6) == m.Unable()
    assert rig.ask(PEER, pilot, number=4) is None
    assert rig.ask(m.COORDINATOR, m.Hush(plan_version=0)).counts.dropped_messages == 1


def test_a_node_without_the_plan_that_is_expected_says_that_it_was_restarted():
    rig, order = Rig(), m.Sense(round=1, time_s=0.0, deadline_s=1.0, plan_version=1)
    assert rig.ask(m.COORDINATOR, m.Hello(), number=0) == m.Hello()
    for request in (order, m.Hush(plan_version=1)):
        assert rig.ask(m.COORDINATOR, request) == m.Restarted()
    assert not rig.sends(1)


def test_a_token_or_a_plan_that_would_index_outside_an_array_is_refused():
    plan = PLANNERS["buffered"](problem(line_statistics((0, 10))))
    part, worths = plan.part(0), plan.part(0).tables.worths
    rig = Rig()
    with pytest.raises(Malformed, match="plan"):
        rig.ask(
            m.COORDINATOR, m.Adopt(version=1, replaces=0, parts=(plan.part(1),), asymmetry_db=None)
        )
    for wrong in (
        {"table": worths.table + 1e12},
        {"reach": worths.reach[:1]},
        {"bins": worths.bins[:0]},
    ):
        with pytest.raises(ValueError, match="tables"):
            replace(part.tables, worths=worths._replace(**wrong)).policy(part.plan)
    terms = {"round": 1, "plan_version": 0, "frame_step": 1, "shared": False, "rivalry": None}
    pair = Segment(0, 1)
    for segment, queues, holder in [
        (Segment(0, 10**9), (1, 0), 0),
        (pair, (1,), 0),
        (pair, (1, 0), 1),
    ]:
        token = m.Token(
            terms=m.Terms(segment=segment, **terms),
            allowance=Allowance(1.0, 0.0),
            courses=(
                m.Course(queues=queues, room=(0, 1), holder=holder, readiness=m.Readiness.OPEN),
            ),
            frame=1,
        )
        with pytest.raises(Malformed, match="token"):
            rig.ask(PEER, token)


def test_an_end_that_is_working_is_waited_for_and_a_silent_one_is_given_up():
    clock = VirtualClock()
    wire = SimulatedWire(WireTiming(patience_s=2.0), clock, random.Random(0))
    asker = Mailbox(0, wire, clock, None)
    slow = Mailbox(1, wire, clock, lambda *r: clock.call_at(9.0, slow.answer, *r[:2], m.Done()))
    wire.attach(2, lambda *letter: None)

    async def ask(receiver):
        answers, began_s = asyncio.Future(), clock.now_s()
        asker.ask({receiver: m.Inventory()}, answers.set_result)
        return await answers, clock.now_s() - began_s

    async def job():
        return await ask(1), await ask(2)

    assert clock.run(job()) == (({1: m.Done()}, 9.0), ({}, pytest.approx(2.0, abs=0.1)))
