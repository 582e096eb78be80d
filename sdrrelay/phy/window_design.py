"""Designs the energy detector for a window that the user has set with `sensing.window_s`.

The threshold is set to meet the detection probability, and the false-alarm probability follows.
"""

import bisect
import math
from dataclasses import replace

from sdrrelay.errors import InputError
from sdrrelay.phy.detection_theory import least_snr, threshold_for
from sdrrelay.phy.detector_design import (
    BLOCK_SAMPLES,
    CENTER_BINS,
    COLOUR_ALLOWANCE,
    MAX_WINDOW_SAMPLES,
    DetectorDesign,
    SensingTargets,
    center_basis,
    round_up,
)
from sdrrelay.units import from_db, to_db

LEAST_WINDOW_SAMPLES = 64  # with fewer, removing the centre may leave too little to measure

_MOST_FALSE_ALARMS = 0.99  # above this, two nodes are almost never free at the same time


def design_for_window(
    targets: SensingTargets,
    sample_rate_hz: float,
    center_frequency_hz: float,
    window_s: float,
    own: str | None = None,
) -> DetectorDesign:
    """The energy detector that meets the detection probability in this window, or `InputError`.

    If `own` names a user's detector, the energy detector only tracks the noise floor for it, so its
    false alarms do not matter.
    """
    count = _sample_count(window_s, sample_rate_hz)
    design = _design(targets, sample_rate_hz, center_frequency_hz, count)
    if own is not None:
        return replace(design, own=own)
    if design.false_alarm_probability > _MOST_FALSE_ALARMS:
        raise InputError(_always_busy(design, center_frequency_hz))
    return design


def weakest_snr_db(design: DetectorDesign) -> float:
    """The weakest user for which this window can meet both of the targets' probabilities."""
    targets = design.targets
    snr = least_snr(
        design.independent_samples / COLOUR_ALLOWANCE,
        targets.detection_probability,
        targets.false_alarm_probability,
        targets.noise_uncertainty_db,
    )
    return to_db(snr)


def _sample_count(window_s: float, sample_rate_hz: float) -> int:
    count = round(window_s * sample_rate_hz)
    problem = f"sensing.window_s of {window_s:g} s is {count} samples, but a window"
    if count < LEAST_WINDOW_SAMPLES:
        least_s = round_up(LEAST_WINDOW_SAMPLES / sample_rate_hz)
        raise InputError(
            f"{problem} needs at least {LEAST_WINDOW_SAMPLES}: raise it to {least_s:g}"
        )
    if count > MAX_WINDOW_SAMPLES:
        most_s = math.floor(1e3 * MAX_WINDOW_SAMPLES / sample_rate_hz) / 1e3
        raise InputError(f"{problem} holds at most {MAX_WINDOW_SAMPLES}: lower it to {most_s:g}")
    return count


def _design(
    targets: SensingTargets, sample_rate_hz: float, center_frequency_hz: float, count: int
) -> DetectorDesign:
    blocks, block_samples = _equal_blocks(count)
    basis = center_basis(targets, sample_rate_hz, center_frequency_hz, block_samples)
    center_bins = blocks * basis.shape[1]
    independent = blocks * block_samples - center_bins
    # With no noise uncertainty the noise is assumed white, which gives the textbook's detector.
    counted = independent / (COLOUR_ALLOWANCE if targets.noise_uncertainty_db else 1.0)
    weakest_power = from_db(-targets.noise_uncertainty_db) + from_db(targets.min_snr_db)
    return DetectorDesign(
        targets=targets,
        sample_rate_hz=sample_rate_hz,
        window_samples=blocks * block_samples,
        independent_samples=independent,
        threshold=weakest_power * threshold_for(counted, targets.detection_probability),
        center_bins=center_bins if center_bins >= CENTER_BINS else 0,
        center_basis=basis,
    )


def _equal_blocks(count: int) -> tuple[int, int]:
    """The number and size of the blocks that come nearest to `count` samples without passing it.

    >>> _equal_blocks(2000), _equal_blocks(2048), _equal_blocks(100)
    ((4, 500), (4, 512), (1, 100))
    """
    fewest = math.ceil(count / BLOCK_SAMPLES)
    sizes = range(count // fewest, max(count // (2 * fewest), BLOCK_SAMPLES // 2) - 1, -1)
    size = min(sizes, key=lambda size: count % size, default=count)
    return count // size, size


def _always_busy(design: DetectorDesign, center_frequency_hz: float) -> str:
    """The error message, with each single change that would bring false alarms down to a half."""
    targets, rate_hz = design.targets, design.sample_rate_hz

    def helps(count: int, snr_db: float) -> bool:
        changed = _design(replace(targets, min_snr_db=snr_db), rate_hz, center_frequency_hz, count)
        return changed.false_alarm_probability <= 0.5

    snrs_db = range(math.ceil(targets.min_snr_db), 61)
    snr_db = next((db for db in snrs_db if helps(design.window_samples, db)), snrs_db[-1])
    fixes = [f"raise sensing.min_snr_db to {snr_db}"]
    counts = range(BLOCK_SAMPLES, MAX_WINDOW_SAMPLES + 1, BLOCK_SAMPLES)
    place = bisect.bisect_left(counts, True, key=lambda count: helps(count, targets.min_snr_db))
    if place < len(counts):
        fixes.append(f"raise sensing.window_s to {round_up(counts[place] / rate_hz):g}")
    if targets.noise_uncertainty_db:
        fixes.append("lower sensing.noise_uncertainty_db")
    return (
        f"with a sensing.window_s of {design.window_s:g} s, the threshold that detects a primary "
        f"user at {targets.min_snr_db:g} dB lies so far under the noise that a free band would "
        f"be reported busy over {_MOST_FALSE_ALARMS:.0%} of the time: {', or '.join(fixes)}"
    )
