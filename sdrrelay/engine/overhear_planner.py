"""The plan of `overhear`: its own recursion, under the same master problem as the paper's."""

import math

import numpy as np
from msgspec.structs import replace

from sdrrelay.engine.actions import LEVELS_DB, UNUSABLE, level_index
from sdrrelay.engine.broadcasts import Options
from sdrrelay.engine.levels import priced_levels, segment_curve, summarise
from sdrrelay.engine.master import segment_probabilities
from sdrrelay.engine.outlook import chance_above
from sdrrelay.engine.overhear import OverhearTables
from sdrrelay.engine.overhear_recursion import Chances, OverheardCosts, solve_overheard
from sdrrelay.engine.plan import Plan, Problem
from sdrrelay.phy import tables
from sdrrelay.phy.mcs import LADDER
from sdrrelay.units import Floats

_ERROR_RATE = 0.1
"""An MCS's threshold is the SNR at which it loses this share of its packets, as is customary."""
_FADING_MARGIN_DB = 0.5
"""Added to each threshold under Rayleigh fading, where the SNR also changes within a packet."""
_GAIN_STEP_DB = 0.5
"""The step between the transmit gains that are tried. Under fading the best gain is a broad
optimum, and on a static link this wastes a quarter of a decibel on average."""
_OTHER_CODE_SURCHARGE = 0.1
"""Soft values can be combined only between MCSs that share an LDPC code. So under Rayleigh fading,
the MCSs of all codes but one are charged this much more, which is about what soft combining
gains."""


def plan_overhear(problem: Problem) -> Plan:
    """Run the recursion at every power level, and let the master problem choose among them."""
    statistics, options = problem.statistics, burst_options(problem)
    chances = decoding_chances(statistics.base_snr_quantiles_db, options)
    prices_mw = problem.active_budget_mw * 10 ** (LEVELS_DB / 10)
    to_go = _solve(chances, options, prices_mw)

    probabilities = segment_probabilities(statistics.pattern_probabilities)
    curves = {segment: segment_curve(to_go, segment) for segment in probabilities}
    levels_db, allocation = priced_levels(problem, curves, probabilities)
    usual_level_db = float(np.median(list(levels_db.values())))
    onward = np.array([level.cost for level in to_go])
    gains = np.array([level.option for level in to_go]) % len(options.gains_db)
    surcharge = _OTHER_CODE_SURCHARGE * problem.model.fading_depth
    usual_price_mw = prices_mw.item(level_index(usual_level_db))
    options, usual = _favour_one_code(chances, options, usual_price_mw, surcharge)
    batches = np.array(problem.model.burst_packets)[usual.option // len(options.gains_db)]
    batches[usual.cost >= UNUSABLE] = 0

    def tables_of(node: int) -> OverhearTables:
        return OverhearTables(
            options=options,
            quantiles_db=statistics.base_snr_quantiles_db[node],
            coherence_time_s=statistics.coherence_time_s,
            turnaround_s=problem.limits.turnaround_s,
            burst_s=float(problem.model.burst_s[-1]),
            prices_mw=prices_mw,
            onward=onward[:, node + 1 :, node:],
            gain_places=gains[:, :, node],
            batches=batches.tolist(),
            levels_db={s: float(db) for s, db in levels_db.items() if s.head <= node < s.end},
            usual_level_db=usual_level_db,
        )

    return Plan(problem, tables_of, *summarise(allocation, probabilities)).over_all_time()


def burst_options(problem: Problem) -> Options:
    """Each MCS in a full burst, at each transmit gain. An MCS that fits no burst never works."""
    model, limits, gains = problem.model, problem.limits, problem.limits.tx_gains
    step_db = math.ceil(_GAIN_STEP_DB / gains.step_db) * gains.step_db
    gains_db = np.arange(gains.max_db, gains.min_db - step_db / 2, -step_db)[::-1]
    gains_db = gains_db[gains_db >= gains.min_db]
    packets = np.array(model.burst_packets)
    thresholds_db = np.array(
        [tables.required_snr_db(m, _ERROR_RATE, limits.packet_bytes) for m in range(len(packets))]
    )
    thresholds_db += _FADING_MARGIN_DB * model.fading_depth
    frames = 1 / np.maximum(packets, 1)
    airtime_s = model.burst_s * frames
    time_s = airtime_s * (1 + limits.transfer_share) + model.overhead_s * frames
    return Options(
        gains_db=gains_db,
        needed_db=np.where(packets > 0, thresholds_db, np.inf)[:, None] - gains_db,
        energy_mj=airtime_s[:, None] * limits.power_at_0db_gain_mw * 10 ** (gains_db / 10),
        time_s=np.repeat(time_s[:, None], len(gains_db), axis=1),
    )


def decoding_chances(quantiles_db: Floats, options: Options) -> Chances:
    """The chances, given `quantiles_db[sender, receiver, quantile]`. Upstream nodes have none."""
    count, needed_db = len(quantiles_db), options.needed_db.ravel()
    chances = np.zeros((count, len(needed_db), count), np.float32)
    for sender, receiver in zip(*np.triu_indices(count, 1), strict=True):
        chances[sender, :, receiver] = chance_above(quantiles_db[sender, receiver], needed_db)
    return chances


def _solve(chances: Chances, options: Options, prices_mw: Floats) -> list[OverheardCosts]:
    return solve_overheard(chances, options.energy_mj.ravel(), options.time_s.ravel(), prices_mw)


def _favour_one_code(
    chances: Chances, options: Options, price_mw: float, surcharge: float
) -> tuple[Options, OverheardCosts]:
    """Add the surcharge to all code rates but the one that serves the whole route best.

    Returns the new options, and the recursion's result for them.
    """
    candidates = []
    for rate in sorted({mcs.code_rate for mcs in LADDER}):
        factor = np.array([[1 + surcharge * (mcs.code_rate != rate)] for mcs in LADDER])
        charged = replace(
            options, energy_mj=factor * options.energy_mj, time_s=factor * options.time_s
        )
        candidates.append((charged, _solve(chances, charged, np.array([price_mw]))[0]))
    return min(candidates, key=lambda candidate: candidate[1].cost.item(-1, 0))
