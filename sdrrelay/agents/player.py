"""A spare Pluto that plays a primary user."""

import math
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np

from sdrrelay.clock import WallClock
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.bursts import BurstOrder
from sdrrelay.radio.pluto.gate import Silenced
from sdrrelay.radio.pluto.held import HeldPluto
from sdrrelay.radio.pluto.session import PlutoOptions, PlutoSession
from sdrrelay.radio.pluto.streams import encode_block
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.world.activity import Activity

_BLOCK_S = 0.1  # The radio queues two blocks, so it soon runs out of samples if this process dies.
_MOST_BLOCK_SAMPLES = 2**18
_POLL_S = 0.01  # poll often, because the run's clock may be restarted at any time
_SEAM_S = 0.05  # a shorter gap between blocks cannot be told from a late reply
_RETRY_S = 0.5
_MOST_SPANS_PER_MS = 10_000  # a hundred times the average that a scenario allows


@dataclass(frozen=True)
class Part:
    """What to play, how loud and when."""

    waveform: Waveform
    gain_db: float
    activity: Activity

    def check(self, now_s: float) -> None:
        """Raise `ValueError` for an invalid waveform, or an activity too fast to follow."""
        loop = self.waveform.loop
        if not math.isfinite(self.waveform.offset_hz) or not (
            loop is None or (loop.ndim == 2 and loop.size and np.isfinite(loop).all())
        ):
            raise ValueError("a waveform must have a finite offset and finite samples")
        time_s = now_s
        for _ in range(_MOST_SPANS_PER_MS):
            time_s = self.activity.span(time_s).end_s
            if time_s > now_s + 1e-3:
                return
        raise ValueError("the primary user switches on and off too fast to be played")


class Player(HeldPluto):
    """Streams the waveform from its own thread whenever the primary user is on.

    Each transmission starts late by one block's transfer time, and ends on time. The same rules
    apply as for a node: the radio is locked, its gain is capped, and it is muted on every exit.
    `fall_silent` pauses it and `allow_sending` resumes it. A pause is not counted in `losses`.
    """

    def __init__(
        self,
        address: PlutoAddress,
        settings: RadioSettings,
        options: PlutoOptions,
        clock: WallClock,
    ) -> None:
        # A push waits for the previous block to be sent, and the radio waits only half the timeout.
        options = replace(options, timeout_s=max(options.timeout_s, 5 * _BLOCK_S))
        super().__init__(PlutoSession(address, settings, options, clock, queued_blocks=2))
        self.losses = 0
        self._clock, self._rate_hz = clock, settings.sample_rate_hz
        self._block_samples = min(round(_BLOCK_S * self._rate_hz), _MOST_BLOCK_SAMPLES)
        self._closing = threading.Event()
        self._playing: Future[None] | None = None
        self._played_s: list[tuple[float, float]] = []  # on `time.monotonic()`

    @property
    def played_s(self) -> list[tuple[float, float]]:
        """The intervals in which it has transmitted, relative to the clock's present time zero."""
        origin_s, now_s = self._clock.origin_s, time.monotonic()
        spans_s = self._played_s.copy()
        return [(start_s - origin_s, min(end_s, now_s) - origin_s) for start_s, end_s in spans_s]

    def play(self, part: Part) -> None:
        self._playing = self._owner.submit(lambda: self._perform(part))

    def begin_closing(self) -> Future[None]:
        self._closing.set()
        return super().begin_closing()

    async def close(self) -> None:
        await super().close()
        if self._playing is not None:
            self._playing.result()

    def _perform(self, part: Part) -> None:
        try:
            self._follow(part)
        finally:
            self.session.shut_down()

    def _follow(self, part: Part) -> None:
        while not self._closing.is_set():
            now_s = self._clock.now_s()
            span = part.activity.span(now_s)
            if not span.on or self.session.gate.is_shut:
                self._closing.wait(min(span.end_s - now_s, _POLL_S))
                continue
            try:
                self._play_while_on(part)
            except Silenced as pause:
                self._fell_silent(pause.silent_s)
                self.session.recover()
            except RadioLost:
                self._fell_silent(time.monotonic())
                self.losses += not self._closing.is_set()
                while not self._closing.is_set() and not self.session.recover():
                    self._closing.wait(_RETRY_S)

    def _play_while_on(self, part: Part) -> None:
        drained_s = -math.inf  # when the last queued sample leaves
        index = 0
        while not self._closing.is_set():
            decided_s = time.monotonic()
            from_s = max(decided_s, drained_s) - self._clock.origin_s
            horizon_s = from_s + self._block_samples / self._rate_hz
            since_s, until_s = next(part.activity.intervals(from_s, horizon_s), (math.inf, 0.0))
            count = round((until_s - from_s) * self._rate_hz)
            if since_s > from_s or count < 1:
                break
            block = encode_block(part.waveform.samples(index, count, self._rate_hz))
            order = BurstOrder(block=block, gain_db=part.gain_db, decided_s=decided_s)
            if (queued := self.session.bursts.begin(order)) is None:
                break
            queued_s = queued.queued_s
            if queued_s > drained_s + _SEAM_S:
                self._played_s.append((queued_s, queued_s))
            drained_s = max(drained_s, queued_s) + count / self._rate_hz
            index += count
            self._played_s[-1] = (self._played_s[-1][0], drained_s)
        if drained_s > -math.inf:
            self.session.gate.cut.wait(max(drained_s - time.monotonic(), 0.0))
            self.session.bursts.end()
            self._fell_silent(time.monotonic())
            self.session.tidy()

    def _fell_silent(self, silent_s: float) -> None:
        if self._played_s:
            start_s, end_s = self._played_s[-1]
            self._played_s[-1] = (start_s, min(end_s, silent_s))
