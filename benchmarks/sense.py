"""Measures the energy detector: speed, ROC, and the two probabilities on a flawed receiver.

    python -m benchmarks.sense [--plot docs/images/roc.png]

The signals are synthetic. Times are CPU time on one core.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

from sdrrelay.output.plots import COLOURS, GREY, label_axes, new_figure
from sdrrelay.phy.detection_theory import threshold_for
from sdrrelay.phy.detector import EnergyDetector, draw_sensed
from sdrrelay.recordings.sense import sense
from sdrrelay.scenario.sensing import SensingSection
from sdrrelay.units import from_db
from tests.support.band_traffic import spikes
from tests.support.sensing_signals import (
    CENTER_HZ,
    SAMPLE_RATE_HZ,
    FlawedReceiver,
    amplitude,
    band,
    tone,
    white,
)

DESIGN = SensingSection().design(SAMPLE_RATE_HZ, CENTER_HZ)
COUNT = DESIGN.window_samples
TARGET_MS_PER_S = 50.0
PEER_THRESHOLD = 20.0  # times the noise, in the example detector of CRTS
CONFIDENCE = 0.99


def busy_probability(count, threshold, snr):
    """Q(N, Nλ/(1+γ)) for a Gaussian signal; without a signal, the false-alarm probability."""
    return stats.gamma.sf(count * threshold / (1.0 + snr), count)


def file_speeds(rng):
    """MS/s of `sense` on 2**25 samples in each raw format, read from the page cache."""
    count = 2**20
    piece = white(rng, count) + 10 * (np.arange(count) % 2**16 < 2**14) * tone(count, 0.1)
    parts = piece.astype(np.complex64).view(np.float32)
    stored = {
        "cf32": parts,
        "ci16": (parts * 200).astype("<i2"),
        "ci8": (parts * 6).astype("i1"),
        "cu8": (parts * 6 + 128).astype("u1"),
    }
    speeds = {}
    for name, values in stored.items():
        speeds[name], result = timed_sense(values, name)
        print(f"sense {name:<5}{speeds[name]:5.0f} MS/s, {len(result.bursts)} of 512 bursts")
    return speeds


def hard_speeds(rng):
    """MS/s on 2**25 samples of ci16 that keep each of the judgements at work."""
    count = 2**20
    times = np.arange(count)
    signals = {
        "frames": 100 * (times % 2048 < 1600) * white(rng, count),
        "keyed": 10 * (times % 512 < 256) * (times % 2**16 < 2**15) * tone(count, 0.1),
        "spikes": 10 * spikes(rng, count, 300, 12, regular=False),
        "carrier": 3 * tone(count, 0.125) + 5,
    }
    speeds = {}
    for name, samples in signals.items():
        parts = (white(rng, count) + samples).astype(np.complex64).view(np.float32)
        speeds[name], result = timed_sense((parts * 30).astype("<i2"), "ci16")
        print(f"sense {name:<8}{speeds[name]:5.0f} MS/s, duty cycle {result.duty_cycle:.3f}")
    return speeds


def timed_sense(values, suffix):
    """The best MS/s of three runs on these values repeated 32 times, and the result."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"bursts.{suffix}"
        with path.open("wb") as file:
            file.writelines([values.tobytes()] * 32)
        times_s = []
        for _ in range(3):
            start_s = time.process_time()
            result = sense(path)
            times_s.append(time.process_time() - start_s)
    return result.recording.sample_count / min(times_s) / 1e6, result


def call_times(rng):
    detector, samples = EnergyDetector(DESIGN, 0.0), white(rng, COUNT)
    calls = {
        f"update of {COUNT} samples": lambda: detector.update(samples),
        "draw_sensed": lambda: draw_sensed(DESIGN, 0.5, rng),
    }
    for name, call in calls.items():
        start_s = time.process_time()
        for _ in range(2000):
            call()
        print(f"{name}: {(time.process_time() - start_s) / 2000 * 1e6:.0f} µs")


def powers(rng, snr, trials):
    detector = EnergyDetector(DESIGN, 0.0)
    gain = np.float32((1 + snr) ** 0.5)
    outcomes = (detector.update(gain * white(rng, COUNT)) for _ in range(trials))
    return np.array([from_db(sensed.energy_db + sensed.floor_dbfs) for sensed in outcomes])


def roc(rng, axes, trials=5000):
    """Both measured probabilities at thresholds from the closed form, in white noise."""
    count = DESIGN.independent_samples
    thresholds = [threshold_for(count, p) for p in (0.003, 0.01, 0.03, 0.1, 0.3, 0.6)]
    curve = [threshold_for(count, p) for p in np.geomspace(1e-3, 0.999, 100)]
    inside = []

    def measure(snr):
        hits = (powers(rng, snr, trials)[:, None] > thresholds).sum(axis=0)
        bounds = np.array([stats.binomtest(k, trials).proportion_ci(CONFIDENCE) for k in hits]).T
        theory = [busy_probability(count, threshold, snr) for threshold in thresholds]
        inside.extend((bounds[0] <= theory) & (theory <= bounds[1]))
        return hits / trials, np.abs(bounds - hits / trials)

    false_alarms, x_errors = measure(0.0)
    for colour, snr_db in zip(COLOURS, (-11, -13, -16), strict=False):
        snr = from_db(snr_db)
        detections, y_errors = measure(snr)
        theory = [[busy_probability(count, t, s) for t in curve] for s in (0.0, snr)]
        axes.semilogx(*theory, color=colour, label=f"{snr_db} dB")
        axes.errorbar(false_alarms, detections, y_errors, x_errors, "o", color=colour, ms=3)
    title = f"ROC, N = {count}: closed form, and measured"
    label_axes(axes, "False-alarm probability", "Detection probability", title)
    print(f"ROC: closed form within the 99% interval at {sum(inside)} of {len(inside)} points")


def sensitivity(rng, axes, trials=300):
    """Detection against SNR, for the default threshold and for twenty times the noise."""
    fine_db = np.linspace(-12, 18, 600)
    points_db = [-11, -9, -8, -7.5, -7, -6.5, -6, -5, -3, 0, 4, 8, 12, 12.6, 12.8, 13, 14, 17]
    measured = [powers(rng, from_db(snr_db), trials) for snr_db in points_db]
    rules = {"this detector": DESIGN.threshold, "20 times the noise": PEER_THRESHOLD}
    for colour, (name, threshold) in zip(COLOURS, rules.items(), strict=False):
        count = DESIGN.independent_samples
        theory = np.array([busy_probability(count, threshold, from_db(db)) for db in fine_db])
        axes.plot(fine_db, theory, color=colour, label=name)
        axes.plot(points_db, [np.mean(p > threshold) for p in measured], "o", color=colour, ms=3)
        print(f"{name}: 99% detection from {fine_db[np.argmax(theory >= 0.99)]:.1f} dB")
    axes.axvline(DESIGN.targets.min_snr_db, color=GREY, linestyle=":", label="min_snr_db")
    label_axes(axes, "SNR (dB)", "Detection probability", "Sensitivity with the floor known")


def flawed(rng, periods=5000):
    """Every flaw, from a calibrated floor. The weakest user is on at first and 80% of the time."""
    users = {
        "wideband": lambda: white(rng, COUNT),
        "tone at 420 kHz": lambda: tone(COUNT, 0.21),
        "20 kHz wide at -200 kHz": lambda: band(rng, COUNT, -0.1, 0.01),
        "400 kHz wide, centred": lambda: band(rng, COUNT, 0.0, 0.2),
        "200 kHz wide, centred": lambda: band(rng, COUNT, 0.0, 0.1),
        "100 kHz wide, centred": lambda: band(rng, COUNT, 0.0, 0.05),
        "100 kHz wide, centred, 6 dB up": lambda: 2 * band(rng, COUNT, 0.0, 0.05),
    }
    on = np.arange(periods) % 100 < 80
    drifts_db = 3.0 * np.sin(np.linspace(0.0, 2.0 * np.pi, periods))
    user_gain = amplitude(DESIGN.targets.min_snr_db)
    for name, user in users.items():
        receiver, detector = FlawedReceiver(rng, COUNT), EnergyDetector(DESIGN, 0.0)
        for _ in range(20):
            detector.update(receiver.capture())
        detector = EnergyDetector(DESIGN, detector.floor_dbfs, calibrated=True)
        busy = np.empty(periods, bool)
        for period in range(periods):
            samples = receiver.capture() + (user_gain * user() if on[period] else 0)
            busy[period] = detector.update(amplitude(drifts_db[period]) * samples).busy
        print(
            f"{name:<32} detected {busy[on].mean():.2%} of {np.sum(on)}, "
            f"false alarms {busy[~on].sum()} of {np.sum(~on)}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", type=Path, help="save the ROC as this image")
    arguments = parser.parse_args()
    rng = np.random.default_rng(1)
    speeds = file_speeds(rng) | hard_speeds(np.random.default_rng(2))
    call_times(rng)
    figure, (left, right) = new_figure(1, 2, size_in=(9.0, 3.6))
    roc(rng, left)
    sensitivity(rng, right)
    flawed(rng)
    if arguments.plot:
        figure.savefig(arguments.plot, dpi=100)
    if min(speeds.values()) < TARGET_MS_PER_S:
        raise SystemExit(f"sense is slower than {TARGET_MS_PER_S:g} MS/s")


if __name__ == "__main__":
    main()
