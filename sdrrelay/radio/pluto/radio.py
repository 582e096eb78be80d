"""The Radio interface on a Pluto: the event loop hands jobs to the radio's own thread."""

import time
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np

from sdrrelay.clock import Clock
from sdrrelay.radio.base import Capture, Emission, RadioInfo, RadioLost, RadioSettings, RadioTiming
from sdrrelay.radio.levels import MIN_TX_GAIN_DB, noise_floor, tx_gains
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.held import HeldPluto
from sdrrelay.radio.pluto.latency import LONG_BURST_SAMPLES, DelayEstimate, StartDelayEstimate
from sdrrelay.radio.pluto.owner import outcome
from sdrrelay.radio.pluto.session import PlutoOptions, PlutoSession, Sent
from sdrrelay.radio.pluto.streams import MAX_BLOCK_SAMPLES, encode_block
from sdrrelay.units import Samples

_Result = TypeVar("_Result")

_REHEARSALS = 8
_SHORT_SAMPLES = 512


class PlutoRadio(HeldPluto):
    """Made by `open_radios`. A burst ends and is muted whether or not anyone waits for it."""

    def __init__(
        self, address: PlutoAddress, settings: RadioSettings, options: PlutoOptions, clock: Clock
    ) -> None:
        super().__init__(PlutoSession(address, settings, options, clock))
        self._settings, self._clock, self._guard_s = settings, clock, options.guard_s
        self._capture: Future[Capture] | None = None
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

    async def time_captures(self) -> None:
        for _ in range(_REHEARSALS):
            await self.arm(_SHORT_SAMPLES)
            await self.collect()

    async def time_bursts(self) -> None:
        """Go through the motions with zeros, at the lowest gain and with the LO powered down."""
        encode_block(np.zeros(1, np.complex64))  # loads compiled code, which takes a while
        for count in [_SHORT_SAMPLES] * _REHEARSALS + [LONG_BURST_SAMPLES] * 3:
            await self._send(np.zeros(count, np.complex64), MIN_TX_GAIN_DB, radiate=False)
            await self.wait()

    async def set_rx_gain(self, gain_db: float) -> float:
        self._require_idle("set the receive gain")
        setting_db = self.info.rx_setting_db(gain_db)
        return await self._run(lambda: self.session.set_rx_gain(setting_db))

    async def arm(self, sample_count: int) -> None:
        self._require_idle("arm")
        if not 0 < sample_count <= MAX_BLOCK_SAMPLES:
            raise ValueError(
                f"sample_count must be from 1 to {MAX_BLOCK_SAMPLES}, not {sample_count}"
            )
        called_s, start_s = time.monotonic(), self._clock.now_s()
        armed = self._owner.submit(lambda: self.session.begin_capture(int(sample_count)))
        self._capture = self._submit(lambda: self.session.end_capture(start_s))
        await self._begun(armed)
        self._arming.add(time.monotonic() - called_s)

    async def collect(self) -> Capture:
        if self._capture is None:
            self._require_answer("collect")
            raise self._out_of_order("collect: no capture is armed")
        try:
            return await outcome(self._capture)
        finally:
            self._capture = None

    async def start(self, samples: Samples, gain_db: float) -> None:
        self._require_idle("start a burst")
        if not gain_db <= self._settings.max_tx_gain_db:
            raise ValueError(
                f"gain_db must be at most max_tx_gain_db, {self._settings.max_tx_gain_db}, "
                f"not {gain_db}"
            )
        # Left to itself the driver would round towards more power.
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

    async def recover(self) -> bool:
        if self._closed is not None:
            return False
        self._capture = self._burst = None
        return await outcome(self._owner.submit(self.session.recover))

    async def _send(self, samples: Samples, gain_db: float, *, radiate: bool) -> None:
        called_s = time.monotonic()
        block = encode_block(samples)
        queued = self._owner.submit(
            lambda: self.session.begin_burst(block, gain_db, radiate=radiate, decided_s=called_s)
        )
        self._burst = self._submit(self.session.end_burst)
        self._starting.add(await self._begun(queued) - called_s, len(samples))

    async def _begun(self, first_half: Future[_Result]) -> _Result:
        """An operation whose first half fails or is cancelled has no second half to wait for."""
        try:
            return await outcome(first_half)
        except BaseException:
            self._capture = self._burst = None
            raise

    def _require_answer(self, action: str) -> None:
        if self._closed is not None:
            raise self._out_of_order(f"{action}: it is closed")
        if self.session.fault is not None:
            raise RadioLost(self.session.fault)

    def _require_idle(self, action: str) -> None:
        self._require_answer(action)
        busy: dict[str, Future[Any] | None] = {"collect": self._capture, "wait": self._burst}
        for call, pending in busy.items():
            if pending is not None:
                raise self._out_of_order(f"{action}: call {call}() first")

    def _out_of_order(self, complaint: str) -> RuntimeError:
        return RuntimeError(f"{self.session.name} cannot {complaint}")
