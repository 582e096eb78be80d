"""The power rule: the best MCS and transmit gain for every link gain, as tables.

Each table has a row per *level*, 1 dB apart, so that the power controller moves between rows and
a decision is a look-up.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.frames import GRID_DB, STEP_DB, FrameModel, grid_bins
from sdrrelay.units import Floats

UNUSABLE = 1e30  # the cost of a hop that cannot be made; finite, for the compiled loops
LEVELS_DB = np.arange(-20.0, 46.0)  # about the level that matches the budget
_LEAST_SUCCESS = 0.3
_MARGINS_DB = np.arange(0.0, 8.0, STEP_DB)


def level_index(level_db: float) -> int:
    """The row nearest to a level."""
    return min(max(int(level_db - LEVELS_DB[0] + 0.5), 0), len(LEVELS_DB) - 1)


@dataclass(frozen=True, eq=False)
class Actions:
    """Arrays of one shape, each element an action. Time and energy are per packet sent."""

    mcs: NDArray[np.int64]
    gain_db: Floats
    success: Floats  # zero if the action is of no use
    energy_mj: Floats
    time_s: Floats  # with the packet's share of the frame's overhead
    frames: Floats  # the packet's share of one frame

    def per_delivery(self, amount: Floats) -> Floats:
        """An amount per packet that arrives.

        A fade outlasts a frame, so a retry meets the same link, and a packet takes 1/success tries.
        """
        return np.where(self.success > 0, amount / np.maximum(self.success, 1e-9), UNUSABLE)

    @cached_property
    def delivery_energy_mj(self) -> Floats:
        return self.per_delivery(self.energy_mj)

    @cached_property
    def delivery_time_s(self) -> Floats:
        return self.per_delivery(self.time_s)


def cheapest_actions(model: FrameModel, time_prices_mw: Floats) -> Actions:
    """[level, bin]: least (energy + price × time) per delivered packet; the paper's power rule."""
    options = _options(model)
    energy_mj, time_s = options.delivery_energy_mj, options.delivery_time_s
    return _pick(options, (energy_mj + price_mw * time_s for price_mw in time_prices_mw))


def most_valuable_actions(model: FrameModel, worths_mj: Floats) -> Actions:
    """[level, bin]: most (worth delivered - energy) per second; water-filling."""
    options = _options(model)
    rate, power_mw = options.success / options.time_s, options.energy_mj / options.time_s
    power_mw = np.where(options.success > 0, power_mw, UNUSABLE)
    return _pick(options, (power_mw - worth_mj * rate for worth_mj in worths_mj))


def fastest_actions(model: FrameModel, tx_gains_db: Floats) -> Actions:
    """[level, bin]: the MCS of most goodput at each level's fixed gain."""
    mcs = np.arange(len(model.burst_packets))
    options = _describe(model, mcs, tx_gains_db[:, None, None], GRID_DB[None, :, None])
    best = np.argmin(options.delivery_time_s, axis=2)
    levels, bins = np.indices(best.shape)
    return _select(options, (levels, bins, best))


def _options(model: FrameModel) -> Actions:
    """[bin, option]: each MCS at every gain from the foot of its error curve to well above."""
    feet_db = GRID_DB[np.argmax(model.success >= _LEAST_SUCCESS, axis=1)]
    targets_db = (feet_db[:, None] + _MARGINS_DB).ravel()
    mcs = np.repeat(np.arange(len(feet_db)), len(_MARGINS_DB))
    gain_db = model.limits.tx_gains.settings_db(targets_db - GRID_DB[:, None])
    return _describe(model, mcs, gain_db, GRID_DB[:, None])


def _describe(
    model: FrameModel, mcs: NDArray[np.int64], gain_db: Floats, base_snr_db: Floats
) -> Actions:
    success = model.success[mcs, grid_bins(base_snr_db + gain_db)]
    success = np.where(success >= _LEAST_SUCCESS, success, 0.0)
    frames = 1 / np.maximum(model.burst_packets, 1)[mcs]
    airtime_s = model.burst_s[mcs] * frames
    energy_mj = model.limits.power_at_0db_gain_mw * 10 ** (gain_db / 10) * airtime_s
    time_s = airtime_s * (1 + model.limits.transfer_share) + model.overhead_s * frames
    return Actions(*np.broadcast_arrays(mcs, gain_db, success, energy_mj, time_s, frames))


def _pick(options: Actions, costs: Iterable[Floats]) -> Actions:
    best = np.array([np.argmin(cost, axis=1) for cost in costs])
    return _select(options, (np.arange(len(GRID_DB)), best))


def _select(options: Actions, index: tuple[NDArray[np.int64], ...]) -> Actions:
    return Actions(
        options.mcs[index],
        options.gain_db[index],
        options.success[index],
        options.energy_mj[index],
        options.time_s[index],
        options.frames[index],
    )
