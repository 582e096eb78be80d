"""A world's path loss, fading and primary users, imposed on the samples of real radios.

A capture x that holds a sender's burst becomes

    y = a·h(t)·x + noise + primary users

where `a` turns the real link's level into the world's, h(t) is the world's fading, and the noise
makes up what the scaling took from the real noise. The result is on the scale of a nominal
receiver at the gain that the caller asks for, while the real receive gain stays as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from sdrrelay.radio import levels, mixing
from sdrrelay.radio.base import Capture, Emission, Radio, RadioInfo, RadioSettings, RadioTiming
from sdrrelay.radio.mixing import Planar
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.units import Floats, Samples, from_db, noise_power_dbm, to_db
from sdrrelay.world.seeds import Stream, generator
from sdrrelay.world.world import World

_NEGLIGIBLE = from_db(-30.0)  # of the noise: a weaker primary user is left out
_HARMLESS_DB = -6.0  # of the noise: such cross-talk costs 1 dB at most
_DISTINCT_DB = 10.0


@dataclass(frozen=True, eq=False)
class RealLinks:
    """The bench as it was measured, at the receive gains that it keeps."""

    levels_dbfs: Floats  # [sender, receiver] at 0 dB of transmit gain; minus infinity if unheard
    floors_dbfs: Floats
    dc_offsets: Sequence[complex]

    @property
    def snrs_db(self) -> Floats:
        """Es/N0 at 0 dB of transmit gain."""
        return self.levels_dbfs - self.floors_dbfs + to_db(2.0)


@dataclass(frozen=True)
class NominalRadio:
    """The radio that every overlaid one appears to be."""

    settings: RadioSettings
    power_at_0db_gain_dbm: float

    def snr_db(self, path_gain_db: float) -> float:
        """Es/N0 at 0 dB of transmit gain, over a path."""
        settings = self.settings
        noise_dbm = noise_power_dbm(settings.sample_rate_hz / 2.0, settings.noise_figure_db)
        return self.power_at_0db_gain_dbm + path_gain_db - noise_dbm


class Overlay:
    """Wraps a bench's radios, and tells each receiver who is sending.

    `waveforms[u]` is injected while primary user u is on; None leaves that user to a real radio.
    """

    def __init__(
        self,
        radios: Sequence[Radio],
        real: RealLinks,
        nominal: NominalRadio,
        world: World,
        waveforms: Sequence[Waveform | None],
    ) -> None:
        self._real, self._nominal, self._world, self._waveforms = real, nominal, world, waveforms
        self._rate_hz = nominal.settings.sample_rate_hz
        self.noise_floor = levels.noise_floor(self._rate_hz, nominal.settings.noise_figure_db)
        self._dc_offsets = list(real.dc_offsets)
        self._rng = generator(world.seed, Stream.OVERLAY_NOISE)
        self._sending: set[int] = set()
        self._heard: dict[int, set[int]] = {}  # by armed receiver, who has sent since it was armed
        gain_db = nominal.settings.rx_gain_db
        self.radios = [OverlaidRadio(r, node, self, gain_db) for node, r in enumerate(radios)]
        # Load the kernels now, so that the first frame is not late.
        self._impose(0, {1}, Capture(np.zeros(2, np.complex64), 0.0, 0.0, gain_db), gain_db)

    def may_overlap(self, first: tuple[int, int], second: tuple[int, int]) -> bool:
        """Whether two segments, each (head, end), can be on the air together.

        A receiver scales all that it hears by the factor of its own sender. So the other
        segment must be plainly the weaker on the real links and, once scaled, no stronger than
        the world has it, or else harmless.
        """
        real_db, world = self._real.snrs_db, self._world
        harmless_db = _HARMLESS_DB - self._nominal.settings.max_tx_gain_db
        for own, other in permutations(range(head, end + 1) for head, end in (first, second)):
            for (sender, receiver), stranger in product(permutations(own, 2), other):
                lead_db = real_db.item(sender, receiver) - real_db.item(stranger, receiver)
                wanted_db, crossing_db = (
                    self._nominal.snr_db(world.mean_path_gain_db(node, receiver))
                    for node in (sender, stranger)
                )
                if wanted_db > harmless_db and not (
                    lead_db >= _DISTINCT_DB and wanted_db - lead_db <= max(crossing_db, harmless_db)
                ):
                    return False
        return True

    def began_sending(self, node: int) -> None:
        self._sending.add(node)
        for heard in self._heard.values():
            heard.add(node)

    def began_listening(self, node: int) -> None:
        self._heard[node] = set(self._sending)

    def fell_idle(self, node: int) -> None:
        self._sending.discard(node)
        self._heard.pop(node, None)

    def impose(self, node: int, capture: Capture, rx_gain_db: float) -> Capture:
        """The capture as a nominal receiver at this gain would have it in the world."""
        senders = self._heard[node]
        if not senders:
            self._dc_offsets[node] = complex(capture.samples.mean())
        samples = self._impose(node, senders, capture, rx_gain_db)
        return replace(capture, samples=samples, rx_gain_db=rx_gain_db)

    def _impose(self, node: int, senders: set[int], capture: Capture, rx_gain_db: float) -> Samples:
        count, start_s = len(capture.samples), capture.start_s
        end_s = start_s + count / self._rate_hz
        floor = from_db(self.noise_floor.dbfs(rx_gain_db))
        real_floor = from_db(self._real.floors_dbfs.item(node))
        per_mw = from_db(levels.received_dbfs(0.0, rx_gain_db))
        real_levels_dbfs = self._real.levels_dbfs[:, node]
        sender = max(senders, key=real_levels_dbfs.item, default=None)
        if sender is None or real_levels_dbfs[sender] == -math.inf:
            scale, fading = floor / real_floor, mixing.STEADY
        else:
            sent_mw = from_db(self._nominal.power_at_0db_gain_dbm)
            level = sent_mw * self._world.path_gain(sender, node, start_s) * per_mw
            scale = level / from_db(real_levels_dbfs.item(sender))
            fading = self._world.link_fading(sender, node, start_s, end_s)
        kept = scale * real_floor * float(np.mean(np.abs(fading) ** 2))
        key = int(self._rng.integers(1 << 62))
        field = mixing.white_noise(key, 0, count, max(floor - kept, 0.0))
        # Fading would turn the receiver's DC offset into a signal.
        centred = capture.samples - np.complex64(self._dc_offsets[node])
        wave = np.array([centred.real, centred.imag], np.float32)
        mixing.mix(field, 0, wave, fading, complex(math.sqrt(scale)), 0.0, 0.0)
        self._add_users(field, node, (start_s, end_s), per_mw, floor)
        samples = np.empty(count, np.complex64)
        samples.real, samples.imag = np.clip(field, -1.0, 1.0, out=field)
        return samples

    def _add_users(
        self, field: Planar, node: int, span_s: tuple[float, float], per_mw: float, floor: float
    ) -> None:
        world, rate_hz = self._world, self._rate_hz
        for user, since_s, until_s in world.primary_intervals(*span_s):
            waveform, power_mw = self._waveforms[user], from_db(world.users[user].power_dbm)
            level = power_mw * world.primary_path_gain(user, node) * per_mw
            first, stop = (round((time_s - span_s[0]) * rate_hz) for time_s in (since_s, until_s))
            if waveform is None or level < _NEGLIGIBLE * floor or stop <= first:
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


class OverlaidRadio:
    """Transmits as the radio inside does, and receives through the overlay."""

    def __init__(self, radio: Radio, node: int, overlay: Overlay, rx_gain_db: float) -> None:
        self._radio, self._node, self._overlay = radio, node, overlay
        self._rx_gain_db = float(math.trunc(rx_gain_db))

    @property
    def info(self) -> RadioInfo:
        return replace(self._radio.info, noise_floor=self._overlay.noise_floor)

    @property
    def timing(self) -> RadioTiming:
        return self._radio.timing

    async def set_rx_gain(self, gain_db: float) -> float:
        self._rx_gain_db = self.info.rx_setting_db(gain_db)
        return self._rx_gain_db

    async def arm(self, sample_count: int) -> None:
        await self._radio.arm(sample_count)
        self._overlay.began_listening(self._node)

    async def collect(self) -> Capture:
        try:
            return self._overlay.impose(self._node, await self._radio.collect(), self._rx_gain_db)
        finally:
            self._overlay.fell_idle(self._node)

    async def start(self, samples: Samples, gain_db: float) -> None:
        self._overlay.began_sending(self._node)
        try:
            await self._radio.start(samples, gain_db)
        except BaseException:
            self._overlay.fell_idle(self._node)
            raise

    async def wait(self) -> Emission:
        try:
            return await self._radio.wait()
        finally:
            self._overlay.fell_idle(self._node)

    async def recover(self) -> bool:
        self._overlay.fell_idle(self._node)
        return await self._radio.recover()

    async def close(self) -> None:
        self._overlay.fell_idle(self._node)
        await self._radio.close()
