import asyncio

import numpy as np
import pytest
from scipy import stats

from sdrrelay.clock import VirtualClock
from sdrrelay.radio.air import Air, AirSettings
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.sim import SimLatency, SimRadio
from sdrrelay.world.world import World
from tests.support.faulty_radio import Faults, FaultyRadio

BURST = np.exp(0.5j * np.arange(2000)).astype(np.complex64)  # 1 ms
LATENCY = SimLatency(200e-6, 100e-6, arm_s=1e-3, stop_s=2e-3)


class Pair:
    def __init__(self, latency=LATENCY, kind=SimRadio):
        self.clock = VirtualClock(-1.0)
        self.air = Air(World(1, np.full((2, 2), -60.0)), AirSettings())
        self.carried = []
        self.air.observe(self.carried.append)
        settings = RadioSettings(915e6, 2e6, -10.0)
        self.tx, self.rx = (
            kind(self.air, node, f"n{node}", settings, latency, self.clock) for node in (0, 1)
        )

    def exchange(self, gain_db=-10.0):
        async def job():
            await self.rx.arm(4000)
            await self.tx.start(BURST, gain_db)
            return await asyncio.gather(self.tx.wait(), self.rx.collect())

        return self.clock.run(job())


def heard(capture):
    return np.flatnonzero(np.abs(capture.samples) > 0.15)


def test_timing_is_as_configured_and_the_emission_is_exact():
    pair = Pair()
    emission, capture = pair.exchange(-10.1)
    assert (capture.start_s, capture.end_s) == pytest.approx((-0.999, -0.997))
    assert emission.end_s - emission.start_s == pytest.approx(1e-3)
    assert pair.clock.now_s() == pytest.approx(emission.end_s + 2e-3)
    assert heard(capture)[0] == pytest.approx((emission.start_s - capture.start_s) * 2e6, abs=1)
    assert emission.gain_db == -10.25
    (burst,) = pair.carried
    assert (burst.start_s, burst.end_s, burst.gain_db) == (emission.start_s, emission.end_s, -10.25)


def test_start_delays_are_uniform_and_never_exceed_the_timing():
    pair = Pair(SimLatency(200e-6, 100e-6, transfer_s_per_sample=0.1e-6))
    exchanges = [pair.exchange() for _ in range(100)]
    delays_s = [emission.start_s - capture.start_s for emission, capture in exchanges]
    assert max(delays_s) <= pair.tx.timing.start_delay_s(2000) == pytest.approx(500e-6)
    assert stats.kstest(delays_s, "uniform", (400e-6, 100e-6)).pvalue > 0.001


def test_the_same_seed_gives_the_same_samples():
    assert np.array_equal(Pair().exchange()[1].samples, Pair().exchange()[1].samples)


@pytest.mark.parametrize(
    ("samples", "gain_db"),
    [(BURST, -9.9), (BURST, np.nan), (BURST[:0], -20.0), (BURST * np.nan, -20.0)],
)
def test_a_bad_burst_sends_nothing(samples, gain_db):
    pair = Pair()
    with pytest.raises(ValueError):
        pair.clock.run(pair.tx.start(samples, gain_db))
    assert pair.carried == []


def test_half_duplex_and_order_are_enforced():
    pair = Pair()
    run = pair.clock.run
    run(pair.rx.arm(10))
    run(pair.tx.start(BURST, -20.0))
    for call in (pair.rx.start(BURST, -20), pair.rx.wait(), pair.tx.arm(10), pair.tx.collect()):
        with pytest.raises(RuntimeError):
            run(call)


def test_closing_cuts_a_burst():
    pair = Pair()
    pair.clock.run(pair.tx.start(BURST, -20.0))
    pair.clock.run(pair.clock.sleep_until(-0.9995))
    pair.clock.run(pair.tx.close())
    assert pair.carried[0].end_s == pytest.approx(-0.9995)


def test_a_lost_burst_is_reported_but_not_carried():
    pair = Pair(kind=FaultyRadio)
    pair.tx.faults = Faults(lost_burst_probability=1.0)
    emission, capture = pair.exchange()
    assert emission.gain_db == -10.0
    assert pair.carried == [] and heard(capture).size == 0


def test_lost_samples_leave_a_gap_in_a_capture_of_full_length():
    whole, pair = Pair().exchange()[1].samples, Pair(kind=FaultyRadio)
    pair.rx.faults = Faults(lost_samples_probability=1.0, lost_samples=100)
    samples = pair.exchange()[1].samples
    gap = np.flatnonzero(np.abs(samples - whole) > 2e-3)[0]
    assert len(samples) == 4000
    assert np.abs(samples[gap:-100] - whole[gap + 100 :]).max() < 5e-3


def test_a_stalled_burst_misses_its_capture():
    pair = Pair(kind=FaultyRadio)
    pair.tx.faults = Faults(stall_probability=1.0, stall_s=0.05)
    emission, capture = pair.exchange()
    assert emission.start_s > capture.start_s + 0.05 and heard(capture).size == 0


def test_a_radio_vanishes_in_mid_burst_and_returns_only_through_recover():
    pair = Pair(kind=FaultyRadio)
    run = pair.clock.run
    pair.tx.faults = Faults(outages_s=((-0.9995, 0.0),))
    run(pair.tx.start(BURST, -20.0))
    with pytest.raises(RadioLost, match="n0"):
        run(pair.tx.wait())
    assert pair.carried[0].end_s == -0.9995
    assert not run(pair.tx.recover())
    run(pair.clock.sleep_until(0.5))
    with pytest.raises(RadioLost):
        run(pair.tx.arm(10))
    assert run(pair.tx.recover())
    assert heard(pair.exchange()[1]).size > 1990
