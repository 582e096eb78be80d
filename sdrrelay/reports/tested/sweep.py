"""Sentences on what a campaign sweeps, and how often it repeats each point."""

from collections.abc import Sequence
from itertools import combinations

from sdrrelay.reports.tested.subject import Subject
from sdrrelay.reports.words import counted, duration, listed, setting, short, span
from sdrrelay.results.campaign import Manifest

_MOST_VALUES = 8


def swept_values(manifest: Manifest) -> dict[str, list[object]]:
    """The values of each swept key that has more than one."""
    values = {
        key: list(dict.fromkeys(point.values[key] for point in manifest.points))
        for key in manifest.swept_keys
    }
    return {key: own for key, own in values.items() if len(own) > 1}


def sweep_words(manifest: Manifest, subject: Subject | None) -> str:
    """`subject` is None until a run is complete."""
    keys = [f"{key} ({_values(own)})" for key, own in swept_values(manifest).items()]
    repeats = [point.repeats for point in manifest.points]
    often = "once"
    if max(repeats, default=1) > 1:
        often = f"{span(repeats, str)} times, with a new seed for each repeat"
    sentences = [
        f"The campaign varies {listed(keys)}, which makes {counted(len(repeats), 'point')}."
        if keys
        else "The campaign varies nothing, and so has a single point.",
        f"{'Each' if keys else 'It'} is run {often}.",
        *_ties(manifest),
    ]
    if subject is None:
        return " ".join([*sentences, "The other settings are under Provenance."])
    if subject.fixed("duration_s", "traffic.file", "traffic.reverse.file"):
        scenario = subject.scenario
        limit = "at most " if any(flow.file for flow in scenario.traffic.flows.values()) else ""
        sentences.append(f"A run relays for {limit}{duration(scenario.duration_s)}.")
    if subject.scenario.warmup_s and subject.fixed("warmup_s"):
        sentences.append(warm_up(subject.scenario.warmup_s))
    return " ".join(sentences)


def _ties(manifest: Manifest) -> list[str]:
    """A warning for keys that are swept in step: a curve against one shows the effect of all."""
    values = swept_values(manifest)
    tied: dict[str, None] = {}
    for one, other in combinations(values, 2):
        pairs = {(point.values[one], point.values[other]) for point in manifest.points}
        if len(pairs) < len(values[one]) * len(values[other]):
            tied |= dict.fromkeys((one, other))
    if not tied:
        return []
    return [f"Not every combination of {listed(list(tied))} is run, so their effects are mixed."]


def warm_up(warmup_s: float) -> str:
    return f"Rates and delays leave out the first {duration(warmup_s)}."


def _values(values: Sequence[object]) -> str:
    numbers = [value for value in values if isinstance(value, int | float)]
    if len(numbers) == len(values) > _MOST_VALUES:
        return f"{len(values):,} values from {setting(min(numbers))} to {setting(max(numbers))}"
    return listed([short(setting(value), 60) for value in values], _MOST_VALUES)
