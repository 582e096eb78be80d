"""A run's predicted throughput and its 95% interval, by Monte Carlo simulation.

Relaying frame by frame is too slow to repeat hundreds of times, so each trial runs the fluid model
instead. A trial draws:

1. the primary users' statistics from their posterior given the survey, and then their activity;
2. the model's rate, according to how well it fits the one stretch that was relayed frame by frame;
3. a factor for the links' mean SNRs and coherence time, which the survey knows only roughly;
4. a factor for what that stretch leaves out: the real modem, and users that switch on in the
   middle of a sensing period.
"""

import math
from dataclasses import replace

import numpy as np

from sdrrelay.engine.activity_belief import ActivityBelief
from sdrrelay.engine.coherence import spread_db
from sdrrelay.engine.fluid import Busy
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.experiment.prediction.fluid_fit import FluidFit, Headway
from sdrrelay.results.plan import Prediction
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.settings import detector_design
from sdrrelay.units import Floats

_RUNS = 800  # 20 trials fall beyond each end, so the 95% is accurate to about 1%
_MOST_PERIODS = 2000
"""The longest trial, in sensing periods. A longer run is extrapolated at the same rate, which makes
its interval a little too wide."""
_BACKEND_ERROR = 0.02
"""The standard deviation of `link`'s throughput against `sim`'s. Measured ratios lie between 0.99
and 1.02 in fading, and further apart on static links."""
_UNRELATED_DB = 7.9  # standard deviation between independent Rayleigh fades: √2 × 5.57 dB
_LEAD_S = 60.0  # drifting links are extrapolated to a run that starts this long after the survey
_MOST_LINK_ERROR = 1.0  # as a logarithm; the interval then spans a factor of 20
_NOTABLE_ERROR = 0.1  # a source of error this large is named in the caveat
_FEW_SWITCHES = 30  # with fewer, the busy share is uncertain by over a third of itself
_CLEAR_ONSETS = 0.02  # a larger share of onsets is due to users, not to false alarms


def forecast(
    scenario: Scenario,
    survey: Survey,
    plan: Plan,
    relayed: tuple[Busy, Headway],
    belief: ActivityBelief,
    rng: np.random.Generator,
) -> Prediction:
    """`relayed` holds the activity during the frame-by-frame relaying, and its progress."""
    (busy, headway), model = relayed, plan.problem.model
    most_pps = max((len(row) - 1) / row[-1] for row in model.airtime_s)
    fit = FluidFit(headway, busy, survey.period_s, model.limits, most_pps)
    run_s = scenario.duration_s - scenario.warmup_s
    chains = fit.chains(run_s, _RUNS, rng)
    link_error = _link_error(scenario, survey, plan, headway)
    errors = math.hypot(link_error, _BACKEND_ERROR) * rng.standard_normal(_RUNS)
    # Throughput is proportional to the SNR when links get worse, but grows only with its logarithm
    # when they get better.
    factors = np.where(errors < 0, np.exp(errors), 1 + errors)
    # A user that switches on within a period spoils the rest of that period, if it is strong at the
    # receiver. The two random factors stand for when it starts and how strong it is.
    onsets = _onset_shares(scenario, survey)
    factors *= 1 - onsets.mean() * rng.random(_RUNS) * rng.random(_RUNS)

    # A long warm-up is cut short, since all that matters is that the queues have filled.
    warmup_s, span_s = (min(s, _MOST_PERIODS * survey.period_s) for s in (scenario.warmup_s, run_s))
    ends_s, links = np.array([warmup_s, warmup_s + span_s]), len(survey.names) - 1
    futures = belief.futures(math.ceil(ends_s[1] / survey.period_s), _RUNS, rng)
    packets = np.empty(_RUNS)
    for run, (chain, factor, future) in enumerate(zip(chains, factors, futures, strict=True)):
        scaled = replace(chain, hops_per_period=chain.hops_per_period * factor)
        totals = Headway.of(scaled, future, survey.period_s).at(ends_s)
        delivered, hops = totals[1] - totals[0]
        packets[run] = delivered + hops / links * (run_s / span_s - 1)
    held = fit.held_back(scenario.duration_s, _RUNS, rng)
    held -= fit.held_back(scenario.warmup_s, _RUNS, rng)
    # A backlog cannot exceed the traffic, so it is scaled down in a trial that carries little.
    packets -= held * np.minimum(packets / max(float(np.median(packets)), 1.0), 1.0)

    # The fluid model carries fractions of packets, so widen the interval by one at each end.
    counts = np.quantile(packets, [0.025, 0.5, 0.975]) + np.array([-1, 0, 1])
    rates_pps = np.clip(counts / run_s, 0.0, most_pps)
    low, middle, high = (8 * scenario.traffic.packet_bytes * rates_pps).tolist()
    unbounded = _unbounded(survey, onsets)
    caveats = unbounded or _widening(survey, fit, link_error)
    return Prediction(
        predicted_throughput_bps=middle,
        predicted_throughput_low_bps=0.0 if unbounded else low,
        predicted_throughput_high_bps=high,
        prediction_caveat=" ".join(caveats) or None,
    )


def _onset_shares(scenario: Scenario, survey: Survey) -> Floats:
    """For each node, the share of free periods in which a user switched on, less false alarms."""
    false_alarms = detector_design(scenario).false_alarm_probability
    onsets = np.array([spells.onset_share for spells in survey.spells])
    return np.where(onsets > 2 * false_alarms, onsets - false_alarms, 0.0)


def _snr_error_db(survey: Survey, run_s: float, relayed_s: float) -> float:
    """The standard deviation of a link's mean SNR in a run from its mean in the relayed stretch.

    If the survey saw many fades, its mean is uncertain by half the drift between its two halves.
    The uncertainty of any other stretch scales with 1/√length. Links that change more slowly than
    the survey can resolve are assumed to keep drifting instead.
    """
    coherence, survey_s, drift_db = survey.coherence, survey.duration_s, survey.link_drift_db or 0.0
    if coherence.at_least_s == 0:
        return _UNRELATED_DB
    if math.isfinite(coherence.time_s):  # with few links, the measured drift may be low by chance
        nodes = np.arange(len(survey.names) - 1)
        spreads_db = [spread_db(db) for db in survey.base_snr_quantiles_db[nodes, nodes + 1]]
        expected_db = 2 * float(np.median(spreads_db)) * math.sqrt(coherence.time_s / survey_s)
        drift_db = max(drift_db, expected_db)
    if coherence.at_least_s is None:
        factor = math.sqrt(1 + survey_s / run_s + survey_s / relayed_s) / 2
    else:
        factor = (survey_s + 2 * _LEAD_S + run_s) / survey_s
    return min(drift_db * factor, _UNRELATED_DB)


def _link_error(scenario: Scenario, survey: Survey, plan: Plan, headway: Headway) -> float:
    """The standard deviation of log throughput that is due to the uncertain link statistics.

    The planner is asked for the throughput on links that are two standard deviations weaker and
    faster. The errors of the links in use are taken to be independent. A coherence time that was
    measured over n fades has a relative error of about 1/√n.
    """
    run_s, problem = scenario.duration_s - scenario.warmup_s, plan.problem
    statistics, links = problem.statistics, headway.links_used
    error_db = _snr_error_db(survey, run_s, float(headway.times_s[-1])) / math.sqrt(links)
    if not error_db:
        return 0.0
    coherence, shift_db, time_s = survey.coherence, -2 * error_db, survey.coherence_time_s
    # The interval will start at zero, so only its upper end matters.
    if coherence.at_most_s is not None:
        shift_db, time_s = 2 * error_db, coherence.at_most_s
    elif coherence.at_least_s is None and math.isfinite(time_s):
        time_s *= math.exp(-2 * math.sqrt(time_s / survey.duration_s / links))
    shifted_db = statistics.base_snr_quantiles_db + shift_db
    other = replace(statistics, base_snr_quantiles_db=shifted_db, coherence_time_s=time_s)
    planner = PLANNERS.get(scenario.policy.name, PLANNERS["paper"])
    usual_pps = plan.packets_per_s or planner(problem).packets_per_s
    other_pps = planner(replace(problem, statistics=other)).packets_per_s
    if not (usual_pps and other_pps):
        return _MOST_LINK_ERROR
    return min(abs(math.log(usual_pps / other_pps)) / 2, _MOST_LINK_ERROR)


def _unbounded(survey: Survey, onsets: Floats) -> list[str]:
    """Caveats that make the interval start at zero, because a run may carry nothing at all."""
    found = []
    if survey.coherence_time_at_most_s is not None:
        found.append(
            "Links fade faster than the survey can resolve, so a run may carry far less; see the "
            "survey's warning."
        )
    if any(
        s.is_flickering and o > _CLEAR_ONSETS for s, o in zip(survey.spells, onsets, strict=True)
    ):
        found.append(
            "Primary users switch within a sensing period and may spoil any burst, so a run may "
            "carry far less; shorten sensing.period_s."
        )
    return found


def _widening(survey: Survey, fit: FluidFit, link_error: float) -> list[str]:
    """Caveats that say which lack of evidence makes the interval wide."""
    found, lacking = [], []
    if (switches := sum(spells.switches for spells in survey.spells)) < _FEW_SWITCHES:
        lacking.append(f"{'few' if switches else 'no'} primary users switch")
    is_brief = fit.duration_s < survey.duration_s / 2  # fewer fades than in the survey
    if link_error > _NOTABLE_ERROR and not is_brief:
        lacking.append("too few fades to know the links well")
    if lacking:
        found.append(
            f"In {survey.duration_s:.3g} s the survey saw {', and '.join(lacking)}; raise "
            "survey.duration_s to be surer."
        )
    if fit.error > _NOTABLE_ERROR or (is_brief and link_error > _NOTABLE_ERROR):
        found.append(
            "The prediction rests on little simulated relaying; raise survey.prediction_s."
        )
    return found
