"""Fits a receiver's waterfall curve (error rate against SNR) from as few trials as possible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

from sdrrelay.units import Floats

Trial = Callable[[float], float]
"""Runs once at an SNR in dB and gives the share that was lost: 0 or 1 for a single packet."""

_TARGETS = (0.06, 0.4)
_STEPS_PER_WIDTH = 1.5


@dataclass(frozen=True)
class Waterfall:
    """An error rate of Φ((median − SNR) / width)."""

    median_db: float
    width_db: float

    def snr_db(self, error_rate: float) -> float:
        """
        >>> round(Waterfall(5.0, 0.2).snr_db(0.1), 2)
        5.26
        """
        return self.median_db - self.width_db * float(ndtri(error_rate))


def measure_waterfall(trial: Trial, guess_db: float, trials: int) -> Waterfall:
    """Fit by maximum likelihood to two up-down staircases that seek 6% and 40% error rates.

    A coarse search comes first, so `guess_db` need only be within 8 dB.
    """
    snr_db, step_db = guess_db, 4.0
    while step_db > 0.1:
        snr_db += step_db * (2 * sum(trial(snr_db) for _ in range(3)) / 3 - 1)
        step_db *= 0.6
    fit = Waterfall(snr_db, 0.3)
    snrs_db: list[float] = []
    losses: list[float] = []
    for share in (0.25, 0.75):  # the first round estimates the width, which sets the step size
        for target in _TARGETS:
            snr_db = fit.snr_db(target)
            for _ in range(round(share * trials / len(_TARGETS))):
                snrs_db.append(snr_db)
                losses.append(float(trial(snr_db)))
                snr_db += _STEPS_PER_WIDTH * fit.width_db * (losses[-1] - target)
        fit = _fit(np.array(snrs_db), np.array(losses), fit)
    return fit


def _fit(snrs_db: Floats, losses: Floats, start: Waterfall) -> Waterfall:
    def surprise(point: Floats) -> float:
        score = (point[0] - snrs_db) / point[1]
        return -float(losses @ log_ndtr(score) + (1 - losses) @ log_ndtr(-score))

    bounds = [(snrs_db.min() - 3, snrs_db.max() + 3), (0.05, 5.0)]
    best = minimize(surprise, [start.median_db, start.width_db], bounds=bounds).x
    return Waterfall(float(best[0]), float(best[1]))
