"""Builds a `Site` from the arguments of the route job."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.inputs.documents import build_document
from sdrrelay.inputs.links.choices import role_of
from sdrrelay.inputs.links.headings import MEASURES
from sdrrelay.inputs.parsing.overrides import Overrides, apply_overrides
from sdrrelay.inputs.parsing.reader import read_tree
from sdrrelay.inputs.parsing.tree import Fault, Keys, Origin, Tree, tree_of
from sdrrelay.option_names import FLAGS
from sdrrelay.routing.site import Site
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.measured_links import read_section

ColumnSettings = Mapping[str, str | int | None] | Iterable[str] | None

_COLUMNS_KEY = ("channel", "links", "columns")


def load_site(
    links: Path,
    tx_power_dbm: float | None,
    columns: ColumnSettings,
    base: Path | None,
    overrides: Overrides,
    ends: tuple[str, str],
) -> Site:
    """Read the table of links under the base scenario, the overrides and the other arguments.

    A scenario must have nodes, so the two `ends` stand in for them if the settings list none.
    """
    faults: list[Fault] = []
    tree: Tree = Keys(Origin("--set", Path.cwd()), {}) if base is None else read_tree(base, faults)
    tree = apply_overrides(tree, overrides, faults)
    own: dict[str, object] = {"channel.links.file": links}
    if tx_power_dbm is not None:
        own["channel.links.tx_power_dbm"] = tx_power_dbm
    if isinstance(tree, Keys) and "nodes" not in tree.entries:
        own["nodes"] = [{"name": name} for name in ends]
    tree = _with_columns(apply_overrides(tree, own, faults), _as_mapping(columns))
    scenario = build_document(tree, Scenario, faults)
    section = scenario.channel.links
    assert section is not None
    table = read_section(section, FLAGS)
    table.require_tx_power(section.tx_power_dbm)
    return Site(scenario, section, table)


def _as_mapping(columns: ColumnSettings) -> dict[str, str | None]:
    """Parse `--columns`. A comma separates two settings only if a key and `=` follow it.

    >>> _as_mapping(["tx=1,rx=to, in words", "time=off"])
    {'tx': '1', 'rx': 'to, in words', 'time': 'off'}
    """
    if isinstance(columns, Mapping):
        return {key: None if column is None else str(column) for key, column in columns.items()}
    mapping: dict[str, str | None] = {}
    for listed in [columns] if isinstance(columns, str) else columns or ():
        for setting in re.split(r",(?=[^,=]*=)", listed):
            key, equals, column = (part.strip() for part in setting.partition("="))
            if not equals or key in mapping:
                fault = f"gives {key} twice" if equals else f"{setting[:40]!r} has no `=`"
                raise InputError(f"--columns {fault}; write it as in sender=srcmac,receiver=mac")
            mapping[key] = column
    return mapping


def _with_columns(tree: Tree, columns: dict[str, str | None], depth: int = 0) -> Tree:
    """Merge `columns` into `channel.links.columns`, to which the recursion descends.

    A role has several spellings, such as `tx` and `sender`, so each new key replaces the old keys
    for the same role. Naming a column for any measure, such as RSSI or SNR, replaces all measures.
    """
    if not columns or not isinstance(tree, Keys):
        return tree
    if depth < len(_COLUMNS_KEY):
        below = tree.entries.get(_COLUMNS_KEY[depth])
        below = below if isinstance(below, Keys) else Keys(tree.origin, {})
        changed = {_COLUMNS_KEY[depth]: _with_columns(below, columns, depth + 1)}
        return replace(tree, entries={**tree.entries, **changed})
    roles, origin = set(map(role_of, columns)), Origin("--columns", Path.cwd())
    if any(
        role_of(key) in MEASURES and column not in (None, "off") for key, column in columns.items()
    ):
        roles.update(MEASURES)
    kept = {key: entry for key, entry in tree.entries.items() if role_of(key) not in roles}
    return replace(tree, entries=kept | {k: tree_of(c, origin) for k, c in columns.items()})
