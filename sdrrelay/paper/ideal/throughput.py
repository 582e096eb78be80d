"""Every policy's end-to-end throughput in the ideal model, in bit/s/Hz."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from sdrrelay.paper.ideal import baselines
from sdrrelay.paper.ideal.buffered import queued_throughput
from sdrrelay.paper.ideal.master import Curves, best_throughput
from sdrrelay.paper.ideal.model import IdealModel
from sdrrelay.paper.ideal.optimal import optimal_curves
from sdrrelay.paper.ideal.recursion import paper_curves

BITS_PER_NAT = 1.0 / math.log(2.0)


class _Route:
    """The segments' curves for a set of models, computed when first needed.

    Curves depend on the gains alone, so models that differ only in activity or budget share them.
    """

    def __init__(self, models: Sequence[IdealModel]) -> None:
        self._models = [model for model in models if not model.blocked]

    @property
    def _power_range(self) -> tuple[float, float]:
        lows, highs = zip(*(model.power_range for model in self._models), strict=True)
        return min(lows), max(highs)

    @cached_property
    def paper(self) -> tuple[Curves, Curves]:
        """The curves under slow fading, and under fast fading."""
        return paper_curves(self._models[0].gains, self._power_range)

    @cached_property
    def optimal(self) -> Curves:
        return optimal_curves(self._models[0].gains, self._power_range)


_Figure = Callable[[IdealModel, _Route], float]

_POLICIES: dict[str, _Figure] = {
    "paper": lambda model, route: best_throughput(model, route.paper[0]),
    "optimal": lambda model, route: best_throughput(model, route.optimal),
    "buffered": lambda model, _: queued_throughput(model, local=True),
    "bound": lambda model, _: queued_throughput(model, local=False),
    "direct": lambda model, _: baselines.direct(model),
    "per-node": lambda model, _: baselines.per_node(model),
    "direct-reuse": lambda model, _: baselines.direct_reuse(model),
    "per-node-reuse": lambda model, _: baselines.per_node_reuse(model),
}
_PAPER_READINGS: dict[str, _Figure] = {
    "paper_section_min": lambda model, route: best_throughput(
        model, route.paper[0], conserve=False
    ),
    "paper_fast_fading": lambda model, route: best_throughput(model, route.paper[1]),
}

POLICIES = tuple(_POLICIES)
PAPER_READINGS = tuple(_PAPER_READINGS)
"""Two other readings of `paper`: by the paper's own objective, equation (16), which can overstate
what arrives, and with a new fade for every frame."""


def throughputs(models: Sequence[IdealModel], names: Sequence[str]) -> list[dict[str, float]]:
    """For each model, the named `POLICIES` and `PAPER_READINGS`. All must have the same gains."""
    route, figures = _Route(models), _POLICIES | _PAPER_READINGS
    return [
        {
            name: 0.0 if model.blocked else BITS_PER_NAT * figures[name](model, route)
            for name in names
        }
        for model in models
    ]
