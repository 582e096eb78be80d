"""Passes each record of a run to the CSV logs, the summary and the observer."""

import math
import time

from sdrrelay.experiment.notes.traffic import lag_warning
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.summariser import Summariser
from sdrrelay.network.node.permit import BLIND_AFTER_PERIODS
from sdrrelay.network.records import (
    DecisionRecord,
    FrameRecord,
    Log,
    PacketRecord,
    PeriodRecord,
    PolicyRecord,
    SensingRecord,
)
from sdrrelay.results.logs import CsvLogs
from sdrrelay.scenario.schema import Scenario

_SAVE_EVERY_S = 1.0
"""The wall time between saves. A killed run loses about this much, and the saves cost little."""
_SENT_BLIND = (
    "{} may have been on the air after its sensing period had run out, because its radio or its "
    "host was too slow to mute it in time. The run fails the audit. Reduce the load on the host "
    "and the USB bus, or raise sensing.period_s."
)


class RunLog(Log):
    def __init__(
        self, scenario: Scenario, files: CsvLogs, summariser: Summariser, observer: Observer
    ) -> None:
        self._files, self._summariser = files, summariser
        self._observer = observer
        self._saved_s, self._stalls = -math.inf, list(summariser.stalls.values())
        self._names = scenario.node_names
        self._fresh_s = BLIND_AFTER_PERIODS * scenario.sensing.period_s
        self._blind_from_s = [math.inf] * len(scenario.nodes)

    def frame(self, record: FrameRecord) -> None:
        self._files.frame(record)
        self._summariser.tally.frame(record)
        for stall in self._stalls:
            stall.frame(record)
        if record.end_s > self._blind_from_s[record.tx]:
            self._summariser.warn(_SENT_BLIND.format(self._names[record.tx]))

    def decision(self, record: DecisionRecord) -> None:
        self._files.decision(record)
        for stall in self._stalls:
            stall.decision(record)

    def policy(self, record: PolicyRecord) -> None:
        self._files.policy.add(record)

    def sensing(self, record: SensingRecord) -> None:
        self._files.sensing(record)
        for stall in self._stalls:
            stall.sensing(record)
        if not record.busy:  # a lost node counts as busy, and may report its last frames later
            self._blind_from_s[record.node] = record.end_s + self._fresh_s

    def packet(self, record: PacketRecord) -> None:
        self._files.packet(record)
        self._summariser.flow_tallies[record.direction].add(record)

    def period(self, record: PeriodRecord) -> None:
        self._files.period(record)
        self._summariser.tally.period(record)
        for stall in self._stalls:
            stall.period(record)
        if any(stall.has_arrived for stall in self._stalls):
            self._stalls = [stall for stall in self._stalls if not stall.has_arrived]
            self._saved_s = -math.inf  # save now: the stored summary says that nothing has arrived
        self._files.check()
        self._observer.progress(record.time_s)
        self._observer.period(record)
        if time.perf_counter() - self._saved_s > _SAVE_EVERY_S:
            self._saved_s = time.perf_counter()
            self._files.flush()
            self._summariser.note_time(record.time_s)
            if (chain := self._summariser.chain) and (lag := lag_warning(chain.clock)):
                self._summariser.warn(lag)
            self._summariser.save_unfinished()
