"""The scenario that a page describes, what it ran on, and which of its keys a sweep varies."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from sdrrelay.campaigns.settings import POLICY_KEY
from sdrrelay.reports.words import listed
from sdrrelay.scenario.backends import TRAITS, Medium
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.primary_users import PlacedUser


class AirKind(Enum):
    """Where a job's channel and primary users came from."""

    SIMULATED = auto()
    EMULATED = auto()
    OVERLAID = auto()
    REAL = auto()
    UNRECORDED = auto()  # Plutos that may have been real or virtual

    @classmethod
    def of(cls, backend: str, medium: Medium | None, injected: Sequence[str]) -> "AirKind":
        if not any(name == backend and own.physical for name, own in TRAITS.items()):
            return cls.SIMULATED
        if injected:
            return cls.OVERLAID
        known = {Medium.VIRTUAL_PLUTOS: cls.EMULATED, Medium.RADIOS: cls.REAL}
        return known.get(medium, cls.UNRECORDED) if medium else cls.UNRECORDED

    def holds(self, placed: PlacedUser) -> bool:
        """Whether this user exists. Among physical radios, it does only if a spare plays it."""
        return self is not AirKind.REAL or placed.section.played


@dataclass(frozen=True)
class Subject:
    """For a campaign, `scenario` is that of any one run, so only its `fixed` keys may be stated."""

    scenario: Scenario
    airs: frozenset[AirKind]
    swept: Mapping[str, Sequence[object]] = field(default_factory=dict)  # each swept key's values
    users: Sequence[PlacedUser] | None = None  # None for a campaign: they vary with the seed

    def fixed(self, *keys: str) -> bool:
        """Whether every run has the same value at these keys, and at all keys under them."""
        return not self._swept_among(keys)

    def what_varies(self, *sections: str) -> str:
        keys = [key for key in self._swept_among(sections) if key != POLICY_KEY]
        return f"The sweep varies {listed(keys)}." if keys else ""

    def _swept_among(self, keys: Sequence[str]) -> list[str]:
        return [
            swept
            for swept, values in self.swept.items()
            if any(_overlap(_reach(swept, values), key) for key in keys)
        ]


def _reach(key: str, values: Sequence[object]) -> str:
    """The key that a sweep really varies. If a value is None, its whole section may be absent."""
    section = re.match(r".*?\.(reverse|links|receiver)(?=\.)", key)
    return section[0] if section and None in values else key


def _overlap(one: str, other: str) -> bool:
    """Whether one key is the other, or lies under it. A list's `*` and `-1` may be any entry.

    >>> _overlap("nodes.-1", "nodes.2.name"), _overlap("nodes.*.uri", "nodes.2.name")
    (True, False)
    """
    pairs = zip(one.split("."), other.split("."), strict=False)
    return all(a == b or a.startswith(("*", "-")) or b.startswith(("*", "-")) for a, b in pairs)
