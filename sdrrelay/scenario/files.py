"""Scenario files: loading, changing and writing them."""

from collections.abc import Mapping
from pathlib import Path

import yaml

from sdrrelay.inputs.documents import build_document, load_document
from sdrrelay.inputs.parsing.convert import parse_number
from sdrrelay.inputs.parsing.overrides import Overrides, apply_overrides
from sdrrelay.inputs.parsing.tree import DocumentError, Fault, Origin, tree_of
from sdrrelay.scenario.schema import Scenario


def load_scenario(
    path: Path | str | Mapping[str, object], overrides: Overrides = (), *, check_files: bool = False
) -> Scenario:
    """Read and check a scenario; `InputError` lists every fault with its line and key.

    `overrides` are `key.path=value` strings or a mapping of key paths to values. With
    `check_files`, the files that the scenario names must exist.
    """
    try:
        return load_document(path, Scenario, overrides, check_files=check_files)
    except DocumentError as error:
        faults = {fault.path: fault for fault in error.faults}
        stray, nodes = faults.get(("scenario",)), faults.get(("nodes",))
        if stray and nodes and nodes.message.startswith("missing"):
            advice = "this is a campaign, not a scenario; run it with `sdrrelay campaign`"
            raise DocumentError([Fault(stray.origin, (), advice)]) from None
        raise


def with_overrides(scenario: Scenario, overrides: Overrides) -> Scenario:
    """Return a validated copy of a scenario with some keys changed.

    If the scenario does not state `radio.power_at_0db_gain_dbm`, neither does the copy. The copy
    then gets the default of its own backend, which the overrides may have changed.
    """
    faults: list[Fault] = []
    settings = scenario.model_dump(by_alias=True)
    if not scenario.radio.states_level:
        del settings["radio"]["power_at_0db_gain_dbm"]
    tree = apply_overrides(tree_of(settings, Origin("scenario", Path.cwd())), overrides, faults)
    return build_document(tree, Scenario, faults)


def dump_scenario(scenario: Scenario) -> str:
    """Write every setting as YAML, defaults included. It loads as the same scenario from any
    folder."""
    settings = scenario.model_dump(mode="json", by_alias=True)
    text = yaml.dump(settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
    # No-break spaces are escaped, because our YAML reader would turn them into plain spaces.
    return text.replace("\xa0", r"\_")


class _Dumper(yaml.SafeDumper):
    """Writes one key per line, but keeps a list of scalars on a single line."""

    def _list(self, items: list[object]) -> yaml.Node:
        flat = not any(isinstance(item, list | dict) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)

    def _text(self, text: str) -> yaml.Node:
        style = None if text.isprintable() and parse_number(text) is None else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(list, _Dumper._list)
_Dumper.add_representer(str, _Dumper._text)
