"""The master problem: share the power budget among the segments, as a linear program."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from sdrrelay.errors import RunError
from sdrrelay.paper.ideal.model import IdealModel, Indices, crossings
from sdrrelay.units import Floats

_GAP = 2e-4
_USELESS = 1e9  # a point that needs this many times the time or power that there is
_FIRST_POINTS = 12
_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Curves:
    """Points that each segment can reach, both of shape (head, end, point)."""

    power: Floats
    rate: Floats


def _restricted_program(
    spans: Floats, segment: Indices, time: Floats, power: Floats, conserve: bool
) -> tuple[float, Floats, float]:
    """The throughput from some points, each segment's worth per unit of flow, and power's price.

    The variables are the flow through each point, then the throughput.
    """
    sections, segments = spans.shape
    count = len(segment)
    shortfall = np.column_stack([-spans[:, segment], np.ones(sections)])
    limits = np.zeros((segments + 1, count + 1))  # the budget, then each segment's time
    limits[0, :count] = power
    limits[segment + 1, np.arange(count)] = time
    ones, zeros = np.ones(segments + 1), np.zeros(sections)
    if conserve:
        rows = {"A_ub": limits, "b_ub": ones, "A_eq": shortfall, "b_eq": zeros}
    else:
        rows = {"A_ub": np.vstack([limits, shortfall]), "b_ub": np.append(ones, zeros)}
    result = linprog(np.append(np.zeros(count), -1.0), **rows, options={"presolve": False})
    if not result.success:
        raise RunError(f"the power budget could not be shared among segments: {result.message}")
    prices = -result.ineqlin.marginals
    section_prices = -result.eqlin.marginals if conserve else prices[-sections:]
    return -result.fun, section_prices @ spans, prices[0]


def best_throughput(model: IdealModel, curves: Curves, *, conserve: bool = True) -> float:
    """The most that the route carries when segments time-share their points, or idle.

    Flow is conserved at every relay if all sections carry the same. Without `conserve` they
    need only carry at least the result, which is the paper's section minimum.

    Few of the points matter, so the program starts with some and takes in, for each segment,
    those around the best at the current prices, until the dual bound meets the result.
    """
    heads, ends = np.nonzero(model.segment_probability)
    spans = crossings(heads, ends, len(model.busy))
    probability = model.segment_probability[heads, ends, None]
    flow = probability * curves.rate[heads, ends]
    spend = probability * curves.power[heads, ends] / model.budget
    # Flows are counted in units of a rough bound, so that the solver's tolerances suit any model.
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
