"""Cognitive multi-hop relaying on ADALM-Pluto radios, real or simulated.

The names here are the public API; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sdrrelay.errors import InputError, RunError

if TYPE_CHECKING:
    from sdrrelay.bench.sense import sense
    from sdrrelay.engine.policy import NodePlan, Pass, Policy, Probe, Send, Turn, Wait
    from sdrrelay.experiment.campaign.driver import run_campaign as campaign
    from sdrrelay.experiment.evaluate import evaluate
    from sdrrelay.experiment.jobs import plan, run, survey
    from sdrrelay.experiment.report import write_report as report

__all__ = [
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
    "plan",
    "report",
    "run",
    "sense",
    "survey",
]

# Loaded on first use, because the numerical libraries take seconds to import.
_HOMES = {
    "campaign": "experiment.campaign.driver:run_campaign",
    "evaluate": "experiment.evaluate:evaluate",
    "report": "experiment.report:write_report",
    "sense": "bench.sense:sense",
    **{name: f"experiment.jobs:{name}" for name in ("plan", "run", "survey")},
    **{
        name: f"engine.policy:{name}"
        for name in ("NodePlan", "Pass", "Policy", "Probe", "Send", "Turn", "Wait")
    },
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
