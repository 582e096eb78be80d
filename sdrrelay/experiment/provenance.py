"""Where a result came from: time, software, radios, and what really crossed the air."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from sdrrelay.clock import WallClock
from sdrrelay.experiment.chain import Chain
from sdrrelay.experiment.schema.scenario import Scenario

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
    backend = scenario.radio.backend
    packages = ["sdrrelay", "numpy", "scipy", "numba"]
    packages += ["pyadi-iio", "pylibiio"] if backend == "pluto" else []
    infos = [radio.info for radio in chain.radios] if chain else []
    physical = backend == "pluto" and any(not info.emulated for info in infos)
    medium = {"sim": "simulated samples", "link": "error tables", "pluto": "virtual Plutos"}[
        backend
    ]
    return {
        "started_utc": started_utc,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
        "medium": "radios" if physical else medium if chain else None,
        "radios": [asdict(info) for info in infos],
        "radiated": ["probes", "payload"] if physical else [],
        "wired": _WIRED,
        "injected": chain.injected if chain else [],
        "power_scale": (
            "simulated"
            if backend != "pluto"
            else "calibrated"
            if chain and chain.calibrated
            else "nominal"
        ),
        "monotonic_origin_s": chain.clock.origin_s
        if chain and isinstance(chain.clock, WallClock)
        else None,
    }
