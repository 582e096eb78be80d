"""The master problem: share the power budget among the segments, as a linear program.

This is the paper's Problem 2, equations (16) and (17). Each segment shares its time between points
of its curve, so the problem is linear and needs no gradient search (Algorithm 2).

The paper maximises the smallest flow through any section. Its equation (13) equates that with the
throughput under the flow balance of equation (12), but Problem 2 does not impose the balance. So a
segment's head may send data that it never received. Here flow is conserved unless the caller asks
for the paper's objective.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from sdrrelay.errors import RunError
from sdrrelay.paper.ideal.model import IdealModel, Indices, crossings
from sdrrelay.units import Floats

_GAP = 2e-4
"""The search stops when its result is within this share of the upper bound. 0.02% is no more than
the error of the curves themselves."""
_USELESS = 1e9
"""A point is left out if a unit of flow through it needs this many times the time or the power that
there is. It could add only a billionth of a unit, and would spoil the program's scaling."""
_FIRST_POINTS = 12
"""About how many evenly spaced points of each curve the search starts with. This affects only
speed: fewer points need more rounds, and more make each round slower."""
_NEIGHBOURS = 4
"""How many points on each side of the best one are added with it. The prices move a little in the
next round, so this saves rounds. It too affects only speed."""


@dataclass(frozen=True, eq=False)
class Curves:
    """Points of each segment's curve: the paper's P̄_ij and U_ij, both [head, end, point]."""

    power: Floats
    rate: Floats


def _restricted_program(
    spans: Floats, segment: Indices, time: Floats, power: Floats, conserve: bool
) -> tuple[float, Floats, float]:
    """Solve the master problem over some of the points.

    `spans` is [section, segment]. The other arrays have an element for each point: its segment, and
    the shares of that segment's time and of the budget that a unit of flow through it takes. The
    variables are the flow through each point, and then the throughput. Row 0 of `limits` is
    equation (17), and each further row is one segment's time. `shortfall` is the throughput less
    each section's flow.

    Returns the throughput, what a unit of flow across each segment is worth, and the price of
    power.
    """
    sections, segments = spans.shape
    count = len(segment)
    shortfall = np.column_stack([-spans[:, segment], np.ones(sections)])
    limits = np.zeros((segments + 1, count + 1))
    limits[0, :count] = power
    limits[segment + 1, np.arange(count)] = time
    ones, zeros = np.ones(segments + 1), np.zeros(sections)
    if conserve:
        rows = {"A_ub": limits, "b_ub": ones, "A_eq": shortfall, "b_eq": zeros}
    else:
        rows = {"A_ub": np.vstack([limits, shortfall]), "b_ub": np.append(ones, zeros)}
    result = linprog(np.append(np.zeros(count), -1.0), **rows, options={"presolve": False})
    if not result.success:
        raise RunError(
            f"the linear program that shares the power budget among the segments failed "
            f"({result.message}); try a less extreme budget_db, positions or busy_probability"
        )
    prices = -result.ineqlin.marginals
    section_prices = -result.eqlin.marginals if conserve else prices[-sections:]
    return -result.fun, section_prices @ spans, prices[0]


def best_throughput(model: IdealModel, curves: Curves, *, conserve: bool = True) -> float:
    """The most that the route carries when segments share time between their points, or idle.

    With `conserve`, every section carries exactly the throughput, which is the same as conserving
    flow at every relay. Without it, a section may carry more, which is the paper's equation (16).

    Few of the points matter, so they are added as needed (column generation):

    1. Solve the program over the points chosen so far, which also gives prices.
    2. Find each segment's most profitable point at those prices.
    3. Those profits plus the price of the budget bound the optimum. Stop if the result is close to
       that bound, and otherwise add the points found and their neighbours.

    Flows are counted in units of a rough bound, so that the solver's tolerances suit any model.
    """
    heads, ends = np.nonzero(model.segment_probability)
    spans = crossings(heads, ends, len(model.busy))
    probability = model.segment_probability[heads, ends, None]
    flow = probability * curves.rate[heads, ends]
    spend = probability * curves.power[heads, ends] / model.budget
    unit = float((spans @ (flow / np.maximum(spend, 1.0)).max(axis=1)).min())
    if unit == 0.0:
        return 0.0
    flow /= unit
    usable = flow * _USELESS > np.maximum(spend, 1.0)
    chosen = np.zeros_like(usable)
    chosen[:, :: max(1, flow.shape[1] // _FIRST_POINTS)] = True
    segments = np.arange(len(heads))
    while True:
        chosen &= usable
        throughput, worth, price = _restricted_program(
            spans, np.nonzero(chosen)[0], 1.0 / flow[chosen], spend[chosen] / flow[chosen], conserve
        )
        profit = np.where(usable, worth[:, None] * flow - price * spend, 0.0)
        best = profit.argmax(axis=1)
        gains = profit[segments, best]
        fresh = (gains > 0.0) & ~chosen[segments, best]
        if not fresh.any() or price + gains[gains > 0.0].sum() <= throughput * (1.0 + _GAP):
            return max(0.0, throughput * unit)
        chosen |= np.abs(np.arange(flow.shape[1]) - best[:, None]) <= _NEIGHBOURS
