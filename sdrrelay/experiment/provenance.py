"""Where a result came from: time, software, radios, and what really crossed the air."""

import platform
from functools import cache
from importlib.metadata import version

from sdrrelay.clock import WallClock
from sdrrelay.results.summary import PowerScale, Provenance, RadioEntry
from sdrrelay.scenario.backends import Medium
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.chain import Chain

_WIRED = (
    *("availability", "SNR reports", "acknowledgements", "token", "queue lengths"),
    *("power price", "sequence numbers of retries", "quiet periods", "plans", "logs"),
    "a file, to the source and from the destination",
)
"""What travels on the wire instead of the air. "Power price" is the stored name of the power level.
"""
_version = cache(version)  # it reads the disk, and a run saves its summary every second


def provenance(scenario: Scenario, chain: Chain | None, started_utc: str) -> Provenance:
    backend = backend_of(scenario)
    packages = ["sdrrelay", "numpy", "scipy", "numba", *backend.packages]
    radios, clock = (chain.radios, chain.clock) if chain else ((), None)
    medium = None if chain is None else backend.medium(radios)
    played = ["primary users"] if any(user.played for user in scenario.primary_users) else []
    scale = PowerScale.CALIBRATED if chain and chain.calibrated else PowerScale.NOMINAL
    return Provenance(
        started_utc=started_utc,
        versions={"python": platform.python_version()} | {p: _version(p) for p in packages},
        medium=medium,
        radios=[RadioEntry.model_validate(radio.info) for radio in radios],
        radiated=["probes", "payload", *played] if medium is Medium.RADIOS else [],
        wired=list(_WIRED),
        injected=list(chain.injected) if chain else [],
        power_scale=scale if scenario.radio.traits.physical else PowerScale.SIMULATED,
        monotonic_origin_s=clock.origin_s if isinstance(clock, WallClock) else None,
        clock_uncertainty_s=chain.equipment.clock_uncertainty_s() if chain else 0.0,
    )
