"""Rayleigh fading as a quadrature rule, and quasi-random draws from it.

With fades on a grid, the best of several independent links needs no sampling. Go through all
links' outcomes from best to worst: each wins with its `hazard` times the probability that no
earlier one has won. That running product is the product of the links' survival functions.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from sdrrelay.units import Floats

FADE_FLOOR = 1e-3
"""The deepest fade. Without a floor E[1/G], the least mean energy of a bit, is infinite."""

_HIGHEST_FADE = 26.0  # exceeded with probability 5e-12
_KNEE = 3.0


@dataclass(frozen=True, eq=False)
class FadeGrid:
    """Values of the fade |H|², best first."""

    fades: Floats
    weights: Floats
    hazards: Floats
    """The probability of each fade, given that the link has no better one."""


def graded_points(low: float, high: float, knee: float, step: float) -> Floats:
    """Rising points, a ratio e^step apart well below `knee` and knee × step apart well above."""
    first, last = (x / knee + np.log(-np.expm1(-x / knee)) for x in (low, high))
    return np.asarray(knee * np.logaddexp(0.0, np.arange(first + step / 2.0, last + step, step)))


def fade_grid(step: float = 0.15) -> FadeGrid:
    """The midpoint rule on graded points, and the floor with all the probability below it.

    >>> grid = fade_grid()
    >>> round(float(grid.weights @ grid.fades), 4)
    1.0
    """
    fades = graded_points(FADE_FLOOR, _HIGHEST_FADE, _KNEE, step)[::-1]
    spacings = -_KNEE * np.expm1(-fades / _KNEE) * step
    weights = np.append(np.exp(-fades) * spacings, -np.expm1(-FADE_FLOOR))
    weights /= weights.sum()
    hazards = weights / np.cumsum(weights[::-1])[::-1]
    return FadeGrid(np.append(fades, FADE_FLOOR), weights, hazards)


def draw_fades(grid: FadeGrid, nodes: int, count: int) -> NDArray[np.uint16]:
    """Indices into the grid for every forward link, shape (nodes, nodes, count).

    The points are Sobol's, with a fixed scramble: this is a rule of integration, and gives the
    same answer every time. Short hops matter most and get the first, most even, dimensions.
    """
    senders, receivers = np.triu_indices(nodes, 1)
    order = np.argsort(receivers - senders, kind="stable")
    points = qmc.Sobol(len(order), seed=0).random(count).T
    drawn = np.zeros((nodes, nodes, count), dtype=np.uint16)
    drawn[senders[order], receivers[order]] = np.searchsorted(np.cumsum(grid.weights)[:-1], points)
    return drawn
