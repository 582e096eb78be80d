"""Quiet periods: all nodes sense the band, and their reports decide which nodes are busy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sdrrelay.engine.statistics import Pattern
from sdrrelay.errors import RunError
from sdrrelay.network.coordinator.roster import Roster
from sdrrelay.network.messages import Sense, SensingDone
from sdrrelay.network.records import SensingRecord
from sdrrelay.transceiver.base import SenseReport

_EASED = (
    "The host fell behind in reading the samples of {}, and read them in long blocks from then "
    "on, which can halve the throughput. Take load off the host, or set "
    "radio.pluto.read_mode to stream_long_blocks to use one mode for the whole run."
)


class SensingRules(NamedTuple):
    period_s: float
    hold_off_s: float
    fusion_neighbours: int
    radio_timeout_s: float


class Availability(NamedTuple):
    busy: Pattern
    records: list[SensingRecord]
    answers: dict[int, SensingDone]


class QuietPeriods:
    """Calls the quiet periods, and watches for radios and agents that stop answering.

    Before each `sense`, the caller must make sure that every node has stopped transmitting.
    """

    def __init__(self, roster: Roster, names: Sequence[str], rules: SensingRules) -> None:
        self.round, self.period_s = 0, rules.period_s
        self.losses, self.overflows = [0] * len(names), [0] * len(names)
        self.floors_learned = [False] * len(names)
        self.floors_dbfs: list[float | None] = [None] * len(names)  # the latest that was reported
        self._roster, self._names, self._rules = roster, names, rules
        self._held_until_s = [-math.inf] * len(names)
        self._lost_since_s: dict[int, float] = {}
        self._apart_since_s: dict[tuple[int, int], float] = {}
        self._were_deaf: set[int] = set()
        self.eased: set[int] = set()  # the nodes whose radios fell behind
        self.warnings: list[str] = []

    @property
    def any_lost(self) -> bool:
        return bool(self._lost_since_s)

    def forget_times(self) -> None:
        """Call this when the clock has been restarted, since earlier times then mean nothing."""
        self._held_until_s = [min(until_s, 0.0) for until_s in self._held_until_s]
        self._lost_since_s = dict.fromkeys(self._lost_since_s, 0.0)
        self._roster.forget_times()

    async def sense(self, order: Sense) -> Availability:
        """Begin a round. A node counts as busy if it is away, deaf or has lost its radio."""
        roster, rules, self.round = self._roster, self._rules, order.round
        answers = await roster.ask(range(roster.node_count), order, SensingDone)
        roster.permit_until(roster.clock.now_s() + rules.period_s)
        unheard = SenseReport(
            start_s=order.time_s, end_s=order.time_s, energy_db=math.nan, busy=True
        )
        reports = [answers[n].report if n in answers else unheard for n in range(roster.node_count)]
        lost = [math.isnan(report.energy_db) for report in reports]
        detected = [
            report.busy and not (gone or report.deaf)
            for report, gone in zip(reports, lost, strict=True)
        ]
        if eased := {node for node, report in enumerate(reports) if report.eased} - self.eased:
            self.eased |= eased
            self.warnings.append(_EASED.format(", ".join(self._names[n] for n in sorted(eased))))
        records, reach = [], rules.fusion_neighbours
        for node, report in enumerate(reports):
            offset_s = roster.offset_s(node) if node in answers else 0.0
            end_s = report.end_s - offset_s
            self._watch(node, lost[node], end_s)
            self.overflows[node] += report.overflows
            if report.deaf:
                self._warn_of_deafness(node, report)
            if not lost[node]:
                self.floors_learned[node] = report.floor_learned
                self.floors_dbfs[node] = report.floor_dbfs
            busy = any(detected[max(0, node - reach) : node + reach + 1])
            if busy:
                self._held_until_s[node] = end_s + rules.hold_off_s
            records.append(
                SensingRecord(
                    start_s=report.start_s - offset_s,
                    end_s=end_s,
                    node=node,
                    energy_db=report.energy_db,
                    busy=busy or lost[node] or report.deaf or end_s < self._held_until_s[node],
                    detected=detected[node],
                    floor_dbfs=report.floor_dbfs,
                )
            )
        return Availability(tuple([record.busy for record in records]), records, answers)

    def watch_pairs(self, pairs: Sequence[tuple[int, int]]) -> None:
        """Warn, and in the end fail, if nodes cannot reach each other.

        In the last round, the first node of each pair got no answer from the second.
        """
        now_s, earlier = self._roster.clock.now_s(), self._apart_since_s
        self._apart_since_s = {
            p: earlier.get(p, now_s) for p in pairs if p[1] not in self._roster.away
        }
        for (one, other), since_s in self._apart_since_s.items():
            text = (
                f"{self._names[one]} had no answer from {self._names[other]}, although both can "
                "reach the coordinator. This held up their segment. Check the network between "
                "their hosts"
            )
            if now_s - since_s > self._rules.radio_timeout_s:
                raise RunError(f"for {now_s - since_s:.0f} s (schedule.radio_timeout_s), {text}")
            if f"{text}." not in self.warnings:
                self.warnings.append(f"{text}.")

    def _warn_of_deafness(self, node: int, report: SenseReport) -> None:
        if node not in self._were_deaf:
            self._were_deaf.add(node)
            self.warnings.append(
                f"The received level at {self._names[node]} fell {-report.energy_db:.0f} dB below "
                "its noise floor, so the node counted as busy. Its receiver may have gone deaf: "
                "close other programs that use the radio, and power it off and on. Or the noise "
                "floor was measured while a primary user was on: run `sdrrelay calibrate` with all "
                "transmitters off."
            )

    def _watch(self, node: int, lost: bool, now_s: float) -> None:
        timeout_s = self._rules.radio_timeout_s
        if not lost:
            self._lost_since_s.pop(node, None)
        elif node not in self._lost_since_s:
            self._lost_since_s[node] = now_s
            self.losses[node] += 1
        elif now_s - self._lost_since_s[node] > timeout_s:
            part, remedy = "radio", "check its cable and its power, and use a powered hub"
            if node in self._roster.away:
                part, remedy = "agent", "check that it is running, and the network to its host"
            raise RunError(
                f"the {part} of {self._names[node]} has not answered for {timeout_s:g} s "
                f"(schedule.radio_timeout_s); {remedy}"
            )
