"""The file that `sdrrelay evaluate` reads: a route in the paper's ideal model."""

import itertools
import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from sdrrelay.inputs.section import FormatVersion, KeyFaults, Section

MAX_NODES = 32
_SNR_RANGE_DB = (-90.0, 250.0)
"""The mean SNRs of a hop, at the budget's power, for which results keep their accuracy."""


def _check_busy(probability: float) -> float:
    if not 0.0 <= probability <= 1.0:
        raise ValueError(f"must be from 0 to 1, not {probability:g}")
    if 0.9999 < probability < 1.0:
        raise ValueError(f"{probability} is too close to 1; write at most 0.9999, or 1")
    return probability


BusyProbability = Annotated[float, AfterValidator(_check_busy)]


class ModelFile(Section):
    """Nodes on a line, with Rayleigh fading and unit noise power."""

    format_version: FormatVersion = 1
    """The version of this file's layout."""
    positions: tuple[float, ...] = Field(min_length=2, max_length=MAX_NODES)
    """Each node's place, in route order from source to destination, in any unit of length."""
    path_loss_exponent: float = Field(ge=0.0, le=8.0)
    """The exponent α: a link of length d has the mean gain d^-α."""
    busy_probability: BusyProbability | tuple[BusyProbability, ...]
    """How often a primary user silences a node: one value for all, or one for each."""
    budget_db: float = Field(ge=-300.0, le=300.0)
    """The time-averaged sum of all transmit powers, as the mean SNR at unit distance."""

    @property
    def busy_per_node(self) -> tuple[float, ...]:
        busy = self.busy_probability
        return busy if isinstance(busy, tuple) else (busy,) * len(self.positions)

    def _link_fault(self, sender: int, receiver: int) -> str | None:
        distance = abs(self.positions[receiver] - self.positions[sender])
        if distance == 0.0:
            return f"nodes {sender} and {receiver} are in the same place; move one or leave it out"
        snr_db = self.budget_db - 10.0 * self.path_loss_exponent * math.log10(distance)
        lowest_db, highest_db = _SNR_RANGE_DB
        if snr_db > highest_db or (receiver == sender + 1 and not snr_db >= lowest_db):
            return (
                f"the mean SNR from node {sender} to node {receiver} would be {snr_db:.0f} dB, "
                f"outside {lowest_db:g} to {highest_db:g} dB; check the distance, "
                "and that budget_db is the SNR at a distance of 1"
            )
        return None

    @model_validator(mode="after")
    def _check(self) -> Self:
        nodes, values = len(self.positions), len(self.busy_per_node)
        faults: list[tuple[tuple[str | int, ...], str]] = []
        if values != nodes:
            text = f"has {values} values for {nodes} nodes; give one number, or one for each node"
            faults.append((("busy_probability",), text))
        for sender, receiver in itertools.combinations(range(nodes), 2):
            if fault := self._link_fault(sender, receiver):
                faults.append((("positions", receiver), fault))
                break
        if faults:
            raise KeyFaults(faults)
        return self
