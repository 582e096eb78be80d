"""A transceiver's access to its radio. A lost radio raises no error, and is reconnected."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from sdrrelay.clock import Clock
from sdrrelay.radio.base import Capture, Emission, LiveRadio, Radio, RadioLost
from sdrrelay.transceiver.base import OnQueued
from sdrrelay.units import Samples

Expect = Callable[[int | None, float], None]
"""Called before each capture with the expected sender, and with how long ago the capture begins. An
overlay needs both to apply the right channel."""


class Live(NamedTuple):
    """What a transceiver needs in addition when it runs on the wall clock."""

    radio: LiveRadio  # the same radio, without any overlay
    shared_clock: Clock  # a clock on which all nodes agree


class RadioPort:
    def __init__(
        self, radio: Radio, clock: Clock, gain_db: float, expect: Expect | None, live: Live | None
    ) -> None:
        self.rx_gain_db, self.is_armed = gain_db, False
        self._radio, self._clock, self._expect, self._live = radio, clock, expect, live
        self._recovery: asyncio.Task[None] | None = None

    @property
    def lost(self) -> bool:
        return self._recovery is not None and not self._recovery.done()

    def stop(self) -> None:
        if self._recovery is not None:
            self._recovery.cancel()

    async def set_rx_gain(self, gain_db: float) -> bool:
        if self.lost:
            return False
        try:
            self.rx_gain_db = await self._radio.set_rx_gain(gain_db)
        except RadioLost:
            self._reconnect()
        return not self.lost

    async def arm(self, sender: int | None, sample_count: int, from_s: float | None = None) -> None:
        """Begin a capture. `from_s` is on the shared clock, and may lie in the past."""
        if self.lost:
            return
        ago_s = 0.0
        if from_s is not None and self._live is not None:
            ago_s = self._live.shared_clock.now_s() - from_s
            self._live.radio.look_back(ago_s)
        if self._expect is not None:
            self._expect(sender, ago_s)
        try:
            await self._radio.arm(sample_count)
            self.is_armed = True
        except RadioLost:
            self._reconnect()

    async def ease_if_behind(self) -> bool:
        """Switch to long blocks if the host has fallen behind. True if it ever has."""
        if self._live is None:
            return False
        if not self.lost:
            try:
                await self._live.radio.ease_if_behind()
            except RadioLost:
                self._reconnect()
        return self._live.radio.is_eased

    async def check_receiver(self) -> int:
        """Check the receiver during a capture, and return its new overflows.

        A deaf radio counts as lost.
        """
        if self._live is not None and self.is_armed:
            try:
                return await self._live.radio.check_receiver()
            except RadioLost:
                self.is_armed = False
                self._reconnect()
        return 0

    async def collect(self) -> Capture | None:
        if not self.is_armed:
            return None
        self.is_armed = False
        try:
            return await self._radio.collect()
        except RadioLost:
            self._reconnect()
            return None

    def prepare(self, silent_by_s: float, queued: OnQueued | None) -> None:
        if self._live is None or self.lost:
            return
        shared_clock = self._live.shared_clock

        def on_queued(from_s: float, until_s: float) -> None:
            if queued is not None:
                ahead_s = shared_clock.now_s() - self._clock.now_s()
                queued(from_s + ahead_s, until_s + ahead_s)

        self._live.radio.expect_burst(silent_by_s, on_queued)

    async def send(self, samples: Samples, gain_db: float) -> Emission | None:
        if self.lost:
            return None
        try:
            await self._radio.start(samples, gain_db)
            return await self._radio.wait()
        except RadioLost:
            self._reconnect()
            return None

    def _reconnect(self) -> None:
        self._recovery = asyncio.ensure_future(self._recover())

    async def _recover(self) -> None:
        pause_s = 0.05
        while True:
            await self._clock.sleep_until(self._clock.now_s() + pause_s)
            pause_s = min(2 * pause_s, 1.0)
            try:
                if await self._radio.recover():
                    await self._radio.set_rx_gain(self.rx_gain_db)
                    return
            except RadioLost:
                continue
