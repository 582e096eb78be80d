"""Which runs are done, which are left, and how long they will take."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from sdrrelay.campaigns.jobs import Job
from sdrrelay.campaigns.points import Campaign, Point, describe
from sdrrelay.campaigns.store import Store
from sdrrelay.errors import RunError
from sdrrelay.files import tells_of_no_room
from sdrrelay.output.cells import first_few
from sdrrelay.results.campaign import RunOutcome, damage_in, read_ended_run, run_folder
from sdrrelay.results.log_checks import short_log
from sdrrelay.results.summary import Status

_MOST_SAID = 5
_TABLE_INTERVAL_S = 10.0
_TABLE_TIME_SHARE = 0.01  # at most this share of the time is spent on rewriting results.csv
_DONE_AGAIN = "That run is done again, and its old folder goes to superseded/."
_SHORT_LOGS = (
    "Logs have been cut short: {}. Their runs still count, because the figures come from the "
    "summaries, but they fail the audit. Delete a run's folder to have it done again."
)


@dataclass(frozen=True)
class Progress:
    """What an observer is told whenever something happens."""

    message: str
    routine: bool  # all is well, so a display may leave the message out
    ended: int  # runs that are complete, or have failed since this command began
    failed: int
    total: int  # grows if `precision` asks for more repeats
    left_s: float | None


OnProgress = Callable[[Progress], None]


class Ledger:
    """The progress of one `sdrrelay campaign` command, which tries each open run once.

    A run is open if the folder has no complete result for it, and it has not been tried yet.
    """

    def __init__(
        self,
        campaign: Campaign,
        store: Store,
        observer: OnProgress | None,
        limit_s: float,
    ) -> None:
        self.campaign = campaign
        self.store = store
        self.repeats = {point.name: 0 for point in campaign.points}
        self.performed = 0
        self.warnings: list[str] = []
        self._observer = observer
        self._open: set[str] = set()
        self._total = 0
        self._failed = 0
        self._start_s = time.monotonic()
        self._deadline_s = self._start_s + limit_s
        self._next_table_s = self._start_s

    @property
    def time_left_s(self) -> float:
        """The time until the deadline that --until set."""
        return self._deadline_s - time.monotonic()

    @property
    def open_count(self) -> int:
        return len(self._open)

    def extend(self, repeats: dict[str, int]) -> None:
        """Raise the number of repeats of some points, by name."""
        damaged, short_logs = [], []
        for name, count in repeats.items():
            for repeat in range(self.repeats[name], count):
                ended = read_ended_run(folder := self.store.folder / run_folder(name, repeat))
                if ended is None or not ended.complete:
                    self._open.add(run_folder(name, repeat))
                elif ended.summary and (log := short_log(folder, ended.summary)):
                    short_logs.append(str(log))
                if ended is None and (fault := damage_in(folder)):
                    damaged.append(f"{fault}. {_DONE_AGAIN}")
            self.repeats[name] = count
        self._total = sum(self.repeats.values())
        self.store.write_manifest(self.repeats)
        self.warnings += damaged
        for text in first_few(damaged, _MOST_SAID):
            self.say(text)
        if short_logs:
            self.warnings.append(_SHORT_LOGS.format(", ".join(first_few(short_logs, _MOST_SAID))))

    def open_runs(self, *, on_radios: bool) -> list[tuple[Point, int]]:
        """The open runs, ordered by repeat so that an interrupted campaign covers every point."""
        runs = [
            (point, repeat)
            for point in self.campaign.points
            if point.on_radios == on_radios
            for repeat in range(self.repeats[point.name])
            if run_folder(point.name, repeat) in self._open
        ]
        return sorted(runs, key=lambda run: run[1])

    def job(self, point: Point, repeat: int) -> Job:
        label, place = f"{describe(point.values)}, repeat {repeat}", run_folder(point.name, repeat)
        return Job(label, place, point.scenario_of(repeat), self.store.scratch())

    def enter(self, job: Job, outcome: RunOutcome) -> None:
        """Store a job that has ended."""
        if outcome.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if tells_of_no_room(outcome.reason):  # all that follow would fail too
            raise RunError(f"the disk is full: {outcome.reason}. The same command then resumes")
        self.store.keep(job.scratch, job.place, outcome)
        if job.place in self._open:
            self._open.remove(job.place)
            self.performed += 1
            if not self._is_complete(job.place):
                self._failed += 1
        message = ": ".join(filter(None, (job.label, outcome.status, outcome.reason)))
        self.say(message, routine=outcome.status is Status.COMPLETE)
        if (before_s := time.monotonic()) >= self._next_table_s:
            self.store.write_tables()
            cost_s = time.monotonic() - before_s
            self._next_table_s = before_s + max(_TABLE_INTERVAL_S, cost_s / _TABLE_TIME_SHARE)

    def _is_complete(self, place: str) -> bool:
        ended = read_ended_run(self.store.folder / place)
        return ended is not None and ended.complete

    def say(self, message: str, *, routine: bool = False) -> None:
        if self._observer is None:
            return
        left_s = None
        if self.performed:
            left_s = (time.monotonic() - self._start_s) / self.performed * self.open_count
            left_s = min(left_s, max(self.time_left_s, 0.0))
        ended = self._total - self.open_count
        self._observer(Progress(message, routine, ended, self._failed, self._total, left_s))
