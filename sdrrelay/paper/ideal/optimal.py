"""The exact causal optimum of the paper's subproblem, by dynamic programming.

At a water level L (the inverse of power's price) a segment maximises E[(1 − E/L)/T]. That is no
sum over hops, so the state holds the time t spent and the margin a = 1 − E/L left:

    V_s(t, a) = E max over m and r of V_m(t + 1/r, a − (e^r − 1)/(r G L)),    V_end(t, a) = a/t

and V = 0 once a ≤ 0, because a packet may be sent arbitrarily slowly. Each node's table holds
log(V (t + τ)) over √(τ/(t + τ)) and √a, where τ is about the time still to go. That is nearly
flat where the signal is strong, and stays smooth where V is exponentially small.
"""

import itertools
import math

import numpy as np
from scipy.interpolate import CubicSpline

from sdrrelay.jit import kernel
from sdrrelay.paper.ideal.fading import fade_grid, graded_points
from sdrrelay.paper.ideal.master import Curves
from sdrrelay.units import Floats

_TIMES = 12
_FADE_STEP = 0.3
_RATE_STEP = 0.14
_LEVEL_STEP = 0.55
_POINTS_PER_STEP = 8
_LOG_ZERO = -300.0
_LOG_FAINTEST = -40.0
_NEGLIGIBLE = 1e-4


@kernel
def _place_times(time: float, rates: Floats, scale: float, places: Floats) -> None:
    """For each rate: the table row below the arrival time, the way to the next, log(t + τ)."""
    for index in range(len(rates)):
        arrival = time + 1.0 / rates[index]
        row = min(_TIMES * (1.0 - math.sqrt(scale / (arrival + scale))), _TIMES - 1.000001)
        places[index, 0] = math.floor(row)
        places[index, 1] = row - math.floor(row)
        places[index, 2] = math.log(arrival + scale)


@kernel
def _state_value(
    tables: Floats,
    places: Floats,
    energies: Floats,
    inverse_snrs: Floats,
    hazards: Floats,
    margin: float,
    work: Floats,
) -> float:
    """V at one state. The first axis of the arrays runs over the next hops.

    Outcomes are taken from the best down, each worked out only when the one before it has been
    used. A worse fade wants a lower rate, so the search for the rate goes on from where it was.
    """

    def log_value(hop: int, fade: int, rate: int) -> float:
        left = margin - energies[rate] * inverse_snrs[hop, fade]
        if left <= 0.0:
            return 2.0 * _LOG_ZERO
        across = math.sqrt(left) * (tables.shape[2] - 1.000001)
        row, column = np.uintp(places[hop, rate, 0]), np.uintp(across)
        below, beside = row + np.uintp(1), column + np.uintp(1)
        across -= column
        early = tables[hop, row, column] * (1.0 - across) + tables[hop, row, beside] * across
        late = tables[hop, below, column] * (1.0 - across) + tables[hop, below, beside] * across
        return float(early + (late - early) * places[hop, rate, 1] - places[hop, rate, 2])

    def offer(hop: int, fade: int, rate: int) -> None:
        value = log_value(hop, fade, rate)
        while rate > 0:
            lower = log_value(hop, fade, rate - 1)
            if lower < value:
                break
            rate, value = rate - 1, lower
        work[hop, 0], work[hop, 1], work[hop, 2] = value, fade, rate

    for hop in range(len(tables)):
        # Column 3 keeps the best fade's rate for the next state, whose margin is smaller.
        offer(hop, 0, min(int(work[hop, 3]) + 2, len(energies) - 1))
        work[hop, 3] = work[hop, 2]
    total, undecided = 0.0, 1.0
    while True:
        best = 0
        for hop in range(1, len(tables)):
            if work[hop, 0] > work[best, 0]:
                best = hop
        value, fade = math.exp(work[best, 0]), int(work[best, 1])
        wins = undecided * hazards[fade]
        total += wins * value
        undecided -= wins
        if work[best, 0] < _LOG_ZERO or undecided * value <= _NEGLIGIBLE * total:
            return float(total)
        offer(best, fade + 1, int(work[best, 2]))


@kernel
def _log_values(snrs: Floats, fades: Floats, hazards: Floats, rates: Floats) -> Floats:
    """log V(0, 1) from each node to the last; `snrs` are the mean gains times the level."""
    end = len(snrs) - 1
    margins = min(22 + end, 40)  # every hop adds an error of interpolation
    energies = np.expm1(rates) / rates
    tables = np.full((end + 1, _TIMES, margins), _LOG_ZERO)
    for row in range(_TIMES):
        for column in range(1, margins):
            tables[end, row, column] = 2.0 * math.log(column / (margins - 1))
    scales, values = np.zeros(end + 1), np.zeros(end)
    places, work = np.empty((end + 1, len(rates), 3)), np.empty((end + 1, 4))
    inverse_snrs = np.empty((end + 1, len(fades)))
    for sender in range(end - 1, -1, -1):
        later = sender + 1
        for hop in range(later, end + 1):
            for fade in range(len(fades)):
                inverse_snrs[hop, fade] = 1.0 / (snrs[sender, hop] * fades[fade])
        for row in range(_TIMES):
            time = scales[sender] * ((_TIMES / (_TIMES - row)) ** 2 - 1.0)
            for hop in range(later, end + 1):
                _place_times(time, rates, scales[hop], places[hop])
                work[hop, 3] = len(rates)
            for column in range(margins - 1, 0, -1):
                margin = (column / (margins - 1)) ** 2
                value = math.exp(_LOG_ZERO) + _state_value(
                    tables[later:],
                    places[later:],
                    energies,
                    inverse_snrs[later:],
                    hazards,
                    margin,
                    work[later:],
                )
                if row == 0 and column == margins - 1:
                    values[sender] = math.log(value)
                    scales[sender] = 1.0 / (value + 0.5 / (end - sender))
                    if sender == 0:  # no packet arrives at the source, so it needs no table
                        return values
                tables[sender, row, column] = math.log(value * (time + scales[sender]))
    return values


def _tangent_points(log_levels: Floats, log_values: Floats, count: int) -> tuple[Floats, Floats]:
    """Powers and rates on a curve, from W(L) = max(rate − power/L): where its tangents meet."""
    known = log_values > _LOG_FAINTEST
    if known.sum() < 2:
        return np.zeros(count), np.zeros(count)
    between = np.linspace(log_levels[known][0], log_levels[-1], count + 1)
    values = np.exp(CubicSpline(log_levels[known], log_values[known])(between))
    prices = np.exp(-between)
    power = np.maximum(-np.diff(values) / np.diff(prices), 0.0)
    # A point is reachable only if it lies under every tangent, which irons out the spline.
    return power, (values + prices * power[:, None]).min(axis=1) * (power > 0.0)


def optimal_curves(gains: Floats, power_range: tuple[float, float]) -> Curves:
    """Every segment's best rate against its mean power, under slow fading."""
    nodes, grid = len(gains), fade_grid(_FADE_STEP)
    low = max(power_range[0], 1.0 / (grid.fades[0] * gains.max()))
    high = (nodes - 1) * (power_range[1] + (1.0 / np.diagonal(gains, 1)).sum())
    log_levels = np.arange(math.log(low), math.log(high) + _LEVEL_STEP, _LEVEL_STEP)
    log_values = np.full((nodes, nodes, len(log_levels)), _LOG_ZERO)
    for index, level in enumerate(np.exp(log_levels)):
        fastest = math.log1p(level * gains.max() * grid.fades[0])
        rates = graded_points(0.005, fastest, 2.0, _RATE_STEP)
        for end in range(1, nodes):
            snrs = level * gains[: end + 1, : end + 1]
            log_values[:end, end, index] = _log_values(snrs, grid.fades, grid.hazards, rates)
    count = _POINTS_PER_STEP * len(log_levels)
    power, rate = np.zeros((2, nodes, nodes, count))
    for head, end in itertools.combinations(range(nodes), 2):
        power[head, end], rate[head, end] = _tangent_points(
            log_levels, log_values[head, end], count
        )
    return Curves(power, rate)
