"""Looks for a signal that is on throughout, in the spectrum of a recording's quietest parts.

In the time domain, such a signal is just a higher floor. In the spectrum it stands above the noise
beside it, but so do the receiver's own artefacts. Spurs can be ruled out because they are weak. A
DC offset, flicker noise and a filter's passband all lie at the centre. A signal there must
therefore show further evidence: an envelope that is steadier than noise, a cyclic prefix, or steep
edges over a flat floor.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sdrrelay.recordings.bursts.cyclic_prefix import prefix_share
from sdrrelay.recordings.bursts.noise_profile import NoiseProfile
from sdrrelay.recordings.bursts.window_store import Flags, runs_of
from sdrrelay.units import Floats, Samples, from_db

SEGMENT_SAMPLES = 1024  # resolves a carrier that is 0.3% of the sample rate from the centre
FREQUENCIES_CPS = fft.fftshift(fft.fftfreq(SEGMENT_SAMPLES))

Spectra = NDArray[np.complex128]

_LEAST_SEGMENTS = 4
_ENOUGH_SEGMENTS = 16
_RAISED_RATIO = from_db(5.0)  # over the noise beside it; passband ripple stays below this
_LEAST_SNR = from_db(-5.0)  # over the whole band's noise, like the weakest burst we find
_LEAST_NOTED_SNR = from_db(-10.0)  # anything weaker is taken for a spur
_LEAST_SUSPECT_SNR = from_db(-3.0)  # for a signal that resembles a spur or flicker noise
_DC_CPS = 4.0 / SEGMENT_SAMPLES  # the taper spreads a spectral line over this width
_NARROW_CPS = 0.05  # passband ripple is never this narrow
_WIDE_CPS = 0.3  # a receiver's own filter passes a wider band than this
_LOWEST_SHARE = 0.08  # even the widest signals leave this share of the band free
_HOLE_BINS = 9  # a band with narrower dips is one signal
# The ratio of the 3 dB width to the 10 dB width, above which a band has steep edges. A bell shape
# has 0.55, a third-order filter 0.7, and a root-raised cosine about 0.85.
_SHARP = 0.78
_PASSBAND = np.abs(FREQUENCIES_CPS) < 0.4  # a receiver's filter rolls off beyond this
_FLAT = from_db(4.0)  # the most from the 10th to the 90th percentile; pink noise has 6 dB
_STOPBAND = from_db(60.0)  # a floor this far below the peak is a filter's stopband
_STEADY_KURTOSIS = 1.7  # the fourth moment of the envelope: 2 for noise, 1 for FM or FSK
_CARRIER_KURTOSIS = 1.2  # stricter, since a drifting DC offset can pass the limit above
_ABSENT = 1.5  # a band under this many times the noise is free in that segment
_MOST_ABSENT = 0.1  # a steady signal may be absent from this share of segments, as in fades
_LEAST_PREFIX = 0.045  # share of the power; undetected faint bursts stay below this
_LEAST_NOTED_PREFIX = 0.02
_TAPER = np.hanning(SEGMENT_SAMPLES + 1)[:-1]


@dataclass(frozen=True)
class SteadySignal:
    """Frequencies are in cycles per sample."""

    low_cps: float
    high_cps: float
    snr: float  # over the noise of the whole band
    floor: float  # the power of the noise alone
    certain: bool  # false if it could be an artefact of the receiver


@dataclass(frozen=True)
class QuietSpectrum:
    densities: Floats  # at `FREQUENCIES_CPS`; their mean is the power
    signal: SteadySignal | None


@dataclass(frozen=True)
class _Background:
    raised: Flags  # the frequencies that stand above this background
    floor: float
    flat: bool  # as a receiver's noise is
    filtered: bool  # so low that it is a filter's stopband


def examine_spectrum(
    segments: Samples, quiet: Flags, noise: NoiseProfile, step: float
) -> QuietSpectrum | None:
    """The spectrum of the `quiet` samples of rows of `SEGMENT_SAMPLES`; None if there are too few.

    `step` is the ADC's quantisation step.
    """
    shares = quiet.mean(axis=1) * (np.isfinite(segments).all(axis=1) & segments.any(axis=1))
    if np.count_nonzero(shares > 0.1) < _LEAST_SEGMENTS:
        return None
    chosen = shares >= max(np.sort(shares)[-min(_ENOUGH_SEGMENTS, len(shares))], 0.1)
    tapers = _TAPER * quiet[chosen]
    kept = segments[chosen]
    kept = kept - np.complex64(np.average(kept, weights=tapers))
    spectra = fft.fftshift(fft.fft(kept * tapers), axes=1)
    densities = (np.abs(spectra) ** 2).sum(axis=0) / (tapers**2).sum()
    # Noise below one step of the converter is not white, and shows tones that are not there.
    if noise.floor <= 2.0 * step**2 or not densities.all():
        return QuietSpectrum(densities, None)
    # About 100 values in each mean keep its scatter within 1 dB.
    smooth = ndimage.convolve1d(densities, _boxcar(100 // len(spectra) // 2 * 2 + 3), mode="wrap")
    signal = _raised_band(spectra, tapers, densities, smooth, step)
    if signal and signal.certain:
        return QuietSpectrum(densities, signal)
    if noise.steady:  # a constant envelope is that steady only well above the noise
        return QuietSpectrum(densities, _wide_signal(smooth, noise.floor / 8.0, certain=True))
    share = prefix_share((kept * quiet[chosen]).ravel())
    if share > _LEAST_NOTED_PREFIX:
        certain = share > _LEAST_PREFIX or (signal is not None and signal.snr > 1.0)
        signal = _wide_signal(smooth, noise.floor / (1.0 + 5.0 * share), certain)
    elif signal is None and _kurtosis(kept[quiet[chosen]]) < _STEADY_KURTOSIS:
        # A steady envelope suggests a signal, but clipped noise has one too.
        signal = _wide_signal(smooth, noise.floor / 2.0, certain=False)
    return QuietSpectrum(densities, signal)


def _wide_signal(smooth: Floats, highest_floor: float, certain: bool) -> SteadySignal:
    """Describe a signal that was recognised by its waveform, and may fill most of the band."""
    floor = float(np.quantile(smooth[_PASSBAND], _LOWEST_SHARE))
    if floor * _FLAT**0.5 > smooth.mean() and floor > highest_floor:  # it fills the passband
        floor = float(np.quantile(smooth, _LOWEST_SHARE))
    floor = min(floor, highest_floor)
    edges_cps = _occupied_cps(smooth - floor, FREQUENCIES_CPS)
    return SteadySignal(*edges_cps, float(np.maximum(smooth / floor - 1, 0).mean()), floor, certain)


def _raised_band(
    spectra: Spectra, tapers: Floats, densities: Floats, smooth: Floats, step: float
) -> SteadySignal | None:
    """The strongest band that stands above the noise, preferring one that is surely a signal."""
    found = []
    for beside in _backgrounds(smooth, step):
        bands = ndimage.binary_closing(beside.raised, np.ones(_HOLE_BINS, np.bool_)) | beside.raised
        for start, end in zip(*runs_of(bands), strict=True):
            band = slice(start, end)
            excess = densities[band] - beside.floor
            snr = float(excess.sum()) / SEGMENT_SAMPLES / beside.floor
            if snr > _LEAST_NOTED_SNR:
                edges_cps = _occupied_cps(excess, FREQUENCIES_CPS[band])
                kurtosis, turning = _envelope(spectra, tapers, band)
                sharp = _is_sharp(smooth - beside.floor, band)
                certain = _verdict(edges_cps, snr, kurtosis, turning, sharp, beside)
                absent = _absent_share(spectra[:, band], tapers, beside.floor)
                if certain is not None and absent < 0.5:
                    certain = certain and absent <= _MOST_ABSENT
                    found.append(SteadySignal(*edges_cps, snr, beside.floor, certain))
        if any(signal.certain for signal in found):
            break
    return max(found, key=lambda signal: (signal.certain, signal.snr), default=None)


def _backgrounds(smooth: Floats, step: float) -> Iterator[_Background]:
    """Possible noise levels: the median for narrow signals, and a low quantile for wide ones."""
    for among, share, most_spread in (
        (_PASSBAND, 0.5, np.inf),
        (_PASSBAND, _LOWEST_SHARE, _FLAT),
        (np.ones_like(_PASSBAND), _LOWEST_SHARE, _FLAT**0.5),
    ):
        raised = smooth > _RAISED_RATIO * np.quantile(smooth[among], share)
        low, floor, high = np.quantile(smooth[among & ~raised], [0.1, 0.5, 0.9]).tolist()
        flat = high < _FLAT * low
        if raised.any() and high < most_spread * low:
            # Quantisation noise is a sixth of a step squared, even where a filter removed all else.
            filtered = floor < step**2 / 3.0 or smooth.max() > _STOPBAND * floor
            yield _Background(raised, floor if flat else low, flat, bool(filtered))


def _verdict(
    edges_cps: tuple[float, float],
    snr: float,
    kurtosis: float,
    turning: bool,
    sharp: bool,
    beside: _Background,
) -> bool | None:
    """True for a signal, None for an artefact of the receiver, and False if it could be either."""
    offset_cps, width_cps = abs(sum(edges_cps)) / 2.0, edges_cps[1] - edges_cps[0]
    line = width_cps < 2.0 * _DC_CPS
    steady = kurtosis < _STEADY_KURTOSIS
    if offset_cps > max(width_cps / 4.0, _DC_CPS):
        shaped = steady or width_cps < _NARROW_CPS or (beside.flat and not beside.filtered)
        return shaped and snr > (_LEAST_SUSPECT_SNR if line else _LEAST_SNR)
    if line:  # at DC, a carrier rotates at constant amplitude, and an offset does not
        return (
            True if turning and kurtosis < _CARRIER_KURTOSIS and snr > _LEAST_SUSPECT_SNR else None
        )
    if steady and snr > _LEAST_SNR:
        return True
    if beside.filtered or snr < _LEAST_SUSPECT_SNR:
        return None
    if beside.flat:
        return sharp and width_cps < _WIDE_CPS
    return False if sharp and width_cps < 0.5 else None


def _absent_share(spectra: Spectra, tapers: Floats, floor: float) -> float:
    """The share of the segments in which a band is free. Faint bursts raise its mean too."""
    levels = np.mean(np.abs(spectra) ** 2, axis=1) / (tapers**2).sum(axis=1)
    return float(np.mean(levels < _ABSENT * floor))


def _is_sharp(excess: Floats, band: slice) -> bool:
    """Whether a band is nearly as wide 3 dB below its top as 10 dB below."""
    top = np.quantile(excess[band], 0.75)
    reach = (band.stop - band.start) // 2
    near = excess[max(band.start - reach, 0) : band.stop + reach]
    return bool((near > top / 2.0).sum() > _SHARP * (near > top / 10.0).sum())


def _boxcar(length: int) -> Floats:
    return np.full(length, 1.0 / length)


def _occupied_cps(densities: Floats, frequencies_cps: Floats) -> tuple[float, float]:
    """The edges of the band that holds 98% of the power."""
    totals = np.cumsum(np.maximum(densities, 0.0))
    low, high = frequencies_cps[np.searchsorted(totals, totals[-1] * np.array([0.01, 0.99]))]
    return float(low), float(high)


def _envelope(spectra: Spectra, tapers: Floats, band: slice) -> tuple[float, bool]:
    """The kurtosis of one band alone, and whether its phase takes all values."""
    alone = np.zeros_like(spectra)
    alone[:, band] = spectra[:, band]
    middle = tapers > 0.5
    values = fft.ifft(fft.ifftshift(alone, axes=1))[middle] / tapers[middle]
    if not values.any():
        return 2.0, False
    circular = abs(np.mean(values**2)) < 0.3 * np.mean(np.abs(values) ** 2)
    return _kurtosis(values), bool(circular)


def _kurtosis(values: Samples | Spectra) -> float:
    powers = np.abs(values).astype(np.float64) ** 2
    return float(np.mean(powers**2) / np.mean(powers) ** 2)
