"""Reduces a stream of samples to a few figures for each short window, kept in a file.

A window is cut into blocks of about eight samples, whose powers show spikes and exact edges.
"""

import copy
import math
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from sdrrelay.units import Floats, Samples

STRETCH_WINDOWS = 8192  # read at a time

Flags = NDArray[np.bool_]
Places = NDArray[np.intp]
Powers = NDArray[np.float32]

_DC_RESOLUTION = 1e-6  # float32 cannot resolve less than this share of the DC's power
_STEP_PROBES = 1024  # samples of each piece that are searched for the ADC's step
_LEAST_STEPS_TO_PEAK = 32.0  # fewer distinct values are a clean waveform, not a converter's grid
_GRID_VALUES = 20  # this many values one step apart show an ADC grid, not a constellation
_BLOCK_SAMPLES = 8  # the fewest whose power still tells a signal of 6 dB from noise
_MOST_BLOCKS = 32  # in a window, so that a stretch of long windows stays small
_LAG_SAMPLES = 13  # longer than a frame's symbols, shorter than a keyed pulse, and a prime
_DC_PROBES = 128  # windows of each piece, of which the weakest few show its DC offset
_DC_WINDOWS = 4
_NEGLIGIBLE_DC = 0.03  # a DC below this share of the noise is not worth subtracting
_ROUNDING = 1e-5  # rounding leaves this share of the DC's power in digital silence
_RUN_WINDOWS = 256  # a thinned view takes runs of this many consecutive windows
_GOLDEN_RATIO = 0.5 + 0.5 * 5.0**0.5
# A block's power is stored as a bfloat16. It is never negative, so the sign bit marks a spike.
_SPIKE_BIT = np.uint16(0x8000)


class WindowStore:
    """Lets a recording of any length be read once, and then judged in several cheap passes."""

    def __init__(self, window_samples: int, scratch: IO[bytes], stored_step: float) -> None:
        self.window_samples = window_samples
        self.window_blocks = min(
            (count for count in range(1, _MOST_BLOCKS + 1) if window_samples % count == 0),
            key=lambda count: abs(math.log(window_samples / count / _BLOCK_SAMPLES)),
        )
        self.block_samples = window_samples // self.window_blocks
        self.lag_samples = min(_LAG_SAMPLES, window_samples // 2)
        self.count = 0
        self.unusable = 0  # windows with a value that is not finite; they are stored as silence
        self.has_silence = False
        self.peak_power = 0.0
        self._scratch = scratch
        self._first = 0
        self._hides_spikes = False
        self._stride = 1
        self._stored_step = stored_step
        self._least_step = np.inf
        self._most_values = 0
        self._work = np.empty((2, 0), np.complex64)
        self._row = np.dtype(
            [
                ("power", np.float32),
                ("mean", np.complex64),
                ("lagged", np.complex64),
                ("centre", np.complex64),  # the provisional DC offset, left out of the blocks
                ("calm", np.float32),  # the window's power without its spikes; 0 if it has none
                ("blocks", np.uint16, (self.window_blocks,)),
            ]
        )

    @property
    def step(self) -> float:
        """The ADC's step, estimated from the values, since a file's type may have far more bits."""
        if self._most_values >= _GRID_VALUES:
            return float(self._least_step)
        seen = float(min(self._least_step, np.sqrt(self.peak_power) / _LEAST_STEPS_TO_PEAK))
        return max(seen, self._stored_step)

    def part(self, first: int, count: int) -> "WindowStore":
        """A view of some of the windows, numbered from zero."""
        view = copy.copy(self)
        view._first, view.count = self._first + first, count
        return view

    def thinned(self, least_count: int) -> "WindowStore":
        """A view of short runs of windows from all over a long recording, for its statistics."""
        view = copy.copy(self)
        view._stride = max(self.count // least_count, 1)
        if view._stride > 1:
            view.count = self.count // (view._stride * _RUN_WINDOWS) * _RUN_WINDOWS
        return view

    def without_spikes(self) -> "WindowStore":
        """A view whose powers leave out the blocks that `mark_spikes` was given."""
        view = copy.copy(self)
        view._hides_spikes = True
        return view

    def append(self, samples: Samples) -> None:
        """Add whole windows; samples left over are dropped."""
        size = self.window_samples
        count = len(samples) // size
        if count == 0:
            return
        samples = samples[: count * size]
        if len(self._work[0]) < len(samples):  # fresh memory for each piece would be slow
            self._work = np.empty((2, len(samples)), np.complex64)
        rows = np.zeros(count, self._row)
        with np.errstate(all="ignore"):
            rows["centre"] = centre = _provisional_dc(samples.reshape(count, size))
            centred, delayed = self._work[:, : len(samples)]
            centred = np.subtract(samples, centre, out=centred) if centre else samples
            blocks = _mean_squares(centred.reshape(-1, self.block_samples))
            # Round each float32 to its top 16 bits.
            rows["blocks"] = ((blocks.view(np.uint32) + 0x8000) >> 16).reshape(count, -1)
            means = np.einsum("ij->i", centred.reshape(count, size)) * np.float32(1.0 / size)
            rows["mean"] = means + centre
            np.conjugate(centred[: -self.lag_samples], out=delayed[self.lag_samples :])
            delayed[: self.lag_samples] = 0.0
            lagged = (delayed.reshape(count, 1, size) @ centred.reshape(count, size, 1)).ravel()
            lagged[~np.isfinite(lagged)] = 0.0
            powers = np.einsum("ij->i", blocks.reshape(count, -1)) / self.window_blocks
            offset = 2.0 * (means * centre.conjugate()).real + _squared(centre)
            powers += offset
            powers[powers < _ROUNDING * _squared(centre)] = 0.0
            rows["power"], rows["lagged"] = powers, lagged * np.float32(1.0 / size) + offset
            self._measure_step(samples)
        unusable = ~np.isfinite(powers)
        if (silent := unusable | (powers == 0.0)).any():
            rows[silent], self.has_silence = 0, True
        self.unusable += int(unusable.sum())
        self.peak_power = max(self.peak_power, float(rows["power"].max()))
        self._write(self.count, rows)
        self.count += count

    def mark_spikes(self, start: int, spikes: Flags, floor: float) -> None:
        """Record which blocks hold a spike, from window `start` on. `floor` takes their place."""
        shape = (-1, self.window_blocks)
        count = len(spikes) // self.window_blocks
        rows = np.frombuffer(bytearray(self._read_bytes(start, count)), self._row)
        stored = np.ascontiguousarray(rows["blocks"]).ravel()
        levels, places = _block_powers(stored), np.flatnonzero(spikes)
        levels[places] = floor
        stored[places] |= _SPIKE_BIT
        hit = places // self.window_blocks
        rows["calm"][hit] = np.einsum("ij->i", levels.reshape(shape))[hit] / self.window_blocks
        rows["blocks"] = stored.reshape(shape)
        self._write(start, rows)

    def stretches(self) -> Iterator[tuple[int, int]]:
        for start in range(0, self.count, STRETCH_WINDOWS):
            yield start, min(start + STRETCH_WINDOWS, self.count)

    def moments(self, start: int, end: int) -> tuple[Floats, NDArray[np.complex128]]:
        """Each window's mean power and its mean."""
        rows = self._read(start, end)
        return rows["power"].astype(np.float64), rows["mean"].astype(np.complex128)

    def powers(self, start: int, end: int, dc: complex) -> Floats:
        """Each window's power about a DC offset. Digital silence stays zero."""
        rows = self._read(start, end)
        power = rows["power"].astype(np.float64)
        about_dc = power + _dc_correction(rows, dc)
        if self._hides_spikes:
            hit = np.flatnonzero(rows["calm"])
            about_dc[hit] = rows["calm"][hit] + np.abs(rows["centre"][hit] - dc) ** 2
        silent = power == 0.0
        # A window that is partly zero padding lacks some of the DC, and would look like a signal
        # once the DC is subtracted. So faint windows next to silence count as silent too.
        faint = power < abs(dc) ** 2
        before, after = silent[1:] & faint[:-1], silent[:-1] & faint[1:]
        silent[:-1] |= before
        silent[1:] |= after
        return np.where(silent, 0.0, np.maximum(about_dc, _DC_RESOLUTION * abs(dc) ** 2))

    def correlations(self, windows: Places, dc: complex) -> NDArray[np.complex128]:
        """Each window's autocorrelation at `lag_samples`. A plain carrier's equals its power."""
        rows = self._pick(windows)
        lagged: NDArray[np.complex128] = rows["lagged"] + _dc_correction(rows, dc)
        return lagged

    def blocks(self, windows: Places, dc: complex) -> Powers:
        """The powers of the blocks of these windows, end to end."""
        rows = self._pick(windows)
        stored = np.ascontiguousarray(rows["blocks"])
        levels = _block_powers(stored).ravel()
        offsets = _squared(rows["centre"] - np.complex64(dc)) * (rows["power"] > 0.0)
        levels += np.repeat(offsets, self.window_blocks)
        if self._hides_spikes:
            levels[stored.ravel() >= _SPIKE_BIT] = 0.0
        return levels

    def _measure_step(self, samples: Samples) -> None:
        """Update the evidence for `step`. Only I is used, since Q may have a different offset."""
        probes = np.sort(samples.real[:: max(len(samples) // _STEP_PROBES, 1)])
        steps = probes[1:] - probes[:-1]
        self._least_step = steps[steps > 0].min(initial=self._least_step)
        close = np.count_nonzero((steps > 0) & (steps < 1.5 * self._least_step))
        self._most_values = max(self._most_values, int(close))

    def _pick(self, windows: Places) -> NDArray[np.void]:
        """The rows of windows that are in rising order."""
        first, last = (int(windows[0]), int(windows[-1])) if len(windows) else (0, -1)
        rows = self._read(first, last + 1)
        return rows if len(rows) == len(windows) else rows.take(windows - first)

    def _read(self, start: int, end: int) -> NDArray[np.void]:
        if self._stride == 1:
            return np.frombuffer(self._read_bytes(start, end - start), self._row)
        runs = np.arange(start // _RUN_WINDOWS, -(-end // _RUN_WINDOWS))
        firsts = (runs * self._stride + scattered(runs, self._stride)) * _RUN_WINDOWS
        raw = b"".join(self._read_bytes(first, _RUN_WINDOWS) for first in firsts.tolist())
        return np.frombuffer(raw, self._row)[start % _RUN_WINDOWS :][: end - start]

    def _read_bytes(self, start: int, count: int) -> bytes:
        self._scratch.seek((self._first + start) * self._row.itemsize)
        return self._scratch.read(count * self._row.itemsize)

    def _write(self, start: int, rows: NDArray[np.void]) -> None:
        self._scratch.seek((self._first + start) * self._row.itemsize)
        self._scratch.write(rows.view(np.uint8).data)


def scattered(numbers: Places, count: int) -> Places:
    """An index below `count` for each number, evenly spread but never periodic."""
    return (numbers * _GOLDEN_RATIO % 1.0 * count).astype(np.intp)


def runs_of(flags: Flags) -> tuple[Places, Places]:
    """The starts and the ends of the runs of true values.

    >>> [edges.tolist() for edges in runs_of(np.array([True, False, True, True]))]
    [[0, 2], [1, 4]]
    """
    padded = np.zeros(len(flags) + 2, np.bool_)
    padded[1:-1] = flags
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def flags_of(starts: Places, ends: Places, count: int) -> Flags:
    """The inverse of `runs_of`."""
    edges = np.zeros(2 * len(starts) + 2, np.intp)
    edges[1:-1:2], edges[2:-1:2], edges[-1] = starts, ends, count
    values = np.zeros(len(edges) - 1, np.bool_)
    values[1::2] = True
    return np.repeat(values, edges[1:] - edges[:-1])


def _block_powers(stored: NDArray[np.uint16]) -> Powers:
    bits: NDArray[np.uint32] = np.left_shift(stored & ~_SPIKE_BIT, 16, dtype=np.uint32)
    return bits.view(np.float32)


def _squared(values: Samples | np.complex64) -> Powers:
    return np.asarray(values.real**2 + values.imag**2)


def _dc_correction(rows: NDArray[np.void], dc: complex) -> Floats:
    """What removing a DC offset adds to a mean of products of samples."""
    correction: Floats = np.multiply(rows["mean"].real, -2.0 * dc.real, dtype=np.float64)
    correction += np.multiply(rows["mean"].imag, -2.0 * dc.imag, dtype=np.float64)
    correction += abs(dc) ** 2
    return correction


def _mean_squares(rows: Samples) -> Powers:
    parts = rows.view(np.float32)
    sums: Powers = np.einsum("ij,ij->i", parts, parts)
    sums *= np.float32(1.0 / rows.shape[1])
    return sums


def _provisional_dc(windows: Samples) -> np.complex64:
    """The mean of the weakest windows of one piece, since the recording's is not yet known."""
    windows = windows[:: max(len(windows) // _DC_PROBES, 1)]
    powers, means = _mean_squares(windows), np.einsum("ij->i", windows) / windows.shape[1]
    powers[~(powers > 0.0)] = np.inf
    weakest = np.argsort(powers)[:_DC_WINDOWS]
    weakest = weakest[np.isfinite(powers[weakest])]
    if len(weakest) == 0:
        return np.complex64(0.0)
    # The weakest windows are those whose noise happens to oppose the DC, so their mean is biased.
    # Average all windows that resemble them.
    spreads = np.abs(powers - _squared(means))
    spreads += _squared(means - means[weakest].sum() / len(weakest))
    level = spreads[weakest].sum() / len(weakest)
    alike = means[spreads <= 2.0 * level]
    dc = np.complex64(alike.sum() / max(len(alike), 1))
    return dc if _squared(dc) > _NEGLIGIBLE_DC * level else np.complex64(0.0)
