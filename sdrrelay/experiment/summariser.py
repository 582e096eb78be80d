"""Collects a run's results as they appear, and writes them to `summary.json`."""

import time
from pathlib import Path
from typing import Any

from sdrrelay.clock import utc_now
from sdrrelay.experiment.delays import FlowTally
from sdrrelay.experiment.notes.stalls import Stall
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.provenance import provenance
from sdrrelay.experiment.tally import Tally, ratio
from sdrrelay.files import explain, write_in_place, write_whole
from sdrrelay.network.coordinator.rounds import Coordinator
from sdrrelay.network.messages import Counts
from sdrrelay.results.logs import CsvLogs
from sdrrelay.results.plan import Prediction
from sdrrelay.results.protection import Protection
from sdrrelay.results.summary import UNFINISHED, UNJUDGED_WARNING, FlowFigures, Status, Summary
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.chain import Chain
from sdrrelay.testbed.settings import detector_design
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.supply import Supply
from sdrrelay.units import to_db

_RESERVED_BYTES = 16_384
"""Until the run ends, its summary file is padded to this size, about five times what it needs. The
final summary can then overwrite it in place even if the disk has filled up."""
_KNOWN_AT_THE_END = ("offered_bps", "offered_packets", "pending_packets", "drop_share")
"""These figures include the packets that are still queued, which are reported only at the end."""


class Summariser:
    """Can store a summary at any moment. The run sets each attribute when it becomes available."""

    def __init__(self, scenario: Scenario, folder: Path, observer: Observer) -> None:
        self.tally = Tally()
        self.chain: Chain | None = None
        self.coordinator: Coordinator | None = None
        self.logs: CsvLogs | None = None
        self.ending: tuple[Status, str | None] | None = None  # set after the relay phase
        # The warning if the run is stopped after `ending` is set.
        self.stopped_note = UNJUDGED_WARNING
        self.prediction = Prediction()
        self.protection: Protection | None = None
        self.air_s = self._wall_s = self.began_wall_s = 0.0
        flows = scenario.traffic.flows
        self.flow_tallies = {way: FlowTally(flow, scenario.warmup_s) for way, flow in flows.items()}
        self.stalls = {way: Stall(scenario, way) for way in flows}
        self.supplies: dict[Direction, Supply] = {}
        self._scenario, self._folder, self._observer = scenario, folder, observer
        self._design = detector_design(scenario)
        self._started_utc = utc_now()
        self._warnings: list[str] = []

    def warn(self, *texts: str) -> None:
        for text in texts:
            if text not in self._warnings:
                self._warnings.append(text)
                self._observer.warning(text)

    def note_time(self, now_s: float) -> None:
        """Record that the relay phase has lasted `now_s` on the run's clock."""
        self.air_s, self._wall_s = round(now_s, 9), time.perf_counter() - self.began_wall_s

    def save_unfinished(self) -> None:
        """Store a summary that stays correct even if the process is killed before the next save."""
        if self.ending is None:
            summary = self._summary(Status.INTERRUPTED, UNFINISHED)
        else:
            summary = self._summary(*self.ending, self.stopped_note)
        try:
            self._store(summary.text().ljust(_RESERVED_BYTES))
        except OSError:
            self._store(summary.text())

    def save(self, status: Status, reason: str | None) -> Summary:
        summary = self._summary(status, reason)
        try:
            self._store(summary.text())
        except OSError as error:
            if self.protection is None:
                raise
            self.protection = None  # with many users, it takes up most of the file
            self.warn(f"The protection figures are left out: {explain(error)}.")
            return self.save(status, reason)
        return summary

    def _store(self, text: str) -> None:
        path = self._folder / Summary.NAME
        try:
            write_whole(path, text)
        except OSError:
            if not write_in_place(path, text):
                raise

    def _summary(self, status: Status, reason: str | None, *notes: str) -> Summary:
        scenario, coordinator = self._scenario, self.coordinator
        tally, air_s = self.tally, self.air_s
        latencies = self.flow_tallies[Direction.FORWARD].latencies
        counts, design = coordinator.counts if coordinator else Counts(), self._design
        dropped = self.chain.equipment.dropped_messages() if self.chain else 0
        return Summary(
            status=status,
            reason=reason,
            backend=scenario.radio.backend,
            policy=scenario.policy.name,
            **self._flow_figures(has_ended=reason != UNFINISHED),
            warmup_s=scenario.warmup_s,
            **dict(self.prediction),
            power_budget_dbm=scenario.policy.power_budget_dbm,
            air_s=air_s,
            wall_s=self._wall_s,
            mean_power_dbm=to_db(tally.energy_mj / air_s) if tally.energy_mj else None,
            duty_cycle=ratio(max(tally.airtimes_s.values(), default=0.0), air_s),
            latency_mean_s=latencies.mean_s,
            latency_median_s=latencies.quantile_s(0.5),
            latency_p95_s=latencies.quantile_s(0.95),
            latency_max_s=latencies.longest_s,
            packet_error_rate=ratio(tally.packets_lost, tally.packets_sent),
            busy_share=ratio(tally.busy_periods, tally.periods),
            sensing_window_s=design.window_s,
            false_alarm_probability=None if design.own else design.false_alarm_probability,
            probes=tally.probes,
            probe_energy_share=ratio(tally.probe_energy_mj, tally.energy_mj),
            overlapping_transmissions=tally.overlapping,
            funnel=tally.funnel(),
            listeners_per_burst=ratio(tally.listeners, tally.funnel().sent),
            packets_by_hop_length=dict(sorted(tally.packets_by_hop_length.items())),
            queued_packets=coordinator.queued_packets if coordinator else 0,
            duplicate_packets=coordinator.duplicates if coordinator else 0,
            messages=counts.messages,
            message_bytes=counts.message_bytes,
            node_messages=counts.node_messages,
            node_message_bytes=counts.node_message_bytes,
            dropped_messages=counts.dropped_messages + dropped,
            overflows=sum(self.chain.quiet.overflows) if self.chain else 0,
            radios_read_slowly=self.chain.radios_read_slowly if self.chain else 0,
            radios_lost=self.chain.radios_lost if self.chain else 0,
            replan_times_s=coordinator.replan_times_s if coordinator else [],
            log_rows=self.logs.rows if self.logs else {},
            protection=self.protection,
            warnings=[*self._warnings, *notes],
            provenance=provenance(scenario, self.chain, self._started_utc),
        )

    def figures(self, direction: Direction) -> FlowFigures:
        tally = self.flow_tallies[direction]
        flow = self.coordinator and self.coordinator.legs[direction].flow
        # With a file in each direction, the run lasts until both have arrived. Each file's
        # throughput counts only the time of its own transfer.
        is_done = flow and flow.complete and len(self.supplies) > 1
        until_s = tally.last_delivery_s if is_done else self.air_s
        return tally.figures(flow.delivered_bytes if flow else 0, until_s)

    def _flow_figures(self, *, has_ended: bool) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for direction in self.flow_tallies:
            own = dict(self.figures(direction))
            if not has_ended:
                own |= dict.fromkeys(_KNOWN_AT_THE_END)
            supply = self.supplies.get(direction)
            own["file_bytes"] = supply.size_bytes if supply else None
            figures |= {direction.prefix + key: value for key, value in own.items()}
        return figures
