"""A simulated Pluto: the Radio interface on the simulated air."""

import math
from dataclasses import asdict, dataclass

from sdrrelay.clock import Clock
from sdrrelay.radio import levels
from sdrrelay.radio.air import Air, Burst
from sdrrelay.radio.base import Capture, Emission, RadioInfo, RadioSettings, RadioTiming
from sdrrelay.units import Samples
from sdrrelay.world.seeds import Stream, generator


@dataclass(frozen=True)
class SimLatency:
    """How long a radio takes to act. A burst starts after `start_s` plus a uniform jitter."""

    start_s: float = 200e-6
    jitter_s: float = 100e-6
    arm_s: float = 0.0
    stop_s: float = 0.0
    transfer_s_per_sample: float = 0.0

    @property
    def timing(self) -> RadioTiming:
        delays = asdict(self)
        delays["start_s"] += delays.pop("jitter_s")
        return RadioTiming(**delays)


class SimRadio:
    """One node's radio."""

    def __init__(
        self,
        air: Air,
        node: int,
        name: str,
        settings: RadioSettings,
        latency: SimLatency,
        clock: Clock,
    ) -> None:
        self._air, self._node, self._settings = air, node, settings
        self._latency, self._clock = latency, clock
        self._rng = generator(air.world.seed, Stream.LATENCY, node)
        self.info = RadioInfo(
            name=name,
            backend="sim",
            serial=f"sim-{node}",
            firmware="simulated",
            rx_gain_range_db=levels.rx_gain_range_db(settings.center_frequency_hz),
            tx_gains=levels.tx_gains(settings),
            noise_floor=levels.noise_floor(settings.sample_rate_hz, settings.noise_figure_db),
        )
        self.timing = latency.timing
        self._rx_gain_db = float(math.trunc(settings.rx_gain_db))
        self._armed: tuple[float, int] | None = None
        self._emission: Emission | None = None
        self._burst: Burst | None = None
        self._closed = False

    async def set_rx_gain(self, gain_db: float) -> float:
        self._require_idle("set_rx_gain")
        self._rx_gain_db = self.info.rx_setting_db(gain_db)
        return self._rx_gain_db

    async def arm(self, sample_count: int) -> None:
        self._require_idle("arm")
        if sample_count < 1:
            raise ValueError(f"sample_count must be positive, not {sample_count}")
        start_s = self._clock.now_s() + self._latency.arm_s
        self._armed = (start_s, sample_count)
        self._air.hold(self._node, start_s)
        await self._clock.sleep_until(start_s)
        self._require_open()

    async def collect(self) -> Capture:
        self._require_open()
        if self._armed is None:
            raise RuntimeError(f"{self.info.name}: collect without arm")
        start_s, count = self._armed
        end_s = start_s + count / self._settings.sample_rate_hz
        try:
            await self._clock.sleep_until(end_s)
            self._require_open()
            samples = self._air.capture(self._node, start_s, count, self._rx_gain_db)
        finally:
            self._reset()
        return Capture(samples, start_s, end_s, self._rx_gain_db)

    async def start(self, samples: Samples, gain_db: float) -> None:
        self._require_idle("start")
        if not gain_db <= self._settings.max_tx_gain_db:
            raise ValueError(
                f"{self.info.name}: a gain of {gain_db} dB is above max_tx_gain_db, "
                f"{self._settings.max_tx_gain_db} dB"
            )
        if len(samples) == 0:
            raise ValueError("a burst needs at least one sample")
        dac, gain_db = levels.to_dac(samples), self.info.tx_gains.setting_db(gain_db)
        start_s = self._clock.now_s() + self._start_delay_s(len(dac))
        self._emission = Emission(
            start_s, start_s + len(samples) / self._settings.sample_rate_hz, gain_db
        )
        self._radiate(dac, self._emission)

    async def wait(self) -> Emission:
        self._require_open()
        emission = self._emission
        if emission is None:
            raise RuntimeError(f"{self.info.name}: wait without start")
        try:
            await self._clock.sleep_until(emission.end_s + self._latency.stop_s)
            self._require_open()
        finally:
            self._reset()
        return emission

    async def recover(self) -> bool:
        self._reset()
        return not self._closed

    async def close(self) -> None:
        self._reset()
        self._closed = True

    def _start_delay_s(self, sample_count: int) -> float:
        jitter_s = self._latency.jitter_s * self._rng.random()
        return self.timing.start_delay_s(sample_count) - jitter_s

    def _radiate(self, dac: Samples, emission: Emission) -> None:
        self._burst = self._air.transmit(self._node, dac, emission.start_s, emission.gain_db)

    def _require_open(self) -> None:
        if self._closed:
            raise RuntimeError(f"{self.info.name} is closed")

    def _require_idle(self, action: str) -> None:
        self._require_open()
        if self._armed is not None or self._emission is not None:
            doing = "a capture is armed" if self._armed else "a burst is under way"
            raise RuntimeError(f"{self.info.name}: {action} while {doing}")

    def _reset(self) -> None:
        """Cut any burst under way, and discard any armed capture."""
        if self._burst is not None and self._clock.now_s() < self._burst.end_s:
            self._air.cut(self._burst, self._clock.now_s())
        if self._armed is not None:
            self._air.hold(self._node, None)
        self._armed = self._emission = self._burst = None
