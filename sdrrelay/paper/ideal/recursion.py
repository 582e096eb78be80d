"""The paper's policy: every segment's power-throughput curve from one sweep over a price.

A nat sent at rate r over gain G takes time 1/r and energy (e^r − 1)/(rG). With ν the price of
time in units of power, a holder picks the hop and rate that minimise ν × time + energy + J,
where the cost-to-go J depends on ν and the segment's end but not on its head.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from sdrrelay.jit import kernel
from sdrrelay.paper.ideal.fading import draw_fades, fade_grid
from sdrrelay.paper.ideal.master import Curves
from sdrrelay.units import Floats

_PRICE_STEP = 1.2  # between the logarithms of the prices that are solved for
_POINTS_PER_STEP = 12
_NEGLIGIBLE = 1e-9


@kernel
def time_price(rate: float) -> float:
    """The νG at which `rate` is the cheapest: e^r (r − 1) + 1."""
    if rate < 1e-3:
        return rate * rate * (0.5 + rate / 3.0 + rate * rate / 8.0)
    return math.exp(rate) * (rate - 1.0) + 1.0


@kernel
def cheapest_rate(price: float) -> float:
    """The inverse of `time_price`, 1 + W0((νG − 1)/e), accurate at W0's branch point too."""
    if price < 2.0:
        root = math.sqrt(2.0 * price)
        rate = root / (1.0 + root / 3.0 - root * root / (24.0 + 16.0 * root))
        if price < 1e-5:
            return rate
    else:
        log = math.log1p((price - 1.0) / math.e)
        rate = 1.0 + log * (1.0 - math.log1p(log) / (2.0 + log))
    # One step of Halley's method takes these guesses to six digits.
    growth = math.exp(rate)
    excess = (growth * (rate - 1.0) + 1.0 - price) / (growth * rate)
    return rate - excess / (1.0 - 0.5 * excess * (1.0 + 1.0 / rate))


@kernel
def _hop_tables(gains: Floats, fades: Floats, price: float) -> tuple[Floats, Floats]:
    """Time and cost of a nat on each link in each fade; the energy is cost − price × time."""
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
    """Mean time and cost from each node to `end`, going through outcomes from the cheapest up."""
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
    """E[1/T] and E[cost/T] from each head. A packet goes on as its next holder's own draw does."""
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
    """Prices of time at which the weakest and the strongest hop cover the range of powers."""
    weakest, strongest = float(np.diagonal(gains, 1).min()), float(gains.max())
    low = math.log(time_price(math.log1p(power_range[0] * weakest)) / weakest)
    high = math.log(time_price(math.log1p(power_range[1] * strongest)) / strongest)
    return np.arange(low, high + _PRICE_STEP, _PRICE_STEP)


def paper_curves(
    gains: Floats, power_range: tuple[float, float], draws: int = 8192, fade_step: float = 0.03
) -> tuple[Curves, Curves]:
    """The curves under slow fading (E[1/T], E[E/T]) and under fast (1/E[T], E[E]/E[T]).

    Only the slow ones need `draws`, a power of two. They also need a fine `fade_step`: the policy
    does not optimise them, so they feel a misplaced threshold between two hops to first order.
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
