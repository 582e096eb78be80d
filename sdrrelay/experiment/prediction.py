"""Predicts a run's throughput by relaying, without samples, through what the survey measured."""

import math

import numpy as np
from scipy.special import stdtrit

from sdrrelay.clock import VirtualClock
from sdrrelay.engine.plan import Plan
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.relay import make_coordinator, make_traffic
from sdrrelay.network.records import Log, PeriodRecord
from sdrrelay.results.plan import Prediction
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.chain import link_transceivers, simulated_chain
from sdrrelay.testbed.channels import SurveyedChannel

_BATCHES = 10
_PREPARING_S = 1000.0  # ample for handing out the plan, on the slowest wire
_PERIOD_RANGE = (100, 10_000)


class _Batches(Log):
    """A log that keeps only the bytes delivered by the end of each batch."""

    def __init__(self, batch_s: float, observer: Observer) -> None:
        self.delivered_bytes = np.zeros(_BATCHES + 1)
        self._batch_s, self._observer = batch_s, observer

    def period(self, record: PeriodRecord) -> None:
        batch = math.ceil(record.time_s / self._batch_s - 1e-9)
        self.delivered_bytes[min(batch, _BATCHES) :] = record.delivered_bytes
        self._observer.progress(record.time_s)


def predict(scenario: Scenario, survey: Survey, plan: Plan, observer: Observer) -> Prediction:
    """The throughput of a source that never runs dry, and a 95% interval for this run's.

    Batch means give the variance per second. The interval adds the survey's luck to the run's.
    """
    duration_s = scenario.survey.prediction_s
    if duration_s is None:
        shortest_s, longest_s = (count * scenario.sensing.period_s for count in _PERIOD_RANGE)
        # Under a duty cycle the relays' queues take much of a run to fill, so its length matters.
        is_limited = scenario.radio.max_duty_cycle < 1.0
        wanted_s = scenario.duration_s if is_limited else survey.duration_s
        duration_s = min(max(wanted_s, shortest_s), longest_s)
    if duration_s == 0:
        return Prediction()

    observer.phase("predict", duration_s)
    clock = VirtualClock(-_PREPARING_S)
    # Another seed than the run's, so that the prediction cannot share its fades.
    channel = SurveyedChannel(
        survey.statistics, survey.patterns, survey.period_s, scenario.seed + 2**63
    )
    # The surveyed patterns hold the hold-off and the fusion already.
    bare = with_overrides(scenario, {"sensing.hold_off_s": 0, "sensing.fusion_neighbours": 0})
    chain = simulated_chain(
        bare, clock, link_transceivers(bare, clock, channel, survey.timing, 0.0)
    )
    batch_s = duration_s / _BATCHES
    log = _Batches(batch_s, observer)
    traffic = make_traffic(scenario, lambda delay_s: None)
    coordinator = make_coordinator(scenario, chain, survey, (plan, None), traffic, log)

    async def relay() -> None:
        await coordinator.prepare()
        await chain.restart_time()
        await coordinator.run(duration_s)

    clock.run(relay())

    rates_bps = 8 * np.diff(log.delivered_bytes) / batch_s
    spans = batch_s / min(duration_s, survey.duration_s) + batch_s / scenario.duration_s
    spread_bps = float(stdtrit(_BATCHES - 1, 0.975) * rates_bps.std(ddof=1) * math.sqrt(spans))
    mean_bps = float(rates_bps.mean())
    return Prediction(
        predicted_throughput_bps=mean_bps,
        predicted_throughput_low_bps=max(mean_bps - spread_bps, 0.0),
        predicted_throughput_high_bps=mean_bps + spread_bps,
    )
