"""The paper's Algorithms 1 and 2 step by step, to compare `recursion` and `master` with.

Algorithm 1 steps the multiplier λ (`multiplier`) until one segment spends its power P̄
(`mean_power`), and runs a backward recursion at every step. Section IV-B says that Algorithm 2 is a
gradient search on the master problem. The steps here follow that description, and may differ from
those of Fig. 10. The step sizes are ours, chosen to make both algorithms quick.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sdrrelay.jit import kernel
from sdrrelay.paper.ideal.fading import FADE_FLOOR
from sdrrelay.paper.ideal.model import IdealModel, crossings
from sdrrelay.units import Floats

_FIRST_STEP = 0.25
"""The first value of λP̄, and the first step δ in it.

λP̄ lies between 0 and 1, so a few steps of a quarter bracket any root. Step 1 of Algorithm 1 starts
at λ = 0, but the power is infinite there, so this search starts one step up.
"""
_LEAST_FIRST_STEP = 1e-3
"""The smallest step with which a search resumes. Steps only ever shrink during a search, so without
a floor, a search that had settled could not follow a new P̄."""
_MAX_STEPS = 60
"""Ends a search that cannot meet ε, as when one draw's change of hop makes the power jump across
it. That many steps are enough to halve δ down to rounding error."""
_EPSILON = 0.5
"""Algorithm 1's ε, as a share of P̄, is this divided by the square root of the number of draws. That
is of the order of the sampling error, so a tighter ε would only fit the noise."""
_GRADIENT_STEP = 0.4
"""The largest share of its power that a segment can lose in the first step. It must be below 1 to
keep powers positive. Within that, it is a compromise between a slow climb and overshooting."""
_NEWTON_STEPS, _NEWTON_TOLERANCE = 50, 1e-3
"""Newton's method doubles its correct digits at each step, so a last change of 0.1% leaves an error
near 1e-6. The limit on steps only guards against an endless loop."""


@kernel
def hop_power(gain: float, multiplier: float, mean_power: float) -> float:
    """Solve the paper's equation (25) for the power P, by Newton's method on the SNR.

    G / ((1 + PG) ln(1 + PG) + (P̄ − P) G) = λ
    """
    target = gain * (1.0 / multiplier - mean_power)
    snr = math.sqrt(2.0 * target) + target / max(1.0, math.log(target))
    for _ in range(_NEWTON_STEPS):
        rate = math.log1p(snr)
        change = ((1.0 + snr) * rate - snr - target) / rate
        snr -= change
        if abs(change) < _NEWTON_TOLERANCE * snr:
            break
    return snr / gain


@kernel
def _recursion(gains: Floats, multiplier: float, mean_power: float) -> tuple[float, float]:
    """Step 2 of Algorithm 1's offline half, by Monte Carlo over `gains[sender, receiver, draw]`.

    `cost_to_go` is J, equation (24). Returns the head's rate E[1/T], equation (7), and its power
    E[E/T], the left side of equation (21). T and E are a packet's time and energy.
    """
    end, count = len(gains) - 1, gains.shape[2]
    cost_to_go = np.zeros(end + 1)
    times, energies = np.zeros((end + 1, count)), np.zeros((end + 1, count))
    for sender in range(end - 1, -1, -1):
        for draw in range(count):
            lowest = 1e300
            for receiver in range(sender + 1, end + 1):
                gain = gains[sender, receiver, draw]
                power = hop_power(gain, multiplier, mean_power)
                time = 1.0 / math.log1p(power * gain)
                cost = (1.0 + multiplier * (power - mean_power)) * time + cost_to_go[receiver]
                if cost < lowest:
                    lowest = cost
                    times[sender, draw] = time + times[receiver, draw]
                    energies[sender, draw] = power * time + energies[receiver, draw]
            cost_to_go[sender] += lowest / count
    return np.mean(1.0 / times[0]), np.mean(energies[0] / times[0])


class SegmentSolver:
    """Algorithm 1's offline half, for a segment whose mean `gains` run from its head to its end."""

    def __init__(self, gains: Floats, draws: int, rng: np.random.Generator) -> None:
        fades = np.maximum(rng.exponential(size=(*gains.shape, draws)), FADE_FLOOR)
        self._gains = gains[..., None] * fades
        self._tolerance = _EPSILON / math.sqrt(draws)
        self._product = _FIRST_STEP
        self._last_move = _FIRST_STEP

    def solve(self, mean_power: float) -> tuple[float, float]:
        """Step 3: move λ until the segment spends `mean_power`; return its rate, and λ.

        λ rises if the segment spends too much, and falls if it spends too little. The paper's step
        δ is fixed. Ours halves whenever the search turns round, and never goes more than half way
        to a limit of λP̄. Each search resumes from where the last one ended.
        """
        start, step, direction = self._product, self._last_move, 0.0
        for _ in range(_MAX_STEPS):
            rate, power = _recursion(self._gains, self._product / mean_power, mean_power)
            if abs(power / mean_power - 1.0) <= self._tolerance:
                break
            wanted = math.copysign(1.0, power - mean_power)
            if wanted == -direction:
                step /= 2.0
            direction = wanted
            step = min(step, 0.5 * (1.0 - self._product if wanted > 0.0 else self._product))
            self._product += direction * step
        self._last_move = max(abs(self._product - start), self._last_move / 2.0, _LEAST_FIRST_STEP)
        return rate, self._product / mean_power


def gradient_search(model: IdealModel, draws: int, rng: np.random.Generator) -> Iterator[float]:
    """Algorithm 2: yield the best value of equation (16) so far, at the start and after each step.

    All segments start at one power. Each step solves every subproblem by Algorithm 1, and moves
    power from the other segments to those that cross the weakest section, by the slopes of their
    curves. The paper's equation (47) gives that slope as λ. But λ prices the time per nat, 1/U, so
    the slope of the rate U is λU, and that is used here.

    Each power changes in proportion to itself, which keeps it positive and keeps the total on the
    budget, equation (17). The step shrinks as 1/√iteration, as is usual for a subgradient.
    """
    heads, ends = np.nonzero(model.segment_probability)
    probability = model.segment_probability[heads, ends]
    spans = crossings(heads, ends, len(model.busy))
    solvers = [
        SegmentSolver(model.gains[head : end + 1, head : end + 1], draws, rng)
        for head, end in zip(heads, ends, strict=True)
    ]
    powers, best = np.full(len(solvers), model.budget / probability.sum()), 0.0
    for iteration in itertools.count(1):
        rates, multipliers = np.transpose(
            [solver.solve(power) for solver, power in zip(solvers, powers, strict=True)]
        )
        sections = spans @ (probability * rates)
        best = max(best, float(sections.min()))
        yield best
        slopes = spans[sections.argmin()] * multipliers * rates
        mean_slope = (probability * powers) @ slopes / model.budget
        powers *= 1.0 + _GRADIENT_STEP / math.sqrt(iteration) * (slopes / mean_slope - 1.0)
