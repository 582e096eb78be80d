"""Relays with queues: the `buffered` policy, and the `bound` that global knowledge would reach.

Neither is in the paper. They keep its model, its budget, equation (10), and its flow balance,
equation (11), but drop its rule that one packet crosses a segment at a time.

Each node has a potential q, from 0 at the source to 1 at the destination, and power has a price μ.
A slot on the link from s to m is then worth the water-filling value

    max over P of (q_m − q_s) ln(1 + PG) − μP.

The *dual function* is μ × budget plus the mean worth of all segments' slots. It is convex, and its
minimum over q and μ is the throughput. Its slopes are the flow that piles up at each relay and the
unspent power, so at the minimum flow balances and the budget is spent. The code works with `levels`
= q/μ, whose differences are the links' water levels.
"""

import math

import numpy as np
from scipy.optimize import brentq, minimize

from sdrrelay.jit import kernel
from sdrrelay.paper.ideal.fading import FadeGrid, fade_grid
from sdrrelay.paper.ideal.model import IdealModel, Indices
from sdrrelay.units import Floats

_RESTARTS = 12
"""The most searches, each rescaled around the last one's result. `configs/model.yaml` gains nothing
after the first; the rest are for routes whose first guess is poor, and cost nothing when unused."""
_SETTLED = 1e-5
"""A search that lowers the throughput by less than this share is the last. That is a tenth of the
error of the fade grid."""
_MOST_SHIFT = 3.0
"""Limits one search to moving each step by sinh(3), or ten, times its scale. Further out, the
scaling would no longer suit the problem, so a new search takes over."""
_LEAST_SCALE = 0.01
"""A step's scale is its own size plus about this share of the mean step, so that a step of zero can
still move. It is small so that it does not swamp the short steps between close nodes."""
_SEARCH_OPTIONS = {"ftol": 1e-7, "maxiter": 60}
"""One search's tolerance is a hundredth of `_SETTLED`, so that it does not look settled by stopping
early. The limit on iterations is arbitrary, because the next search carries on from there."""


@kernel
def _token_uses(
    senders: Indices, receivers: Indices, worths: Floats, hazards: Floats, probability: Floats
) -> Floats:
    """The probability that each outcome is sent on, when a token passes down every segment.

    An outcome is one link in one fade. They come grouped by sender, best first. For each node at
    which a segment can end, a backward pass finds what the token is worth at each earlier node. A
    holder sends only if its best outcome is worth more than the token would be at the next node. A
    forward pass then finds how often each node holds the token.
    """
    nodes = len(probability)
    starts = np.searchsorted(senders, np.arange(nodes + 1))
    uses, wins = np.zeros(len(worths)), np.zeros(len(worths))
    passes = np.ones(nodes)
    for end in range(1, nodes):
        token = 0.0
        for sender in range(end - 1, -1, -1):
            undecided, worth = 1.0, 0.0
            for k in range(starts[sender], starts[sender + 1]):
                wins[k] = 0.0
                if receivers[k] <= end and worths[k] > token:
                    wins[k] = undecided * hazards[k]
                    undecided -= wins[k]
                    worth += wins[k] * worths[k]
            passes[sender] = undecided
            token = worth + undecided * token
        holds = 0.0
        for sender in range(end):
            holds += probability[sender, end]
            for k in range(starts[sender], starts[sender + 1]):
                uses[k] += holds * wins[k]
            holds *= passes[sender]
    return uses


@kernel
def _best_link_uses(
    senders: Indices, receivers: Indices, hazards: Floats, probability: Floats
) -> Floats:
    """The probability that each outcome is sent on, when each segment's best link gets the slot.

    The outcomes of all links come in one list, best first.
    """
    uses = np.zeros(len(hazards))
    for head in range(len(probability) - 1):
        undecided = probability[head].copy()
        for k in range(len(hazards)):
            if senders[k] >= head:
                open_share = 0.0
                for end in range(receivers[k], len(undecided)):
                    open_share += undecided[end]
                    undecided[end] *= 1.0 - hazards[k]
                uses[k] += open_share * hazards[k]
    return uses


def _slot_means(
    model: IdealModel, grid: FadeGrid, levels: Floats, local: bool
) -> tuple[Floats, float]:
    """The net flow into each node and the mean power, if the nodes have these `levels`."""
    snrs = ((levels - levels[:, None]) * model.gains)[..., None] * grid.fades
    senders, receivers, fades = np.nonzero(snrs > 1.0)
    water, snrs = levels[receivers] - levels[senders], snrs[senders, receivers, fades]
    rates, powers = np.log(snrs), water * (1.0 - 1.0 / snrs)
    worths = water * rates - powers
    order = np.argsort(-worths, kind="stable")
    if local:
        order = order[np.argsort(senders[order].astype(np.uint8), kind="stable")]
    senders, receivers, hazards = senders[order], receivers[order], grid.hazards[fades[order]]
    if local:
        uses = _token_uses(senders, receivers, worths[order], hazards, model.segment_probability)
    else:
        uses = _best_link_uses(senders, receivers, hazards, model.segment_probability)
    flows = uses * rates[order]
    inflow = np.bincount(receivers, flows, len(levels)) - np.bincount(senders, flows, len(levels))
    return inflow.astype(np.float64), float(uses @ powers[order])


def _first_levels(model: IdealModel, grid: FadeGrid) -> Floats:
    """A first guess: levels at which the neighbour links, alone, would carry equal flows.

    It interpolates in a table of water-filling, from just above the SNR at which the best fade is
    worth using to beyond any that is needed. The table's size and the root's tolerance affect only
    the guess.
    """
    shares, gains = model.section_probability, np.diagonal(model.gains, 1)
    snrs = np.geomspace(1.01 / grid.fades[0], 1e6 + model.power_range[1] * gains.max(), 400)
    excess = np.maximum(snrs[:, None] * grid.fades, 1.0)
    log_rates, duty = np.log(np.log(excess) @ grid.weights), (1.0 - 1.0 / excess) @ grid.weights

    def waters(log_flow: float) -> tuple[Floats, float]:
        log_needed = log_flow - np.log(shares)
        water = np.exp(np.interp(log_needed, log_rates, np.log(snrs))) / gains
        power = shares * water * np.exp(np.interp(log_needed, log_rates, np.log(duty)))
        return water, math.log(power.sum() / model.budget)

    low, high = log_rates[0] + math.log(shares.min()), log_rates[-1]
    if waters(low)[1] < 0.0:
        low = brentq(lambda log_flow: waters(log_flow)[1], low, high, xtol=1e-3)
    return np.concatenate([[0.0], np.cumsum(waters(low)[0])])


def queued_throughput(model: IdealModel, *, local: bool) -> float:
    """The throughput of `buffered` if `local` (a node knows only its own links), or of `bound`."""
    grid = fade_grid()

    def log_dual(shifts: Floats, start: Floats, scales: Floats) -> tuple[float, Floats]:
        """The logarithm of the dual function, and its gradient.

        The variables move the steps between neighbours' levels, each on its own scale. Levels that
        make delivery worthless get a value above any real one, which turns the search back.
        """
        steps = np.diff(start) + scales * np.sinh(shifts)
        levels = np.concatenate([[0.0], np.cumsum(steps)])
        if levels[-1] <= 0.0:
            return 1e3, np.zeros_like(shifts)
        inflow, power = _slot_means(model, grid, levels, local)
        worth = model.budget + float(levels @ inflow) - power
        section_flows = np.cumsum(inflow[::-1])[-2::-1]
        slopes = section_flows / worth - 1.0 / levels[-1]
        return math.log(worth / levels[-1]), slopes * scales * np.cosh(shifts)

    levels, lowest = _first_levels(model, grid), math.inf
    for _ in range(_RESTARTS):
        scales = np.abs(np.diff(levels)) + _LEAST_SCALE * levels[-1] / len(levels)
        result = minimize(
            log_dual,
            np.zeros_like(scales),
            args=(levels, scales),
            jac=True,
            method="SLSQP",
            bounds=[(-_MOST_SHIFT, _MOST_SHIFT)] * len(scales),
            options=_SEARCH_OPTIONS,
        )
        if result.fun > lowest - _SETTLED:
            break
        levels = levels + np.concatenate([[0.0], np.cumsum(scales * np.sinh(result.x))])
        lowest = result.fun
    return math.exp(min(lowest, result.fun))
