"""One figure at every point of a campaign: its mean, and its paired gain over a baseline."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from sdrrelay.campaigns.settings import OPTIONS_KEY, POLICY_KEY
from sdrrelay.campaigns.statistics import Interval, mean_interval, paired_difference, paired_ratio
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.output.cells import Row


@dataclass(frozen=True)
class Estimate:
    """A figure at one point. Comparisons use the repeats that both policies completed."""

    values: Mapping[str, object]  # of the swept keys
    by_repeat: Mapping[object, float]
    interval: Interval | None  # None without a complete run
    difference: Interval | None  # from the baseline; None for the baseline itself
    ratio: Interval | None  # to the baseline


def estimate_points(
    results: CampaignResults, figure: str, baseline: str | None = None
) -> list[Estimate]:
    """An estimate for each point, in the order of the sweep, from complete runs only."""
    samples = _samples(results.complete_rows, results.manifest.swept_keys, figure)
    estimates = []
    for point in results.manifest.points:
        own = samples.get(tuple(point.values.values()), {})
        other: Mapping[object, float] = {}
        if baseline is not None and point.values.get(POLICY_KEY, baseline) != baseline:
            other = samples.get(_baseline_of(point.values, baseline, results), {})
        ours, theirs = pair_up(own, other)
        estimates.append(
            Estimate(
                values=point.values,
                by_repeat=own,
                interval=mean_interval(list(own.values())) if own else None,
                difference=paired_difference(ours, theirs) if ours else None,
                ratio=paired_ratio(ours, theirs) if ours else None,
            )
        )
    return estimates


def _baseline_of(
    values: Mapping[str, object], baseline: str, results: CampaignResults
) -> tuple[object, ...]:
    """The swept values of the baseline's point that matches this one.

    The policy's options need not match, because `cases` may give the baseline none.
    """
    wanted = {**values, POLICY_KEY: baseline}
    shared = {key: value for key, value in wanted.items() if not key.startswith(OPTIONS_KEY)}
    if shared != wanted:
        alike = [p.values for p in results.manifest.points if shared.items() <= p.values.items()]
        wanted = dict(alike[0]) if len(alike) == 1 else wanted
    return tuple(wanted.values())


def pair_up(
    first: Mapping[object, float], second: Mapping[object, float]
) -> tuple[list[float], list[float]]:
    """The values of both mappings, for the repeats that they have in common."""
    repeats = [repeat for repeat in first if repeat in second]
    return [first[repeat] for repeat in repeats], [second[repeat] for repeat in repeats]


def _samples(
    rows: Iterable[Row], keys: Sequence[str], figure: str
) -> dict[tuple[object, ...], dict[object, float]]:
    samples: dict[tuple[object, ...], dict[object, float]] = {}
    for row in rows:
        value = row.get(figure)
        if isinstance(value, int | float) and math.isfinite(value):
            samples.setdefault(tuple(row[key] for key in keys), {})[row["repeat"]] = float(value)
    return samples
