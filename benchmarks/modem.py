"""Thresholds, probe accuracy and spectrum of the modem, on simulated radios and one core.

python -m benchmarks.modem [--quick] [--json] [--plot FILE]

It also measures the thresholds of liquid-dsp, and so needs Debian's libliquid-dev.
"""

import argparse
import json
import math
import os
import time
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import signal

from benchmarks import liquid_peer, modem_stress
from sdrrelay.bench.error_tables import SEARCH, packet_trial, probe_errors_db, shannon_snr_db
from sdrrelay.bench.waterfall import Trial, measure_waterfall
from sdrrelay.phy import layout, modem
from sdrrelay.phy.coding import packet_codec
from sdrrelay.phy.constellation import snr_levels
from sdrrelay.phy.mcs import LADDER, Mcs
from sdrrelay.phy.pulse import ROLL_OFF
from sdrrelay.radio.impairments import pass_waveform
from sdrrelay.radio.levels import to_dac
from sdrrelay.units import Samples, from_db, to_db

PACKET_BYTES = 1458
PUBLISHED_DB = {
    "BPSK 1/2": -0.7,
    "QPSK 1/2": 2.3,
    "QPSK 3/4": 4.8,
    "16QAM 1/2": 7.9,
    "16QAM 3/4": 10.9,
    "64QAM 2/3": 15.1,
    "64QAM 3/4": 16.5,
    "64QAM 5/6": 18.0,
    "256QAM 3/4": 21.6,
}
"""Es/N0 for 10% errors in 1458-byte packets with the 802.11 LDPC codes and perfect
synchronisation, interpolated from the Wi-Fi error tables of ns-3 (`error-rate-tables.cc`)."""


def ideal_trial(mcs: int, rng: np.random.Generator) -> Trial:
    """The code and the constellation alone, in white noise of known power."""
    codec = packet_codec(mcs, PACKET_BYTES)

    def trial(snr_db: float) -> float:
        packet = rng.bytes(PACKET_BYTES)
        symbols = codec.encode(packet, 0)
        noise = rng.standard_normal(2 * len(symbols), dtype=np.float32).view(np.complex64)
        symbols += noise * np.float32(math.sqrt(from_db(-snr_db) / 2))
        levels = snr_levels(np.array([from_db(snr_db)]), len(symbols))
        return codec.decode(symbols, levels, 0).packet != packet

    return trial


def liquid_trial(peer: liquid_peer.Flexframe, rng: np.random.Generator) -> Trial:
    return lambda snr_db: not peer.receive(peer.capture(rng.bytes(PACKET_BYTES), snr_db, rng))


def liquid_threshold_db(modulation: str, trials: int, rng: np.random.Generator) -> float:
    guess_db = shannon_snr_db(liquid_peer.SCHEMES[modulation][1]) + 9
    trial = liquid_trial(liquid_peer.Flexframe(modulation), rng)
    return measure_waterfall(trial, guess_db, trials).snr_db(0.1)


def thresholds(scheme: Mcs, trials: int, rng: np.random.Generator) -> dict:
    shannon_db = shannon_snr_db(scheme.bits_per_symbol)
    ideal = measure_waterfall(ideal_trial(scheme.index, rng), shannon_db + 2, trials)
    real = measure_waterfall(packet_trial(scheme.index, PACKET_BYTES, rng), shannon_db + 2, trials)
    return {
        "name": scheme.name,
        "bits_per_symbol": round(scheme.bits_per_symbol, 2),
        "shannon_db": round(shannon_db, 2),
        "published_db": PUBLISHED_DB.get(scheme.name),
        "ideal_db": round(ideal.snr_db(0.1), 2),
        "real_db": round(real.snr_db(0.1), 2),
    }


def timed(action: Callable[[Samples], object], captures: list[Samples]) -> float:
    """Samples per second of CPU time."""
    started_s = time.process_time()
    for capture in captures:
        action(capture)
    return sum(map(len, captures)) / (time.process_time() - started_s)


def probe_accuracy(snr_db: float, trials: int, rng: np.random.Generator) -> dict:
    errors_db = probe_errors_db(snr_db, trials, rng)
    bound_db = 10 / math.log(10) * math.sqrt((1 + 2 / from_db(snr_db)) / layout.KNOWN_SYMBOLS)
    return {
        "snr_db": snr_db,
        "found": round(len(errors_db) / trials, 3),
        "bias_db": round(errors_db.mean(), 3),
        "deviation_db": round(errors_db.std(), 3),
        "over_bound": round(errors_db.std() / bound_db, 2),
    }


def probe_time_us(rng: np.random.Generator) -> dict[str, float]:
    captures = [
        pass_waveform(modem.modulate_probe(1), 10.0, rng, offset_hz=20e3).samples
        for _ in range(200)
    ]

    def cost_us(search: modem.OffsetSearch) -> float:
        rate = timed(lambda capture: modem.measure_probe(capture, 1, search), captures)
        return round(1e6 * len(captures[0]) / rate)

    return {"offset_unknown": cost_us(SEARCH), "known": cost_us(modem.OffsetSearch(1e-3, 0.01))}


def adjacent_channel_db(rng: np.random.Generator) -> float:
    """Power in the channel over that in its neighbour, the worst of probe and bursts.

    A channel is as wide as the signal, 1.35 times the symbol rate, and its neighbour touches it.
    """
    waveforms = [modem.modulate_probe(0)] + [
        modem.modulate_burst(modem.Header(0, 0, scheme.index), [packet])
        for scheme in LADDER
        for packet in (rng.bytes(PACKET_BYTES), bytes(PACKET_BYTES))
    ]
    ratios = []
    for waveform in waveforms:
        fine = signal.resample_poly(np.pad(to_dac(waveform), 32), 4, 1, window=("kaiser", 8.0))
        powers = np.abs(np.fft.fft(fine, 1 << len(fine).bit_length())) ** 2
        channels = np.rint(np.fft.fftfreq(len(powers), 1 / 8) / (1 + ROLL_OFF))
        neighbour = max(powers[channels == 1].sum(), powers[channels == -1].sum())
        ratios.append(powers[channels == 0].sum() / neighbour)
    return round(to_db(min(ratios)), 1)


def measure(quick: bool) -> dict:
    rng = np.random.default_rng(1)
    modem.warm_up()
    schemes = [scheme for scheme in LADDER if scheme.name in PUBLISHED_DB or not quick]
    rows = [thresholds(scheme, 120 if quick else 1000, rng) for scheme in schemes]

    liquid = []
    for modulation, (_, bits) in liquid_peer.SCHEMES.items():
        snr_db = round(liquid_threshold_db(modulation, 60 if quick else 600, rng), 2)
        liquid.append({"name": f"{modulation} Golay", "bits_per_symbol": bits, "real_db": snr_db})

    probes = [probe_accuracy(snr, 300 if quick else 3000, rng) for snr in (-8, *range(-5, 26, 5))]
    mcs = modem_stress.MCS["16QAM 1/2"]
    data_samples = 2 * layout.packet_shape(mcs, PACKET_BYTES).symbols
    result = {
        "backend": "sim",
        "overhead": round(1 - data_samples / modem.burst_samples(mcs, PACKET_BYTES, 1), 3),
        "adjacent_channel_db": adjacent_channel_db(rng),
        "worst_probe_bias_db": max(abs(row["bias_db"]) for row in probes[1:]),
        "worst_probe_over_bound": max(row["over_bound"] for row in probes[1:]),
        "probe_time_us": probe_time_us(rng),
        "schemes": rows,
        "liquid": liquid,
        "probe": probes,
    }
    if not quick:
        result["widest_step_db"] = round(np.diff([row["real_db"] for row in rows]).max(), 2)
        channels = modem_stress.hard_channels(200, rng)
        result["channels"] = [{"channel": name, **row} for name, row in channels.items()]
        result["retries"] = modem_stress.retries(rows[mcs]["real_db"], 100, rng)
    return result


def plot(result: dict, path: Path) -> None:
    """Counted packet errors around each threshold, and rate against SNR."""
    from matplotlib.figure import Figure

    rng = np.random.default_rng(2)
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    curves, rates = figure.subplots(2, sharex=True)

    def draw(row: dict, trial: Trial, offsets_db: np.ndarray, trials: int, colour: str) -> None:
        snrs_db = row["real_db"] + offsets_db
        errors = np.array([np.mean([trial(snr) for _ in range(trials)]) for snr in snrs_db])
        curves.semilogy(snrs_db[errors > 0], errors[errors > 0], ".-", color=colour, lw=1, ms=4)
        place = {"rotation": 90, "ha": "center", "va": "bottom", "size": 7, "color": colour}
        curves.text(snrs_db[1], 1.2, row["name"], **place)

    for row in result["schemes"]:
        trial = packet_trial(modem_stress.MCS[row["name"]], PACKET_BYTES, rng)
        draw(row, trial, np.arange(-0.55, 0.4, 0.15), 250, "C0")
    for row in result["liquid"]:
        peer = liquid_peer.Flexframe(row["name"].split()[0])
        draw(row, liquid_trial(peer, rng), np.arange(-2.0, 1.6, 0.5), 200, "C3")
    published = [row for row in result["schemes"] if row["published_db"] is not None]
    published_db = [row["published_db"] for row in published]
    curves.plot(published_db, [0.1] * len(published), "x", color="C1")
    curves.set(ylabel="Packet error rate", ylim=(3e-3, 9), yticks=[0.01, 0.1, 1])
    curves.set_title(f"{PACKET_BYTES}-byte packets, simulated radios")

    bits = np.linspace(0.2, 6.5, 100)
    rates.plot([shannon_snr_db(b) for b in bits], bits, "k", lw=1, label="Shannon limit")
    for rows, key, style, label in (
        (result["schemes"], "real_db", "C0o-", "sdrrelay: own synchronisation, Pluto impairments"),
        (published, "published_db", "C1x", "802.11 LDPC, published: perfect synchronisation"),
        (result["liquid"], "real_db", "C3s-", "liquid-dsp flexframe, Golay: noise only"),
    ):
        points = [row[key] for row in rows], [row["bits_per_symbol"] for row in rows]
        rates.plot(*points, style, label=label, lw=1, ms=5)
    rates.set(xlabel="Es/N0 (dB)", ylabel="Bits per data symbol at 10% errors", xlim=(-6.5, 23))
    rates.legend()
    curves.grid(alpha=0.3)
    rates.grid(alpha=0.3)
    figure.savefig(path, dpi=90)


def show(result: dict) -> None:
    for name, value in result.items():
        if not isinstance(value, list):
            print(f"{name}: {value}")
    for name, rows in result.items():
        if isinstance(rows, list):
            lines = [list(rows[0])]
            lines += [["-" if cell is None else str(cell) for cell in row.values()] for row in rows]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            print(f"\n{name}")
            for line in lines:
                print("  ".join(map(str.rjust, line, widths)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="fewer trials, schemes and channels")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw the error curves")
    arguments = parser.parse_args()
    result = measure(arguments.quick)
    if arguments.json:
        print(json.dumps(result, indent=2))
    else:
        show(result)
    if arguments.plot is not None:
        plot(result, arguments.plot)


if __name__ == "__main__":
    main()
