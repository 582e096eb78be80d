"""Measures the tables that the planner and the `link` backend use in place of the modem.

Every trial sends a real waveform between two newly drawn simulated Plutos with the default
impairments, to a receiver that knows neither the arrival time nor the carrier offset.
"""

import math
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from sdrrelay.bench.waterfall import Trial, measure_waterfall
from sdrrelay.phy import modem
from sdrrelay.phy.layout import MAX_PACKET_BYTES
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.tables import FORMAT_VERSION, ErrorTables, ProbeTable, SchemeTable
from sdrrelay.radio.impairments import DEFAULT_IMPAIRMENTS, pass_waveform
from sdrrelay.units import Floats, Samples, to_db

SEARCH = modem.OffsetSearch(limit_cps=50e-6 * 915e6 / 2e6)
"""The carrier offsets of two crystals at opposite limits, at the default frequency and rate."""
PACKET_BYTES = (1, 5, 12, 24, 48, 110, 230, 600, 1462, 3500, MAX_PACKET_BYTES)
PROBE_SNRS_DB = (-12, -11, -10, -9, -8, -6, -3, 0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60)
STEPS = len(LADDER) * len(PACKET_BYTES) + len(PROBE_SNRS_DB) + 1

Propagation = Callable[[Samples, float, np.random.Generator], Samples]
"""Turns a waveform and an SNR in dB into a capture."""


def default_link(waveform: Samples, snr_db: float, rng: np.random.Generator) -> Samples:
    return pass_waveform(waveform, snr_db, rng).samples


def shannon_snr_db(bits_per_symbol: float) -> float:
    """The Shannon limit: the lowest Es/N0 at which this many bits per symbol can be carried.

    >>> shannon_snr_db(1.0)
    0.0
    """
    return to_db(math.pow(2.0, bits_per_symbol) - 1.0)


def packet_trial(
    mcs: int,
    packet_bytes: int,
    rng: np.random.Generator,
    link: Propagation = default_link,
    search: modem.OffsetSearch = SEARCH,
    packet_count: int = 1,
) -> Trial:
    """A trial that sends one burst of random packets, and returns the share that was lost."""

    def trial(snr_db: float) -> float:
        header = modem.Header(int(rng.integers(16)), int(rng.integers(1 << 16)), mcs)
        packets = [rng.bytes(packet_bytes) for _ in range(packet_count)]
        capture = link(modem.modulate_burst(header, packets), snr_db, rng)
        received = modem.receive_burst(capture, header.sender, search).packets
        return 1.0 - sum(a == b for a, b in zip(packets, received, strict=False)) / packet_count

    return trial


def probe_errors_db(snr_db: float, trials: int, rng: np.random.Generator) -> Floats:
    """Send `trials` probes, and return the error of the SNR estimate for each that is detected."""
    errors_db = []
    for sender in rng.integers(16, size=trials).tolist():
        capture = default_link(modem.modulate_probe(sender), snr_db, rng)
        reading = modem.measure_probe(capture, sender, SEARCH)
        if reading is not None:
            errors_db.append(reading.snr_db - snr_db)
    return np.array(errors_db)


def measure_tables(trials: int, seed: int, advance: Callable[[], object]) -> ErrorTables:
    """Measure all tables. `advance` is called `STEPS` times, to drive a progress bar."""
    rng = np.random.default_rng(seed)
    schemes: list[SchemeTable] = []
    for scheme in LADDER:
        fits = []
        for size in PACKET_BYTES:
            guess_db = shannon_snr_db(scheme.bits_per_symbol) + 2.0
            # Long packets have steeper error curves, so fewer trials locate them just as
            # accurately.
            count = round(trials * min(max(math.sqrt(1462 / size), 0.4), 2.0))
            fits.append(measure_waterfall(packet_trial(scheme.index, size, rng), guess_db, count))
            advance()
        schemes.append(
            {
                "name": scheme.name,
                "packet_bytes": PACKET_BYTES,
                "median_db": [round(fit.median_db, 2) for fit in fits],
                "width_db": [round(fit.width_db, 3) for fit in fits],
            }
        )
    return {
        "format_version": FORMAT_VERSION,
        "backend": "sim",
        "trials": trials,
        "seed": seed,
        "impairments": asdict(DEFAULT_IMPAIRMENTS),
        "schemes": schemes,
        "probe": _measure_probe(4 * trials, rng, advance),
    }


def _measure_probe(
    trials: int, rng: np.random.Generator, advance: Callable[[], object]
) -> ProbeTable:
    found = measure_waterfall(lambda snr_db: 1 - len(probe_errors_db(snr_db, 1, rng)), -10, trials)
    advance()
    errors_db = []
    for snr_db in PROBE_SNRS_DB:
        errors_db.append(probe_errors_db(snr_db, trials, rng))
        advance()
    return {
        "median_db": round(found.median_db, 2),
        "width_db": round(found.width_db, 3),
        "snr_db": PROBE_SNRS_DB,
        "bias_db": [round(float(errors.mean()), 3) for errors in errors_db],
        "deviation_db": [round(float(errors.std(ddof=1)), 3) for errors in errors_db],
    }
