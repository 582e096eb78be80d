"""States the result of a comparison of policies, claiming no more than its intervals support.

A policy counts as ahead of another only if the 95% interval of their paired ratio lies above 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sdrrelay.experiment.delays import FILLING_SHARE
from sdrrelay.experiment.prediction.predictor import Replay


@dataclass(frozen=True, eq=False)
class Contender:
    """A policy at one queue limit."""

    policy: str
    queue_packets: int
    replay: Replay

    @property
    def delay_s(self) -> float | None:
        return self.replay.delays.mean_s

    @property
    def is_measured(self) -> bool:
        """Whether it delivered enough for an interval."""
        return self.replay.throughput_bps > 0 and not self.replay.prediction.prediction_warnings

    @property
    def is_filling(self) -> bool:
        queued = self.replay.queued_packets
        return queued > FILLING_SHARE * (queued + self.replay.delays.count)

    def is_ahead_of(self, other: "Contender") -> bool:
        found = self.replay.over(other.replay)
        return bool(self.replay.throughput_bps) if found is None else found.low > 1


def verdict(contenders: Sequence[Contender], reference: Contender, own: str) -> list[str]:
    """Say which policy carries most at the scenario's queue limit, and which at equal delay."""
    limit = reference.queue_packets
    ranked = sorted(
        (c for c in contenders if c.is_measured), key=lambda c: -c.replay.throughput_bps
    )
    as_set = [contender for contender in ranked if contender.queue_packets == limit]
    if not as_set:
        return [
            f"With queues of {limit:,}, no policy delivered enough packets to be judged; raise "
            "survey.prediction_s or policy.power_budget_dbm."
        ]
    if len(as_set) == 1:
        only = as_set[0]
        return [f"With queues of {limit:,}, only `{only.policy}` delivers.{_advice(only, own)}"]
    return [_at_equal_limit(as_set, own), _at_equal_delay(ranked, reference)]


def _at_equal_limit(ranked: Sequence[Contender], own: str) -> str:
    best, second = ranked[:2]
    opening = f"With queues of {best.queue_packets:,}, "
    if level := [other for other in ranked[1:] if not best.is_ahead_of(other)]:
        names = " or ".join(f"`{other.policy}`" for other in level)
        behind = " and ".join(f"`{other.policy}`" for other in ranked[1:] if other not in level)
        return (
            f"{opening}`{best.policy}` {f'is ahead of {behind}, but ' if behind else ''}cannot be "
            f"told apart from {names}: it carries {_times(best, level[0])}. Raise "
            "survey.duration_s, and survey.prediction_s if it is set, to narrow the interval."
        )
    return (
        f"{opening}`{best.policy}` carries the most: {_times(best, second)}, at a mean delay of "
        f"{_delay(best)} against {_delay(second)}.{_advice(best, own)}"
    )


def _at_equal_delay(ranked: Sequence[Contender], reference: Contender) -> str:
    """Compare the contenders whose mean delay is no more than the reference's.

    To win, another policy must beat the reference's policy at each of its queue limits among them.
    """
    if reference.is_filling:
        return (
            f"The queues of `{reference.policy}` were still filling, so delays cannot be compared; "
            "raise survey.prediction_s."
        )
    most_s = reference.delay_s or 0.0
    within = [c for c in ranked if not c.is_filling and (c.delay_s or 0.0) <= most_s]
    same = [contender for contender in within if contender.policy == reference.policy]
    rivals = [contender for contender in within if contender not in same]
    opening = f"Within the mean delay of `{reference.policy}`, {_delay(reference)}, "
    if not rivals:
        return f"{opening}no other policy delivers at the queue limits tried."
    winner = next((rival for rival in rivals if all(map(rival.is_ahead_of, same))), None)
    if winner is None:
        return f"{opening}no other policy clearly carries more at the queue limits tried."
    limit, keys = winner.queue_packets, f"policy.name={winner.policy}"
    if limit != reference.queue_packets:
        keys += f" and schedule.queue_packets={limit}"
    return (
        f"{opening}`{winner.policy}` with queues of {limit:,} carries {_times(winner, reference)}, "
        f"at {_delay(winner)}. Set {keys} for that."
    )


def _times(first: Contender, second: Contender) -> str:
    found = first.replay.over(second.replay)
    assert found is not None  # both deliver
    interval = f"95% interval {found.low:.2f} to {found.high:.2f}"
    return f"{found.mean:.2f} times as much as `{second.policy}` ({interval})"


def _delay(contender: Contender) -> str:
    delay = f"{contender.delay_s:.3g} s"
    return f"at least {delay}" if contender.is_filling else delay


def _advice(best: Contender, own: str) -> str:
    return "" if best.policy == own else f" Set policy.name={best.policy} for that."
