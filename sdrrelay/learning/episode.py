"""An episode: one simulated run that pauses at every decision until it is given the action.

A node calls its policy from deep within the event loop, which cannot return to the caller of `step`
from there. So the run has a thread of its own, which sleeps while the caller works. The two threads
never run at once, so a seed repeats an episode exactly.
"""

import os
import threading
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sdrrelay.engine.env_policy import EnvPolicy, Mask, Observation
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.policy import BurstOutcome
from sdrrelay.experiment.relay import make_coordinator
from sdrrelay.learning.threads import PipeQueue, SameCore
from sdrrelay.network.records import FrameRecord, Log
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.preflight import find_planner
from sdrrelay.traffic.supply import Supply
from sdrrelay.transceiver.base import Kind
from sdrrelay.units import from_db


class Question(NamedTuple):
    observation: Observation
    action_mask: Mask


class Ending(NamedTuple):
    has_arrived: bool  # every file has arrived; otherwise the time is up


@dataclass
class _StepLog(Log):
    """What has happened since the last decision."""

    outcomes: list[BurstOutcome] = field(default_factory=list)
    probing_mj: float = 0.0  # known only at the end of each sensing period

    def frame(self, record: FrameRecord) -> None:
        if record.kind is Kind.PROBE:
            self.probing_mj += from_db(record.tx_power_dbm) * record.airtime_s


class _Abandoned(Exception):
    """Unwinds the run of an episode that is closed before its end."""


class Episode(threading.Thread):
    """The thread of one run. The scenario's policy must be `AskingPolicy`."""

    def __init__(self, scenario: Scenario, survey: Survey, plan: Plan) -> None:
        super().__init__(daemon=True)
        self._plan = plan
        self.step_log, self._scenario, self._survey = _StepLog(), scenario, survey
        self._clock = backend_of(scenario).run_clock()
        self._halts: PipeQueue[Question | Ending | Exception] = PipeQueue()
        self._actions: PipeQueue[int | None] = PipeQueue()
        self._is_abandoned = False

    @property
    def now_s(self) -> float:
        return self._clock.now_s()

    def begin(self) -> Question | None:
        """Start the run and return its first decision, or None if it ends without any."""
        self.start()
        self._same_core = SameCore(self.native_id or 0)
        if isinstance(halt := self._next_halt(), Question):
            return halt
        self._halts.put(halt)  # so that the first step gets the ending
        return None

    def advance(self, action: int) -> Question | Ending:
        with self._same_core:
            self._actions.put(action)
            return self._next_halt()

    def _next_halt(self) -> Question | Ending:
        if isinstance(halt := self._halts.get(), Exception):
            raise halt
        return halt

    def abandon(self) -> None:
        """Make the run end at its next decision. This does not wait, so a finaliser may call it."""
        self._is_abandoned = True
        self._actions.put(None)

    def ask(self, question: Question) -> int:
        if not self._is_abandoned:
            self._halts.put(question)
            if (action := self._actions.get()) is not None:
                return action
        raise _Abandoned

    def run(self) -> None:
        try:
            self._halts.put(self._clock.run(self._relay()))
        except Exception as error:
            self._halts.put(error)

    async def _relay(self) -> Ending:
        scenario, survey = self._scenario, self._survey
        async with backend_of(scenario).open_chain(self._clock, survey) as chain:
            with ExitStack() as stack:
                nowhere = stack.enter_context(Path(os.devnull).open("wb"))
                transfers = {
                    direction: (stack.enter_context(closing(Supply(flow.file))), nowhere)
                    for direction, flow in scenario.traffic.flows.items()
                    if flow.file is not None
                }
                planner, log = find_planner(scenario), self.step_log
                plans = self._plan.remade_by(planner), planner if scenario.policy.replan else None
                coordinator = make_coordinator(scenario, chain, survey, plans, log, transfers)
                await coordinator.prepare()
                await chain.restart_time()
                await coordinator.run(scenario.duration_s)
        files = [coordinator.legs[direction].flow for direction in transfers]
        return Ending(bool(files) and all(flow.complete for flow in files))


class AskingPolicy(EnvPolicy):
    """Every node's policy in an episode. It hands each decision to the caller of `step`."""

    def act(self, observation: Observation, action_mask: Mask) -> int:
        return _episode().ask(Question(observation, action_mask))

    def on_outcome(self, outcome: BurstOutcome) -> None:
        _episode().step_log.outcomes.append(outcome)


def _episode() -> Episode:
    episode = threading.current_thread()
    assert isinstance(episode, Episode)
    return episode
