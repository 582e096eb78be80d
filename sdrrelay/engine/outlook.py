"""The chance that a link is strong enough for a burst, with or without a recent reading of it."""

from functools import cache

import numpy as np
from scipy.special import chndtr

from sdrrelay.engine.coherence import correlation
from sdrrelay.units import Floats

_CHANCES = np.linspace(0.0, 1.0, 33)
"""The grid of both chances in `_after_reading`. Between its points the curves are nearly straight.
"""
_DOUBTS = np.linspace(0.1, 1.0, 10)
"""The tabled values of √(1 − ρ²), where ρ is the link's correlation since the reading. That is the
relative uncertainty of its amplitude. Even a fresh reading is off by about a tenth, or 0.6 dB."""
_BURST_POINTS = np.array([1, 3, 5]) / 6
"""The middles of a burst's thirds, over which its chances are averaged."""
_UNCORRELATED_AT = 0.9  # the correlation's first zero, in coherence times; side lobes are ignored
FORGOTTEN_AFTER = 0.7
"""After this many coherence times a reading is of no use, since the power's correlation is 0.1."""


def chance_above(quantiles_db: Floats, needed_db: Floats) -> Floats:
    """The chance that a link with these quantiles reaches each base SNR.

    >>> chance_above(np.array([10.0, 20.0]), np.array([5.0, 10.0, 15.0, 25.0])).tolist()
    [1.0, 0.75, 0.5, 0.0]
    """
    return np.asarray(np.interp(needed_db, quantiles_db, _tails(len(quantiles_db)), 1.0, 0.0))


class Outlook:
    """Predicts a link during a burst that begins `lag_s` after the link was measured.

    Whatever the link's distribution, its quantile is assumed to change as that of a Rayleigh link
    does.
    """

    def __init__(self, lag_s: float, burst_s: float, coherence_time_s: float) -> None:
        lags = np.minimum((lag_s + burst_s * _BURST_POINTS) / coherence_time_s, _UNCORRELATED_AT)
        doubts = np.sqrt(1 - correlation(lags, 1.0) ** 2)
        self._curves = _after_reading()[np.abs(doubts[:, None] - _DOUBTS).argmin(axis=1)].mean(0)

    def after(self, reading: float, chances: Floats) -> Floats:
        """Condition results of `chance_above` on a reading.

        `reading` is what `chance_above` gives for the base SNR that was measured.
        """
        curve = self._curves[round(reading * (len(_CHANCES) - 1))]
        return np.asarray(np.interp(chances, _CHANCES, curve))


def warm_up() -> None:
    """Build the table, which would otherwise delay a node's second burst."""
    _after_reading()


@cache
def _tails(count: int) -> Floats:
    return np.asarray(1 - (np.arange(count) + 0.5) / count)


@cache
def _after_reading() -> Floats:
    """[doubt, reading, chance]: the table behind `Outlook.after`.

    Given an earlier power x, a Rayleigh link's power is noncentral χ² with two degrees of freedom,
    a steady part of ρ²·x and a scattered part of 1 − ρ².
    """
    edge = _CHANCES[1] / 4
    powers = -np.log(np.clip(_CHANCES, edge, 1 - edge))
    scattered = _DOUBTS[:, None, None] ** 2
    steady = (1 - scattered) * powers[:, None] + 1e-9
    table = np.asarray(1 - chndtr(2 * powers / scattered, 2, 2 * steady / scattered))
    table[:, :, 0], table[:, :, -1] = 0.0, 1.0
    return table
