"""The exact causal optimum of the paper's subproblem, by dynamic programming.

The subproblem is Problem 3, equations (18) and (19). The paper solves only a relaxation of it, and
compares that in Fig. 9 with a brute-force optimum whose method it does not give. This is ours.

With T and E a packet's time and energy, and L the *water level* (one over the price of power), the
Lagrangian of Problem 3 is E[(1 − E/L)/T]. That is not a sum over hops, so the state must hold the
time t spent so far and the *margin* a = 1 − E/L that is left. For a next hop m and a rate r,

    V_s(t, a) = E max over m and r of V_m(t + 1/r, a − (e^r − 1)/(r G L)),    V_end(t, a) = a/t.

V is 0 once a ≤ 0, because the packet can then be sent arbitrarily slowly.

Each node has a table of log(V × (t + τ)), where τ is about the time still to go. Its rows are
evenly spaced in √(τ/(t + τ)) and its columns in √a. On those axes the table is nearly flat where
the signal is strong, and stays smooth where V is exponentially small, so a small one is enough.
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
"""The rows of a table. Twice as many change `optimal` by under 0.07%, and take over twice as long.
"""
_BASE_MARGINS, _MOST_MARGINS = 22, 40
"""A table's columns: the first number plus one for each hop, because every hop adds an error of
interpolation, up to a limit that bounds the work. Twice as many change `optimal` by under 0.09%."""
_INSIDE = 1.000001
"""Just over one, so that a place on a table's edge still has a neighbour to interpolate with."""
_FADE_STEP = 0.3
"""The spacing of the fade grid. It can be coarse, because V is a maximum, and so does not feel a
slightly misplaced threshold. Halving it changes `optimal` by under 0.01%."""
_RATE_STEP = 0.14
"""The spacing of the rates that are tried. Halving it adds 0.05% to `optimal`; doubling it loses
0.2%."""
_SLOWEST_RATE, _RATE_KNEE = 0.005, 2.0
"""The slowest rate tried, in nats, and where the rates' spacing turns from ratios to differences.
Time goes as 1/r, which needs ratios, and at high rates energy goes as e^r, which needs differences.
A slowest rate ten times lower changes `optimal` by under 0.01%."""
_LEVEL_STEP = 0.55
"""The step between the natural logarithms of the water levels, 2.4 dB. Halving it changes `optimal`
by about 0.01%, but doubling it by 0.3%."""
_POINTS_PER_STEP = 8
"""Points of a curve for each water level solved. Twice as many change `optimal` by about 0.01%."""
_LOG_ZERO = -300.0
"""Stands for log 0. It is finite for the compiled loops, and even twice it does not underflow in
exp."""
_LOG_FAINTEST = -40.0
"""Values below e^-40, or 4e-18, count as no throughput. They are kept out of the spline, which a
plunge towards `_LOG_ZERO` would make ring."""
_NEGLIGIBLE = 1e-4
"""The pass over outcomes stops when the rest could add at most this share to V. That is less than
the error of interpolating the tables."""


@kernel
def _place_times(time: float, rates: Floats, scale: float, places: Floats) -> None:
    """For a hop that starts at `time`, find its arrival time at each rate among a table's rows.

    `scale` is the table's τ. `places[rate]` receives the row before the arrival, the fraction of
    the way to the next row, and log(t + τ).
    """
    for index in range(len(rates)):
        arrival = time + 1.0 / rates[index]
        row = min(_TIMES * (1.0 - math.sqrt(scale / (arrival + scale))), _TIMES - _INSIDE)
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
    """V at one state: the expectation over the fades of the best hop at its best rate.

    The first axis of `tables`, `places`, `inverse_snrs` and `work` runs over the next hops.
    Outcomes are taken from the best down, as `fading` explains, and each is worked out only when
    the one before it has been used. A worse fade wants a lower rate, so the search for the rate
    goes on from where it was.

    `work[hop]` holds the present outcome's log value, fade and rate. Its last column keeps the best
    fade's rate for the next state. That state has a smaller margin, so its search starts two
    rates above, and goes down.
    """

    def log_value(hop: int, fade: int, rate: int) -> float:
        left = margin - energies[rate] * inverse_snrs[hop, fade]
        if left <= 0.0:
            return 2.0 * _LOG_ZERO
        across = math.sqrt(left) * (tables.shape[2] - _INSIDE)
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
    """log V(0, 1) from each node to the last; `snrs` are the mean gains times the water level.

    The tables are filled from the last node backwards. V(0, 1) is about a rate, so a node's τ
    (`scales`) is about its inverse. Where V is tiny that would stretch the table's time axis too
    far, so τ is at most twice the number of hops that remain.
    """
    end = len(snrs) - 1
    margins = min(_BASE_MARGINS + end, _MOST_MARGINS)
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
    """The powers and rates of `count` points on one segment's curve.

    At each water level L, V(0, 1) is the greatest rate − power/L on the curve, so it defines a
    tangent. A spline fills in more levels, and a point lies where two neighbouring tangents meet.
    Each point is then lowered until it is under every tangent, which removes any overshoot of the
    spline.
    """
    known = log_values > _LOG_FAINTEST
    if known.sum() < 2:
        return np.zeros(count), np.zeros(count)
    between = np.linspace(log_levels[known][0], log_levels[-1], count + 1)
    values = np.exp(CubicSpline(log_levels[known], log_values[known])(between))
    prices = np.exp(-between)
    power = np.maximum(-np.diff(values) / np.diff(prices), 0.0)
    return power, (values + prices * power[:, None]).min(axis=1) * (power > 0.0)


def optimal_curves(gains: Floats, power_range: tuple[float, float]) -> Curves:
    """The paper's U*_ij(P̄_ij), equation (18): every segment's best rate against its mean power."""
    nodes, grid = len(gains), fade_grid(_FADE_STEP)
    low = max(power_range[0], 1.0 / (grid.fades[0] * gains.max()))
    high = (nodes - 1) * (power_range[1] + (1.0 / np.diagonal(gains, 1)).sum())
    log_levels = np.arange(math.log(low), math.log(high) + _LEVEL_STEP, _LEVEL_STEP)
    log_values = np.full((nodes, nodes, len(log_levels)), _LOG_ZERO)
    for index, level in enumerate(np.exp(log_levels)):
        fastest = math.log1p(level * gains.max() * grid.fades[0])
        rates = graded_points(_SLOWEST_RATE, fastest, _RATE_KNEE, _RATE_STEP)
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
