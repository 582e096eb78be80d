"""Fits the fluid model to a stretch of simulated relaying, and measures the error of the fit.

The fluid model (`engine.fluid`) treats packets as a continuous flow through the relays' queues,
which is far quicker than simulating frames. "Real" here means the frame-by-frame relaying on the
`link` backend to which the model is fitted. The stretch is cut into batches to estimate errors.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sdrrelay.engine.fluid import Busy, FluidChain, Manner
from sdrrelay.engine.frames import RadioLimits
from sdrrelay.units import Floats

BATCHES = 10
_RATE_STEPS = 40
"""The number of hop rates that are tried. Over a range of 1000 to 1 they are 19% apart, which is
close enough to interpolate linearly between them."""


@dataclass(frozen=True, eq=False)
class Headway:
    """The progress of a stretch of relaying: the packets delivered and hops made, against time."""

    times_s: Floats
    totals: Floats  # cumulative packets and hops
    links_used: float = 1.0
    """The effective number of links in use: 1 / (sum of their squared shares of the hops)."""

    @classmethod
    def of(cls, chain: FluidChain, busy: Busy, period_s: float) -> "Headway":
        totals = np.concatenate([np.zeros((1, 2)), chain.carry(busy)])
        return cls(np.linspace(0.0, period_s * len(busy), len(totals)), totals)

    def at(self, times_s: Floats) -> Floats:
        return np.array([np.interp(times_s, self.times_s, part) for part in self.totals.T]).T


class FluidFit:
    """The variant of the fluid model that best follows the real relaying, and its fitted rate.

    The rate is fitted to the number of hops made. Deliveries would be a noisier measure, because
    they come in bunches whenever a relay's queue drains.
    """

    def __init__(
        self, real: Headway, busy: Busy, period_s: float, limits: RadioLimits, most_pps: float
    ) -> None:
        """`busy` is the activity that the real relaying met. No link is faster than `most_pps`."""
        self.duration_s, self._hops = float(real.times_s[-1]), float(real.totals[-1, 1])
        self._real, self._busy, self._period_s = real, busy, period_s
        self._links = busy.shape[1] - 1
        slowest = self._hops / len(busy) / self._links / 4
        fastest = max(most_pps * period_s * self._links, 8 * slowest)
        self._rates = np.geomspace(slowest, fastest, _RATE_STEPS)
        room = limits.queue_packets, limits.reserve_packets
        chains = (FluidChain(*kind, *room, 0.0) for kind in product(Manner, (False, True)))
        self.chain, self._made = min(
            map(self._fitted, chains), key=lambda fit: self._misfit(fit[0])
        )

    @property
    def error(self) -> float:
        """The relative standard error of the hops, from the batches' residuals.

        The second term keeps it above zero where a few packets happen to arrive at even intervals.
        """
        residuals = self._residuals(self.chain)[:, 1]
        error = float(residuals.std(ddof=1)) * math.sqrt(BATCHES) / self._hops
        return math.hypot(error, math.sqrt(self._links / self._hops) / BATCHES)

    def chains(self, run_s: float, count: int, rng: np.random.Generator) -> list[FluidChain]:
        """Draw `count` models, whose rates vary by the error of the fit and by the luck of one run.

        Ten batches give only a rough estimate of the error, so the draws follow Student's t
        distribution. If the queues limited the real relaying rather than the rate, a small
        uncertainty in hops becomes a large uncertainty in the rate.
        """
        scale = self.error / np.sqrt(rng.chisquare(BATCHES - 1, count) / (BATCHES - 1))
        fitted, luck = scale * rng.standard_normal((2, count))
        rates = np.interp(self._hops * np.exp(fitted), self._made, self._rates)
        rates *= np.exp(luck * math.sqrt(self.duration_s / max(run_s, self.duration_s / BATCHES)))
        return [replace(self.chain, hops_per_period=rate) for rate in rates.tolist()]

    def held_back(self, time_s: float, count: int, rng: np.random.Generator) -> Floats:
        """Draw how many more packets the real relays hold at `time_s` than the model's relays do.

        Beyond the end of the real relaying, this backlog may stay constant or keep growing, so the
        draws cover both cases.
        """
        seen_s = min(time_s, self.duration_s)
        times_s = rng.uniform(seen_s / 2, min(1.5 * seen_s, self.duration_s), count)
        model = Headway.of(self.chain, self._busy, self._period_s)
        packets, hops = (model.at(times_s) - self._real.at(times_s)).T
        growth = rng.uniform(1.0, max(time_s / self.duration_s, 1.0), count)
        backlog = packets - hops / self._links
        return np.asarray(backlog + backlog.mean() * (growth - 1))

    def _fitted(self, chain: FluidChain) -> tuple[FluidChain, Floats]:
        """The model at the rate that matches the real hops, and its hops at every rate tried."""
        headways = (
            Headway.of(replace(chain, hops_per_period=rate), self._busy, self._period_s)
            for rate in self._rates.tolist()
        )
        end_s = np.array([self.duration_s])
        made = np.maximum.accumulate([headway.at(end_s).item(1) for headway in headways])
        return replace(chain, hops_per_period=float(np.interp(self._hops, made, self._rates))), made

    def _residuals(self, chain: FluidChain) -> Floats:
        """[batch, 2]: the real packets and hops minus the model's."""
        edges_s = np.linspace(0.0, self.duration_s, BATCHES + 1)
        model = Headway.of(chain, self._busy, self._period_s)
        return np.diff(self._real.at(edges_s) - model.at(edges_s), axis=0)

    def _misfit(self, chain: FluidChain) -> float:
        return float(((self._residuals(chain) * [self._links, 1]) ** 2).sum())
