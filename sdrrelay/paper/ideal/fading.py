"""Rayleigh fading as a quadrature rule, and quasi-random draws from it.

The paper's equation (24) needs the expectation of the best of several independent links. With fades
on a grid, that takes no sampling. An *outcome* is one link in one fade. Go through the outcomes of
all links from best to worst. Each one is the winner if no earlier outcome occurred and it does, so
its probability is its `hazard` times the probability that is still undecided.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from sdrrelay.units import Floats

FADE_FLOOR = 1e-3
"""The deepest fade, -30 dB. The paper has no floor.

A nat costs at least 1/G in energy, and without a floor E[1/G] is infinite, so J is too. This one
touches only a thousandth of all fades. E[1/G] grows as the logarithm of the floor, so the choice
matters little: at a budget of 0 dB, a floor ten times higher adds 3% to `paper`, and one ten times
lower takes off 2%.
"""

_HIGHEST_FADE = 26.0
"""The top of the grid. A fade exceeds it with a probability of only 5e-12."""
_KNEE = 3.0
"""Where the grid turns from equal ratios, which suit deep fades, to equal differences, which suit
the exponential tail. Halving or doubling it changes `buffered` by under 0.02%."""
_STEP = 0.15
"""The usual spacing of the grid, 0.65 dB below the knee. Halving it changes `buffered` by under
0.02%."""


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


def fade_grid(step: float = _STEP) -> FadeGrid:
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

    These are Sobol points with a fixed scramble, so every call gives the same answer. Short hops
    matter most, and get the first dimensions, which are the most even.
    """
    senders, receivers = np.triu_indices(nodes, 1)
    order = np.argsort(receivers - senders, kind="stable")
    points = qmc.Sobol(len(order), seed=0).random(count).T
    drawn = np.zeros((nodes, nodes, count), dtype=np.uint16)
    drawn[senders[order], receivers[order]] = np.searchsorted(np.cumsum(grid.weights)[:-1], points)
    return drawn
