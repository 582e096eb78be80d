"""`make_env`, which checks a scenario and builds the Gymnasium environment for it."""

import math
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.learning.episode import AskingPolicy
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import traffic_key
from sdrrelay.testbed.preflight import check_scenario
from sdrrelay.testbed.site_notes import site_warnings

if TYPE_CHECKING:
    from sdrrelay.learning.relay_env import RelayEnv


def make_env(
    scenario: Path | str | Mapping[str, object],
    overrides: Overrides = (),
    *,
    energy_price_per_mj: float | None = None,
) -> "RelayEnv":
    """Make a Gymnasium environment in which an agent takes the place of the scenario's policy.

    `scenario` is a YAML file or a mapping, and `overrides` changes its keys, as for `run`. The
    backend must be `link` or `sim`. An episode is one run, and a step is one decision of the node
    that holds the token. No file is written.

    The reward is the number of packets delivered, less `energy_price_per_mj` times the energy
    spent. By default, that price is the number of packets that one more millijoule would deliver
    under the `paper` policy. docs/gymnasium.md describes the observations and the actions.
    """
    if find_spec("gymnasium") is None:
        raise InputError("make_env needs Gymnasium; run `pip install 'sdrrelay[gymnasium]'`")
    from gymnasium.envs.registration import EnvSpec

    from sdrrelay.learning.relay_env import RelayEnv

    if energy_price_per_mj is not None and not 0 <= energy_price_per_mj < math.inf:
        raise InputError(f"energy_price_per_mj is {energy_price_per_mj}; give a number from 0 up")
    loaded = load_scenario(scenario, overrides, check_files=True)
    _check_repeatable(loaded)
    asking = with_overrides(loaded, {"policy.name": AskingPolicy})
    env = RelayEnv(check_scenario(asking), energy_price_per_mj)
    for text in site_warnings(asking):
        warnings.warn(text, stacklevel=2)
    arguments: dict[str, object] = {"scenario": scenario, "overrides": overrides}
    arguments["energy_price_per_mj"] = env.energy_price_per_mj
    env.spec = EnvSpec("sdrrelay/Relay-v0", entry_point="sdrrelay:make_env", kwargs=arguments)
    return env


def _check_repeatable(scenario: Scenario) -> None:
    """Refuse radios and traffic that run in real time, since an episode pauses at every step."""
    if scenario.radio.traits.real_time:
        raise InputError(
            f"radio.backend: `{scenario.radio.backend}` runs in real time, and cannot wait for an "
            "agent's step; train on `link` or `sim`, and then run the agent on radios as an "
            "sdrrelay.EnvPolicy"
        )
    for direction, flow in scenario.traffic.flows.items():
        if flow.is_live:
            raise InputError(
                f"{traffic_key(direction)}: the live traffic of a tunnel, a pipe or a device "
                "cannot be repeated in every episode; use a plain file, a trace or another model"
            )
