"""The paper's Algorithms 1 and 2 as it states them, to compare with.

Algorithm 1 steps a multiplier λ until one segment spends its power, with a Monte Carlo backward
recursion at every step. Algorithm 2 moves power between segments by gradient search. The paper
gives no step sizes; those here, and resuming from the last λ, are chosen to make both quick.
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
_MAX_STEPS = 60
_GRADIENT_STEP = 0.4


@kernel
def hop_power(gain: float, multiplier: float, mean_power: float) -> float:
    """The root P of G / ((1 + PG) ln(1 + PG) + (P̄ − P) G) = λ, by Newton's method."""
    target = gain * (1.0 / multiplier - mean_power)
    snr = math.sqrt(2.0 * target) + target / max(1.0, math.log(target))
    for _ in range(50):
        rate = math.log1p(snr)
        change = ((1.0 + snr) * rate - snr - target) / rate
        snr -= change
        if abs(change) < 1e-3 * snr:
            break
    return snr / gain


@kernel
def _recursion(gains: Floats, multiplier: float, mean_power: float) -> tuple[float, float]:
    """The head's E[1/T] and E[E/T], over draws of `gains`, shape (sender, receiver, draw)."""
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
    """Algorithm 1 for one segment, whose mean `gains` have the head first and the end last."""

    def __init__(self, gains: Floats, draws: int, rng: np.random.Generator) -> None:
        fades = np.maximum(rng.exponential(size=(*gains.shape, draws)), FADE_FLOOR)
        self._gains = gains[..., None] * fades
        self._tolerance = 0.5 / math.sqrt(draws)  # ε: about the sampling error
        # λP̄ lies between 0 and 1, and at 0 the power is infinite: start one step up.
        self._product = _FIRST_STEP
        self._last_move = _FIRST_STEP

    def solve(self, mean_power: float) -> tuple[float, float]:
        """The segment's rate at this mean power, and λ. The step halves when it turns round."""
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
        self._last_move = max(abs(self._product - start), self._last_move / 2.0, 1e-3)
        return rate, self._product / mean_power


def gradient_search(model: IdealModel, draws: int, rng: np.random.Generator) -> Iterator[float]:
    """Algorithm 2: the best section minimum so far, in nats, at the start and after each step.

    All segments start at one power. Each step raises the segments that cross the weakest section,
    by the slopes λU of their curves, at the cost of all the others.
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
        # A step in proportion to each power keeps it positive, and the total on the budget.
        powers *= 1.0 + _GRADIENT_STEP / math.sqrt(iteration) * (slopes / mean_slope - 1.0)
