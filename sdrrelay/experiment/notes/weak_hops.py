"""The SNR that a hop has and the SNR that it needs, for messages about hops that are too weak."""

from collections.abc import Sequence

import numpy as np

from sdrrelay.engine.plan import Problem
from sdrrelay.engine.statistics import UNHEARD_DB
from sdrrelay.phy.tables import required_snr_db

MEND_A_HOP = "move the nodes closer, add a relay, or raise radio.max_tx_gain_db"
_ERROR_RATE = 0.1  # the packet error rate at which sensitivity is usually quoted


def needed_snr_db(problem: Problem, mcs: int | None = None) -> float:
    """The SNR that an MCS needs; by default the slowest MCS that fits in a sensing period."""
    if mcs is None:
        mcs = int(np.argmax(np.array(problem.model.burst_packets) > 0))
    return required_snr_db(mcs, _ERROR_RATE, problem.limits.packet_bytes)


def surveyed_snr_db(problem: Problem, sender: int, receiver: int, gain_db: float) -> float | None:
    """The link's mean SNR at this transmit gain, or None if the survey never heard it."""
    statistics = problem.statistics
    if statistics.base_snr_quantiles_db[sender, receiver, -1] <= UNHEARD_DB:
        return None
    return float(statistics.mean_base_snr_db[sender, receiver]) + gain_db


def gap_words(problem: Problem, names: Sequence[str], last: int) -> str:
    """A sentence on the best link from the nodes up to `last` to those beyond."""
    across_db = problem.statistics.mean_base_snr_db[: last + 1, last + 1 :]
    sender, beyond = map(int, np.unravel_index(across_db.argmax(), across_db.shape))
    receiver, need = last + 1 + beyond, f"the slowest MCS needs {needed_snr_db(problem):.1f} dB"
    snr_db = surveyed_snr_db(problem, sender, receiver, problem.limits.tx_gains.max_db)
    if snr_db is None:
        return f"The survey heard no probe across that gap, and {need} of SNR."
    return f"From {names[sender]} to {names[receiver]} the SNR is {snr_db:.1f} dB, and {need}."
