"""The four baselines of the paper's Section V. Each function returns a throughput in nats.

The paper does not say what power they use. Here each has one constant power, at which it spends the
whole budget if it sends whenever it may.
"""

import numpy as np

from sdrrelay.paper.ideal.fading import draw_fades, fade_grid
from sdrrelay.paper.ideal.master import Curves, best_throughput
from sdrrelay.paper.ideal.model import IdealModel
from sdrrelay.units import Floats

_DRAWS = 16384
"""Sobol points for E[1/T], a power of two. Eight times as many change baseline 4 by under 0.01%."""


def _mean_rates(mean_snr: Floats) -> Floats:
    """E[ln(1 + SNR)] under Rayleigh fading: the paper's equation (7) for a single hop."""
    grid = fade_grid()
    return np.asarray(np.log1p(mean_snr[..., None] * grid.fades) @ grid.weights)


def _reuse_power(model: IdealModel) -> float:
    """The one power that meets equation (10) if every segment sends whenever it exists."""
    return model.budget / float(model.segment_probability.sum())


def _conserved_flow(model: IdealModel, rates: Floats) -> float:
    """What arrives when each segment can carry its rate, shape (head, end)."""
    rates = rates[..., None]
    return best_throughput(model, Curves(np.full_like(rates, _reuse_power(model)), rates))


def direct(model: IdealModel) -> float:
    """Baseline 1: source to destination in one hop, when every node is free."""
    share = float(model.segment_probability[0, -1])
    return share * float(_mean_rates(model.gains[0, -1:] * model.budget / share)[0])


def per_node(model: IdealModel) -> float:
    """Baseline 2: each neighbour link owns an equal part of the time.

    It uses that time when both of its ends are free, and the slowest link sets the throughput.
    """
    shares = model.section_probability / len(model.section_probability)
    rates = _mean_rates(np.diagonal(model.gains, 1) * model.budget / shares.sum())
    return float((shares * rates).min())


def direct_reuse(model: IdealModel) -> float:
    """Baseline 3: in every segment at once, head to end in one hop."""
    return _conserved_flow(model, _mean_rates(model.gains * _reuse_power(model)))


def per_node_reuse(model: IdealModel) -> float:
    """Baseline 4: in every segment at once, one packet at a time, hop by hop."""
    nodes, grid = len(model.busy), fade_grid()
    fades = grid.fades[np.diagonal(draw_fades(grid, nodes, _DRAWS), 1)]
    times = 1.0 / np.log1p(fades * np.diagonal(model.gains, 1) * _reuse_power(model))
    rates = np.zeros_like(model.gains)
    for head in range(nodes - 1):
        rates[head, head + 1 :] = (1.0 / np.cumsum(times[:, head:], axis=1)).mean(axis=0)
    return _conserved_flow(model, rates)
