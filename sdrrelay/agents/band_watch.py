"""Measures noise floors and senses the band while radios are opened, before any transmits."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sdrrelay.agents.floor_warnings import floor_warning
from sdrrelay.agents.remote import RemoteAgent
from sdrrelay.agents.steps import all_of, persist
from sdrrelay.phy.detector import EnergyDetector
from sdrrelay.phy.detector_design import USUAL_TARGETS, DetectorDesign, design_detector
from sdrrelay.phy.first_floor import LOOK_SAMPLES, FirstFloor, Look, judge_floors
from sdrrelay.radio.base import RadioInfo, RadioSettings, capture_now
from sdrrelay.radio.floor_fit import fit_noise_floor
from sdrrelay.units import Samples

PATIENCE_S = 3.0  # how long to wait for a busy band to become free
# The pause between two captures. It is not a round number, so that a periodic primary user does not
# stay in step with it.
PAUSE_S = 0.037

_STEADY_LOOKS = 3  # a level other than the nominal floor must persist for this many captures
# A run may lower the receive gain, so the floor is also measured this far below the initial gain.
_GAIN_STEPS_DB = (15.0, 30.0)


@dataclass(frozen=True)
class StoredFloor:
    """The noise floor from a stored calibration, at the radio's initial receive gain."""

    dbfs: float
    fresh: bool


@dataclass(frozen=True)
class WatchRules:
    """The sensing settings, in a form that does not depend on a scenario."""

    design: DetectorDesign
    period_s: float  # how long a sensing result stays valid
    stored_floor: Callable[[RadioInfo], StoredFloor | None] = lambda info: None

    @classmethod
    def usual(cls, settings: RadioSettings) -> "WatchRules":
        rate_hz, center_hz = settings.sample_rate_hz, settings.center_frequency_hz
        return cls(design_detector(USUAL_TARGETS, rate_hz, center_hz, 0.05), 0.1)


def patience_deadline_s() -> float:
    """The `time.monotonic()` deadline for a wait for a free band that begins now."""
    return time.monotonic() + PATIENCE_S


class BandWatch:
    """Senses the band without radiating. Call `find_floors` before `free`."""

    def __init__(self, agents: Sequence[RemoteAgent], rules: WatchRules, gain_db: float) -> None:
        self.agents, self.rules = agents, rules
        self._gain_db = gain_db
        self._detectors: dict[RemoteAgent, EnergyDetector] = {}

    async def find_floors(self, deadline_s: float) -> None:
        """Measure the noise floors. An uncalibrated radio then reports the floor that it measured.

        If a level could be a signal, listening continues until `time.monotonic()` reaches
        `deadline_s`.
        """
        design = self.rules.design
        stored = {agent: self.rules.stored_floor(agent.radio.info) for agent in self.agents}
        unknown = [agent for agent in self.agents if stored[agent] is None]
        found = await self._listen(unknown, deadline_s)
        moved = [agent for agent in unknown if not self._is_nominal(found[agent])]
        await all_of(self._adopt(agent, found[agent]) for agent in moved)
        for agent in self.agents:
            agent.first_floor = found[agent]
            nominal_dbfs = agent.radio.info.noise_floor.dbfs(self._setting_db(agent))
            floor = stored[agent] or StoredFloor(nominal_dbfs, fresh=False)
            self._detectors[agent] = EnergyDetector(design, floor.dbfs, calibrated=floor.fresh)
        for agent in unknown:
            heard = found[agent]
            if heard.doubt or heard.stands_out or abs(heard.excess_db) > design.threshold_db:
                agent.cautions.append(
                    floor_warning(agent.name, heard, has_serial=bool(agent.facts.serial))
                )

    async def free(self, agents: Sequence[RemoteAgent]) -> list[RemoteAgent]:
        """Sense once, and return the agents whose radios find the band free."""
        captures = await self._capture_all(agents, self.rules.design.window_samples)
        return [a for a in agents if not self._detectors[a].update(captures[a]).busy]

    async def _listen(
        self, unknown: Sequence[RemoteAgent], deadline_s: float
    ) -> dict[RemoteAgent, FirstFloor]:
        agents, design = self.agents, self.rules.design
        nominal_dbfs = [a.radio.info.noise_floor.dbfs(self._setting_db(a)) for a in agents]
        looks = [deque[Look](maxlen=_STEADY_LOOKS) for _ in agents]
        found: dict[RemoteAgent, FirstFloor] = {}
        while True:
            captures = await self._capture_all(agents, LOOK_SAMPLES)
            for agent, own in zip(agents, looks, strict=True):
                own.append(Look.at(captures[agent], design))
            for agent, new in zip(agents, judge_floors(looks, nominal_dbfs, design), strict=True):
                found[agent] = new.after(found.get(agent, new))
            if all(self._is_nominal(found[agent]) for agent in unknown):
                return found
            is_settled = not any(found[agent].doubt for agent in unknown)
            if len(looks[0]) == _STEADY_LOOKS and (is_settled or time.monotonic() > deadline_s):
                return found
            await asyncio.sleep(PAUSE_S)

    def _is_nominal(self, found: FirstFloor) -> bool:
        uncertainty_db = self.rules.design.targets.noise_uncertainty_db
        return found.doubt is None and abs(found.excess_db) <= min(uncertainty_db, 0.5)

    async def _adopt(self, agent: RemoteAgent, found: FirstFloor) -> None:
        radio, gain_db = agent.radio, self._setting_db(agent)
        lower: dict[float, float] = {}

        async def look_at_lower_gains() -> None:
            for step_db in _GAIN_STEPS_DB:
                if gain_db - step_db >= radio.info.rx_gain_range_db[0]:
                    await radio.set_rx_gain(gain_db - step_db)
                    capture = await capture_now(radio, LOOK_SAMPLES)
                    look = Look.at(capture.samples, self.rules.design)
                    lower[gain_db - step_db] = look.level_dbfs
            await radio.set_rx_gain(gain_db)

        if found.doubt is None:
            await persist(look_at_lower_gains, radio.recover)
        agent.report_floor(fit_noise_floor(gain_db, found.floor_dbfs, lower))

    def _setting_db(self, agent: RemoteAgent) -> float:
        return agent.radio.info.rx_setting_db(self._gain_db)

    async def _capture_all(
        self, agents: Sequence[RemoteAgent], count: int
    ) -> dict[RemoteAgent, Samples]:
        captures: dict[RemoteAgent, Samples] = {}

        async def capture(agent: RemoteAgent) -> None:
            taken = await persist(lambda: capture_now(agent.radio, count), agent.radio.recover)
            captures[agent] = taken.samples

        await all_of(map(capture, agents))
        return captures
