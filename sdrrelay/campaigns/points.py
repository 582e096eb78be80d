"""A campaign file, checked and expanded into the scenario of every point."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sdrrelay.campaigns.identity import Fingerprinter, fingerprint, is_within
from sdrrelay.campaigns.settings import OPTIONS_KEY, POLICY_KEY, CampaignSettings
from sdrrelay.campaigns.sweep import Changes, dotted, expand
from sdrrelay.errors import InputError
from sdrrelay.inputs.documents import build_document
from sdrrelay.inputs.parsing.convert import fields_of
from sdrrelay.inputs.parsing.overrides import Overrides, apply_overrides, parse_overrides, split_key
from sdrrelay.inputs.parsing.reader import read_tree
from sdrrelay.inputs.parsing.tree import (
    MAX_FAULTS_SHOWN,
    DocumentError,
    Fault,
    Keys,
    Tree,
    fault_at,
)
from sdrrelay.scenario.backends import BackendName
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.radio import LEVEL_KEY
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import traffic_key
from sdrrelay.testbed.preflight import check_scenario

_CAMPAIGN_ONLY = fields_of(CampaignSettings).keys() - fields_of(Scenario).keys()


@dataclass(frozen=True)
class Point:
    """One combination of swept values."""

    name: str  # a hash of the settings alone, so it stays the same if the sweep is widened
    block_name: str  # the same without the policy, so points that are compared share it
    values: Mapping[str, object]
    scenario: Scenario

    @property
    def on_radios(self) -> bool:
        return self.scenario.radio.traits.physical

    def scenario_of(self, repeat: int) -> Scenario:
        return self.scenario.model_copy(update={"seed": self.scenario.seed + repeat})


@dataclass(frozen=True)
class Campaign:
    """Everything that a campaign is to run."""

    name: str
    settings: CampaignSettings
    tree: Tree  # the campaign file as parsed, so that later errors can name their lines
    points: tuple[Point, ...]
    fixed_settings: Mapping[str, object]  # those that no swept key touches

    @property
    def swept_keys(self) -> tuple[str, ...]:
        return tuple(self.points[0].values)

    @property
    def backends(self) -> tuple[BackendName, ...]:
        return tuple(dict.fromkeys(point.scenario.radio.backend for point in self.points))

    def comparisons(self) -> list[list[Point]]:
        """The points in groups that differ only in their policy."""
        groups: dict[str, list[Point]] = {}
        for point in self.points:
            groups.setdefault(point.block_name, []).append(point)
        return list(groups.values())


def load_campaign(
    file: Path, overrides: Overrides = (), unstated_level_dbm: float | None = None
) -> Campaign:
    """Load and check a campaign and all of its scenarios.

    An override may name a key of the campaign or of the scenario. If `unstated_level_dbm` is given,
    it is the value of `radio.power_at_0db_gain_dbm` for scenarios that do not set that key.
    """
    faults: list[Fault] = []
    given = dict(parse_overrides(overrides, faults))
    tree = read_tree(file, faults)
    if isinstance(tree, Keys) and "nodes" in tree.entries and "scenario" not in tree.entries:
        advice = (
            "this is a scenario, not a campaign; run it with `sdrrelay run`, or name it under "
            "`scenario` in a campaign file"
        )
        raise DocumentError([Fault(tree.origin, (), advice)])
    for key in [key for key in given if split_key(key)[0] in _CAMPAIGN_ONLY]:
        node, (head, _, rest) = given.pop(key), key.partition(".")
        if head in ("set", "sweep") and rest:  # the keys under these two contain dots themselves
            key, node = head, Keys(node.origin, {rest: node})
        tree = apply_overrides(tree, {key: node}, faults)
    try:
        settings = build_document(tree, CampaignSettings, check_files=True)
    except DocumentError as error:
        raise DocumentError([*faults, *error.faults]) from None
    try:
        changes = expand(settings, tree)
    except DocumentError as error:
        faults += error.faults
        changes = [{}]
    keys = list(dict.fromkeys(key for change in changes for key in change))
    for key, node in dotted(given).items():
        if any(is_within(key, swept) for swept in keys):
            fix = f"is swept, so this would have no effect; use --set sweep.{key}=[...]"
            faults.append(Fault(node.origin, (key,), fix))

    base = apply_overrides(read_tree(settings.scenario, faults), dotted(settings.set), faults)
    scenarios = _scenarios(apply_overrides(base, given, faults), changes, faults)
    if unstated_level_dbm is not None:
        level = {LEVEL_KEY: unstated_level_dbm}
        scenarios = [s if s.radio.states_level else with_overrides(s, level) for s in scenarios]
    fingerprinter = Fingerprinter()
    points: dict[str, Point] = {}
    refusals: dict[str, str] = {}
    for scenario in scenarios:
        resolved = scenario.model_dump(by_alias=True)
        values = {key: _cell(_look_up(resolved, split_key(key)), file.parent) for key in keys}
        try:
            _check_repeatable(scenario)
            check_scenario(scenario)
        except InputError as error:
            refusals.setdefault(str(error), f"{describe(values)} cannot run: {error}")
            continue
        policy = re.sub(r"[^A-Za-z0-9]+", "-", scenario.policy.name).strip("-")[-40:]
        flat = fingerprinter.settings(scenario)
        name = f"{policy}-{fingerprint(flat)}"
        shared = {k: v for k, v in flat.items() if not k.startswith((POLICY_KEY, OPTIONS_KEY))}
        block_name = fingerprint(shared)
        if name in points:
            message = f"two points have the same settings ({describe(values)}); remove one"
            faults.append(fault_at(tree, ("cases" if settings.cases else "sweep",), message))
        points[name] = Point(name, block_name, values, scenario)
    faults += [fault_at(tree, ("scenario",), message) for message in refusals.values()]
    if faults:
        raise DocumentError(faults)
    fixed = {
        key: value
        for key, value in fingerprinter.settings(scenarios[0]).items()
        if not any(is_within(key, swept) for swept in keys)
    }
    if len({scenario.radio.power_at_0db_gain_dbm for scenario in scenarios}) > 1:
        fixed.pop(LEVEL_KEY, None)  # it follows a swept key, such as the backend
    return Campaign(settings.name or file.stem, settings, tree, tuple(points.values()), fixed)


def describe(values: Mapping[str, object]) -> str:
    """Swept values as a label.

    >>> describe({"policy.name": "paper", "duration_s": 60.0})
    'policy.name=paper, duration_s=60'
    """
    shown = {key: f"{v:.10g}" if isinstance(v, float) else v for key, v in values.items()}
    return ", ".join(f"{key}={value}" for key, value in shown.items()) or "the scenario"


def _check_repeatable(scenario: Scenario) -> None:
    """Refuse live traffic, because every run must get the same traffic, whenever it is run."""
    for direction, flow in scenario.traffic.flows.items():
        if not flow.is_live:
            continue
        section = traffic_key(direction)
        if flow.model == "tunnel":
            raise InputError(
                f"{section}.model: a campaign cannot repeat a tunnel's live traffic; use "
                "`sdrrelay tunnel` for one run, or capture the traffic and set `model: trace`"
            )
        raise InputError(
            f"{section}.file: {flow.file} is a pipe or a device, which only one run could "
            "read; save its contents in a file, and name that"
        )


def _scenarios(base: Tree, changes: list[Changes], faults: list[Fault]) -> list[Scenario]:
    scenarios = []
    found = dict.fromkeys(faults)
    for change in changes:
        misplaced: list[Fault] = []
        try:
            tree = apply_overrides(base, change, misplaced)
            scenarios.append(build_document(tree, Scenario, misplaced, check_files=True))
        except DocumentError as error:
            found |= dict.fromkeys(error.faults)
            if len(found) > MAX_FAULTS_SHOWN:
                break
    if found:
        raise DocumentError(found)
    return scenarios


def _look_up(value: object, parts: list[str]) -> object:
    """The resolved value of a key; for `*`, the one that all entries share or else the list."""
    if not parts:
        return value
    if isinstance(value, dict):
        return _look_up(value.get(parts[0]), parts[1:])
    if not isinstance(value, list | tuple) or not value:
        return None
    if parts[0] == "*":
        found = [_look_up(item, parts[1:]) for item in value]
        return found[0] if all(item == found[0] for item in found) else found
    index = int(parts[0])
    return _look_up(value[index], parts[1:]) if -len(value) <= index < len(value) else None


def _cell(value: object, folder: Path) -> object:
    """A value as one cell of a table. Paths are relative, to be the same on another machine."""
    if isinstance(value, Path):
        return os.path.relpath(value, folder.resolve())
    if isinstance(value, dict | list | tuple):
        return json.dumps(value, ensure_ascii=False, default=lambda path: _cell(path, folder))
    return value
