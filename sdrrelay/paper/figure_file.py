"""The files that `sdrrelay reproduce` reads. Each describes one of the paper's result figures."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sdrrelay.inputs.section import FormatVersion, KeyFaults, Section
from sdrrelay.paper.model_file import MAX_NODES, BusyProbability

_Nodes = Annotated[int, Field(ge=2, le=MAX_NODES)]
_BudgetDb = Annotated[float, Field(ge=-30.0, le=100.0)]
_Policy = Literal[
    "paper", "optimal", "buffered", "bound", "direct", "per-node", "direct-reuse", "per-node-reuse"
]
_SWEPT = {
    "snr": ("budget_db",),
    "activity": ("busy_probability",),
    "convergence": ("budget_db",),
    "optimality": ("nodes", "budget_db"),
}


class FigureFile(Section):
    """A plot of the ideal model, averaged over *layouts*, which place the relays at random."""

    format_version: FormatVersion = 1
    """The version of this file's layout."""
    plot: Literal["snr", "activity", "convergence", "optimality"]
    """Throughput against `budget_db`, against `busy_probability`, against iterations of the
    gradient search (a line for each budget), or as a share of `optimal` (a line for each size)."""
    seed: int = Field(1, ge=0)
    """Seeds the layouts, and the fades that the gradient search draws."""
    layouts: int = Field(20, ge=1, le=100_000)
    """How many random layouts each point averages."""
    nodes: _Nodes | tuple[_Nodes, ...] = 6
    """The number of nodes, including the source and the destination."""
    length: float = Field(5.0, ge=0.1, le=100.0)
    """The distance from source to destination. The relays are placed uniformly between them."""
    path_loss_exponent: float = Field(ge=0.0, le=6.0)
    """The exponent α: a link of length d has the mean gain d^-α."""
    busy_probability: BusyProbability | tuple[BusyProbability, ...]
    """How often a primary user silences each node."""
    budget_db: _BudgetDb | tuple[_BudgetDb, ...]
    """The time-averaged sum of all transmit powers, as the mean SNR at unit distance."""
    policies: tuple[_Policy, ...] = Field(
        ("buffered", "paper", "direct-reuse", "per-node-reuse", "per-node", "direct"), min_length=1
    )
    """The policies that an `snr` or `activity` plot shows, each as a line."""
    iterations: int = Field(60, ge=1, le=10_000)
    """Steps of the gradient search in a `convergence` plot."""
    draws: int = Field(1000, ge=10, le=100_000)
    """The number of fades that the gradient search draws for each Monte Carlo expectation."""

    def values(self, key: str) -> list[float]:
        """The values of `nodes`, `busy_probability` or `budget_db`, sorted and without repeats."""
        value = getattr(self, key)
        return sorted(set(value)) if isinstance(value, tuple) else [value]

    @model_validator(mode="after")
    def _check(self) -> Self:
        faults: list[tuple[tuple[str | int, ...], str]] = []
        swept = _SWEPT[self.plot]
        for key in ("nodes", "busy_probability", "budget_db"):
            count = len(self.values(key))
            if count == 0:
                faults.append(((key,), "needs a value"))
            elif count > 1 and key not in swept:
                text = f"takes one value: plot {self.plot} sweeps only {' and '.join(swept)}"
                faults.append(((key,), text))
        if self.plot in ("convergence", "optimality") and 1.0 in self.values("busy_probability"):
            faults.append((("busy_probability",), "must be below 1, or nothing ever arrives"))
        if faults:
            raise KeyFaults(faults)
        return self
