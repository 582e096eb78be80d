"""The parts of the modem benchmark that `--quick` leaves out: hard channels, and retries."""

import math
from functools import partial

import numpy as np

from sdrrelay.bench.error_tables import SEARCH, default_link, packet_trial, shannon_snr_db
from sdrrelay.bench.waterfall import measure_waterfall
from sdrrelay.phy import modem
from sdrrelay.phy.mcs import LADDER
from sdrrelay.radio.impairments import Echo, Impairments, pass_waveform
from sdrrelay.units import Samples, from_db

PACKET_BYTES = 1458
SAMPLE_RATE_HZ = 2e6
MCS = {scheme.name: scheme.index for scheme in LADDER}
WIDE = modem.OffsetSearch(50e-6 * 2.45e9 / SAMPLE_RATE_HZ)
MOST_TRIES = 4


def _through(waveform: Samples, snr_db: float, rng: np.random.Generator, **settings) -> Samples:
    return pass_waveform(waveform, snr_db, rng, **settings).samples


def _worst_crystals(waveform: Samples, snr_db: float, rng: np.random.Generator) -> Samples:
    offset_hz = rng.choice([-1, 1]) * 50e-6 * 2.45e9
    return _through(waveform, snr_db, rng, offset_hz=offset_hz, center_frequency_hz=2.45e9)


def _fading(waveform: Samples, snr_db: float, rng: np.random.Generator) -> Samples:
    """Rayleigh fading at 2 Hz, scaled to unit power over the burst, between the worst crystals."""
    knots = np.linspace(0, len(waveform), 64)
    dopplers_cps = 2.0 / SAMPLE_RATE_HZ * np.cos(2 * np.pi * rng.random(16))
    gains = np.exp(2j * np.pi * (knots[:, None] * dopplers_cps + rng.random(16))).sum(axis=1)
    gains /= np.sqrt(np.mean(np.abs(gains) ** 2))
    faded = waveform * np.interp(np.arange(len(waveform)), knots, gains)
    return _worst_crystals(faded.astype(np.complex64), snr_db, rng)


def _overlap(waveform: Samples, snr_db: float, rng: np.random.Generator) -> Samples:
    """Another sender's burst, 10 dB over the noise, on a tenth of the packet."""
    other = modem.modulate_burst(modem.Header(99, 0, MCS["QPSK 1/2"]), [rng.bytes(PACKET_BYTES)])
    count = len(waveform) // 10
    first = int(rng.integers(len(waveform) // 4, len(waveform) - count))
    turns = np.exp(2j * np.pi * rng.uniform(-0.02, 0.02) * np.arange(count))
    mixed = waveform.copy()
    mixed[first : first + count] += math.sqrt(from_db(10.0 - snr_db)) * other[:count] * turns
    # Halved, so that the sum does not clip in the sender's converter.
    return _through(mixed / np.float32(2), snr_db + 20 * math.log10(2), rng)


_POOR = Impairments(dc_offset_dbfs=-25.0, image_rejection_db=25.0, phase_noise_deg=1.0)
CHANNELS = {
    "default": (default_link, SEARCH),
    "50 ppm at 2.45 GHz": (_worst_crystals, WIDE),
    "the same, 20 ms, fading at 2 Hz": (_fading, WIDE),
    "echoes of 100 and 300 ns": (
        partial(_through, echoes=(Echo(100e-9, -6.0), Echo(300e-9, -12.0))),
        SEARCH,
    ),
    "echo of 1.5 symbols at -10 dB": (partial(_through, echoes=(Echo(1.5e-6, -10.0),)), SEARCH),
    "DC -25 dBFS, image 25 dB, 1° jitter": (partial(_through, impairments=_POOR), SEARCH),
    "a tenth overlapped at 10 dB INR": (_overlap, SEARCH),
}


def hard_channels(trials: int, rng: np.random.Generator) -> dict[str, dict[str, float]]:
    """Es/N0 for 10% packet errors on each channel."""
    results: dict[str, dict[str, float]] = {}
    for channel, (link, search) in CHANNELS.items():
        for name in ("BPSK 1/4", "QPSK 1/2", "16QAM 1/2", "64QAM 3/4"):
            count = 1
            while link is _fading and modem.burst_samples(MCS[name], PACKET_BYTES, count) < 40_000:
                count += 1
            trial = packet_trial(MCS[name], PACKET_BYTES, rng, link, search, count)
            guess_db = shannon_snr_db(LADDER[MCS[name]].bits_per_symbol) + 3
            fit = measure_waterfall(trial, guess_db, trials)
            results.setdefault(channel, {})[name] = round(fit.snr_db(0.1), 2)
    return results


def retries(threshold_db: float, trials: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """16QAM 1/2 goodput, as a share of that without errors, when the SNR falls short.

    Selective repeat is played with 13 packets of one codeword each, and is charged nothing for
    their CRCs or for the longer acknowledgement.
    """
    mcs = MCS["16QAM 1/2"]

    def goodput(snr_db: float, sizes: list[int], combine: bool) -> float:
        delivered = samples = 0
        for _ in range(trials):
            waiting, soft = [rng.bytes(size) for size in sizes], ()
            for _ in range(MOST_TRIES):
                burst = modem.modulate_burst(modem.Header(0, 0, mcs), waiting)
                samples += len(burst)
                result = modem.receive_burst(default_link(burst, snr_db, rng), 0, SEARCH, soft)
                soft = result.soft if combine else ()
                waiting = [packet for packet in waiting if packet not in result.packets]
                if not waiting:
                    delivered += 1
                    break
        return round(delivered * modem.burst_samples(mcs, sizes[0], len(sizes)) / samples, 2)

    return [
        {
            "shortfall_db": shortfall_db,
            "plain": goodput(threshold_db - shortfall_db, [PACKET_BYTES], False),
            "selective_repeat": goodput(threshold_db - shortfall_db, [108] * 13, False),
            "soft_combining": goodput(threshold_db - shortfall_db, [PACKET_BYTES], True),
        }
        for shortfall_db in (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
    ]
