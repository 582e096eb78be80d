"""A route's mean gains, primary-user activity and power budget: the paper's Section II."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdrrelay.units import Floats

Indices = NDArray[np.intp]

_BELOW_BUDGET = 300.0
"""Curves reach down to the budget divided by this. A segment that needs less idles part of the time
instead. Reaching ten times lower changes throughput by under 0.04%."""
_ABOVE_BUDGET = 6.0
"""Curves reach up to where the segments across the rarest section would spend the budget this many
times over. Reaching ten times higher changes throughput by under 0.01%."""


def line_gains(positions: Sequence[float], path_loss_exponent: float) -> Floats:
    """The paper's D_ij: the mean gain d^-α from each node (row) to each later one, else zero.

    >>> line_gains([0.0, 1.0, 2.0], 2.0)[0].tolist()
    [0.0, 1.0, 0.25]
    """
    places = np.asarray(positions, dtype=np.float64)
    senders, receivers = np.triu_indices(len(places), 1)
    gains = np.zeros((len(places), len(places)))
    gains[senders, receivers] = np.abs(places[receivers] - places[senders]) ** -path_loss_exponent
    return gains


@dataclass(frozen=True, eq=False)
class IdealModel:
    """Nodes 0 to M in route order.

    Section m is the cut between nodes m and m + 1. The paper counts sections from 1, so it calls
    this one m + 1.
    """

    gains: Floats
    """Mean power gains as `line_gains` gives them, shape (nodes, nodes)."""
    busy: Floats
    """The paper's Pr(A_m = 0) that a primary user silences each node, shape (nodes,)."""
    budget: float
    """The paper's P0: the time-averaged sum of all transmit powers, over the noise power."""

    @cached_property
    def segment_probability(self) -> Floats:
        """Pr(i,j) that nodes i to j > i form a segment by equation (2), shape (nodes, nodes)."""
        edges = np.concatenate([[1.0], self.busy, [1.0]])
        probability = np.zeros_like(self.gains)
        for head in range(len(self.busy) - 1):
            all_free = np.cumprod(1.0 - self.busy[head:])[1:]
            probability[head, head + 1 :] = edges[head] * all_free * edges[head + 3 :]
        return probability

    @property
    def section_probability(self) -> Floats:
        """The probability that the nodes on both sides of each section are free."""
        return (1.0 - self.busy[:-1]) * (1.0 - self.busy[1:])

    @property
    def blocked(self) -> bool:
        """Whether some node is always busy, so that no segment ever spans the route there."""
        return bool(np.any(self.busy >= 1.0))

    @property
    def power_range(self) -> tuple[float, float]:
        """The lowest and the highest mean power at which a segment's curve is needed."""
        rarest = float(self.section_probability.min())
        return self.budget / _BELOW_BUDGET, _ABOVE_BUDGET * self.budget / rarest


def crossings(heads: Indices, ends: Indices, nodes: int) -> Floats:
    """One where a segment (column) crosses a section (row), and otherwise zero.

    A row picks out the terms of one of the section sums in the paper's equation (16).
    """
    sections = np.arange(nodes - 1)[:, None]
    return ((heads <= sections) & (sections < ends)).astype(np.float64)
