"""Reduces a stream of samples to the power and mean of each short window, kept in a file."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from sdrrelay.units import Floats, Samples

STRETCH_WINDOWS = 8192  # read at a time

_DC_RESOLUTION = 1e-6  # the least power that single precision resolves beside an offset's
_ROW_BYTES = 12
_STEP_PROBES = 1024
_LEAST_STEPS_TO_PEAK = 32.0  # fewer distinct values are a clean waveform, not a converter's grid


class WindowStore:
    """Lets a recording of any length be read once, and then judged in several cheap passes."""

    def __init__(self, window_samples: int, scratch: IO[bytes]) -> None:
        self.window_samples = window_samples
        self.count = 0
        self.unusable = 0  # windows with a value that is not finite; they are stored as silence
        self.peak_power = 0.0
        self._scratch = scratch
        self._least_step = np.inf
        self._averager = np.full(window_samples, 1.0 / window_samples, np.complex64)

    @property
    def step(self) -> float:
        """The converter's step, seen from the values, since a file's type may be far wider."""
        return float(min(self._least_step, np.sqrt(self.peak_power) / _LEAST_STEPS_TO_PEAK))

    def append(self, samples: Samples) -> None:
        """Add whole windows; samples left over are dropped."""
        count = len(samples) // self.window_samples
        if count == 0:
            return
        values = samples[: count * self.window_samples].view(np.float32)
        windows = values.reshape(count, -1)
        rows = np.empty((count, 3), np.float32)
        with np.errstate(all="ignore"):
            rows[:, 0] = np.einsum("ij,ij->i", windows, windows) / self.window_samples
            means = windows.view(np.complex64) @ self._averager
            rows[:, 1], rows[:, 2] = means.real, means.imag
            # I alone, since I and Q may have different offsets.
            probes = np.sort(values[:: 2 * max(len(samples) // _STEP_PROBES, 1)])
            steps = probes[1:] - probes[:-1]
            self._least_step = steps[steps > 0].min(initial=self._least_step)
        unusable = ~np.isfinite(rows[:, 0])
        rows[unusable] = 0.0
        self.unusable += int(unusable.sum())
        self.peak_power = max(self.peak_power, float(rows[:, 0].max()))
        self._scratch.seek(self.count * _ROW_BYTES)
        self._scratch.write(rows.data)
        self.count += count

    def stretches(self, length: int = STRETCH_WINDOWS, first: int = 0) -> Iterator[tuple[int, int]]:
        for start in range(first, self.count, length):
            yield start, min(start + length, self.count)

    def moments(self, start: int, end: int) -> tuple[Floats, Floats]:
        """Each window's mean power and its mean I and Q as two columns."""
        self._scratch.seek(start * _ROW_BYTES)
        raw = self._scratch.read((end - start) * _ROW_BYTES)
        rows = np.frombuffer(raw, np.float32).reshape(-1, 3).astype(np.float64)
        return rows[:, 0], rows[:, 1:]

    def powers(self, start: int, end: int, dc: complex) -> Floats:
        """Each window's power about a DC offset. Digital silence stays zero."""
        power, mean = self.moments(start, end)
        about_dc = power - mean @ [2.0 * dc.real, 2.0 * dc.imag] + abs(dc) ** 2
        silent = power == 0.0
        # Where padding begins within a window, the missing offset would look like a signal.
        faint = power < abs(dc) ** 2
        before, after = silent[1:] & faint[:-1], silent[:-1] & faint[1:]
        silent[:-1] |= before
        silent[1:] |= after
        return np.where(silent, 0.0, np.maximum(about_dc, _DC_RESOLUTION * abs(dc) ** 2))
