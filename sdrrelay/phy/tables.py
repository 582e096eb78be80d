"""The modem's measured behaviour between two simulated Plutos with the default impairments.

`sdrrelay tables --write` measures it and writes `error_tables.json`. Every SNR is Es/N0 in dB,
and may be one number or an array.
"""

import json
import math
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, overload

import numpy as np
from scipy.special import ndtr, ndtri

from sdrrelay.phy.layout import CRC_BYTES, packet_shape
from sdrrelay.units import Floats

TABLES_PATH = Path(__file__).with_name("error_tables.json")
FORMAT_VERSION = 1


@cache
def _tables() -> Any:
    return json.loads(TABLES_PATH.read_text(encoding="utf-8"))


@lru_cache(maxsize=1024)
def _waterfall(mcs: int, packet_bytes: int) -> tuple[float, float]:
    """Median and width in dB, interpolated between the measured packet sizes."""
    packet_shape(mcs, packet_bytes)  # refuses what the modem cannot send
    scheme = _tables()["schemes"][mcs]
    sizes = np.log(np.add(scheme["packet_bytes"], CRC_BYTES))
    size = math.log(packet_bytes + CRC_BYTES)
    return (
        float(np.interp(size, sizes, scheme["median_db"])),
        float(np.interp(size, sizes, scheme["width_db"])),
    )


@overload
def packet_error_rate(mcs: int, snr_db: float, packet_bytes: int) -> float: ...
@overload
def packet_error_rate(mcs: int, snr_db: Floats, packet_bytes: int) -> Floats: ...
def packet_error_rate(mcs: int, snr_db: float | Floats, packet_bytes: int) -> Any:
    """Chance that a packet's first try is lost, to any cause: Φ((median − SNR) / width)."""
    median_db, width_db = _waterfall(mcs, packet_bytes)
    return ndtr((median_db - snr_db) / width_db)


def required_snr_db(mcs: int, error_rate: float, packet_bytes: int) -> float:
    """The inverse of `packet_error_rate`."""
    median_db, width_db = _waterfall(mcs, packet_bytes)
    return median_db - width_db * float(ndtri(error_rate))


@overload
def probe_detection_probability(snr_db: float) -> float: ...
@overload
def probe_detection_probability(snr_db: Floats) -> Floats: ...
def probe_detection_probability(snr_db: float | Floats) -> Any:
    """Chance that `measure_probe` finds a probe."""
    probe = _tables()["probe"]
    return ndtr((snr_db - probe["median_db"]) / probe["width_db"])


@cache
def _probe_column(name: str) -> Floats:
    return np.array(_tables()["probe"][name], dtype=np.float64)


@overload
def probe_bias_db(snr_db: float) -> float: ...
@overload
def probe_bias_db(snr_db: Floats) -> Floats: ...
def probe_bias_db(snr_db: float | Floats) -> Any:
    """Mean of a found probe's reading minus the true SNR.

    The radios' own flaws cap the reading, so beyond the table it stays where it is.
    """
    grid_db = _probe_column("snr_db")
    beyond_db = np.maximum(snr_db - grid_db[-1], 0.0)
    return np.interp(snr_db, grid_db, _probe_column("bias_db")) - beyond_db


@overload
def probe_deviation_db(snr_db: float) -> float: ...
@overload
def probe_deviation_db(snr_db: Floats) -> Floats: ...
def probe_deviation_db(snr_db: float | Floats) -> Any:
    """Standard deviation of a found probe's reading."""
    return np.interp(snr_db, _probe_column("snr_db"), _probe_column("deviation_db"))
