"""The Radio interface on an agent's radio. The samples cross the network."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sdrrelay.agents import messages as m
from sdrrelay.clock import Clock
from sdrrelay.errors import RunError
from sdrrelay.radio.base import Capture, Emission, RadioInfo, RadioLost, RadioTiming
from sdrrelay.radio.pluto.latency import LONG_BURST_SAMPLES, StartDelayEstimate
from sdrrelay.radio.pluto.reading import ReadMode
from sdrrelay.units import Samples

if TYPE_CHECKING:
    from sdrrelay.agents.remote import RemoteAgent

_Field = TypeVar("_Field")

_REHEARSED_SAMPLES = [1] * 8 + [LONG_BURST_SAMPLES] * 3


class RemoteRadio:
    """Times are converted to the coordinator's clock, and widened by the offset's uncertainty."""

    def __init__(self, agent: "RemoteAgent", clock: Clock) -> None:
        self.agent, self._clock = agent, clock
        self._info: RadioInfo | None = None
        self.own_timing = RadioTiming(0.0, 0.0, 0.0)  # without the network's delay
        self.read_mode = ReadMode.REOPEN
        self._network = StartDelayEstimate()
        self._rx_gain_db: float | None = None
        self._armed_s = self._started_s = 0.0

    @property
    def info(self) -> RadioInfo:
        return self._given(self._info)

    @property
    def timing(self) -> RadioTiming:
        own, round_trip_s = self.own_timing, self._network.fixed.upper_s
        return RadioTiming(
            arm_s=own.arm_s + round_trip_s,
            start_s=own.start_s + round_trip_s,
            stop_s=own.stop_s + round_trip_s,
            transfer_s_per_sample=own.transfer_s_per_sample + self._network.s_per_sample,
        )

    def note(self, answer: m.CallAnswer) -> None:
        self._info, self.own_timing = answer.info or self._info, answer.timing or self.own_timing

    async def read_in(self, mode: ReadMode) -> None:
        self.read_mode = mode
        await self.agent.ask(m.ReadInCall(mode))

    async def keeps_up(self) -> bool:
        return (await self.agent.ask(m.KeepUpCall())).keeps_up

    async def time_captures(self) -> None:
        await self.agent.ask(m.TimeCall(bursts=False))

    async def time_bursts(self) -> None:
        await self.agent.ask(m.TimeCall(bursts=True))
        for count in _REHEARSED_SAMPLES:
            await self._timed(m.EchoCall(np.zeros(count, np.complex64)), count)

    async def restore(self) -> None:
        """In a new session, restore the read mode, the timings and the receive gain."""
        await self.read_in(self.read_mode)
        await self.time_captures()
        await self.time_bursts()
        if self._rx_gain_db is not None:
            await self.set_rx_gain(self._rx_gain_db)

    async def set_rx_gain(self, gain_db: float) -> float:
        answer = await self.agent.ask(m.RxGainCall(float(gain_db)))
        self._rx_gain_db = self._given(answer.gain_db)
        return self._rx_gain_db

    async def arm(self, sample_count: int) -> None:
        called_s = self._clock.now_s()
        await self._timed(m.ArmCall(int(sample_count)), 0)
        self._armed_s = called_s

    async def collect(self) -> Capture:
        capture = self._given((await self.agent.ask(m.CollectCall())).capture)
        start_s, end_s = self._here_s(capture, self._armed_s)
        return replace(capture, start_s=start_s, end_s=end_s)

    async def start(self, samples: Samples, gain_db: float) -> None:
        called_s = self._clock.now_s()
        call = m.StartCall(np.asarray(samples, np.complex64), float(gain_db))
        await self._timed(call, len(samples))
        self._started_s = called_s

    async def wait(self) -> Emission:
        emission = self._given((await self.agent.ask(m.WaitCall())).emission)
        return Emission(*self._here_s(emission, self._started_s), emission.gain_db)

    async def recover(self) -> bool:
        return await self.agent.recover()

    async def close(self) -> None:
        if not self.agent.is_closed:
            with suppress(RadioLost):
                await self.agent.ask(m.CloseCall())
            self.agent.is_closed, self.agent.dial_key = True, None

    async def _timed(self, call: m.AgentCall, sample_count: int) -> None:
        began_s = time.monotonic()
        answer = await self.agent.ask(call)
        self._network.add(time.monotonic() - began_s - answer.spent_s, sample_count)

    def _here_s(self, span: Capture | Emission, called_s: float) -> tuple[float, float]:
        """Convert an interval to our clock, and clip it to the time between the call and now."""
        offset_s, uncertainty_s = self.agent.offset_s, self.agent.uncertainty_s
        return (
            max(span.start_s - offset_s - uncertainty_s, called_s),
            min(span.end_s - offset_s + uncertainty_s, self._clock.now_s()),
        )

    def _given(self, field: _Field | None) -> _Field:
        if field is None:
            raise RunError(f"the agent of {self.agent.name} gave an incomplete answer")
        return field
