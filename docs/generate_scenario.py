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

A scenario is a YAML file that holds everything one run needs. `sdrrelay init` writes a commented
one. Only `nodes` is required. Every run stores its scenario with all defaults filled in, as
`scenario.yaml`.

## Writing values

- A key's name ends in its unit, and its value is a bare number: `915e6`, `2_000_000`, `0.1`.
- A value has the type of its key. `name: off` and `serial: 0017` are text without quotes.
- A relative path starts from the folder of the file in which it is written.
- UTF-8 and UTF-16, any line ending, anchors, aliases and `<<` merges are read.
- Unknown keys, duplicate keys, NaN, infinity and values out of range are refused. All faults are
  listed at once, with exit status 2:

```text
error: 2 faults
  lab.yaml:4: durration_s: unknown key; did you mean duration_s?
  lab.yaml:9: radio.backend: must be sim, link or pluto, not 'Sim'; did you mean sim?
```

A check that compares several keys is made once those keys are sound by themselves.

## Changing a key for one command

| `--set` | Effect |
|---|---|
| `policy.power_budget_dbm=-30` | sets one key |
| `nodes.0.name=roof` | sets it in one entry of a list; `-1` is the last |
| `'primary_users.*.busy_probability=0.3'` | sets it in every entry |
| `'primary_users=[]'` | replaces a list |
| `'channel.fading={{model: rician, k_factor_db: 9}}'` | sets these keys and keeps the rest |
| `traffic.file=photo.jpg` | a path here starts from the working directory |
| `traffic.file=null` | unsets an optional key |

## Limits

| Of | At most |
|---|---|
| Nodes | {MAX_NODES} |
| Entries in `primary_users` | {MAX_PRIMARY_USERS:,} |
| Size of a YAML file | {MAX_FILE_BYTES / 1e6:g} MB |
| Values in it, with aliases expanded | {MAX_VALUES:,} |
| Levels of nesting | {MAX_DEPTH} |
| Points of a campaign | {MAX_POINTS:,} |
| Runs of a campaign | {MAX_RUNS:,} |

## Scenario keys

In a heading, `*` stands for each entry of a list, or for a name of your choice.
"""
_CAMPAIGN = "## Campaign keys\n\n[Campaigns](campaigns.md) explains how these work together.\n"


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
            yield f"The same keys as `{first_use[section]}`.\n"
        else:
            first_use[section] = path + suffix
            yield f"{_summary(section)}\n\n{_table(section)}"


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
