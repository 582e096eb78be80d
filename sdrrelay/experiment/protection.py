"""Computes how well a finished run protected the primary users, from their true activity."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from sdrrelay.experiment.reception import ReceptionTally, Transmission
from sdrrelay.experiment.tally import ratio
from sdrrelay.results.emulator import EmulatorFile
from sdrrelay.results.log_reader import LogReader
from sdrrelay.results.logs import FRAMES_FILE, SENSING_FILE
from sdrrelay.results.protection import ProtectedReceiver, ProtectedUser, Protection, Vacating
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.primary_users import PlacedUser, true_users
from sdrrelay.units import from_db, to_db
from sdrrelay.world.world import PrimaryUser, World

_BINS_PER_E = 1000  # quantiles are accurate to 0.1%
_REORDER_ROWS = 4096  # rows are logged as they end, so they are only nearly in order of start


def protection_figures(
    scenario: Scenario, folder: Path, emulator: EmulatorFile | None = None
) -> Protection:
    """Misses, false alarms, times to vacate, overlap, interference and outage, in constant memory.

    docs/protection.md defines each figure. A figure is None if there was nothing to count. With
    `emulator`, the users' activity is the one that the emulator played.
    """
    placed = true_users(scenario, emulator)
    zero_s = (emulator and emulator.time_zero_s) or 0.0  # fading also runs on the emulator's time
    users, node_count = [each.user for each in placed], len(scenario.nodes)
    logs, sensing = LogReader(folder, node_count), _SensingTally(users, node_count)
    for row in logs.rows(SENSING_FILE, ("start_s", "end_s", "node", "busy", "detected")):
        sensing.add((row.start_s, row.end_s), row.node, busy=row.busy > 0, own=row.detected > 0)
    start_s, end_s = sensing.start_s, sensing.end_s
    for frame in logs.rows(FRAMES_FILE, Transmission._fields):
        start_s, end_s = min(start_s, frame.start_s), max(end_s, frame.end_s)
    vacating = _VacatingTally(scenario.sensing.period_s + sensing.quiet_s)
    exposures = [_Exposure(user, start_s, end_s, vacating) for user in users]
    near = [[e for e in exposures if node in e.user.protected_from] for node in range(node_count)]
    # The logged powers equal the radiated ones only if the run and the emulator assume the same
    # power at 0 dB gain.
    radio = scenario.radio
    simulated = not radio.traits.physical or (
        emulator is not None and emulator.power_at_0db_gain_dbm == radio.power_at_0db_gain_dbm
    )
    receivers = {
        index: ReceptionTally(scenario, each, each.section.receiver, (start_s, end_s), zero_s)
        for index, each in enumerate(placed)
        if simulated and each.section.receiver
    }
    world = World(scenario.seed, [[-math.inf] * node_count] * node_count, None, users)
    for frame in _in_order(logs.rows(FRAMES_FILE, Transmission._fields)):
        for exposure in near[frame.tx]:
            exposure.add_overlap(frame)
        for user, since_s, until_s in world.primary_intervals(frame.start_s, frame.end_s):
            gain = world.primary_gain(user, frame.tx, zero_s + (since_s + until_s) / 2.0)
            power_mw = from_db(frame.tx_power_dbm) * gain
            exposures[user].add_interference(frame.tx, power_mw, until_s - since_s)
        for receiver in receivers.values():
            receiver.add(frame)
    for exposure in exposures:
        exposure.finish()
    misses, false_alarms = sensing.outcomes[True, False], sensing.outcomes[False, True]
    occupied = misses + sensing.outcomes[True, True]
    free = false_alarms + sensing.outcomes[False, False]
    return Protection(
        backend=scenario.radio.backend,
        occupied_windows=occupied,
        misses=misses,
        miss_share=ratio(misses, occupied),
        free_windows=free,
        false_alarms=false_alarms,
        false_alarm_share=ratio(false_alarms, free),
        vacate=vacating.figures(),
        overlap_share=ratio(
            sum(exposure.overlap_s for exposure in exposures),
            sum(exposure.on_s for exposure in exposures if exposure.user.protected_from),
        ),
        users=[
            _user_figures(each, exposures[index], receivers.get(index), simulated)
            for index, each in enumerate(placed)
        ],
    )


class _SensingTally:
    """Compares sensing results with the truth. Windows in which a user switches are skipped."""

    def __init__(self, users: Sequence[PrimaryUser], node_count: int) -> None:
        self._near = [[u for u in users if node in u.protected_from] for node in range(node_count)]
        self.outcomes: Counter[tuple[bool, bool]] = Counter()  # by (occupied, sensed busy)
        self._rows, self._total_s = 0, 0.0
        self.start_s, self.end_s = math.inf, -math.inf

    @property
    def quiet_s(self) -> float:
        return self._total_s / max(self._rows, 1)

    def add(self, window: tuple[float, float], node: int, *, busy: bool, own: bool) -> None:
        """Count one node's result in one quiet period.

        Misses are judged by `busy`, the state after hold-off and fusion, which the schedule used.
        False alarms are judged by `own`, the result of the node's own detector.
        """
        self._rows += 1
        self._total_s += window[1] - window[0]
        self.start_s, self.end_s = min(self.start_s, window[0]), max(self.end_s, window[1])
        on = [piece for user in self._near[node] for piece in user.activity.intervals(*window)]
        if not on or window in on:
            self.outcomes[bool(on), busy if on else own] += 1


class _VacatingTally:
    """The times from a user's onset until a node's last transmission during that on period ends."""

    def __init__(self, deadline_s: float) -> None:
        self.deadline_s = deadline_s
        self.count = 0  # of pairs of an onset and a node in range
        self._late, self._longest_s = 0, 0.0
        self._bins: Counter[int] = Counter()

    def add(self, time_s: float) -> None:
        self._bins[math.ceil(math.log(time_s) * _BINS_PER_E)] += 1
        self._late += time_s > self.deadline_s
        self._longest_s = max(self._longest_s, time_s)

    def figures(self) -> Vacating:
        return Vacating(
            count=self.count,
            overlapped=self._bins.total(),
            late=self._late,
            deadline_s=self.deadline_s,
            within_deadline_share=ratio(self.count - self._late, self.count),
            median_s=self._quantile_s(0.5),
            p90_s=self._quantile_s(0.9),
            p99_s=self._quantile_s(0.99),
            max_s=self._longest_s if self.count else None,
        )

    def _quantile_s(self, share: float) -> float | None:
        if not self.count:
            return None
        above = self.count - math.ceil(share * self.count - 1e-9)
        for bin_ in sorted(self._bins, reverse=True):
            above -= self._bins[bin_]
            if above < 0:
                return min(math.exp(bin_ / _BINS_PER_E), self._longest_s)
        return 0.0


class _Exposure:
    """The overlap and interference at one user. Frames must be added in order of their start."""

    def __init__(
        self, user: PrimaryUser, start_s: float, end_s: float, vacating: _VacatingTally
    ) -> None:
        self.user = user
        self.on_s = self.overlap_s = self.energy_mj = self.peak_mw = 0.0
        self.onsets = 0
        self.energies_mj = [0.0] * len(user.path_gains_db)  # received from each node
        self._start_s, self._end_s, self._vacating = start_s, end_s, vacating
        self._coming = user.activity.intervals(start_s, end_s)
        # The on periods that later frames may still overlap, each with the time at which every node
        # last overlapped it.
        self._open: deque[tuple[float, float, dict[int, float]]] = deque()
        self._covered_s = -math.inf

    def add_overlap(self, frame: Transmission) -> None:
        while not self._open or self._open[-1][0] < frame.end_s:
            interval = next(self._coming, None)
            if interval is None:
                break
            self._open.append((*interval, {}))
            while self._open and self._open[0][1] <= frame.start_s:
                self._close(*self._open.popleft())
        for since_s, until_s, last_s in self._open:
            start_s, end_s = max(since_s, frame.start_s), min(until_s, frame.end_s)
            if start_s < end_s:
                last_s[frame.tx] = max(end_s, last_s.get(frame.tx, end_s))
                self.overlap_s += max(end_s - max(start_s, self._covered_s), 0.0)
                self._covered_s = max(self._covered_s, end_s)

    def add_interference(self, node: int, power_mw: float, duration_s: float) -> None:
        if power_mw > 0.0:
            self.energy_mj += power_mw * duration_s
            self.energies_mj[node] += power_mw * duration_s
            self.peak_mw = max(self.peak_mw, power_mw)

    def finish(self) -> None:
        while self._open:
            self._close(*self._open.popleft())
        for since_s, until_s in self._coming:
            self._close(since_s, until_s, {})

    def _close(self, since_s: float, until_s: float, last_s: dict[int, float]) -> None:
        self.on_s += until_s - since_s
        # An onset counts only if it fell within the run, and at least a deadline before its end.
        if self._start_s < since_s < self._end_s - self._vacating.deadline_s:
            self.onsets += 1
            self._vacating.count += len(self.user.protected_from)
            for end_s in last_s.values():
                self._vacating.add(end_s - since_s)


def _user_figures(
    placed: PlacedUser, exposure: _Exposure, receiver: ReceptionTally | None, simulated: bool
) -> ProtectedUser:
    section, reception = placed.section, None
    if section.receiver is not None:
        unknown = ProtectedReceiver(min_sinr_db=section.receiver.min_sinr_db)
        reception = receiver.finish() if receiver else unknown
    # Without its transmit power, a user's path gains are unknown.
    known = simulated and section.power_dbm is not None and exposure.on_s > 0.0
    judged_mj, limit_dbm = (receiver or exposure).energies_mj, section.interference_limit_dbm
    to_limit = None
    if known and limit_dbm is not None:
        to_limit = sum(judged_mj) / exposure.on_s / from_db(limit_dbm)
    return ProtectedUser(
        name=placed.user.name,
        protected_from=tuple(placed.user.protected_from),
        on_s=exposure.on_s,
        onsets=exposure.onsets,
        overlap_share=ratio(exposure.overlap_s, exposure.on_s),
        mean_interference_dbm=to_db(exposure.energy_mj / exposure.on_s) if known else None,
        peak_interference_dbm=to_db(exposure.peak_mw) if known else None,
        interference_limit_dbm=limit_dbm,
        interference_to_limit_ratio=to_limit,
        main_interferer=judged_mj.index(max(judged_mj)) if known and any(judged_mj) else None,
        receiver=reception,
    )


def _in_order(rows: Iterator[Transmission]) -> Iterator[Transmission]:
    waiting: list[Transmission] = []
    for row in rows:
        heapq.heappush(waiting, row)
        if len(waiting) > _REORDER_ROWS:
            yield heapq.heappop(waiting)
    yield from sorted(waiting)
