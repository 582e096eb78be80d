"""The coordinator's log in a run. It hands each record to all that need it."""

import time

from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.summariser import Summariser
from sdrrelay.network.records import DecisionRecord, FrameRecord, Log, PeriodRecord, SensingRecord
from sdrrelay.results.logs import CsvLogs

_SAVE_EVERY_S = 1.0
"""The wall time between saves. A killed run loses about this much, and the saves cost little."""


class RunLog(Log):
    def __init__(self, files: CsvLogs, summariser: Summariser, observer: Observer) -> None:
        self._files, self._summariser = files, summariser
        self._observer = observer
        self._saved_s = time.perf_counter()

    def frame(self, record: FrameRecord) -> None:
        self._files.frame(record)
        self._summariser.tally.frame(record)

    def decision(self, record: DecisionRecord) -> None:
        self._files.decision(record)

    def sensing(self, record: SensingRecord) -> None:
        self._files.sensing(record)

    def period(self, record: PeriodRecord) -> None:
        self._files.period(record)
        self._summariser.tally.period(record)
        self._observer.progress(record.time_s)
        self._observer.period(record)
        if time.perf_counter() - self._saved_s > _SAVE_EVERY_S:
            self._saved_s = time.perf_counter()
            self._files.flush()
            self._summariser.note_time(record.time_s)
            self._summariser.save_unfinished()
