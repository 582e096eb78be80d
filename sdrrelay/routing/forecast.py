"""What a survey of some of a site's nodes would find, and so the planner's problem for a route."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chndtrix

from sdrrelay.engine.plan import Problem
from sdrrelay.engine.statistics import QUANTILE_COUNT, UNHEARD_DB, Statistics, quantiles_db
from sdrrelay.routing.site import Site
from sdrrelay.scenario.measurements import replayed_records
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.preflight import radio_limits
from sdrrelay.testbed.primary_users import fading_of, place_users
from sdrrelay.testbed.settings import configured_latency
from sdrrelay.units import Floats, from_db

_LOOKS = 4000  # at the primary users
_SPELLS = 2000  # that those looks span


@dataclass(frozen=True, eq=False)
class Forecast:
    """Nodes are indexes into the scenario's, which are candidates in no order."""

    scenario: Scenario
    base_snr_quantiles_db: Floats  # [sender, receiver, quantile]
    coherence_time_s: float
    busy: NDArray[np.bool_]  # [node, look]

    def problem(self, route: Sequence[int]) -> Problem:
        nodes, scenario = list(route), self.scenario
        patterns = Counter(map(tuple, self.busy[nodes].T.tolist()))
        quantiles = self.base_snr_quantiles_db[np.ix_(nodes, nodes)]
        statistics = Statistics(quantiles, self.coherence_time_s, patterns, 1.0)
        chain = scenario.model_copy(update={"nodes": tuple(scenario.nodes[n] for n in nodes)})
        limits = radio_limits(chain, configured_latency(chain).timing, backend_of(chain).tx_gains)
        budget_mw = from_db(scenario.policy.power_budget_dbm)
        return Problem(statistics, limits, budget_mw, scenario.schedule.reuse)


def forecast(site: Site, settings: Scenario, nodes: Sequence[int]) -> Forecast:
    scenario = site.scenario_of(nodes, settings)
    fades_db = _fades_db(scenario)
    lossless_db = scenario.radio.power_at_0db_gain_dbm - site.noise_dbm
    quantiles = np.empty((len(nodes), len(nodes), QUANTILE_COUNT))
    steps_s = []
    for tx, rx in np.ndindex(quantiles.shape[:2]):
        pair = (nodes[tx], nodes[rx])
        link = site.links.get((site.names[pair[0]], site.names[pair[1]]))
        losses_db = np.array([site.losses_db[pair]])
        if link is not None and len(link.losses_db) > 1 and site.section.repeats != "mean":
            losses_db = quantiles_db(np.minimum(link.losses_db, 1e3))
            steps_s.append(_step_s(site, scenario, link.times_s))
        base_snrs_db = np.maximum(lossless_db - losses_db[:, None] + fades_db, UNHEARD_DB)
        quantiles[tx, rx] = quantiles_db(base_snrs_db.ravel())
    coherence_s = float(np.median(steps_s)) if steps_s else math.inf
    if scenario.channel.fading.model != "none":
        coherence_s = min(coherence_s, scenario.channel.fading.coherence_time_s)
    return Forecast(scenario, quantiles, coherence_s, _busy(scenario))


def _fades_db(scenario: Scenario) -> Floats:
    """Quantiles of Rician power, a non-central chi-square with two degrees of freedom."""
    fading = fading_of(scenario.channel.fading)
    if fading is None:
        return np.zeros(1)
    middles = (np.arange(QUANTILE_COUNT) + 0.5) / QUANTILE_COUNT
    power = chndtrix(middles, 2.0, 2.0 * fading.k_factor) / (2.0 + 2.0 * fading.k_factor)
    return np.asarray(10 * np.log10(power))


def _step_s(site: Site, scenario: Scenario, times_s: Floats | None) -> float:
    """How long a link stays near one of its measurements."""
    section = site.section
    if section.repeats == "replay" and times_s is not None and times_s[-1] > times_s[0]:
        return float(np.ptp(times_s)) / (len(times_s) - 1) / section.speed
    return section.hold_s or scenario.channel.fading.coherence_time_s


def _busy(scenario: Scenario) -> NDArray[np.bool_]:
    """Who must be silent at each look. Every route is judged on the same looks."""
    shares = (np.arange(_LOOKS) + np.random.default_rng(0).random(_LOOKS)) / _LOOKS
    busy = np.zeros((len(scenario.nodes), _LOOKS), bool)
    records = replayed_records(scenario)
    for placed in place_users(scenario):
        user, section = placed.user, placed.section
        snr_db = user.power_dbm + np.array(user.path_gains_db) - scenario.radio.noise_dbm
        hears = snr_db >= scenario.sensing.min_snr_db
        if hears.any():
            span_s = _SPELLS * section.mean_on_s / max(section.busy_probability, 0.01)
            if section.activity == "scripted":
                span_s = section.repeat_s or scenario.duration_s
            elif section.activity == "replay":
                span_s = records[placed.entry].duration_s
            busy[hears] |= [user.activity.span(time_s).on for time_s in (shares * span_s).tolist()]
    return busy
