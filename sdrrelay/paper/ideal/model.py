"""A route's mean gains, primary-user activity and power budget."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdrrelay.units import Floats

Indices = NDArray[np.intp]


def line_gains(positions: Sequence[float], path_loss_exponent: float) -> Floats:
    """Mean gain d^-α from each node (row) to each later one (column); zero elsewhere.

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
    """Nodes 0 to M in route order. Section m is the cut between nodes m and m + 1."""

    gains: Floats
    """Mean power gains as `line_gains` gives them, shape (nodes, nodes)."""
    busy: Floats
    """The probability that a primary user silences each node, shape (nodes,)."""
    budget: float
    """Time-averaged sum of all transmit powers, over the noise power."""

    @cached_property
    def segment_probability(self) -> Floats:
        """Pr(i, j) that nodes i to j > i are a maximal run of free nodes, shape (nodes, nodes)."""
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
        """The mean powers between which a segment's curve is needed.

        Below the range a segment idles part of the time, at a negligible cost. At the top,
        the segments across the rarest section would spend the budget several times over.
        """
        return self.budget / 300.0, 6.0 * self.budget / float(self.section_probability.min())


def crossings(heads: Indices, ends: Indices, nodes: int) -> Floats:
    """One where a hop or segment (column) crosses a section (row), else zero."""
    sections = np.arange(nodes - 1)[:, None]
    return ((heads <= sections) & (sections < ends)).astype(np.float64)
