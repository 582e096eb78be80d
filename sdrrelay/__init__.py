"""Cognitive multi-hop relaying on ADALM-Pluto radios, real or simulated.

The names here are the public API; every submodule is private.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from sdrrelay.errors import InputError, RunError

if TYPE_CHECKING:
    from sdrrelay.api import campaign, plan, run, sense, survey
    from sdrrelay.engine.env_policy import EnvPolicy
    from sdrrelay.engine.policy import (
        Broadcast,
        BurstOutcome,
        NodePlan,
        Pass,
        Policy,
        Probe,
        Send,
        Turn,
        Wait,
    )
    from sdrrelay.learning.environment import make_env
    from sdrrelay.paper.evaluate import evaluate
    from sdrrelay.phy.own_detector import Detector
    from sdrrelay.reports import write_report as report
    from sdrrelay.routing.job import choose_route as route

__all__ = [
    "Broadcast",
    "BurstOutcome",
    "Detector",
    "EnvPolicy",
    "InputError",
    "NodePlan",
    "Pass",
    "Policy",
    "Probe",
    "RunError",
    "Send",
    "Turn",
    "Wait",
    "campaign",
    "evaluate",
    "make_env",
    "plan",
    "report",
    "route",
    "run",
    "sense",
    "survey",
]

# Where each name is defined. It is imported on first use, because the numerical libraries take
# seconds to import.
_HOMES = {
    "Detector": "phy.own_detector:Detector",
    "EnvPolicy": "engine.env_policy:EnvPolicy",
    "evaluate": "paper.evaluate:evaluate",
    "make_env": "learning.environment:make_env",
    "report": "reports:write_report",
    "route": "routing.job:choose_route",
    **{name: f"api:{name}" for name in ("campaign", "plan", "run", "sense", "survey")},
    **{name: f"engine.policy:{name}" for name in ("Policy", "NodePlan", "Turn", "BurstOutcome")},
    **{name: f"engine.policy:{name}" for name in ("Broadcast", "Pass", "Probe", "Send", "Wait")},
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"{__name__}.{_HOMES[name]}")


def __dir__() -> list[str]:
    return __all__
