"""The overlay: simulated path loss, fading and primary users, applied to a radio's captures.

A capture x that holds a sender's burst becomes

    y = a·h(t)·x + noise + primary users

The factor `a` scales the level of the bench's link to that of the simulated link, and h(t) is the
simulated fading. Scaling also lowers the receiver's own noise, so noise is added to restore the
floor. The result looks as if a nominal receiver had captured it at the requested gain. The radio's
actual receive gain never changes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdrrelay.clock import Clock
from sdrrelay.radio import levels, mixing
from sdrrelay.radio.base import Capture, Emission, Radio, RadioInfo, RadioTiming
from sdrrelay.radio.mixing import Planar
from sdrrelay.radio.overlay_setup import NEGLIGIBLE_DB, OverlaySetup, RealReceiver
from sdrrelay.units import Floats, Samples, from_db, to_db
from sdrrelay.world.seeds import Stream, generator

_NEGLIGIBLE = from_db(NEGLIGIBLE_DB)


@dataclass(frozen=True, eq=False)
class RealLinks:
    """The measured links of the bench, at the fixed receive gains that the overlay uses."""

    levels_dbfs: Floats  # [sender, receiver] at 0 dB of transmit gain; minus infinity if unheard
    floors_dbfs: Floats
    dc_offsets: Sequence[complex]

    @property
    def snrs_db(self) -> Floats:
        """Es/N0 at 0 dB of transmit gain."""
        return self.levels_dbfs - self.floors_dbfs + to_db(2.0)

    def receiver(self, node: int, rx_gain_db: float) -> RealReceiver:
        """The measurements of one receiver, which were made at `rx_gain_db`."""
        return RealReceiver(
            rx_gain_db=rx_gain_db,
            levels_dbfs=tuple(self.levels_dbfs[:, node].tolist()),
            floor_dbfs=self.floors_dbfs.item(node),
            dc_offset=self.dc_offsets[node],
        )


class OverlaidRadio:
    """Wraps a radio. Bursts pass through unchanged, and captures get the overlay.

    The simulated world is evaluated on `run_clock`, which reads zero at the start of the run.
    Captures keep the times of the wrapped radio, which may use another clock.
    """

    def __init__(self, radio: Radio, setup: OverlaySetup, run_clock: Clock) -> None:
        self._radio, self._run_clock = radio, run_clock
        self._real, self._nominal, self._node = setup.real, setup.nominal, setup.world.node
        self._world = setup.world.build()
        self._waveforms = {user: setup.waveform(user) for user in setup.waveforms}
        self._rate_hz = setup.nominal.settings.sample_rate_hz
        self._noise_floor = setup.nominal.noise_floor
        self._rng = generator(setup.world.seed, Stream.OVERLAY_NOISE, self._node)
        self._dc_offset = setup.real.dc_offset
        self._rx_gain_db = float(math.trunc(setup.nominal.settings.rx_gain_db))
        self._real_gain_is_set = False
        self._expected: tuple[int | None, float] = (None, 0.0)
        # the sender, and the start on `run_clock`
        self._armed: tuple[int | None, float] = (None, 0.0)
        self._load_kernels()

    @property
    def info(self) -> RadioInfo:
        return replace(self._radio.info, noise_floor=self._noise_floor)

    @property
    def timing(self) -> RadioTiming:
        return self._radio.timing

    def expect(self, sender: int | None, ago_s: float = 0.0) -> None:
        """Name the sender of the burst in the next capture, or None if the capture is for sensing.

        `ago_s` is the value that was given to the wrapped radio's `look_back`.
        """
        if sender is not None and not 0 <= sender < self._world.node_count:
            raise ValueError(f"sender must be from 0 to {self._world.node_count - 1}, not {sender}")
        self._expected = sender, ago_s

    async def set_rx_gain(self, gain_db: float) -> float:
        """Change only the apparent gain.

        The actual gain is set again to the same value, so that a busy or lost radio raises.
        """
        setting_db = self.info.rx_setting_db(gain_db)
        await self._radio.set_rx_gain(self._real.rx_gain_db)
        self._rx_gain_db = setting_db
        return setting_db

    async def arm(self, sample_count: int) -> None:
        (sender, ago_s), self._expected = self._expected, (None, 0.0)
        if not self._real_gain_is_set:  # the radio may have been reopened since it was measured
            await self._radio.set_rx_gain(self._real.rx_gain_db)
            self._real_gain_is_set = True
        start_s = self._run_clock.now_s() - ago_s
        await self._radio.arm(sample_count)
        self._armed = sender, start_s

    async def collect(self) -> Capture:
        """The capture that a nominal receiver at the chosen gain would get in the simulation."""
        capture = await self._radio.collect()
        sender, start_s = self._armed
        if sender is None:
            self._dc_offset = complex(capture.samples.mean())
        samples = self._impose(capture.samples, sender, start_s)
        return replace(capture, samples=samples, rx_gain_db=self._rx_gain_db)

    async def start(self, samples: Samples, gain_db: float) -> None:
        await self._radio.start(samples, gain_db)

    async def wait(self) -> Emission:
        return await self._radio.wait()

    async def recover(self) -> bool:
        return await self._radio.recover()

    async def close(self) -> None:
        await self._radio.close()

    def _load_kernels(self) -> None:
        """Load the compiled code now, so that it does not delay the first frame."""
        for sender in range(self._world.node_count):
            self._impose(np.zeros(2, np.complex64), sender, 0.0)
        for user in self._waveforms:
            self._world.primary_fading(user, self._node, 0.0, 0.0)

    def _impose(self, received: Samples, sender: int | None, start_s: float) -> Samples:
        count = len(received)
        end_s = start_s + count / self._rate_hz
        floor = from_db(self._noise_floor.dbfs(self._rx_gain_db))
        real_floor = from_db(self._real.floor_dbfs)
        per_mw = from_db(levels.received_dbfs(0.0, self._rx_gain_db))
        if sender is None or self._real.levels_dbfs[sender] == -math.inf:
            scale, fading = floor / real_floor, mixing.STEADY
        else:
            sent_mw = from_db(self._nominal.power_at_0db_gain_dbm)
            level = sent_mw * self._world.path_gain(sender, self._node, start_s) * per_mw
            scale = level / from_db(self._real.levels_dbfs[sender])
            fading = self._world.link_fading(sender, self._node, start_s, end_s)
        kept = scale * real_floor * float(np.mean(np.abs(fading) ** 2))
        key = int(self._rng.integers(1 << 62))
        field = mixing.white_noise(key, 0, count, max(floor - kept, 0.0))
        # Remove the receiver's DC offset first, because fading would turn it into a signal.
        centred = received - np.complex64(self._dc_offset)
        wave = np.array([centred.real, centred.imag], np.float32)
        mixing.mix(field, 0, wave, fading, complex(math.sqrt(scale)), 0.0, 0.0)
        self._add_users(field, (start_s, end_s), per_mw, floor)
        samples = np.empty(count, np.complex64)
        samples.real, samples.imag = np.clip(field, -1.0, 1.0, out=field)
        return samples

    def _add_users(
        self, field: Planar, span_s: tuple[float, float], per_mw: float, floor: float
    ) -> None:
        world, node, rate_hz = self._world, self._node, self._rate_hz
        for user, since_s, until_s in world.primary_intervals(*span_s):
            waveform, power_mw = self._waveforms[user], from_db(world.users[user].power_dbm)
            level = power_mw * world.primary_path_gain(user, node) * per_mw
            first, stop = (round((time_s - span_s[0]) * rate_hz) for time_s in (since_s, until_s))
            if level < _NEGLIGIBLE * floor or stop <= first:
                continue
            mixing.mix(
                field,
                first,
                waveform.baseband(round(since_s * rate_hz), stop - first),
                world.primary_fading(user, node, since_s, until_s),
                complex(math.sqrt(level)),
                waveform.offset_hz * since_s,
                waveform.offset_hz / rate_hz,
            )
