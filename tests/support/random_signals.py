"""Fading and activity, made without the simulator."""

import numpy as np


def jakes_db(rng, times_s, coherence_time_s):
    """An independent sum of sinusoids."""
    shifts_hz = 0.423 / coherence_time_s * np.cos(rng.uniform(0, np.pi, 200))
    phases = 2 * np.pi * (times_s[:, None] * shifts_hz + rng.random(200))
    return 10 * np.log10(np.abs(np.exp(1j * phases).sum(axis=1)) ** 2 / 200)


def markov(rng, periods, busy_share, mean_on_periods):
    """Exponential on and off times, sampled once a period."""
    first_on = rng.random() < busy_share
    means = [mean_on_periods, mean_on_periods * (1 / busy_share - 1)][:: 1 if first_on else -1]
    cycles = int(2 * periods / sum(means)) + 20
    switches = rng.exponential(np.tile(means, cycles)).cumsum()
    return (np.searchsorted(switches, np.arange(periods)) % 2 == 0) == first_on
