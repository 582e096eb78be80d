"""The paper's policy: every segment's curve of rate against power, from one sweep over a price.

This solves the subproblem as the paper's equation (20) relaxes it. A nat sent at rate r over a link
of gain G takes the time 1/r, equation (5), and the energy (e^r − 1)/(rG), equation (6). The paper's
per-hop cost, equation (22), divided by its multiplier λ, is

    ν × time + energy,    where ν = 1/λ − P̄ is the price of time, in units of power.

The holder picks the hop and the rate with the least sum of this cost and the receiver's cost-to-go
J, equations (23) and (24). J depends on ν and on the segment's end, but not on its head. So one
backward pass for each price and end serves every segment. Algorithm 1 searches for the λ that
spends a given P̄; here each price yields a P̄ and a rate, and no search is needed.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from sdrrelay.jit import kernel
from sdrrelay.paper.ideal.fading import draw_fades, fade_grid
from sdrrelay.paper.ideal.master import Curves
from sdrrelay.units import Floats

_PRICE_STEP = 1.2
"""The step between the natural logarithms of the prices that are solved for, 5.2 dB. Curves are
smooth on logarithmic axes, so a spline fills the gaps: halving the step changes `paper` by about
0.01%."""
_POINTS_PER_STEP = 12
"""Points taken from the spline for each price solved. The master problem joins them by straight
lines; twice as many add under 0.01% to `paper`."""
_NEGLIGIBLE = 1e-9
"""The pass over outcomes stops when less probability than this is undecided. The deepest fade,
`fading.FADE_FLOOR`, has a probability of 0.001, so all the fades that dominate the cost count."""
_DRAWS = 8192
"""Sobol points for the averages under slow fading, which `paper_curves` defines. Eight times as
many change `paper` by about 0.05%, and take five times as long."""
_FADE_STEP = 0.03
"""The spacing of the fade grid, finer than the usual one. The policy does not optimise those
averages, so a misplaced threshold between two hops moves them in proportion. Halving the spacing
changes `paper` by about 0.05%."""


@kernel
def time_price(rate: float) -> float:
    """The product νG at which `rate` is the cheapest: e^r (r − 1) + 1.

    This is the paper's power equation (25), rewritten with r = ln(1 + PG). Below a rate of 0.001
    the formula loses digits to cancellation, so its series is used instead.
    """
    if rate < 1e-3:
        return rate * rate * (0.5 + rate / 3.0 + rate * rate / 8.0)
    return math.exp(rate) * (rate - 1.0) + 1.0


@kernel
def cheapest_rate(price: float) -> float:
    """Solve equation (25): the rate that is cheapest when `price` is the product νG.

    The solution is 1 + W0((νG − 1)/e), with W0 Lambert's function. The first guess comes from a
    series at W0's branch point if the price is below 2, and from a logarithmic approximation
    otherwise. One step of Halley's method then brings it within five parts in a million. Below a
    price of 1e-5 the series is already better than that.
    """
    if price < 2.0:
        root = math.sqrt(2.0 * price)
        rate = root / (1.0 + root / 3.0 - root * root / (24.0 + 16.0 * root))
        if price < 1e-5:
            return rate
    else:
        log = math.log1p((price - 1.0) / math.e)
        rate = 1.0 + log * (1.0 - math.log1p(log) / (2.0 + log))
    growth = math.exp(rate)
    excess = (growth * (rate - 1.0) + 1.0 - price) / (growth * rate)
    return rate - excess / (1.0 - 0.5 * excess * (1.0 + 1.0 / rate))


@kernel
def _hop_tables(gains: Floats, fades: Floats, price: float) -> tuple[Floats, Floats]:
    """The time and the cost of a nat at its cheapest rate, both [sender, receiver, fade].

    The cost is equation (22) divided by λ, so the energy is cost − price × time.
    """
    nodes = len(gains)
    time = np.zeros((nodes, nodes, len(fades)))
    cost = np.zeros((nodes, nodes, len(fades)))
    for sender in range(nodes):
        for receiver in range(sender + 1, nodes):
            for k in range(len(fades)):
                gain = gains[sender, receiver] * fades[k]
                rate = cheapest_rate(price * gain)
                time[sender, receiver, k] = 1.0 / rate
                cost[sender, receiver, k] = (price + math.expm1(rate) / gain) / rate
    return time, cost


@kernel
def _mean_to_go(time: Floats, cost: Floats, hazards: Floats, end: int) -> tuple[Floats, Floats]:
    """The backward recursion, equation (24): the mean time, and J, from each node to `end`.

    A receiver's *offer* is the hop's cost plus that receiver's J. For each sender, the loop takes
    the outcomes of its links from the cheapest offer up, and weights each by the probability that
    it is the best on offer. `fading` explains why that gives the exact expectation.
    """
    time_to_go, cost_to_go = np.zeros(end + 1), np.zeros(end + 1)
    offers = np.empty(end + 1)
    fade = np.empty(end + 1, dtype=np.intp)
    for sender in range(end - 1, -1, -1):
        for receiver in range(sender + 1, end + 1):
            fade[receiver] = 0
            offers[receiver] = cost[sender, receiver, 0] + cost_to_go[receiver]
        undecided = 1.0
        while True:
            best = end
            for receiver in range(sender + 1, end):
                if offers[receiver] < offers[best]:
                    best = receiver
            k = fade[best]
            wins = undecided * hazards[k]
            cost_to_go[sender] += wins * offers[best]
            time_to_go[sender] += wins * (time[sender, best, k] + time_to_go[best])
            undecided -= wins
            if undecided < _NEGLIGIBLE:
                break
            fade[best] = k + 1
            offers[best] = cost[sender, best, k + 1] + cost_to_go[best]
    return time_to_go, cost_to_go


@kernel
def _packet_means(
    time: Floats, cost: Floats, cost_to_go: Floats, drawn: NDArray[np.uint16]
) -> tuple[Floats, Floats]:
    """E[1/T] and E[cost/T] from each head, where T is a packet's time across the segment.

    The first is the paper's rate, equation (7). The second, less the price, is its power,
    equation (8). Neither is a sum over hops, so they need draws. In each draw the packet follows
    the online half of Algorithm 1; links are independent, so it can reuse the rest of the way from
    its next holder.
    """
    end, count = len(cost_to_go) - 1, drawn.shape[2]
    times, costs = np.zeros((end + 1, count)), np.zeros((end + 1, count))
    mean_rate, mean_cost = np.zeros(end), np.zeros(end)
    for sender in range(end - 1, -1, -1):
        rate_sum = cost_sum = 0.0
        for draw in range(count):
            best, lowest = end, cost[sender, end, drawn[sender, end, draw]]
            for receiver in range(sender + 1, end):
                offer = cost[sender, receiver, drawn[sender, receiver, draw]] + cost_to_go[receiver]
                best = receiver if offer < lowest else best
                lowest = min(offer, lowest)
            k = drawn[sender, best, draw]
            times[sender, draw] = time[sender, best, k] + times[best, draw]
            costs[sender, draw] = cost[sender, best, k] + costs[best, draw]
            rate = 1.0 / times[sender, draw]
            rate_sum += rate
            cost_sum += rate * costs[sender, draw]
        mean_rate[sender], mean_cost[sender] = rate_sum / count, cost_sum / count
    return mean_rate, mean_cost


def _log_prices(gains: Floats, power_range: tuple[float, float]) -> Floats:
    """Logarithms of enough prices for the weakest and the strongest hop to span `power_range`."""
    weakest, strongest = float(np.diagonal(gains, 1).min()), float(gains.max())
    low = math.log(time_price(math.log1p(power_range[0] * weakest)) / weakest)
    high = math.log(time_price(math.log1p(power_range[1] * strongest)) / strongest)
    return np.arange(low, high + _PRICE_STEP, _PRICE_STEP)


def paper_curves(
    gains: Floats,
    power_range: tuple[float, float],
    draws: int = _DRAWS,
    fade_step: float = _FADE_STEP,
) -> tuple[Curves, Curves]:
    """Every segment's curve U_ij(P̄_ij) under the paper's policy, for slow and for fast fading.

    With T and E a packet's time and energy, the slow curves have the rate E[1/T] and the power
    E[E/T]. These are the paper's equations (7) and (8), which hold if a fade lasts for many
    packets. The fast curves have 1/E[T] and E[E]/E[T], which hold if every frame meets a new fade.
    Only the slow ones use `draws`, which must be a power of two.
    """
    nodes, grid = len(gains), fade_grid(fade_step)
    drawn = draw_fades(grid, nodes, draws)
    log_prices = _log_prices(gains, power_range)
    points = np.ones((4, nodes, nodes, len(log_prices)))
    for index, price in enumerate(np.exp(log_prices)):
        time, cost = _hop_tables(gains, grid.fades, price)
        for end in range(1, nodes):
            mean_time, mean_cost = _mean_to_go(time, cost, grid.hazards, end)
            rate, cost_rate = _packet_means(time, cost, mean_cost, drawn)
            points[:, :end, end, index] = (
                cost_rate - price,
                rate,
                mean_cost[:end] / mean_time[:end] - price,
                1.0 / mean_time[:end],
            )
    between = np.linspace(log_prices[0], log_prices[-1], _POINTS_PER_STEP * len(log_prices))
    slow_power, slow_rate, fast_power, fast_rate = np.exp(
        CubicSpline(log_prices, np.log(points), axis=-1)(between)
    )
    return Curves(slow_power, slow_rate), Curves(fast_power, fast_rate)
