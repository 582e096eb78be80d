"""Checks the logs of a stored run against the rules of the schedule, for `sdrrelay audit`."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sdrrelay.engine.duty_cycle import DutyCycle
from sdrrelay.engine.segments import Overlap, Segment, find_segments
from sdrrelay.errors import InputError
from sdrrelay.experiment.planning import make_problem
from sdrrelay.network.node.permit import BLIND_AFTER_PERIODS
from sdrrelay.results.folders import SCENARIO_FILE, stored_scenario
from sdrrelay.results.log_checks import log_faults
from sdrrelay.results.log_reader import LogReader
from sdrrelay.results.logs import (
    FRAMES_FILE,
    LISTENERS_FILE,
    PERIODS_FILE,
    SENSING_FILE,
    queue_columns,
)
from sdrrelay.results.summary import Summary
from sdrrelay.results.survey import read_survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import Kind
from sdrrelay.units import from_db, to_db

BUDGET_TOLERANCE_DB = 0.3
_ROUNDING_S = 2e-9


class _Quiet(NamedTuple):
    start_s: float
    end_s: float
    busy: tuple[bool, ...]


class AuditedBurst(NamedTuple):
    """One transmission. Rules about its receiver or segment are checked only if those are known."""

    start_s: float
    end_s: float
    tx: int
    gain_db: float
    rx: int | None = None
    segment: Segment | None = None
    is_data: bool = False
    is_reverse: bool = False
    energy_mj: float = 0.0
    airtime_s: float | None = None  # set if `start_s` and `end_s` are only bounds on the burst


def audit_folder(folder: Path) -> list[str]:
    """Return a sentence for each incomplete or damaged log, and for each breach of a rule.

    The list is empty if the run kept every rule. Raises `InputError` if a file is unreadable.
    """
    scenario, summary = stored_scenario(folder), Summary.read(folder / Summary.NAME)
    logs = LogReader(folder, len(scenario.nodes))
    breaches = _breaches(folder, scenario, summary, logs)
    faults = log_faults(folder, scenario, summary)
    if SENSING_FILE in faults:  # nearly every rule depends on this log, so skip them all
        breaches = []
    advice = "so the run cannot pass the audit; restore the log, or repeat the run"
    return [
        *(f"{folder / name} {fault.words}, {advice}" for name, fault in faults.items()),
        *breaches,
    ]


def _breaches(folder: Path, scenario: Scenario, summary: Summary, logs: LogReader) -> list[str]:
    bursts = list(_logged_bursts(logs, scenario))
    return [
        *audit_bursts(folder, scenario, bursts),
        *(_audit_listeners(logs, scenario) if logs.has_listeners(summary) else ()),
        *_audit_budget(summary.air_s, scenario, bursts),
        *_audit_queues(logs, scenario),
    ]


def audit_bursts(folder: Path, scenario: Scenario, bursts: list[AuditedBurst]) -> Iterator[str]:
    """Breaches of the gain cap, the duty cycle, and the rules on sensing and on taking turns."""
    logs = LogReader(folder, len(scenario.nodes))
    quiets = _quiet_periods(logs)
    starts_s = [quiet.start_s for quiet in quiets]
    summary = Summary.read(folder / Summary.NAME)
    may_overlap, checked_until_s = _reuse_rule(folder, scenario, summary)
    # Two times from different agents may each be off by the uncertainty, in opposite directions.
    slack_s = _ROUNDING_S + 2 * summary.provenance.clock_uncertainty_s
    on_air: list[tuple[AuditedBurst, Segment]] = []
    # A burst of zero length was never sent, because its radio was lost before it began.
    bursts = sorted((b for b in bursts if b.start_s != b.end_s), key=lambda burst: burst.start_s)
    for burst in bursts:
        subject = f"at {burst.start_s:.6f} s node {burst.tx}"
        # The cap comes straight from the scenario, in case the radios were given another one.
        if not burst.gain_db <= scenario.radio.max_tx_gain_db:
            yield f"{subject} sends at {burst.gain_db} dB, above radio.max_tx_gain_db"
        place = bisect_right(starts_s, burst.start_s) - 1
        if place < 0:
            yield f"{subject} sends before the first quiet period"
            continue
        quiet = quiets[place]
        next_s = starts_s[place + 1] if place + 1 < len(quiets) else math.inf
        if not quiet.end_s - slack_s <= burst.start_s < burst.end_s <= next_s + slack_s:
            yield f"{subject} sends during a quiet period"
        if quiet.busy[burst.tx]:
            yield f"{subject} sends while it is busy"
            continue
        segment = next((s for s in find_segments(quiet.busy) if s.head <= burst.tx <= s.end), None)
        if segment is None or burst.segment not in (None, segment):
            yield f"{subject} sends in a segment that the last quiet period did not give"
            continue
        allowed = range(segment.head, segment.end + 1)
        if burst.is_data:
            allowed = _downstream(burst.tx, segment, burst.is_reverse)
        if burst.rx is not None and burst.rx not in allowed:
            yield f"{subject} sends to node {burst.rx}, which is not downstream in its segment"

        on_air = [pair for pair in on_air if pair[0].end_s > burst.start_s + slack_s]
        for other, other_segment in on_air:
            if other_segment == segment:
                yield f"{subject} sends while node {other.tx} of the same segment does"
            elif burst.start_s < checked_until_s and not may_overlap(segment, other_segment):
                yield f"{subject} overlaps node {other.tx}, which schedule.reuse forbids"
        on_air.append((burst, segment))
    yield from _audit_duty_cycle(DutyCycle(scenario.radio.max_duty_cycle), bursts, slack_s)
    if summary.messages is None:  # in logs of release 0.1.0, a Pluto's `end_s` can be much too late
        bursts = [b._replace(end_s=b.start_s + b.airtime_s) if b.airtime_s else b for b in bursts]
    yield from _audit_freshness(logs, scenario.sensing.period_s, bursts, slack_s)


def _downstream(sender: int, segment: Segment, is_reverse: bool) -> range:
    return range(segment.head, sender) if is_reverse else range(sender + 1, segment.end + 1)


def _direction_column(scenario: Scenario) -> list[str]:
    return [] if scenario.traffic.reverse is None else ["direction"]


def _audit_listeners(logs: LogReader, scenario: Scenario) -> Iterator[str]:
    """Check the listeners of each burst.

    A killed run's two logs may end at different bursts, so only bursts that are in both count.
    """
    listeners: dict[tuple[float, int], list[tuple[int, float]]] = defaultdict(list)
    for row in logs.rows(LISTENERS_FILE, ("start_s", "tx", "rx", "taken")):
        listeners[row.start_s, row.tx].append((row.rx, row.taken))
    columns = ["start_s", "tx", "segment_head", "segment_end", "packets"]
    for piece in logs.pieces(FRAMES_FILE, columns + _direction_column(scenario), Kind.DATA):
        for start_s, tx, head, end, packets, *direction in piece.tolist():
            subject, own = f"at {start_s:.6f} s node {tx}", listeners.pop((start_s, tx), [])
            allowed = _downstream(tx, Segment(head, end), str(Direction.REVERSE) in direction)
            for rx in (rx for rx, _ in own if rx not in allowed):
                yield f"{subject} has node {rx} listen, which is not downstream in its segment"
            if (taken := sum(count for _, count in own)) > packets:
                yield f"{subject} sends {packets:.0f} packets, and its listeners take {taken:.0f}"


def _audit_freshness(
    logs: LogReader, period_s: float, bursts: list[AuditedBurst], slack_s: float
) -> Iterator[str]:
    """Check that no node transmitted too long after it last sensed the band.

    This uses each node's own sensing times, so it also holds if a quiet period came late.
    """
    sensed_s: dict[int, list[float]] = defaultdict(list)
    for row in logs.rows(SENSING_FILE, ("end_s", "node")):
        sensed_s[row.node].append(row.end_s)  # a node that could not sense is busy in any case
    for burst in bursts:
        if count := bisect_right(sensed_s[burst.tx], burst.start_s + slack_s):
            age_s = burst.end_s - sensed_s[burst.tx][count - 1]
            if age_s > BLIND_AFTER_PERIODS * period_s + slack_s:
                yield (
                    f"at {burst.start_s:.6f} s node {burst.tx} sends {age_s:.3f} s after its last "
                    f"sensing, and sensing.period_s is {period_s:g}"
                )


def _audit_duty_cycle(
    limit: DutyCycle, bursts: list[AuditedBurst], slack_s: float
) -> Iterator[str]:
    """Report each node's first breach of the duty cycle.

    The limit applies to the time since zero. It also applies, with some leeway, to every shorter
    window, so that no hour can exceed it.
    """
    if not limit.is_limited:
        return
    for node in sorted({burst.tx for burst in bursts}):
        total_s = since_s = window_airtime_s = 0.0
        for burst in (burst for burst in bursts if burst.tx == node):
            airtime_s = burst.airtime_s or burst.end_s - burst.start_s
            if window_airtime_s <= limit.rate * (burst.start_s - since_s):
                since_s, window_airtime_s = burst.start_s, 0.0  # the worst window now begins here
            total_s, window_airtime_s = total_s + airtime_s, window_airtime_s + airtime_s
            if total_s > limit.share * (burst.end_s + slack_s):
                since_s, window_airtime_s = 0.0, total_s
            elif window_airtime_s <= limit.rate * (burst.end_s - since_s) + limit.leeway_s:
                continue
            yield (
                f"from {since_s:.6f} to {burst.end_s:.6f} s node {node} is on the air for "
                f"{window_airtime_s:.6f} s, more than radio.max_duty_cycle allows"
            )
            break


def _reuse_rule(folder: Path, scenario: Scenario, summary: Summary) -> tuple[Overlap, float]:
    """Which segments may overlap, and until what time that can be checked.

    Under `guarded`, a new plan decides afresh which segments overlap, and that is not stored.
    """
    if scenario.schedule.reuse != "guarded":
        return lambda first, second: scenario.schedule.reuse == "always", math.inf
    replans_s = summary.replan_times_s
    if (survey := read_survey(folder)).names != scenario.node_names:
        raise InputError(
            f"the survey in {folder} names other nodes than {SCENARIO_FILE}; restore the originals"
        )
    return make_problem(scenario, survey).may_overlap, min(replans_s, default=math.inf)


def _audit_budget(air_s: float, scenario: Scenario, bursts: list[AuditedBurst]) -> Iterator[str]:
    if bursts:
        air_s = max(air_s, max(burst.end_s for burst in bursts))
        power_dbm = to_db(sum(burst.energy_mj for burst in bursts) / air_s)
        if not power_dbm <= scenario.policy.power_budget_dbm + BUDGET_TOLERANCE_DB:
            yield f"the mean power is {power_dbm:.2f} dBm, above policy.power_budget_dbm"


def _audit_queues(logs: LogReader, scenario: Scenario) -> Iterator[str]:
    columns = [name for d in scenario.traffic.flows for name in queue_columns(logs.node_count, d)]
    for time_s, *lengths in logs.rows(PERIODS_FILE, ("time_s", *columns)):
        if (length := int(max(lengths, default=0))) > scenario.schedule.queue_packets:
            yield f"at {time_s:.6f} s a relay holds {length} packets, above schedule.queue_packets"


def _logged_bursts(logs: LogReader, scenario: Scenario) -> Iterator[AuditedBurst]:
    columns = "start_s end_s tx tx_gain_db rx segment_head segment_end kind tx_power_dbm airtime_s"
    for row in logs.rows(FRAMES_FILE, columns.split() + _direction_column(scenario)):
        yield AuditedBurst(
            start_s=row.start_s,
            end_s=row.end_s,
            tx=row.tx,
            gain_db=row.tx_gain_db,
            rx=row.rx,
            segment=Segment(row.segment_head, row.segment_end),
            is_data=row.kind == Kind.DATA,
            is_reverse=getattr(row, "direction", None) == str(Direction.REVERSE),
            energy_mj=from_db(row.tx_power_dbm) * row.airtime_s,
            airtime_s=row.airtime_s,
        )


def _quiet_periods(logs: LogReader) -> list[_Quiet]:
    """The logged quiet periods. One that lacks nodes, because the run was killed, is left out."""
    periods: list[list[tuple[float, float, bool]]] = [[]]
    for row in logs.rows(SENSING_FILE, ("start_s", "end_s", "node", "busy")):
        if row.node == 0:
            periods.append([])
        periods[-1].append((row.start_s, row.end_s, row.busy == 1))
    whole = (zip(*rows, strict=True) for rows in periods if len(rows) == logs.node_count)
    return [_Quiet(min(starts_s), max(ends_s), busy) for starts_s, ends_s, busy in whole]
