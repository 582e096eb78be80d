"""Writes docs/scenario.md from the schema: python docs/generate_scenario.py"""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sdrrelay.campaigns.settings import MAX_POINTS, MAX_RUNS, CampaignSettings
from sdrrelay.inputs.parsing.convert import alternatives, fields_of, is_list, is_model, key_paths
from sdrrelay.inputs.parsing.explain import bounds_of, describe_bounds, describe_type, format_number
from sdrrelay.inputs.parsing.reader import MAX_DEPTH, MAX_FILE_BYTES, MAX_VALUES
from sdrrelay.scenario.schema import MAX_NODES, MAX_PRIMARY_USERS, Scenario

PAGE = Path(__file__).with_name("scenario.md")

_INTRODUCTION = f"""\
<!-- Written by docs/generate_scenario.py from the schema. Edit those, not this page. -->
# Scenario reference

A scenario is a YAML file that holds all the settings of one run. This page lists every key.
If you are new here, start with [a first simulation](simulate.md). The [glossary](glossary.md)
defines the terms used below, such as survey, segment, token and burst.

`sdrrelay init` writes a commented scenario for you to edit. Only `nodes` is required, and every
other key has a default. Each run saves its complete scenario, with the defaults filled in, as
`scenario.yaml` in its folder.

## Writing values

- The name of a key ends in its unit, so write the value as a number without a unit: `915e6`,
  `2_000_000` or `0.1`.
- The key decides how its value is read, so text needs no quotes. `name: off` is the text "off",
  and `serial: 0017` keeps its zeros.
- A relative path starts from the folder of the file in which it is written.
- The file may be UTF-8 or UTF-16, with any line ending. YAML anchors, aliases and `<<` merges work.
- Unknown keys, duplicate keys, NaN, infinity and values out of range are errors. The command lists
  them together, each with its line number, and exits with status 2:

```text
error: 2 faults
  lab.yaml:4: durration_s: unknown key; did you mean duration_s?
  lab.yaml:9: radio.backend: must be sim, link or pluto, not 'Sim'; did you mean sim?
```

A check that compares several keys runs only when each of those keys is valid. Fixing one error
can therefore reveal another.

## Changing a key for one command

`--set KEY=VALUE` overrides a key without changing the file. You can give it several times.

| `--set` | Effect |
|---|---|
| `policy.power_budget_dbm=-30` | sets one key |
| `nodes.0.name=roof` | sets a key in one entry of a list; `0` is the first, `-1` the last |
| `'primary_users.*.busy_probability=0.3'` | sets a key in every entry of a list |
| `'primary_users=[]'` | replaces a list |
| `'channel.fading={{model: rician, k_factor_db: 9}}'` | sets these keys and keeps the rest |
| `traffic.file=photo.jpg` | sets a path, which here starts from the working directory |
| `traffic.file=null` | unsets an optional key |

## Limits

| Quantity | Limit |
|---|---|
| Nodes | {MAX_NODES} |
| Entries in `primary_users` | {MAX_PRIMARY_USERS:,} |
| Size of a YAML file | {MAX_FILE_BYTES / 1e6:g} MB |
| Values in a YAML file, with aliases expanded | {MAX_VALUES:,} |
| Levels of nesting | {MAX_DEPTH} |
| Points (combinations of settings) in a campaign | {MAX_POINTS:,} |
| Runs in a campaign | {MAX_RUNS:,} |

## Scenario keys

The first table has the top-level keys, and each section has its own table below. In a heading,
`*` stands for each entry of a list, or for a name that you choose. If the Default column is empty,
the key is optional, and the Meaning column says what happens without it.
"""
_CAMPAIGN = """\
## Campaign keys

A campaign file runs a scenario many times with different settings. [Campaigns](campaigns.md)
explains how to write one.
"""
_GUIDES = {  # the pages that explain a section
    "radio": "[how radios are simulated](simulation.md) and [going on the air](on-the-air.md)",
    "radio.pluto": "[the Pluto driver](plutos.md)",
    "channel": "[describing your site](sites.md)",
    "channel.links": "[measured links](measured-links.md)",
    "nodes": "[building a bench](../hardware/README.md) and [agents](../hardware/agents.md)",
    "primary_users": "[describing your site](sites.md) and [protection](protection.md)",
    "primary_users.*.replay": "[IQ files and power sweeps](recordings.md)",
    "overlay": "[the overlay](overlay.md)",
    "wire": "[the network protocol](network.md)",
    "sensing": "[sensing](sensing.md)",
    "policy": "[the built-in policies](policies.md) and [writing a policy](write-a-policy.md)",
    "schedule": "[the policies](policies.md) and [the network protocol](network.md)",
    "traffic": "[simulating](simulate.md) and [the tunnel](tunnel.md)",
    "recording": "[recordings](recordings.md)",
    "expect": "[the figures of the summary](results.md)",
}


def render() -> str:
    return "\n".join([_INTRODUCTION, *_tables(Scenario), _CAMPAIGN, *_tables(CampaignSettings)])


def _tables(model: type[BaseModel]) -> Iterator[str]:
    yield _table(model)
    first_use: dict[type[BaseModel], str] = {}
    repeated: list[str] = []
    for path, field in key_paths(model).items():
        found = _section_in(field.annotation)
        if found is None or path.startswith(tuple(repeated)):
            continue
        section, suffix = found
        yield f"### `{path}{suffix}`\n"
        if section in first_use:
            repeated.append(f"{path}.")
            yield f"This section has the same keys as `{first_use[section]}`.\n"
        else:
            first_use[section] = path + suffix
            guide = f" See {_GUIDES[path]}." if path in _GUIDES else ""
            yield f"{_summary(section)}{guide}\n\n{_table(section)}"


def _table(model: type[BaseModel]) -> str:
    lines = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    for name, field in fields_of(model).items():
        section = _section_in(field.annotation)
        meaning = field.description or (_summary(section[0]) if section else None)
        if meaning is None:
            raise ValueError(f"{model.__name__}.{name} needs a docstring")
        bounds = describe_bounds(bounds_of(field))
        cells = [
            f"`{name}`",
            f"{describe_type(field.annotation)} {bounds}",
            _default(field),
            meaning,
        ]
        lines.append(f"| {' | '.join(map(_cell, cells))} |")
    return "\n".join(lines) + "\n"


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def _section_in(annotation: Any) -> tuple[type[BaseModel], str] | None:
    """The section that a key holds, and `.*` if it holds many."""
    for option in alternatives(annotation):
        if is_model(option):
            return option, ""
        for argument in get_args(option)[: 1 if is_list(option) else 2]:
            if is_model(argument):
                return argument, ".*"
    return None


def _summary(model: type[BaseModel]) -> str:
    return " ".join(inspect.cleandoc(model.__doc__ or "").split())


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel) or value in (None, "", (), {}):
        return ""
    return f"`{_written(value)}`"


def _written(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return format_number(value) if isinstance(value, float) else str(value)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
