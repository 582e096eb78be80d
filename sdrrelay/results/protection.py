"""The `protection` part of a summary. docs/protection.md defines each figure."""

from collections.abc import Iterable
from typing import Self

from pydantic import model_validator

from sdrrelay.results.stored import Stored
from sdrrelay.scenario.backends import TRAITS, BackendName
from sdrrelay.units import from_db

HARM_WARNING = "Harm to primary users: "
"""Every warning of harm begins with this, which is how a campaign finds them among a run's."""


class Vacating(Stored):
    count: int
    overlapped: int
    late: int
    deadline_s: float
    within_deadline_share: float | None
    median_s: float | None
    p90_s: float | None
    p99_s: float | None
    max_s: float | None


class ProtectedReceiver(Stored):
    """How a user's own receiver fared while the user was on."""

    min_sinr_db: float
    mean_sinr_db: float | None = None
    mean_sinr_without_chain_db: float | None = None
    outage_share: float | None = None
    outage_without_chain_share: float | None = None
    added_outage_share: float | None = None
    mean_interference_dbm: float | None = None


class ProtectedUser(Stored):
    name: str
    protected_from: tuple[int, ...]
    on_s: float
    onsets: int
    overlap_share: float | None
    mean_interference_dbm: float | None
    peak_interference_dbm: float | None
    interference_limit_dbm: float | None
    interference_to_limit_ratio: float | None = None
    """Linear, so that it also has a value, 0, for a user whom the chain never disturbed."""
    main_interferer: int | None = None
    receiver: ProtectedReceiver | None = None


class Protection(Stored):
    backend: BackendName
    occupied_windows: int
    misses: int
    miss_share: float | None
    free_windows: int
    false_alarms: int
    false_alarm_share: float | None
    vacate: Vacating
    overlap_share: float | None
    # These are computed from `users`, so they are also there for a summary that did not store them.
    worst_overlap_share: float | None = None
    worst_interference_to_limit_ratio: float | None = None
    worst_outage_share: float | None = None
    worst_outage_without_chain_share: float | None = None
    worst_added_outage_share: float | None = None
    users: list[ProtectedUser]

    @model_validator(mode="after")
    def _find_worst_cases(self) -> Self:
        users = [self._with_ratio(user) for user in self.users]
        receivers = [user.receiver for user in users if user.receiver]
        object.__setattr__(self, "users", users)
        for name in type(self).model_fields:
            if (figure := name.removeprefix("worst_")) != name:
                owners = receivers if figure in ProtectedReceiver.model_fields else users
                object.__setattr__(self, name, _greatest(getattr(one, figure) for one in owners))
        return self

    def receivers(self) -> list[tuple[str, ProtectedReceiver]]:
        """Each receiver with its user's name, by the outage that the chain added, most first."""
        found = [(user.name, user.receiver) for user in self.users if user.receiver]
        return sorted(found, key=lambda pair: -(pair[1].added_outage_share or 0.0))

    def _with_ratio(self, user: ProtectedUser) -> ProtectedUser:
        """Release 0.1.0 stored a user's interference and its limit, but not their ratio."""
        mean_dbm, limit_dbm = user.mean_interference_dbm, user.interference_limit_dbm
        if "interference_to_limit_ratio" in user.model_fields_set or limit_dbm is None:
            return user
        if mean_dbm is None and (TRAITS[self.backend].physical or not user.on_s):
            return user  # the interference is unknown, rather than zero
        ratio = 0.0 if mean_dbm is None else from_db(mean_dbm - limit_dbm)
        return user.model_copy(update={"interference_to_limit_ratio": ratio})


def _greatest(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)
