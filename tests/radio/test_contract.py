"""What every Radio promises. `pytest --bench SCENARIO` asks it of the radios named there."""

import asyncio
import itertools
import math
from contextlib import asynccontextmanager
from dataclasses import dataclass

import numpy as np
import pytest

from sdrrelay.clock import VirtualClock, WallClock
from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.overlay import OverlaidRadio
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.overlay import Imposed, lay_overlay
from sdrrelay.testbed.plutos import open_plutos
from sdrrelay.testbed.simulation import build_air, build_sim_radios
from tests.support.emulator import small_scenario, virtual_bench
from tests.support.radio_traffic import capture, exchange, send, tone, tone_track

BLOCK = 256
READ_MODES = ("stream", "on_demand", "reopen")  # of virtual Plutos
UP, DOWN = 0.2, -0.2


@dataclass
class Rig:
    scenario: Scenario

    @property
    def rate_hz(self):
        return self.scenario.radio.sample_rate_hz

    @property
    def top_gain_db(self):
        return math.floor(self.scenario.radio.max_tx_gain_db * 4) / 4

    def run(self, check):
        """Open the radios anew, and await `check(*radios)`."""
        on_plutos = self.scenario.radio.backend == "pluto"
        self.clock = WallClock() if on_plutos else VirtualClock()

        async def job():
            async with (open_plutos if on_plutos else _open_sim)(
                self.scenario, self.clock
            ) as radios:
                await check(*radios)

        self.clock.run(job())

    async def exchange(self, sender, receiver, samples, gain_db):
        if isinstance(receiver, OverlaidRadio):
            receiver.expect(self.scenario.node_names.index(sender.info.name))
        return await exchange(self.clock, sender, receiver, samples, gain_db, self.rate_hz)

    async def fit_gain(self, sender, receiver):
        """Lower the receive gain until the sender's strongest burst does not clip."""
        for gain_db in range(60, -1, -15):
            await receiver.set_rx_gain(gain_db)
            _, heard = await self.exchange(sender, receiver, tone(2048, UP), self.top_gain_db)
            if np.abs(heard.samples).max() < 0.7:
                return
        pytest.fail(f"{sender.info.name} overloads {receiver.info.name}: add attenuation")


@asynccontextmanager
async def _open_sim(scenario, clock):
    radios = build_sim_radios(scenario, build_air(scenario), clock)
    if scenario.overlay.enabled:
        weaker = with_overrides(scenario, {"channel.loss_at_1m_db": 40})
        bench = await lay_overlay(weaker, Imposed.of(weaker), radios, clock)
        radios = [OverlaidRadio(*pair, clock) for pair in zip(radios, bench.setups, strict=True)]
    yield radios


def pytest_generate_tests(metafunc):
    kinds = ["bench"] if metafunc.config.getoption("--bench") else ["sim", "overlaid", *READ_MODES]
    metafunc.parametrize("rig", kinds, indirect=True, scope="module")


@pytest.fixture(scope="module")
def rig(request, missing):
    if request.param == "bench":
        yield Rig(load_scenario(request.config.getoption("--bench")))
    elif request.param not in READ_MODES:
        yield Rig(small_scenario(2, {"overlay.enabled": request.param == "overlaid"}))
    else:
        with virtual_bench(
            missing, small_scenario(2, {"radio.pluto.read_mode": request.param})
        ) as bench:
            yield Rig(bench.scenario)


def test_radios_say_who_they_are_and_how_slow(rig):
    async def check(*radios):
        assert tuple(radio.info.name for radio in radios) == rig.scenario.node_names
        assert len({radio.info.serial for radio in radios}) == len(radios)
        for radio in radios:
            assert radio.info.backend == rig.scenario.radio.backend
            timing = radio.timing
            assert 0 < timing.start_s <= timing.start_delay_s(100_000) < math.inf
            assert 0 <= timing.arm_s < math.inf and 0 <= timing.stop_s < math.inf

    rig.run(check)


def test_captures_have_the_length_asked_for_and_twelve_bits(rig):
    async def check(*radios):
        for radio, count in itertools.product(radios, (1, 1000, 4097, 600)):
            before_s = rig.clock.now_s()
            heard = await capture(radio, count)
            assert (heard.samples.shape, heard.samples.dtype) == ((count,), np.complex64)
            steps = heard.samples.view(np.float32) * 2048
            assert np.abs(steps).max() <= 2048
            # An overlay computes its samples, and does not round them again.
            assert isinstance(radio, OverlaidRadio) or np.array_equal(steps, np.round(steps))
            assert before_s <= heard.start_s <= heard.end_s - 0.999 * count / rig.rate_hz
            assert heard.end_s <= rig.clock.now_s() + 1e-9

    rig.run(check)


def test_receive_gain_is_whole_bounded_and_moves_the_noise(rig):
    async def check(*radios):
        for radio in radios:
            low_db, high_db = radio.info.rx_gain_range_db
            for asked_db, given_db in ((40.9, 40.0), (low_db, low_db), (high_db, high_db)):
                assert await radio.set_rx_gain(asked_db) == given_db
            for asked_db in (low_db - 1, high_db + 1, math.nan):
                with pytest.raises(ValueError):
                    await radio.set_rx_gain(asked_db)
            loud = await capture(radio, 8192)
            await radio.set_rx_gain(high_db - 20)
            soft = await capture(radio, 8192)
            assert (loud.rx_gain_db, soft.rx_gain_db) == (high_db, high_db - 20)
            assert np.var(loud.samples) > 10 * np.var(soft.samples)  # 20 dB, less the fixed noise

    rig.run(check)


def test_a_burst_arrives_whole_and_once_on_every_neighbour_link(rig):
    half = 16 * BLOCK
    burst = np.concatenate([tone(half, UP), tone(half, DOWN)])

    async def check(*radios):
        for pair in itertools.pairwise(radios):
            for sender, receiver in (pair, pair[::-1]):
                await rig.fit_gain(sender, receiver)
                _, heard = await rig.exchange(sender, receiver, burst, rig.top_gain_db)
                tracks = [tone_track(heard.samples, side, BLOCK) for side in (UP, DOWN)]
                up, down = (np.flatnonzero(track > track.max() / 2) for track in tracks)
                link = f"{sender.info.name} to {receiver.info.name}"
                for blocks in (up, down):
                    assert 15 <= len(blocks) == np.ptp(blocks) + 1 <= 17, link
                assert 15 <= down[0] - up[0] <= 17, link

    rig.run(check)


def test_transmit_gain_sets_the_received_power(rig):
    async def check(sender, receiver, *_):
        await rig.fit_gain(sender, receiver)
        powers = []
        for gain_db in (rig.top_gain_db, rig.top_gain_db - 6):
            _, heard = await rig.exchange(sender, receiver, tone(16 * BLOCK, UP), gain_db)
            powers.append(np.sort(tone_track(heard.samples, UP, BLOCK))[-8])
        assert 10 * np.log10(powers[0] / powers[1]) == pytest.approx(6, abs=1.5)

    rig.run(check)


def test_a_capture_holds_nothing_from_before_it_was_armed(rig):
    async def check(sender, receiver, *_):
        await rig.fit_gain(sender, receiver)
        burst = tone(64 * BLOCK, UP)
        _, during = await rig.exchange(sender, receiver, burst, rig.top_gain_db)
        await capture(
            receiver, 4 * BLOCK
        )  # a buffer that stayed open would now fill with the burst
        await send(sender, burst, rig.top_gain_db)
        for _ in range(5):
            after = await capture(receiver, 4 * BLOCK)
            loudest = tone_track(during.samples, UP).max()
            assert tone_track(after.samples, UP).max() < loudest / 10

    rig.run(check)


def test_an_emission_spans_the_burst_at_a_gain_rounded_down(rig):
    async def check(radio, *_):
        top_db = rig.top_gain_db
        for count, asked_db, given_db in (
            (600, top_db - 0.1, top_db - 0.25),
            (20_001, top_db, top_db),
            (1, -200.0, MIN_TX_GAIN_DB),
        ):
            before_s = rig.clock.now_s()
            emission = await send(radio, tone(count), asked_db)
            assert emission.gain_db == given_db
            assert before_s <= emission.start_s <= emission.end_s - 0.999 * count / rig.rate_hz
            assert emission.end_s <= rig.clock.now_s() + 1e-9

    rig.run(check)


def test_a_burst_that_is_too_loud_or_malformed_is_refused(rig):
    async def check(radio, *_):
        too_loud_db = rig.scenario.radio.max_tx_gain_db + 0.01
        for samples, gain_db in (
            (tone(64), too_loud_db),
            (tone(64), math.nan),
            (tone(0), MIN_TX_GAIN_DB),
            (np.full(64, np.nan, np.complex64), MIN_TX_GAIN_DB),
        ):
            with pytest.raises(ValueError):
                await radio.start(samples, gain_db)
        with pytest.raises(ValueError):
            await radio.arm(0)
        assert (await send(radio, tone(64), MIN_TX_GAIN_DB)).gain_db == MIN_TX_GAIN_DB

    rig.run(check)


def test_calls_out_of_order_are_refused_and_harm_nothing(rig):
    async def refused(*calls):
        for call in calls:
            with pytest.raises(RuntimeError) as caught:
                await call
            assert type(caught.value) is RuntimeError  # not RadioLost

    async def check(radio, *_):
        def all_that_needs_an_idle_radio():
            return radio.arm(64), radio.start(tone(64), MIN_TX_GAIN_DB), radio.set_rx_gain(30)

        await refused(radio.collect(), radio.wait())
        await radio.arm(128)
        await refused(radio.wait(), *all_that_needs_an_idle_radio())
        assert len((await radio.collect()).samples) == 128
        await radio.start(tone(64), MIN_TX_GAIN_DB)
        await refused(radio.collect(), *all_that_needs_an_idle_radio())
        await radio.wait()
        assert await radio.recover()
        await radio.close()
        await radio.close()
        await refused(*all_that_needs_an_idle_radio())
        assert not await radio.recover()

    rig.run(check)


def test_a_cancelled_wait_leaves_the_radio_usable(rig):
    async def check(radio, *_):
        await radio.arm(20_000)
        waiting = asyncio.ensure_future(radio.collect())
        await asyncio.sleep(0)
        waiting.cancel()
        await asyncio.gather(waiting, return_exceptions=True)
        assert len((await capture(radio, 100)).samples) == 100

    rig.run(check)
