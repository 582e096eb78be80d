"""The RF impairments of a Pluto, and a single link between two radios that have them."""

import cmath
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sdrrelay.radio import levels, mixing
from sdrrelay.radio.mixing import STEADY, Planar
from sdrrelay.units import Samples, from_db

_JITTER_SAMPLES = 1 << 18
_JITTER_CORNER_HZ = 20e3
_DITHER = levels.QUANTISATION_NOISE


@dataclass(frozen=True)
class Impairments:
    """The size of the impairments. The crystal error and the spreads are uniform in ± the value."""

    crystal_error_ppm: float = 25.0
    dc_offset_dbfs: float = -50.0
    image_rejection_db: float = 50.0
    carrier_leakage_dbc: float = -50.0
    phase_noise_deg: float = 0.3
    tx_level_spread_db: float = 0.0
    rx_gain_spread_db: float = 0.0
    noise_figure_spread_db: float = 0.0


DEFAULT_IMPAIRMENTS = Impairments()


@dataclass(frozen=True)
class Echo:
    """A delayed copy of the direct path."""

    delay_s: float
    gain_db: float


@dataclass(frozen=True)
class FrontEnd:
    """The impairments drawn for one radio.

    Sample indexes count from time zero, so results do not depend on the order of calls or on how a
    capture is divided into blocks.
    """

    sample_rate_hz: float  # nominal
    clock_error: float  # relative, on carrier and sample clock alike
    dc_offset: complex
    tx_image: complex
    rx_image: complex
    leakage: complex  # relative to a burst of unit power
    phase_noise_rad: float
    tx_level_db: float
    rx_level_db: float
    noise_figure_excess_db: float
    key: int  # seeds this radio's noise

    @classmethod
    def draw(
        cls, impairments: Impairments, sample_rate_hz: float, rng: np.random.Generator
    ) -> "FrontEnd":
        shares = rng.uniform(-1.0, 1.0, 8).tolist()

        def phasor(ratio_db: float, share: float) -> complex:
            return cmath.rect(from_db(ratio_db / 2.0), math.pi * share)

        return cls(
            sample_rate_hz=sample_rate_hz,
            clock_error=shares[0] * impairments.crystal_error_ppm * 1e-6,
            dc_offset=phasor(impairments.dc_offset_dbfs, shares[1]),
            tx_image=phasor(-impairments.image_rejection_db, shares[2]),
            rx_image=phasor(-impairments.image_rejection_db, shares[3]),
            leakage=phasor(impairments.carrier_leakage_dbc, shares[4]),
            phase_noise_rad=math.radians(impairments.phase_noise_deg),
            tx_level_db=shares[5] * impairments.tx_level_spread_db,
            rx_level_db=shares[6] * impairments.rx_gain_spread_db,
            noise_figure_excess_db=shares[7] * impairments.noise_figure_spread_db,
            key=int(rng.integers(1 << 62)),
        )

    @property
    def true_rate_hz(self) -> float:
        return self.sample_rate_hz * (1.0 + self.clock_error)

    def upconvert(self, dac: Samples, index: int, leaking: bool = True) -> Planar:
        """Apply the transmit impairments to `levels.to_dac` samples, and undo the back-off."""
        return mixing.upconvert(
            np.ascontiguousarray(dac, np.complex64),
            1.0 / levels.DAC_RMS,
            self.tx_image,
            self.leakage if leaking else 0j,
            self._jitter(index + (self.key >> 24), len(dac)),
            self.phase_noise_rad,
        )

    def noise(self, index: int, count: int, floor: float) -> Planar:
        """Noise whose power, plus the ADC's quantisation noise, equals the linear `floor`."""
        power = max(floor - levels.QUANTISATION_NOISE, 0.0)
        return mixing.white_noise(self.key, index, count, power)

    def downconvert(self, field: Planar, index: int, scale_db: float = 0.0) -> Samples:
        """Apply the receive impairments and the 12-bit ADC. Samples are in units of full scale.

        With `scale_db`, dither is added so that the weakened noise still toggles the last bit.
        """
        if scale_db:
            dither = mixing.white_noise(self.key + 1, index, field.shape[1], _DITHER)
            field = field * np.float32(from_db(scale_db / 2.0)) + dither
        return mixing.downconvert(
            field,
            self.rx_image,
            self.dc_offset,
            self._jitter(index + self.key, field.shape[1]),
            self.phase_noise_rad,
            levels.FULL_SCALE_STEPS,
        )

    def _jitter(self, index: int, count: int) -> NDArray[np.float32]:
        return looped(_phase_jitter(self.sample_rate_hz), index, count)


def looped(table: NDArray[np.float32], index: int, count: int) -> NDArray[np.float32]:
    """`count` entries from `index` on, of a table that repeats along its last axis.

    >>> looped(np.arange(3, dtype=np.float32), 5, 6).tolist()
    [2.0, 0.0, 1.0, 2.0, 0.0, 1.0]
    """
    index %= table.shape[-1]
    if index + count <= table.shape[-1]:
        return table[..., index : index + count]
    rounds, rest = divmod(index + count, table.shape[-1])
    return np.concatenate([table[..., index:], np.tile(table, rounds - 1), table[..., :rest]], -1)


@functools.lru_cache(maxsize=4)
def _phase_jitter(sample_rate_hz: float) -> NDArray[np.float32]:
    """A table of phase noise with unit RMS: flat, then falling 20 dB a decade, as from a PLL.

    All oscillators share the table, and each reads it from its own offset.
    """
    spectrum = np.fft.rfft(mixing.white_noise(0, 0, _JITTER_SAMPLES, 1.0)[0].astype(np.float64))
    spectrum /= (
        1.0 + 1j * np.fft.rfftfreq(_JITTER_SAMPLES, 1.0 / sample_rate_hz) / _JITTER_CORNER_HZ
    )
    jitter = np.fft.irfft(spectrum)
    return np.asarray(jitter / jitter.std(), np.float32)


def echo_paths(
    echoes: Sequence[Echo], sample_rate_hz: float, rng: np.random.Generator
) -> tuple[tuple[float, complex], ...]:
    """Delay and amplitude of the direct path and each echo, at random phases.

    Together they have unit gain over the central half of the band, where the modem's signal
    lies, so that echoes shape a link without changing its SNR.
    """
    delays_s = np.array([0.0, *(echo.delay_s for echo in echoes)])
    amplitudes = 10.0 ** (np.array([0.0, *(echo.gain_db for echo in echoes)]) / 20.0)
    paths = amplitudes * np.exp(2j * np.pi * rng.random(len(delays_s)))
    overlap = np.sinc((delays_s[:, None] - delays_s) * sample_rate_hz / 2.0)
    paths /= math.sqrt((paths.conj() @ overlap @ paths).real)
    return tuple(zip(delays_s.tolist(), paths.tolist(), strict=True))


@dataclass(frozen=True)
class Passage:
    """A capture of one waveform, with its true arrival time and carrier offset."""

    samples: Samples
    start_sample: float  # where the waveform's first sample arrives
    offset_cps: float  # of the carrier, in cycles per sample


def pass_waveform(
    waveform: Samples,
    snr_db: float,
    rng: np.random.Generator,
    *,
    offset_hz: float | None = None,
    padding: tuple[int, int] = (200, 200),
    impairments: Impairments = DEFAULT_IMPAIRMENTS,
    echoes: Sequence[Echo] = (),
    sample_rate_hz: float = 2e6,
    center_frequency_hz: float = 915e6,
) -> Passage:
    """Send a waveform of unit mean power between two newly drawn radios, without fading.

    `snr_db` is Es/N0: the noise is counted over half the sample rate. `padding` is the number of
    samples before and after the waveform, which arrives a random fraction of a sample late.
    `offset_hz` fixes the two crystals, and so the sample clocks too. The receive gain is 60 dB,
    or lower where the signal would come within 15 dB of full scale.
    """
    sender = FrontEnd.draw(impairments, sample_rate_hz, rng)
    receiver = FrontEnd.draw(impairments, sample_rate_hz, rng)
    if offset_hz is not None:
        sender = replace(sender, clock_error=offset_hz / center_frequency_hz)
        receiver = replace(receiver, clock_error=0.0)
    offset_hz = (sender.clock_error - receiver.clock_error) * center_frequency_hz
    offset_cps = offset_hz / receiver.true_rate_hz
    start_sample = padding[0] + rng.random()
    count = len(waveform) + sum(padding)

    band_snr = from_db(snr_db) / 2.0
    floor = min(from_db(levels.noise_floor(2e6, 3.0).dbfs(60.0)), from_db(-15.0) / band_snr)
    field = receiver.noise(0, count, floor)
    wave = sender.upconvert(levels.to_dac(waveform), 0)
    step = sender.true_rate_hz / receiver.true_rate_hz
    for delay_s, path in echo_paths(echoes, sample_rate_hz, rng):
        position = mixing.MARGIN - start_sample * step - delay_s * sample_rate_hz
        arriving = mixing.resample(wave, position, step, count, mixing.INTERPOLATORS)
        mixing.mix(field, 0, arriving, STEADY, path * math.sqrt(floor * band_snr), 0.0, offset_cps)
    return Passage(receiver.downconvert(field, 0), start_sample, offset_cps)
