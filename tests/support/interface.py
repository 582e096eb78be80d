"""The public interface as plain data, and what a later one would break of it.

`python -m tests.support.interface` prints the present one, to be kept in `tests/released/`.
"""

import inspect
import json
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

import sdrrelay
from sdrrelay.campaigns.settings import CampaignSettings
from sdrrelay.cli.app import app
from sdrrelay.inputs.parsing.convert import key_paths
from sdrrelay.paper.figure_file import FigureFile
from sdrrelay.paper.model_file import ModelFile
from sdrrelay.scenario.schema import Scenario

FILES = {
    "scenario": Scenario,
    "campaign": CampaignSettings,
    "model": ModelFile,
    "figure": FigureFile,
}
LIMITS = {"ge": 1, "gt": 1, "min_length": 1, "le": -1, "lt": -1, "max_length": -1}  # 1: a lower one


def describe():
    """A flat mapping from everything that a user's program may name to the facts about it."""
    entries = {}
    for name in sdrrelay.__all__:
        entries |= _public_name(name, getattr(sdrrelay, name))
    group = typer.main.get_command(app)
    for name, command in {"sdrrelay": group, **group.commands}.items():
        entries |= _command(f"command {name}", command)
    for kind, model in FILES.items():
        entries[f"{kind} file"] = {}
        for key, field in key_paths(model).items():
            entries[f"{kind} file {key}"] = _key(f"{kind} file", key, field)
    return json.loads(json.dumps(entries, default=str))


def breaks(released, present):
    """A sentence for each way in which a program written against `released` could now fail."""
    found = [f"{name} is gone" for name in released if name not in present]
    for name, now in present.items():
        if name in released:
            found += [f"{name}: {fault}" for fault in _changes(released[name], now)]
        elif now.get("required") and now["of"] in released:
            found.append(f"{name} is new and required")
    return found


def _changes(before, now):
    for fact in sorted(before.keys() | now.keys()):
        old, new = before.get(fact), now.get(fact)
        if fact in LIMITS:
            kept = new is None or (old is not None and LIMITS[fact] * (new - old) <= 0)
        elif fact == "accepts":
            kept = set(old) <= set(new)
        elif fact == "required":
            kept = old or not new
        elif fact in ("default", "position"):
            kept = fact not in before or (fact in now and old == new)
        else:
            kept = old == new
        if not kept:
            yield f"{fact} was {old} and is now {new}"


def _public_name(name, value):
    if not inspect.isclass(value):
        return _signature(name, value)
    if issubclass(value, Exception):
        return {name: {"accepts": [base.__name__ for base in value.__mro__]}}
    entries = _signature(name, value)
    if issubclass(value, tuple):  # a program may unpack it, so even a new field would break it
        entries[name]["fields"] = list(value._fields)
    for method, function in vars(value).items():
        if inspect.isfunction(function) and not method.startswith("_"):
            entries |= _signature(f"{name}.{method}", function)
            abstract = getattr(function, "__isabstractmethod__", False)
            entries[f"{name}.{method}"] |= {"of": name, "required": abstract}
    return entries


def _signature(name, function):
    entries = {name: {}}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        required = parameter.default is parameter.empty
        facts = {"of": name, "required": required}
        facts |= {} if required else {"default": repr(parameter.default)}
        facts |= {} if parameter.kind is parameter.KEYWORD_ONLY else {"position": position}
        entries[f"{name}({parameter.name})"] = facts
    return entries


def _command(name, command):
    entries = {name: {}}
    arguments = [p for p in command.params if not p.opts[0].startswith("-")]
    for parameter in command.params:
        declared = inspect.signature(command.callback).parameters[parameter.name]
        kind, options = typing.get_args(declared.annotation)
        facts = {"of": name, "required": declared.default is declared.empty}
        facts |= {} if facts["required"] else {"default": declared.default}
        facts["accepts"] = sorted(set(_forms(kind)))
        facts |= {k: v for k, v in (("ge", options.min), ("le", options.max)) if v is not None}
        if parameter in arguments:
            entries[f"{name} argument {arguments.index(parameter)}"] = facts
        else:
            entries |= {f"{name} {flag}": facts for flag in parameter.opts}
    return entries


def _key(file, key, field):
    parent = key.rpartition(".")[0].removesuffix(".*")
    facts = {
        "of": f"{file} {parent}".strip(),
        "required": field.is_required(),
        "accepts": sorted(set(_forms(field.annotation))),
    }
    default = field.get_default(call_default_factory=True)
    if not field.is_required() and not isinstance(default, BaseModel):
        facts["default"] = default
    for rule in field.metadata:
        facts |= {limit: getattr(rule, limit) for limit in LIMITS if hasattr(rule, limit)}
    return facts


def _forms(annotation):
    """The words and the kinds of value that a key or flag takes, without our own class names."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        yield from map(repr, arguments)
    elif origin is typing.Annotated:
        yield from _forms(arguments[0])
    elif origin in (tuple, list, dict):
        yield origin.__name__
        yield from (f"{origin.__name__} of {form}" for part in arguments for form in _forms(part))
    elif arguments:
        yield from (form for option in arguments for form in _forms(option))
    elif annotation in (bool, int, float, str, Path, type(None)):
        yield annotation.__name__
    elif annotation is not Ellipsis:
        yield "mapping"


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(facts)}" for name, facts in describe().items())
    print("{\n" + ",\n".join(lines) + "\n}")
