"""Predicts a run's throughput by relaying, without samples, through what the survey measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec.structs import replace
from scipy.special import stdtrit

from sdrrelay.clock import VirtualClock
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import own_planner
from sdrrelay.errors import RunError
from sdrrelay.experiment.delays import Durations
from sdrrelay.experiment.isolation import in_isolation
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.relay import make_coordinator
from sdrrelay.network.records import Log, PacketRecord, PeriodRecord
from sdrrelay.results.plan import Prediction, Ratio
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import TrafficSection
from sdrrelay.testbed.chain import link_transceivers, simulated_chain
from sdrrelay.testbed.channels import SurveyedChannel
from sdrrelay.units import Floats

_BATCHES = 10
LEAST_PERIODS = _BATCHES  # with fewer, some batches are empty whatever happens
_STUDENT_T = float(stdtrit(_BATCHES - 1, 0.975))
_PREPARING_S = 1000.0  # ample for handing out the plan, on the slowest wire
_PERIOD_RANGE = (100, 10_000)


class _Batches(Log):
    """A log that keeps only the forward delays, and the bytes delivered by each batch's end."""

    def __init__(self, batch_s: float, on_progress: Callable[[float], None]) -> None:
        self.delivered_bytes, self.delays = np.zeros(_BATCHES + 1), Durations()
        self._batch_s, self._on_progress = batch_s, on_progress

    def period(self, record: PeriodRecord) -> None:
        batch = math.ceil(record.time_s / self._batch_s - 1e-9)
        self.delivered_bytes[min(batch, _BATCHES) :] = record.delivered_bytes
        self._on_progress(record.time_s)

    def packet(self, record: PacketRecord) -> None:
        if record.delivered_s is not None and not record.direction:
            self.delays.add(record.delivered_s - record.created_s)


@dataclass(frozen=True, eq=False)
class Replay:
    """What came of relaying through a survey, from a source that never runs dry."""

    rates_bps: Floats  # in each batch
    batch_s: float
    independent_s: float
    """The time that it covers before the survey's activity repeats."""
    delays: Durations
    queued_packets: int  # left at the relays

    @property
    def throughput_bps(self) -> float:
        return float(self.rates_bps.mean())

    def prediction(self, run_s: float) -> Prediction:
        """The throughput, and a 95% interval for that of a run of this length.

        Batch means give the variance per second. The interval adds the survey's luck to the run's.
        """
        spans = self.batch_s / self.independent_s + self.batch_s / run_s
        spread_bps = float(_STUDENT_T * self.rates_bps.std(ddof=1) * math.sqrt(spans))
        return Prediction(
            predicted_throughput_bps=self.throughput_bps,
            predicted_throughput_low_bps=max(self.throughput_bps - spread_bps, 0.0),
            predicted_throughput_high_bps=self.throughput_bps + spread_bps,
        )

    def over(self, other: "Replay") -> Ratio | None:
        """The ratio R of throughputs through the same fades; None if the other's is zero.

        The interval is the delta method's, from y - R·x in each batch, where shared luck cancels.
        """
        if not other.throughput_bps:
            return None
        ratio = self.throughput_bps / other.throughput_bps
        deviation = (self.rates_bps - ratio * other.rates_bps).std(ddof=1) / other.throughput_bps
        spread = float(_STUDENT_T * deviation * math.sqrt(self.batch_s / self.independent_s))
        return Ratio(mean=ratio, low=max(ratio - spread, 0.0), high=ratio + spread)


def predict(scenario: Scenario, survey: Survey, plan: Plan, observer: Observer) -> Prediction:
    """The throughput of a source that never runs dry, and a 95% interval for this run's."""
    if scenario.survey.prediction_s == 0:
        return Prediction()
    observer.phase("predict", replay_s(scenario, survey))
    return replay(scenario, survey, plan, observer.progress).prediction(scenario.duration_s)


def not_predicted(error: Exception) -> str:
    """The warning for a user's policy that has failed in the prediction alone."""
    cause = error if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
    return (
        f"The throughput was not predicted, because the policy's copy failed: {cause}. To leave "
        "the prediction out, set survey.prediction_s to 0."
    )


def replay_s(scenario: Scenario, survey: Survey) -> float:
    """How long to relay. A scenario that skips its prediction has the default for a comparison."""
    if scenario.survey.prediction_s:
        return scenario.survey.prediction_s
    shortest_s, longest_s = (count * scenario.sensing.period_s for count in _PERIOD_RANGE)
    # Under a duty cycle the relays' queues take much of a run to fill, so its length matters.
    is_limited = scenario.radio.max_duty_cycle < 1.0
    wanted_s = scenario.duration_s if is_limited else survey.duration_s
    return min(max(wanted_s, shortest_s), longest_s)


def replay(
    scenario: Scenario, survey: Survey, plan: Plan, on_progress: Callable[[float], None]
) -> Replay:
    """The scenario's seed alone fixes the fades, so that every policy meets the same ones.

    A user's policy relays in a copy of this process. So it learns nothing from these turns, even
    if it keeps its state in a class or a module.
    """
    if (own := plan.own_policy) is None:
        return _replay(scenario, survey, plan, on_progress)
    marked = plan.remade_by(own_planner(replace(own, is_prediction=True)))
    return in_isolation(partial(_replay, scenario, survey, marked), on_progress)


def _replay(
    scenario: Scenario, survey: Survey, plan: Plan, on_progress: Callable[[float], None]
) -> Replay:
    duration_s = replay_s(scenario, survey)
    clock = VirtualClock(-_PREPARING_S)
    # Another seed than the run's, so that the prediction cannot share its fades.
    channel = SurveyedChannel(
        survey.statistics, survey.patterns, survey.period_s, scenario.seed + 2**63
    )
    # The surveyed patterns hold the hold-off and the fusion already.
    bare = with_overrides(scenario, {"sensing.hold_off_s": 0, "sensing.fusion_neighbours": 0})
    bare = bare.model_copy(update={"traffic": _saturated(bare.traffic)})
    chain = simulated_chain(
        bare, clock, link_transceivers(bare, clock, channel, survey.timing, 0.0)
    )
    batch_s = duration_s / _BATCHES
    log = _Batches(batch_s, on_progress)
    coordinator = make_coordinator(bare, chain, survey, (plan, None), log, {})

    async def relay() -> None:
        await coordinator.prepare()
        await chain.restart_time()
        await coordinator.run(duration_s)

    clock.run(relay())
    return Replay(
        rates_bps=8 * np.diff(log.delivered_bytes) / batch_s,
        batch_s=batch_s,
        independent_s=min(duration_s, survey.duration_s),
        delays=log.delays,
        queued_packets=sum(coordinator.legs[0].queues),
    )


def _saturated(traffic: TrafficSection) -> TrafficSection:
    """The forward source never runs dry. The way back keeps its load, with a file made endless."""
    reverse = traffic.reverse and traffic.reverse.model_copy(update={"file": None})
    return traffic.model_copy(update={"model": "saturated", "file": None, "reverse": reverse})
