"""Closed forms of energy detection.

`count` is the number of independent complex samples. A threshold is the ratio of a mean power to
the noise power. SNRs are linear.
"""

from scipy.special import gammaincc, gammainccinv

from sdrrelay.units import from_db


def threshold_for(count: float, probability: float, noise_uncertainty_db: float = 0.0) -> float:
    """The threshold that the strongest noise within the uncertainty exceeds this often."""
    return from_db(noise_uncertainty_db) * float(gammainccinv(count, probability)) / count


def false_alarms_at(count: float, threshold: float) -> float:
    """The probability that noise of the expected power exceeds the threshold.

    >>> round(false_alarms_at(100, threshold_for(100, 0.05)), 9)
    0.05
    """
    return float(gammaincc(count, count * threshold))


def snr_wall(noise_uncertainty_db: float) -> float:
    """The SNR ρ − 1/ρ, below which no window is long enough (Tandra and Sahai, 2008).

    >>> round(snr_wall(1.0), 3)
    0.465
    """
    return from_db(noise_uncertainty_db) - from_db(-noise_uncertainty_db)


def least_snr(
    count: float,
    detection_probability: float,
    false_alarm_probability: float,
    noise_uncertainty_db: float = 0.0,
) -> float:
    """The lowest SNR that meets both probabilities for any noise within the uncertainty."""
    threshold = threshold_for(count, false_alarm_probability, noise_uncertainty_db)
    return threshold / threshold_for(count, detection_probability) - from_db(-noise_uncertainty_db)
