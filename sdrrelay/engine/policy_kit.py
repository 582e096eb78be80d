"""Gives a user's policy its `options`, `rng`, `memory`, `log` and `is_prediction`.

Each new plan brings a new instance of the policy, so the node keeps these in a `PolicyKit`.
"""

import json
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sdrrelay.engine.policy import Policy, lending
from sdrrelay.engine.taken_names import made_if_missing

Cell = int | float | str | None

_LARGEST_INTEGER = 2**63  # a message cannot carry larger integers, so they are logged as text


class LoggedRow(NamedTuple):
    time_s: float
    frame: int | None
    columns: dict[str, Cell]


class PolicyKit:
    """The attributes of one node's policy in one direction.

    The node keeps `now_s` and `frame` up to date, because each logged row is stamped with them.
    """

    def __init__(self, options_json: str, rng: np.random.Generator, is_prediction: bool) -> None:
        self.now_s = 0.0
        self.frame: int | None = None
        self._rows: list[LoggedRow] = []
        self._lent: dict[str, Any] = {
            "options": json.loads(options_json),
            "rng": rng,
            "memory": {},
            "log": self._log,
            "is_prediction": is_prediction,
        }

    def equipped(self, make: Callable[[], Policy]) -> Policy:
        """Call `make`, and give the attributes to every policy that it constructs."""
        self.frame, token = None, lending.set(self._lend)
        try:
            return make()
        finally:
            lending.reset(token)

    def _lend(self, policy: Policy) -> None:
        """Set the attributes, except for those whose names the policy uses for itself."""
        kind, own = type(policy), vars(policy)
        taken = made_if_missing(kind).union(dir(kind), own)
        own |= {name: value for name, value in self._lent.items() if name not in taken}
        # If the policy has `options` of its own, they serve as defaults for the scenario's.
        if "options" in taken and (given := self._lent["options"]) and takes_options(kind):
            own["options"] = {**getattr(policy, "options", {}), **given}

    def take_rows(self) -> list[LoggedRow]:
        rows, self._rows = self._rows, []
        return rows

    def _log(self, /, **columns: object) -> None:
        cells = {name: _cell(value) for name, value in columns.items()}
        self._rows.append(LoggedRow(self.now_s, self.frame, cells))


def takes_options(kind: type[Policy]) -> bool:
    """False if the class uses the name `options` for something other than a mapping."""
    return isinstance(getattr(kind, "options", {}), Mapping)


def _cell(value: object) -> Cell:
    """Convert a logged value into one that a message can carry and a CSV file can hold.

    >>> [_cell(value) for value in (np.True_, np.float32(0.5), np.array(3), (1, 2))]
    [1, 0.5, 3, '(1, 2)']
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()  # `str` of a long array would leave elements out
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < _LARGEST_INTEGER else str(value)
    if isinstance(value, numbers.Real):
        return float(value)
    return None if value is None else str(value)
