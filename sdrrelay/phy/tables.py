"""The modem's error rates, measured between two simulated Plutos with the default impairments.

`sdrrelay tables --write` measures them and writes `error_tables.json`. Each curve of error rate
against SNR (a waterfall) is stored as the median and width of a normal distribution function. Every
SNR is Es/N0 in dB, and may be one number or an array.
"""

import json
import math
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal, TypedDict, TypeVar, cast

import numpy as np
from scipy.special import ndtr, ndtri

from sdrrelay.phy.layout import CRC_BYTES, header_groups, packet_shape
from sdrrelay.units import Floats

TABLES_PATH = Path(__file__).with_name("error_tables.json")
FORMAT_VERSION = 1

# The header's waterfall for each header length in groups, as (median, width). Each was fitted to
# 2000 trials, and a test checks that the modem still matches it.
_HEADER_WATERFALLS_DB = {4: (-0.8, 0.76), 12: (-5.5, 0.91), 32: (-9.2, 1.3)}

_Values = TypeVar("_Values", float, Floats)


class SchemeTable(TypedDict):
    """The waterfall of one scheme at each measured packet size."""

    name: str
    packet_bytes: Sequence[int]
    median_db: list[float]
    width_db: list[float]


class ProbeTable(TypedDict):
    """The waterfall of finding a probe, and the error of its reading at each of `snr_db`."""

    median_db: float
    width_db: float
    snr_db: Sequence[float]
    bias_db: list[float]
    deviation_db: list[float]


class ErrorTables(TypedDict):
    format_version: int
    backend: str
    trials: int
    seed: int
    impairments: dict[str, float]
    schemes: list[SchemeTable]
    probe: ProbeTable


@cache
def _tables() -> ErrorTables:
    return cast(ErrorTables, json.loads(TABLES_PATH.read_bytes()))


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


def packet_error_rate(mcs: int, snr_db: _Values, packet_bytes: int) -> _Values:
    """Chance that a packet's first try is lost, to any cause: Φ((median − SNR) / width)."""
    median_db, width_db = _waterfall(mcs, packet_bytes)
    return cast(_Values, ndtr((median_db - snr_db) / width_db))


def required_snr_db(mcs: int, error_rate: float, packet_bytes: int) -> float:
    """The inverse of `packet_error_rate`."""
    median_db, width_db = _waterfall(mcs, packet_bytes)
    return median_db - width_db * float(ndtri(error_rate))


def header_probability(mcs: int, snr_db: _Values) -> _Values:
    """Chance that one preamble is found and the header after it is read."""
    median_db, width_db = _HEADER_WATERFALLS_DB[header_groups(mcs)]
    return cast(_Values, ndtr((snr_db - median_db) / width_db))


def probe_detection_probability(snr_db: _Values) -> _Values:
    """Chance that `measure_probe` finds a probe."""
    probe = _tables()["probe"]
    return cast(_Values, ndtr((snr_db - probe["median_db"]) / probe["width_db"]))


@cache
def _probe_column(name: Literal["snr_db", "bias_db", "deviation_db"]) -> Floats:
    return np.array(_tables()["probe"][name], dtype=np.float64)


def probe_bias_db(snr_db: _Values) -> _Values:
    """Mean of a found probe's reading minus the true SNR.

    The radios' impairments limit the reading, so it does not rise beyond the table's highest SNR.
    """
    grid_db = _probe_column("snr_db")
    beyond_db = np.maximum(snr_db - grid_db[-1], 0.0)
    return cast(_Values, np.interp(snr_db, grid_db, _probe_column("bias_db")) - beyond_db)


def probe_deviation_db(snr_db: _Values) -> _Values:
    """Standard deviation of a found probe's reading."""
    deviation_db: Any = np.interp(snr_db, _probe_column("snr_db"), _probe_column("deviation_db"))
    return cast(_Values, deviation_db)
