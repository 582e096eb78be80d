"""Applies overrides such as `--set key.path=value` to a tree."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from sdrrelay.inputs.parsing.reader import MAX_DEPTH, parse_tree
from sdrrelay.inputs.parsing.tree import (
    DocumentError,
    Fault,
    Items,
    Keys,
    Origin,
    Scalar,
    Tree,
    shorten,
    tree_of,
)

Overrides: TypeAlias = Iterable[str] | Mapping[str, object] | None


class _NoSuchPlace(Exception):
    """The key path does not exist. The message says why."""


def apply_overrides(tree: Tree, overrides: Overrides, faults: list[Fault]) -> Tree:
    """The tree with each override applied in turn. Any that fail are added to `faults`."""
    for key, value in parse_overrides(overrides, faults):
        parts = split_key(key)
        try:
            if not all(parts) or len(parts) > MAX_DEPTH:
                raise _NoSuchPlace("not a key; write one like radio.backend or nodes.0.name")
            tree = _set(tree, parts, 0, value)
        except _NoSuchPlace as error:
            faults.append(Fault(value.origin, (key,), str(error)))
    return tree


def split_key(key: str) -> list[str]:
    """The parts of a key path.

    >>> split_key("nodes[1].name"), split_key("primary_users.*.power_dbm")
    (['nodes', '1', 'name'], ['primary_users', '*', 'power_dbm'])
    >>> split_key("expect.protection.vacate.p99_s.max")
    ['expect', 'protection.vacate.p99_s', 'max']
    """
    parts = re.sub(r"\[([^\[\]]*)\]", r".\1", key.strip()).split(".")
    if parts[:2] in (["expect", "protection"], ["expect", "funnel"]):  # these keys contain dots
        end = len(parts) - 1 if parts[-1] in ("min", "max", "equals") else len(parts)
        return ["expect", ".".join(parts[1:end]), *parts[end:]]
    return parts


def parse_overrides(overrides: Overrides, faults: list[Fault]) -> Iterable[tuple[str, Tree]]:
    """Each key with its value as a tree. Those that cannot be read are added to `faults`."""
    if not overrides:
        return
    if isinstance(overrides, Mapping):
        origin = Origin("override", Path.cwd())
        yield from ((key, tree_of(value, origin)) for key, value in overrides.items())
        return
    origin = Origin("--set", Path.cwd())
    for setting in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            faults.append(Fault(origin, (), f"{shorten(setting)!r} has no `=`; write KEY=VALUE"))
        elif not text.startswith(("[", "{", '"', "'")):
            yield key, Scalar(origin, text)  # so that `#` and `: ` need no second layer of quotes
        else:
            try:
                yield key, parse_tree(text, origin, faults)
            except DocumentError:
                fix = "write a list as [1, 2], a mapping as {key: 1}, and such text in quotes"
                faults.append(Fault(origin, (key,), f"cannot read {shorten(text)!r}; {fix}"))


def _set(node: Tree | None, parts: list[str], depth: int, value: Tree) -> Tree:
    """A copy of `node` with the value in place; aliases of it elsewhere stay as they are."""
    if depth == len(parts):
        return _merge(node, value)
    part, parent = parts[depth], ".".join(parts[:depth]) or "the file"
    if isinstance(node, Items):
        chosen = _indexes(part, len(node.items), parent)
        items = tuple(
            _set(item, parts, depth + 1, value) if index in chosen else item
            for index, item in enumerate(node.items)
        )
        return replace(node, items=items)
    if isinstance(node, Scalar) and not node.is_null:
        raise _NoSuchPlace(f"{parent} is a single value; set it as a whole")
    if part == "*" or part.isdecimal():
        raise _NoSuchPlace(f"there is no list at {parent}; check the name, or set the whole list")
    keys = node if isinstance(node, Keys) else Keys(value.origin, {})
    child = _set(keys.entries.get(part), parts, depth + 1, value)
    return replace(keys, entries={**keys.entries, part: child})


def _merge(node: Tree | None, value: Tree) -> Tree:
    """Merge mappings key by key, so that overriding a section cannot silently reset a gain cap."""
    if not (isinstance(node, Keys) and isinstance(value, Keys)):
        return value
    changed = {key: _merge(node.entries.get(key), item) for key, item in value.entries.items()}
    return replace(node, entries={**node.entries, **changed})


def _indexes(part: str, count: int, parent: str) -> range:
    if count == 0:
        raise _NoSuchPlace(f"{parent} has no entries; set the whole list")
    if part == "*":
        return range(count)
    if re.fullmatch(r"-?[0-9]{1,9}", part) and -count <= int(part) < count:
        return range(int(part) % count, int(part) % count + 1)
    raise _NoSuchPlace(
        f"{parent} is a list of {count}; after it put an index from 0 to {count - 1}, or * for all"
    )
