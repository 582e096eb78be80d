"""The `protection` part of a summary. docs/simulation.md defines each figure."""

from sdrrelay.results.stored import Stored
from sdrrelay.scenario.backends import BackendName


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


class ProtectedUser(Stored):
    name: str
    protected_from: tuple[int, ...]
    on_s: float
    onsets: int
    overlap_share: float | None
    mean_interference_dbm: float | None
    peak_interference_dbm: float | None
    interference_limit_dbm: float | None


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
    users: list[ProtectedUser]
