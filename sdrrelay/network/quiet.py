"""Quiet periods: all nodes sense, and their reports become the availability vector."""

import math
from collections.abc import Sequence

from sdrrelay.engine.statistics import Pattern
from sdrrelay.errors import RunError
from sdrrelay.network.records import SensingRecord
from sdrrelay.transceiver.base import Transceiver


class QuietPeriods:
    """The caller guarantees silence: it calls `sense` only once every transmission has ended."""

    def __init__(
        self,
        transceivers: Sequence[Transceiver],
        names: Sequence[str],
        hold_off_s: float,
        fusion_neighbours: int,
        radio_timeout_s: float,
    ) -> None:
        self._transceivers, self._names = transceivers, names
        self._hold_off_s, self._reach = hold_off_s, fusion_neighbours
        self._radio_timeout_s = radio_timeout_s
        self._held_until_s = [-math.inf] * len(transceivers)
        self._lost_since_s: dict[int, float] = {}
        self.losses = [0] * len(transceivers)
        self.floors_learned = [False] * len(transceivers)

    def forget_times(self) -> None:
        """The clock has been restarted, so times that were noted before mean nothing."""
        self._held_until_s = [min(until_s, 0.0) for until_s in self._held_until_s]
        self._lost_since_s = dict.fromkeys(self._lost_since_s, 0.0)

    async def sense(self) -> tuple[Pattern, list[SensingRecord]]:
        pending = [transceiver.sense() for transceiver in self._transceivers]
        reports = [await report for report in pending]
        lost = [math.isnan(report.energy_db) for report in reports]
        detected = [report.busy and not gone for report, gone in zip(reports, lost, strict=True)]
        records = []
        for node, report in enumerate(reports):
            self._watch(node, lost[node], report.end_s)
            self.floors_learned[node] = report.floor_learned
            busy = any(detected[max(0, node - self._reach) : node + self._reach + 1])
            if busy:
                self._held_until_s[node] = report.end_s + self._hold_off_s
            busy = busy or lost[node] or report.end_s < self._held_until_s[node]
            records.append(
                SensingRecord(
                    start_s=report.start_s,
                    end_s=report.end_s,
                    node=node,
                    energy_db=report.energy_db,
                    busy=busy,
                    detected=detected[node],
                    floor_dbfs=report.floor_dbfs,
                )
            )
        return tuple(record.busy for record in records), records

    def _watch(self, node: int, lost: bool, now_s: float) -> None:
        if not lost:
            self._lost_since_s.pop(node, None)
        elif node not in self._lost_since_s:
            self._lost_since_s[node] = now_s
            self.losses[node] += 1
        elif now_s - self._lost_since_s[node] > self._radio_timeout_s:
            raise RunError(
                f"the radio of {self._names[node]} has not answered for "
                f"{self._radio_timeout_s:g} s (schedule.radio_timeout_s); check its cable and "
                "its power, and use a powered hub"
            )
