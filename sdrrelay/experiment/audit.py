"""Checks a stored run against every rule of the schedule."""

import csv
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeVar

from sdrrelay.engine.segments import Overlap, Segment, find_segments
from sdrrelay.errors import InputError
from sdrrelay.experiment.planning import make_problem
from sdrrelay.results.folders import SCENARIO_FILE, SUMMARY_FILE, read_json
from sdrrelay.results.logs import FRAMES_FILE, PERIODS_FILE, SENSING_FILE
from sdrrelay.results.survey import read_survey
from sdrrelay.scenario.files import load_scenario
from sdrrelay.scenario.schema import Scenario
from sdrrelay.units import from_db, to_db

_Row = TypeVar("_Row")

BUDGET_TOLERANCE_DB = 0.3
_ROUNDING_S = 2e-9


class _Quiet(NamedTuple):
    start_s: float
    end_s: float
    busy: tuple[bool, ...]


class _Burst(NamedTuple):
    start_s: float
    end_s: float
    tx: int
    gain_db: float
    rx: int | None = None
    segment: Segment | None = None
    is_data: bool = False
    energy_mj: float = 0.0


def audit_folder(folder: Path) -> list[str]:
    """A sentence for each breach in a run's logs; none if the run kept every rule."""
    scenario = load_scenario(folder / SCENARIO_FILE)
    bursts = list(_rows(folder / FRAMES_FILE, _logged_burst))
    return [
        *_audit_bursts(folder, scenario, bursts),
        *_audit_budget(folder, scenario, bursts),
        *_audit_queues(folder, scenario),
    ]


def audit_air(folder: Path, bursts: Iterable[tuple[float, float, int, float]]) -> list[str]:
    """The same for what an emulator's air carried: (start_s, end_s, node, gain_db), in run time.

    Bursts before time zero belong to the survey, and are left out.
    """
    relayed = [_Burst(*burst) for burst in bursts if burst[1] > 0.0]
    return list(_audit_bursts(folder, load_scenario(folder / SCENARIO_FILE), relayed))


def _audit_bursts(folder: Path, scenario: Scenario, bursts: list[_Burst]) -> Iterator[str]:
    quiets = _quiet_periods(folder)
    starts_s = [quiet.start_s for quiet in quiets]
    may_overlap, checked_until_s = _reuse_rule(folder, scenario)
    on_air: list[tuple[_Burst, Segment]] = []
    for burst in sorted(bursts, key=lambda burst: burst.start_s):
        if burst.start_s == burst.end_s:  # its radio was lost before it could begin
            continue
        subject = f"at {burst.start_s:.6f} s node {burst.tx}"
        # The cap comes straight from the scenario, to check the route that it takes to the radios.
        if not burst.gain_db <= scenario.radio.max_tx_gain_db:
            yield f"{subject} sends at {burst.gain_db} dB, above radio.max_tx_gain_db"
        place = bisect_right(starts_s, burst.start_s) - 1
        if place < 0:
            yield f"{subject} sends before the first quiet period"
            continue
        quiet = quiets[place]
        next_s = starts_s[place + 1] if place + 1 < len(quiets) else math.inf
        if not quiet.end_s - _ROUNDING_S <= burst.start_s < burst.end_s <= next_s + _ROUNDING_S:
            yield f"{subject} sends during a quiet period"
        if quiet.busy[burst.tx]:
            yield f"{subject} sends while it is busy"
            continue
        segment = next((s for s in find_segments(quiet.busy) if s.head <= burst.tx <= s.end), None)
        if segment is None or burst.segment not in (None, segment):
            yield f"{subject} sends in a segment that the last quiet period did not give"
            continue
        lowest = burst.tx + 1 if burst.is_data else segment.head
        if burst.rx is not None and not lowest <= burst.rx <= segment.end:
            yield f"{subject} sends to node {burst.rx}, which is not downstream in its segment"

        on_air = [pair for pair in on_air if pair[0].end_s > burst.start_s + _ROUNDING_S]
        for other, other_segment in on_air:
            if other_segment == segment:
                yield f"{subject} sends while node {other.tx} of the same segment does"
            elif burst.start_s < checked_until_s and not may_overlap(segment, other_segment):
                yield f"{subject} overlaps node {other.tx}, which schedule.reuse forbids"
        on_air.append((burst, segment))


def _reuse_rule(folder: Path, scenario: Scenario) -> tuple[Overlap, float]:
    """The rule, and until when it held: a new plan brings `guarded` new verdicts."""
    if scenario.schedule.reuse != "guarded":
        return lambda first, second: scenario.schedule.reuse == "always", math.inf
    replans_s = read_json(folder / SUMMARY_FILE, "sdrrelay run")["replan_times_s"]
    return make_problem(scenario, read_survey(folder)).may_overlap, min(replans_s, default=math.inf)


def _audit_budget(folder: Path, scenario: Scenario, bursts: list[_Burst]) -> Iterator[str]:
    air_s = read_json(folder / SUMMARY_FILE, "sdrrelay run")["air_s"]
    if bursts:
        air_s = max(air_s, max(burst.end_s for burst in bursts))
        power_dbm = to_db(sum(burst.energy_mj for burst in bursts) / air_s)
        if not power_dbm <= scenario.policy.power_budget_dbm + BUDGET_TOLERANCE_DB:
            yield f"the mean power is {power_dbm:.2f} dBm, above policy.power_budget_dbm"


def _audit_queues(folder: Path, scenario: Scenario) -> Iterator[str]:
    def longest(row: Mapping[str, str]) -> tuple[float, int]:
        lengths = (int(cell) for key, cell in row.items() if key.endswith("_queue_packets"))
        return float(row["time_s"]), max(lengths, default=0)

    for time_s, length in _rows(folder / PERIODS_FILE, longest):
        if length > scenario.schedule.queue_packets:
            yield f"at {time_s:.6f} s a relay holds {length} packets, above schedule.queue_packets"


def _logged_burst(row: Mapping[str, str]) -> _Burst:
    return _Burst(
        float(row["start_s"]),
        float(row["end_s"]),
        int(row["tx"]),
        float(row["tx_gain_db"]),
        int(row["rx"]),
        Segment(int(row["segment_head"]), int(row["segment_end"])),
        row["kind"] == "data",
        from_db(float(row["tx_power_dbm"])) * float(row["airtime_s"]),
    )


def _quiet_periods(folder: Path) -> list[_Quiet]:
    period = -1

    def parse(row: Mapping[str, str]) -> tuple[int, float, float, bool]:
        nonlocal period
        period += row["node"] == "0"
        return period, float(row["start_s"]), float(row["end_s"]), row["busy"] == "1"

    quiets = []
    for _, rows in groupby(_rows(folder / SENSING_FILE, parse), key=lambda row: row[0]):
        _, starts_s, ends_s, busy = zip(*rows, strict=True)
        quiets.append(_Quiet(min(starts_s), max(ends_s), busy))
    return [quiet for quiet in quiets if len(quiet.busy) == len(quiets[0].busy)]


def _rows(path: Path, parse: Callable[[Mapping[str, str]], _Row]) -> Iterator[_Row]:
    """A last line that a hard kill cut short is left out."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            reader = csv.DictReader(line for line in file if line.endswith("\n"))
            for row in reader:
                yield parse(row)
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; name a run that has relayed"
        ) from None
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {reader.line_num}, is damaged: {error!r}") from None
