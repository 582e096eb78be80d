"""The power rule: the best MCS and transmit gain for every base SNR, as tables.

The paper finds a hop's power by solving its equation (25), which assumes Shannon's rate. A radio
has only a ladder of MCSs and a grid of transmit gains, so here every useful pair is tried. Each
table has a row per power level. A decision is therefore a look-up, and the budget controller
changes the power by moving to another row.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.frames import GRID_DB, STEP_DB, FrameModel, grid_bins
from sdrrelay.units import Floats

UNUSABLE = 1e30
"""The cost of a hop that cannot be made. It dwarfs every real cost, but is finite because the
compiled loops assume finite values."""
LEVELS_DB = np.arange(-20.0, 46.0)
"""The power levels that are tabled; 0 dB is roughly where one steady sender spends the budget.

The range reaches further up than down, because a segment that seldom sends may use many times the
budget when it does. Planning time grows with the number of rows, and the controller can make up for
steps of 1 dB by alternating between two rows.
"""
_LEAST_SUCCESS = 0.3
"""An action that delivers a smaller share of its packets counts as useless. It is a round
compromise: a lower one would plan on the tail of an error curve, where a small error in SNR
multiplies the retries, and a higher one would give up links that just work at the gain cap."""
_MARGINS_DB = np.arange(0.0, 8.0, STEP_DB)
"""The SNRs that are tried for each MCS, counted from where it reaches `_LEAST_SUCCESS`. Success
rises from 30% to 99% within 2.85 standard deviations, so 8 dB covers curves blurred by up to
2.8 dB."""


def level_index(level_db: float) -> int:
    """The index of the nearest power level in `LEVELS_DB`."""
    return min(max(int(level_db - LEVELS_DB[0] + 0.5), 0), len(LEVELS_DB) - 1)


@dataclass(frozen=True, eq=False)
class Actions:
    """Arrays of one shape, in which each element describes one MCS at one transmit gain.

    Time and energy are per packet sent, in a full burst.
    """

    mcs: NDArray[np.int64]
    gain_db: Floats
    success: Floats
    """The chance that a packet arrives, or zero if that is below `_LEAST_SUCCESS`."""
    energy_mj: Floats
    time_s: Floats
    """The packet's air time and its share of the frame's overhead."""
    frames: Floats
    """One over the packets in a burst. Each packet pays this share of the probe's energy."""

    def per_delivery(self, amount: Floats) -> Floats:
        """Turn an amount per packet sent into an amount per packet that arrives.

        A fade outlasts a frame, so a retry meets the same link, and a packet takes 1/success tries.
        """
        return np.where(self.success > 0, amount / self.success.clip(_LEAST_SUCCESS), UNUSABLE)

    @cached_property
    def delivery_energy_mj(self) -> Floats:
        """The energy of a hop, without its probe. It replaces the paper's equation (6)."""
        return self.per_delivery(self.energy_mj)

    @cached_property
    def delivery_time_s(self) -> Floats:
        """The time of a hop. It replaces the paper's equation (5)."""
        return self.per_delivery(self.time_s)


def cheapest_actions(model: FrameModel, time_prices_mw: Floats) -> Actions:
    """[level, bin]: the action with the least energy + price × time per delivered packet.

    That sum is the paper's per-hop cost, equation (22), divided by λ, and the price is the ν that
    `budget` defines. The search takes the place of solving equation (25).
    """
    options = _options(model)
    energy_mj, time_s = options.delivery_energy_mj, options.delivery_time_s
    return _pick(options, (energy_mj + price_mw * time_s for price_mw in time_prices_mw))


def most_valuable_actions(model: FrameModel, worths_mj: Floats) -> Actions:
    """[level, bin]: the action that earns most per second, if a packet is worth `worths_mj[level]`.

    An action earns the worth of the packets that it delivers, less the energy that it spends. This
    is water-filling over a ladder of MCSs. `buffered` uses it, and the paper has no counterpart.
    """
    options = _options(model)
    rate, power_mw = options.success / options.time_s, options.energy_mj / options.time_s
    power_mw = np.where(options.success > 0, power_mw, UNUSABLE)
    return _pick(options, (power_mw - worth_mj * rate for worth_mj in worths_mj))


def fastest_actions(model: FrameModel, tx_gains_db: Floats) -> Actions:
    """[level, bin]: the MCS with the most goodput, where each level has one fixed transmit gain."""
    mcs = np.arange(len(model.burst_packets))
    options = _describe(model, mcs, tx_gains_db[:, None, None], GRID_DB[None, :, None])
    best = np.argmin(options.delivery_time_s, axis=2)
    levels, bins = np.indices(best.shape)
    return _select(options, (levels, bins, best))


def _options(model: FrameModel) -> Actions:
    """[bin, option]: each MCS at every transmit gain that puts its SNR within `_MARGINS_DB`."""
    thresholds_db = GRID_DB[np.argmax(model.success >= _LEAST_SUCCESS, axis=1)]
    targets_db = (thresholds_db[:, None] + _MARGINS_DB).ravel()
    mcs = np.repeat(np.arange(len(thresholds_db)), len(_MARGINS_DB))
    gain_db = model.limits.tx_gains.settings_db(targets_db - GRID_DB[:, None])
    return _describe(model, mcs, gain_db, GRID_DB[:, None])


def _describe(
    model: FrameModel, mcs: NDArray[np.int64], gain_db: Floats, base_snr_db: Floats
) -> Actions:
    """Work out each action's success, time and energy. The arrays are broadcast together."""
    success = model.success[mcs, grid_bins(base_snr_db + gain_db)]
    success = np.where(success >= _LEAST_SUCCESS, success, 0.0)
    frames = 1 / np.maximum(model.burst_packets, 1)[mcs]
    airtime_s = model.burst_s[mcs] * frames
    energy_mj = model.limits.power_at_0db_gain_mw * 10 ** (gain_db / 10) * airtime_s
    time_s = airtime_s * (1 + model.limits.transfer_share) + model.overhead_s * frames
    return Actions(*np.broadcast_arrays(mcs, gain_db, success, energy_mj, time_s, frames))


def _pick(options: Actions, costs: Iterable[Floats]) -> Actions:
    """[level, bin]: the cheapest option, given an array of costs [bin, option] for each level."""
    best = np.array([np.argmin(cost, axis=1) for cost in costs])
    return _select(options, (np.arange(len(GRID_DB)), best))


def _select(options: Actions, index: tuple[NDArray[np.int64], ...]) -> Actions:
    return Actions(*(getattr(options, field.name)[index] for field in fields(options)))
