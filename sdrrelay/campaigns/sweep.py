"""From `sweep`, `together` and `cases` to the changes that make each point."""

import itertools
import math
from collections.abc import Mapping

from sdrrelay.campaigns.settings import MAX_POINTS, MAX_RUNS, CampaignSettings
from sdrrelay.inputs.parsing.convert import closest
from sdrrelay.inputs.parsing.overrides import split_key
from sdrrelay.inputs.parsing.tree import DocumentError, Fault, Items, Keys, Tree, fault_at

Changes = dict[str, Tree]


def expand(settings: CampaignSettings, tree: Tree) -> list[Changes]:
    """The changes of every point, the last key varying fastest. `tree` is the campaign file."""
    faults: list[Fault] = []
    lists = _value_lists(settings, faults)
    cases = [dotted(case) for case in settings.cases] or [{}]
    for key in dict.fromkeys(key for case in cases for key in case if key in lists):
        faults.append(fault_at(tree, ("cases",), f"{key} is in `sweep` too; keep it in one"))
    axes = [cases]
    for keys in _groups(settings, lists, tree, faults):
        steps = zip(*(lists[key] for key in keys), strict=False)
        axes.append([dict(zip(keys, step, strict=True)) for step in steps])

    points = math.prod(map(len, axes))
    repeats = max(settings.repeats, settings.precision.max_repeats if settings.precision else 0)
    if points > MAX_POINTS or points * repeats > MAX_RUNS:
        size = (
            f"{points:,} points of up to {repeats:,} repeats" if points < 1e15 else "these points"
        )
        limits = f"{MAX_POINTS:,} points and {MAX_RUNS:,} runs"
        faults.append(fault_at(tree, ("sweep",), f"{size} exceed the limit of {limits}; split it"))
    if "seed" in lists.keys() | {key for case in cases for key in case} and repeats > 1:
        faults.append(
            fault_at(
                tree, ("repeats",), "each repeat already has its own seed; do not sweep `seed` too"
            )
        )
    if faults:
        raise DocumentError(faults)
    return [
        {key: value for part in parts for key, value in part.items()}
        for parts in itertools.product(*axes)
    ]


def dotted(changes: Mapping[str, Tree], prefix: str = "") -> Changes:
    """One entry for each scenario key, whether it was written dotted or nested."""
    flat: Changes = {}
    for key, node in changes.items():
        name = prefix + ".".join(split_key(key))
        nested = isinstance(node, Keys) and node.entries
        flat |= dotted(nested, f"{name}.") if nested else {name: node}
    return flat


def _value_lists(settings: CampaignSettings, faults: list[Fault]) -> dict[str, tuple[Tree, ...]]:
    lists = {}
    for key, node in dotted(settings.sweep).items():
        lists[key] = node.items if isinstance(node, Items) else ()
        if not lists[key]:
            fix = "must be a list of values, as in [1, 2]; a single value belongs under `set`"
            faults.append(Fault(node.origin, ("sweep", key), fix))
    return lists


def _groups(
    settings: CampaignSettings,
    lists: Mapping[str, tuple[Tree, ...]],
    tree: Tree,
    faults: list[Fault],
) -> list[tuple[str, ...]]:
    """The swept keys, those that move in step as one group."""
    group_of: dict[str, tuple[str, ...]] = {}
    for index, written in enumerate(settings.together):
        keys = [".".join(split_key(key)) for key in written]
        group = tuple(key for key in keys if key in lists)
        messages = []
        for key in keys:
            if key not in lists:
                match = closest(key, lists)
                advice = f"did you mean {match}?" if match else "add it there"
                messages.append(f"{key} is not in `sweep`; {advice}")
            elif key in group_of:
                messages.append(f"{key} is named twice; join the groups into one")
            group_of[key] = group
        if len({len(lists[key]) for key in group}) > 1:
            counts = ", ".join(f"{key} has {len(lists[key])}" for key in group)
            messages.append(f"keys in step need equally many values, but {counts}")
        faults += [fault_at(tree, ("together", index), message) for message in messages]
    return list(dict.fromkeys(group_of.get(key, (key,)) for key in lists))
