"""The Radio interface on a Pluto: the event loop hands jobs to the radio's own threads."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from sdrrelay.clock import Clock
from sdrrelay.phy.layout import PROBE_SAMPLES
from sdrrelay.radio.base import (
    MOST_SAMPLES,
    Capture,
    Emission,
    RadioInfo,
    RadioLost,
    RadioSettings,
    RadioTiming,
    capture_now,
)
from sdrrelay.radio.levels import MIN_TX_GAIN_DB, noise_floor, tx_gains
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.bursts import BurstOrder, Sent
from sdrrelay.radio.pluto.held import HeldPluto
from sdrrelay.radio.pluto.inspection import Inspection, InspectionTopic
from sdrrelay.radio.pluto.latency import LONG_BURST_SAMPLES, DelayEstimate, StartDelayEstimate
from sdrrelay.radio.pluto.owner import outcome
from sdrrelay.radio.pluto.reading import ReadMode
from sdrrelay.radio.pluto.receiver import Cut
from sdrrelay.radio.pluto.session import PlutoOptions, PlutoSession
from sdrrelay.radio.pluto.streams import encode_block
from sdrrelay.units import Samples

_REHEARSALS = 8
_SHORT_SAMPLES = 512
_QUEUED_BLOCKS = 4  # so that no part of a split burst waits for room in the radio's queue


class _Expected(NamedTuple):
    silent_by_s: float  # a `time.monotonic()` reading
    queued: Callable[[float, float], None]


class PlutoRadio(HeldPluto):
    """A `Radio` and a `LiveRadio`. It is muted after each burst, even if nobody calls `wait`."""

    def __init__(
        self, address: PlutoAddress, settings: RadioSettings, options: PlutoOptions, clock: Clock
    ) -> None:
        super().__init__(PlutoSession(address, settings, options, clock, _QUEUED_BLOCKS))
        self._settings, self._clock, self._guard_s = settings, clock, options.guard_s
        self._chooses_mode, self.is_eased = options.read_mode is None, False
        self._capture: Future[Cut] | None = None
        self._armed_s, self._overflows_told = 0.0, 0
        self._from_s: float | None = None  # where the next capture starts, on `time.monotonic()`
        self._expected: _Expected | None = None
        self._burst: Future[Sent] | None = None
        self._arming, self._stopping = DelayEstimate(), DelayEstimate()
        self._starting = StartDelayEstimate()

    @property
    def info(self) -> RadioInfo:
        identity = self.session.identity
        return RadioInfo(
            name=self.session.name,
            backend="pluto",
            serial=identity.serial,
            firmware=identity.firmware,
            rx_gain_range_db=self.session.rx_gain_range_db,
            tx_gains=tx_gains(self._settings),
            noise_floor=noise_floor(self._settings.sample_rate_hz, self._settings.noise_figure_db),
            emulated=identity.emulated,
        )

    @property
    def timing(self) -> RadioTiming:
        return RadioTiming(
            arm_s=self._arming.upper_s,
            start_s=self._starting.fixed.upper_s + self._guard_s,
            stop_s=self._stopping.upper_s,
            transfer_s_per_sample=self._starting.s_per_sample,
        )

    async def read_in(self, mode: ReadMode) -> None:
        self._require_idle("change how it is read")
        await self._run(lambda: self.session.read_in(mode))

    async def keeps_up(self) -> bool:
        """Test whether the connection carries the sample rate in the present read mode."""
        self._require_idle("try its link")
        return await self._run(self.session.keeps_up)

    async def ease_if_behind(self) -> None:
        receiver = self.session.receiver
        may_ease = self._chooses_mode and self.session.read_mode is ReadMode.STREAM
        if may_ease and receiver is not None and receiver.has_fallen_behind:
            await self._run(self.session.check_receiver)  # counts the old buffer's overflows
            # Set this first, since `recover` uses the new mode even if reopening fails now.
            self.is_eased = True
            await self.read_in(ReadMode.STREAM_LONG_BLOCKS)

    async def time_captures(self) -> None:
        for _ in range(_REHEARSALS):
            await capture_now(self, _SHORT_SAMPLES)

    async def time_bursts(self) -> None:
        """Measure the burst delays by sending zeros at the lowest gain, with the LO off."""
        encode_block(np.zeros(1, np.complex64))  # loads compiled code, which takes a while
        for count in [_SHORT_SAMPLES] * _REHEARSALS + [LONG_BURST_SAMPLES] * 3:
            await self._send(np.zeros(count, np.complex64), MIN_TX_GAIN_DB, radiate=False)
            await self.wait()

    async def set_rx_gain(self, gain_db: float) -> float:
        self._require_idle("set the receive gain")
        setting_db = self.info.rx_setting_db(gain_db)
        return await self._run(lambda: self.session.set_rx_gain(setting_db))

    async def arm(self, sample_count: int) -> None:
        from_s, self._from_s = self._from_s, None
        self._require_idle("arm")
        if not 0 < sample_count <= MOST_SAMPLES:
            raise ValueError(f"sample_count must be from 1 to {MOST_SAMPLES}, not {sample_count}")
        called_s = time.monotonic()
        looks_back = from_s is not None
        if from_s is None:
            from_s = called_s
        self._armed_s = from_s - self._origin_s()
        if self.session.read_mode is ReadMode.REOPEN:
            await outcome(self._step(lambda: self.session.open_for_one_capture(int(sample_count))))
        if (receiver := self.session.receiver) is None:
            raise RadioLost(self.session.fault or f"{self.session.name} is closing")
        running, self._capture = receiver.capture(from_s, int(sample_count))
        await outcome(running)
        if not looks_back and (lateness_s := receiver.lateness_s):
            await asyncio.sleep(lateness_s)
        self._arming.add(time.monotonic() - called_s)

    def look_back(self, ago_s: float) -> None:
        # The ring's sample times are early by the one-way delay of a request, so allow for that.
        self._from_s = time.monotonic() - ago_s - self.session.bursts.pushes.one_way_s

    async def check_receiver(self) -> int:
        await outcome(self._step(self.session.check_receiver))
        told, self._overflows_told = self._overflows_told, self.session.overflows
        return self._overflows_told - told

    async def collect(self) -> Capture:
        if self._capture is None:
            self._require_answer("collect")
            raise self._out_of_order("collect: no capture is armed")
        try:
            samples, end_s, gaps = await outcome(self._capture)
        except OSError as error:
            failure = OSError(*error.args)
        else:
            self._owner.submit(self.session.tidy)
            return Capture(
                samples, self._armed_s, end_s - self._origin_s(), self.session.rx_gain_db, gaps
            )
        finally:
            self._capture = None
        if self._closed is None:
            await self._run(lambda: self.session.lose(failure))
        raise RadioLost(f"{self.session.name} is closing")

    def expect_burst(self, silent_by_s: float, queued: Callable[[float, float], None]) -> None:
        self._expected = _Expected(silent_by_s + self._origin_s(), queued)

    async def start(self, samples: Samples, gain_db: float) -> None:
        self._require_idle("start a burst")
        if not gain_db <= self._settings.max_tx_gain_db:
            raise ValueError(
                f"gain_db must be at most max_tx_gain_db, {self._settings.max_tx_gain_db}, "
                f"not {gain_db}"
            )
        # Round down here, because the radio itself would round towards more power.
        await self._send(samples, tx_gains(self._settings).setting_db(gain_db), radiate=True)

    async def wait(self) -> Emission:
        if self._burst is None:
            self._require_answer("wait")
            raise self._out_of_order("wait: no burst was started")
        in_time = not self._burst.done()
        try:
            sent = await outcome(self._burst)
        finally:
            self._burst = None
        self._stopping.add((time.monotonic() if in_time else sent.silent_s) - sent.left_s)
        return sent.emission

    def fall_silent(self) -> None:
        super().fall_silent()
        self._step(self.session.stand_down)

    async def recover(self) -> bool:
        if self._closed is not None:
            return False
        self._capture = self._burst = self._expected = self._from_s = None
        return await outcome(self._owner.submit(self.session.recover))

    def _origin_s(self) -> float:
        return time.monotonic() - self._clock.now_s()

    def _step(self, job: Callable[[], None]) -> Future[None]:
        """Submit one step of a longer operation. `tidy` follows only if the step fails."""

        def run() -> None:
            try:
                job()
            except RadioLost:
                self._owner.submit(self.session.tidy)
                raise

        return self._owner.submit(run)

    def _end_burst(self) -> Sent:
        if self.session.fault is not None:
            raise RadioLost(self.session.fault)
        return self.session.bursts.end()

    async def _send(self, samples: Samples, gain_db: float, *, radiate: bool) -> None:
        called_s, bursts = time.monotonic(), self.session.bursts
        expected, self._expected = self._expected, None
        order = BurstOrder(
            block=encode_block(samples),
            gain_db=gain_db,
            decided_s=called_s,
            silent_by_s=expected.silent_by_s if expected else math.inf,
            radiate=radiate,
            split=expected is not None,
            keeps_gain=expected is not None and len(samples) == PROBE_SAMPLES,
        )
        begun = self._owner.submit(lambda: bursts.begin(order))
        self._burst = self._submit(self._end_burst)
        timer = expected and asyncio.get_running_loop().call_later(
            expected.silent_by_s - called_s, bursts.mute_if_pushing
        )
        try:
            queued = await outcome(begun)
        except BaseException:
            self._burst = None  # the burst failed, so `wait` has nothing to wait for
            raise
        finally:
            if timer:
                timer.cancel()
        if queued is None:
            return
        self._starting.add(queued.queued_s - called_s, len(samples))
        if expected is not None:
            # The burst was queued one one-way delay before the radio's reply arrived.
            over_s = queued.leaves_s - bursts.pushes.one_way_s + self._guard_s
            expected.queued(queued.earliest_s - self._origin_s(), over_s - self._origin_s())

    def _require_answer(self, action: str) -> None:
        if self._closed is not None:
            raise self._out_of_order(f"{action}: it is closed")
        if self.session.fault is not None:
            raise RadioLost(self.session.fault)

    def _require_idle(self, action: str) -> None:
        self._require_answer(action)
        for call, pending in (("collect", self._capture), ("wait", self._burst)):
            if pending is not None:
                raise self._out_of_order(f"{action}: call {call}() first")

    def _out_of_order(self, complaint: str) -> RuntimeError:
        return RuntimeError(f"{self.session.name} cannot {complaint}")

    async def inspect(self, topic: InspectionTopic) -> Inspection:
        """Read or time the radio for `doctor`. Nothing is radiated."""
        if topic is not InspectionTopic.AS_FOUND:
            self._require_idle("be inspected")
        return await self._run(lambda: self.session.inspect(topic))
