"""The `gymnasium.Env` that `make_env` returns: its spaces, its seeds and its reward."""

import math
import weakref
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.env_policy import (
    GAIN_OFFSETS_DB,
    Observation,
    action_count,
    action_number,
    observation_bounds,
)
from sdrrelay.engine.plan import Plan, Problem
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.errors import InputError
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.planning import make_plan
from sdrrelay.experiment.survey import measure_chain
from sdrrelay.learning.episode import Episode, Question
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import MOST_SEED, Scenario
from sdrrelay.testbed.backends import backend_of

_Info = dict[str, Any]

_PRICE_SPAN = 2.0
"""The default price is the slope of the planned throughput against the budget. It is taken between
this factor below the budget and this factor above. A narrower span would show the steps between
MCSs."""


class RelayEnv(gymnasium.Env[Observation, Any]):
    """One step is one node's decision. docs/gymnasium.md describes the spaces and the reward."""

    gain_offsets_db = GAIN_OFFSETS_DB

    def __init__(self, scenario: Scenario, energy_price_per_mj: float | None) -> None:
        node_count = len(scenario.nodes)
        self.action_space = gymnasium.spaces.Discrete(action_count(node_count))
        self.observation_space = gymnasium.spaces.Box(*observation_bounds(node_count))
        self._scenario, self._site = scenario, _survey_and_plan(scenario)
        if energy_price_per_mj is None:
            energy_price_per_mj = _usual_price_per_mj(self._site[1].problem)
        self.energy_price_per_mj = energy_price_per_mj
        self._episode: Episode | None = None
        self._question: Question | None = None
        self._abandon: weakref.finalize[[], RelayEnv] | None = None

    def reset(
        self, *, seed: int | None = None, options: _Info | None = None
    ) -> tuple[Observation, _Info]:
        """Begin an episode. `seed` replaces the scenario's; by default `np_random` draws one."""
        if options:
            raise InputError("reset takes no options; give `overrides` to make_env")
        self.close()
        super().reset(seed=seed)
        # keep to seeds that a scenario accepts, so that a run can repeat any episode
        if seed is None or seed > MOST_SEED:
            seed = int(self.np_random.integers(MOST_SEED))
        scenario = self._scenario.model_copy(update={"seed": seed})
        site = _survey_and_plan(scenario) if _site_follows_seed(scenario) else self._site
        episode = Episode(scenario, *site)
        self._abandon = weakref.finalize(self, episode.abandon)
        question = episode.begin() or _no_choice(len(scenario.nodes))
        self._episode, self._question = episode, question
        info = {"action_mask": question.action_mask.copy(), "time_s": episode.now_s, "seed": seed}
        return question.observation.copy(), info

    def step(self, action: int) -> tuple[Observation, float, bool, bool, _Info]:
        """Carry out an action, and run on until the next decision of any node.

        The episode is terminated when every file has arrived, and truncated at `duration_s`. An
        action that `info["action_mask"]` rules out counts as a wait.
        """
        episode, asked = self._episode, self._question
        if episode is None or asked is None:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        if (number := action_number(action, asked.action_mask)) is None:
            last = len(asked.action_mask) - 1
            raise InputError(f"{action!r} is not an action; use an integer from 0 to {last}")
        self._episode = None  # so that an error or Ctrl-C ends the episode
        halt = episode.advance(number)
        if isinstance(halt, Question):
            asked = halt
            self._episode, self._question = episode, asked
        step_log, destination = episode.step_log, len(self._scenario.nodes) - 1
        outcomes, energy_mj = tuple(step_log.outcomes), step_log.probing_mj
        step_log.outcomes, step_log.probing_mj = [], 0.0
        packets = 0
        for outcome in outcomes:
            packets += outcome.taken.get(destination, 0)
            energy_mj += outcome.energy_mj
        info = {
            "action_mask": asked.action_mask.copy(),
            "time_s": episode.now_s,
            "delivered_packets": packets,
            "energy_mj": energy_mj,
            "outcomes": outcomes,
        }
        has_arrived = not isinstance(halt, Question) and halt.has_arrived
        is_time_up = not (isinstance(halt, Question) or has_arrived)
        reward = packets - self.energy_price_per_mj * energy_mj
        return asked.observation.copy(), reward, has_arrived, is_time_up, info

    def action_masks(self) -> NDArray[np.bool_]:
        """The latest `action_mask`, in the form that MaskablePPO asks for."""
        if self._question is None:
            raise gymnasium.error.ResetNeeded("there is no decision yet; call reset")
        return self._question.action_mask.astype(bool)

    def close(self) -> None:
        episode, self._episode = self._episode, None
        if self._abandon is not None:
            self._abandon()
        if episode is not None:
            episode.join()


def _no_choice(node_count: int) -> Question:
    """Stands in for a decision if primary users block the source throughout an episode."""
    only_wait = np.arange(action_count(node_count)) == 0
    return Question(observation_bounds(node_count)[0], only_wait.astype(np.int8))


def _survey_and_plan(scenario: Scenario) -> tuple[Survey, Plan]:
    backend = backend_of(scenario)
    clock = backend.run_clock()

    async def job() -> Survey:
        async with backend.open_chain(clock) as chain:
            return (await measure_chain(scenario, chain, Observer()))[0]

    survey = clock.run(job())
    return survey, make_plan(scenario, survey)


def _site_follows_seed(scenario: Scenario) -> bool:
    """Whether the seed changes the site itself, so that each seed needs a survey of its own."""
    is_scattered = any(user.density_per_m2 for user in scenario.primary_users)
    return is_scattered or bool(scenario.channel.shadowing_db)


def _usual_price_per_mj(problem: Problem) -> float:
    """The packets that one more millijoule would deliver under the paper's policy."""
    budgets_mw = problem.budget_mw / _PRICE_SPAN, problem.budget_mw * _PRICE_SPAN
    low, high = (
        PLANNERS["paper"](replace(problem, budget_mw=mw)).packets_per_s for mw in budgets_mw
    )
    slope = ((high or 0.0) - (low or 0.0)) / (2 * math.log(_PRICE_SPAN) * problem.budget_mw)
    return max(slope, 0.0)
