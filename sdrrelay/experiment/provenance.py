"""Where a result came from: time, software, radios, and what really crossed the air."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from sdrrelay.clock import WallClock
from sdrrelay.scenario.backends import Medium
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.chain import Chain

_WIRED = (
    "availability",
    "SNR reports",
    "acknowledgements",
    "token",
    "queue lengths",
    "power price",
    "sequence numbers of retries",
    "file size",
)


def provenance(scenario: Scenario, chain: Chain | None, started_utc: str) -> dict[str, Any]:
    backend = backend_of(scenario)
    packages = ["sdrrelay", "numpy", "scipy", "numba", *backend.packages]
    infos = [radio.info for radio in chain.radios] if chain else []
    medium = None if chain is None else backend.medium(chain.radios)
    played = ["primary users"] * any(user.uri or user.serial for user in scenario.primary_users)
    return {
        "started_utc": started_utc,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
        "medium": medium,
        "radios": [asdict(info) for info in infos],
        "radiated": ["probes", "payload", *played] if medium is Medium.RADIOS else [],
        "wired": _WIRED,
        "injected": chain.injected if chain else [],
        "power_scale": _power_scale(scenario, chain),
        "monotonic_origin_s": chain.clock.origin_s
        if chain and isinstance(chain.clock, WallClock)
        else None,
    }


def _power_scale(scenario: Scenario, chain: Chain | None) -> str:
    if not scenario.radio.traits.physical:
        return "simulated"
    return "calibrated" if chain and chain.calibrated else "nominal"
