"""Predicts a run's throughput by relaying on the `link` backend over the surveyed channel.

This stretch of relaying is called a replay. `interval` turns it into a prediction with an interval.
"""

import math
from array import array
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from msgspec.structs import replace
from scipy.special import stdtrit

from sdrrelay.clock import VirtualClock
from sdrrelay.engine.activity_belief import ActivityBelief
from sdrrelay.engine.fluid import Busy
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import own_planner
from sdrrelay.errors import RunError
from sdrrelay.experiment.delays import Durations
from sdrrelay.experiment.isolation import in_isolation
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.prediction.fluid_fit import BATCHES, Headway
from sdrrelay.experiment.prediction.interval import forecast
from sdrrelay.experiment.relay import make_coordinator
from sdrrelay.network.records import FrameRecord, Log, PacketRecord, PeriodRecord
from sdrrelay.results.plan import Prediction, Ratio
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import TrafficSection
from sdrrelay.testbed.chain import link_transceivers, simulated_chain
from sdrrelay.testbed.channels import SurveyedChannel
from sdrrelay.units import Floats

LEAST_PERIODS = BATCHES  # with fewer, some batches are empty whatever happens
_STUDENT_T = float(stdtrit(BATCHES - 1, 0.975))
_PREPARING_S = 1000.0  # ample for handing out the plan, on the slowest wire
_PERIOD_RANGE = (100, 10_000)
_OWN_SEEDS = 2**63  # added to the run's seed, so that the prediction has its own random numbers


class _Progress(Log):
    """A log that keeps only the forward delays, and how far the packets have come."""

    def __init__(self, packet_bytes: int, on_progress: Callable[[float], None]) -> None:
        self.delays, self._rows = Durations(), array("d", [0.0] * 3)
        self._taken: Counter[tuple[int, int]] = Counter()
        self._packet_bytes, self._on_progress = packet_bytes, on_progress

    def period(self, record: PeriodRecord) -> None:
        delivered = record.delivered_bytes / self._packet_bytes
        on_the_way = sum([node * packets for node, packets in enumerate(record.queues)])
        hops = delivered * (len(record.queues) - 1) + on_the_way
        self._rows.extend((record.time_s, delivered, hops))
        self._on_progress(record.time_s)

    def packet(self, record: PacketRecord) -> None:
        if record.delivered_s is not None and not record.direction:
            self.delays.add(record.delivered_s - record.created_s)

    def frame(self, record: FrameRecord) -> None:
        for listener in record.listeners:
            self._taken[record.tx, listener.rx] += listener.taken * abs(listener.rx - record.tx)

    def headway(self) -> Headway:
        rows = np.array(self._rows).reshape(-1, 3)
        squares = sum(hops**2 for hops in self._taken.values())
        links = self._taken.total() ** 2 / squares if squares else 1.0
        return Headway(rows[:, 0], rows[:, 1:], links)


@dataclass(frozen=True, eq=False)
class Replay:
    """The outcome of relaying over a surveyed channel from a saturated source."""

    rates_bps: Floats  # in each batch
    batch_s: float
    independent_s: float
    """How much of the replay has the survey's own activity, rather than a continuation of it."""
    delays: Durations
    queued_packets: int  # left at the relays
    prediction: Prediction = field(default_factory=Prediction)

    @property
    def throughput_bps(self) -> float:
        return float(self.rates_bps.mean())

    def over(self, other: "Replay") -> Ratio | None:
        """The ratio R of this throughput to another's on the same fades; None if that one is zero.

        The interval comes from the delta method, applied to y - R·x in each batch, where y and x
        are the two rates. Good and bad fades that both replays met cancel in that difference.
        """
        if not other.throughput_bps:
            return None
        ratio = self.throughput_bps / other.throughput_bps
        deviation = (self.rates_bps - ratio * other.rates_bps).std(ddof=1) / other.throughput_bps
        spread = float(_STUDENT_T * deviation * math.sqrt(self.batch_s / self.independent_s))
        return Ratio(mean=ratio, low=max(ratio - spread, 0.0), high=ratio + spread)


def predict(scenario: Scenario, survey: Survey, plan: Plan, observer: Observer) -> Prediction:
    """Predict the throughput of a saturated source, with a 95% interval for this run."""
    if scenario.survey.prediction_s == 0:
        return Prediction()
    observer.phase("predict", replay_s(scenario, survey))
    return replay(scenario, survey, plan, observer.progress).prediction


def not_predicted(error: Exception) -> str:
    """The warning for a user's policy that has failed in the prediction alone."""
    cause = error if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
    return (
        f"The throughput was not predicted, because the policy's copy failed: {cause}. To leave "
        "the prediction out, set survey.prediction_s to 0."
    )


def replay_s(scenario: Scenario, survey: Survey) -> float:
    """The length of the replay. A comparison uses the default if `prediction_s` is 0."""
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
    """Relay over the surveyed channel. The seed fixes the fades, so all policies meet the same.

    A user's policy runs in a fork of this process. A policy that learns therefore keeps nothing
    from the prediction, even if it stores its state in a class or a module.
    """
    duration_s, rng = replay_s(scenario, survey), np.random.default_rng(scenario.seed + _OWN_SEEDS)
    belief = ActivityBelief(np.array(survey.patterns), survey.period_s)
    busy = belief.continued(math.ceil(duration_s / survey.period_s), rng)
    if (own := plan.own_policy) is None:
        headway, delays, queued = _relay(scenario, survey, busy, plan, on_progress)
    else:
        marked = plan.remade_by(own_planner(replace(own, is_prediction=True)))
        work = partial(_relay, scenario, survey, busy, marked)
        headway, delays, queued = in_isolation(work, on_progress)
    batch_s = duration_s / BATCHES
    packets = np.diff(headway.at(np.linspace(0.0, duration_s, BATCHES + 1))[:, 0])
    prediction = _too_little(scenario, duration_s, delays.count)
    return Replay(
        rates_bps=8 * scenario.traffic.packet_bytes * packets / batch_s,
        batch_s=batch_s,
        independent_s=min(duration_s, survey.duration_s),
        delays=delays,
        queued_packets=queued,
        prediction=prediction or forecast(scenario, survey, plan, (busy, headway), belief, rng),
    )


def _too_little(scenario: Scenario, duration_s: float, packets: int) -> Prediction | None:
    """A prediction that only explains why it has no figures, or None if the replay is enough.

    Enough means at least one sensing period and one packet for each batch.
    """
    least_s = LEAST_PERIODS * scenario.sensing.period_s
    if duration_s < least_s - 1e-9:
        cause = f"is under {LEAST_PERIODS} sensing periods"
        remedy = f"Raise survey.prediction_s to {least_s:g} or more, or leave it out."
    elif packets < BATCHES:
        cause = f"delivered {packets} of the {BATCHES} packets that an interval needs"
        remedy = "Raise survey.prediction_s, and survey.duration_s if the route was seldom free."
    else:
        return None
    return Prediction(
        prediction_caveat=(
            f"The throughput cannot be predicted, because {duration_s:g} s of simulated relaying "
            f"{cause}. {remedy}"
        )
    )


def _relay(
    scenario: Scenario, survey: Survey, busy: Busy, plan: Plan, on_progress: Callable[[float], None]
) -> tuple[Headway, Durations, int]:
    """Return the packets' progress, their delays, and how many were left at the relays."""
    clock, patterns = VirtualClock(-_PREPARING_S), [tuple(row) for row in busy.tolist()]
    seed = scenario.seed + _OWN_SEEDS
    channel = SurveyedChannel(survey.statistics, patterns, survey.period_s, seed)
    # The surveyed activity already includes hold-off and fusion, so they must not apply twice.
    bare = with_overrides(scenario, {"sensing.hold_off_s": 0, "sensing.fusion_neighbours": 0})
    bare = bare.model_copy(update={"traffic": _saturated(bare.traffic)})
    chain = simulated_chain(
        bare, clock, link_transceivers(bare, clock, channel, survey.timing, 0.0)
    )
    log = _Progress(scenario.traffic.packet_bytes, on_progress)
    coordinator = make_coordinator(bare, chain, survey, (plan, None), log, {})

    async def relay() -> None:
        await coordinator.prepare()
        await chain.restart_time()
        await coordinator.run(replay_s(scenario, survey))

    clock.run(relay())
    return log.headway(), log.delays, sum(coordinator.legs[0].queues)


def _saturated(traffic: TrafficSection) -> TrafficSection:
    """Make the forward source saturated. Reverse traffic is kept, but a file becomes endless."""
    reverse = traffic.reverse and traffic.reverse.model_copy(update={"file": None})
    return traffic.model_copy(update={"model": "saturated", "file": None, "reverse": reverse})
