"""Works out what a survey of a site would find, so that routes can be planned without one."""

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

_INSTANTS = 4000  # the primary users' activity is sampled at this many instants
_CYCLES = 2000  # for random activity, those instants are spread over this many on-off cycles
_MOST_LOSS_DB = 1e3  # stands in for an infinite loss, which quantiles cannot be interpolated from


@dataclass(frozen=True, eq=False)
class Forecast:
    """The expected survey of the candidate nodes.

    A node is an index into `scenario.nodes`, which lists the candidates and is not itself a route.
    """

    scenario: Scenario
    base_snr_quantiles_db: Floats  # [sender, receiver, quantile]
    coherence_time_s: float
    busy: NDArray[np.bool_]  # [node, instant]

    def problem(self, route: Sequence[int]) -> Problem:
        """The planner's input for a chain of these nodes, in this order."""
        nodes, scenario = list(route), self.scenario
        patterns = Counter(map(tuple, self.busy[nodes].T.tolist()))
        quantiles = self.base_snr_quantiles_db[np.ix_(nodes, nodes)]
        statistics = Statistics(quantiles, self.coherence_time_s, patterns, 1.0)
        chain = scenario.model_copy(update={"nodes": tuple(scenario.nodes[n] for n in nodes)})
        limits = radio_limits(chain, configured_latency(chain).timing, backend_of(chain).tx_gains)
        budget_mw = from_db(scenario.policy.power_budget_dbm)
        return Problem(statistics, limits, budget_mw, scenario.schedule.reuse)


def forecast(site: Site, settings: Scenario, nodes: Sequence[int]) -> Forecast:
    """Forecast the survey of these nodes of the site, which the result numbers from zero.

    Each link's SNR combines the spread of its measurements with the scenario's fading.
    """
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
            losses_db = quantiles_db(np.minimum(link.losses_db, _MOST_LOSS_DB))
            steps_s.append(_step_s(site, scenario, link.times_s))
        base_snrs_db = np.maximum(lossless_db - losses_db[:, None] + fades_db, UNHEARD_DB)
        quantiles[tx, rx] = quantiles_db(base_snrs_db.ravel())
    coherence_s = float(np.median(steps_s)) if steps_s else math.inf
    if scenario.channel.fading.model != "none":
        coherence_s = min(coherence_s, scenario.channel.fading.coherence_time_s)
    return Forecast(scenario, quantiles, coherence_s, _busy(scenario))


def _fades_db(scenario: Scenario) -> Floats:
    """Quantiles of the fade. Rician power is a non-central chi-square with 2 degrees of freedom."""
    fading = fading_of(scenario.channel.fading)
    if fading is None:
        return np.zeros(1)
    middles = (np.arange(QUANTILE_COUNT) + 0.5) / QUANTILE_COUNT
    power = chndtrix(middles, 2.0, 2.0 * fading.k_factor) / (2.0 + 2.0 * fading.k_factor)
    return np.asarray(10 * np.log10(power))


def _step_s(site: Site, scenario: Scenario, times_s: Floats | None) -> float:
    """The time from one of a link's measurements to the next in a run: its coherence time."""
    section = site.section
    if section.repeats == "replay" and times_s is not None and times_s[-1] > times_s[0]:
        return float(np.ptp(times_s)) / (len(times_s) - 1) / section.speed
    return section.hold_s or scenario.channel.fading.coherence_time_s


def _busy(scenario: Scenario) -> NDArray[np.bool_]:
    """[node, instant]: whether a primary user silences the node.

    All routes are judged at the same instants, so that chance does not favour one. The instants are
    jittered, so that they cannot fall into step with a periodic user.
    """
    shares = (np.arange(_INSTANTS) + np.random.default_rng(0).random(_INSTANTS)) / _INSTANTS
    busy = np.zeros((len(scenario.nodes), _INSTANTS), bool)
    records = replayed_records(scenario)
    for placed in place_users(scenario):
        user, section = placed.user, placed.section
        snr_db = user.power_dbm + np.array(user.path_gains_db) - scenario.radio.noise_dbm
        hears = snr_db >= scenario.sensing.min_snr_db
        if hears.any():
            span_s = _CYCLES * section.mean_on_s / max(section.busy_probability, 0.01)
            if section.activity == "scripted":
                span_s = section.repeat_s or scenario.duration_s
            elif section.activity == "replay":
                span_s = records[placed.entry].duration_s
            busy[hears] |= [user.activity.span(time_s).on for time_s in (shares * span_s).tolist()]
    return busy
