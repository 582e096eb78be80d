"""Converts a tree's text to Python values, of the type that the schema expects at each key."""

import difflib
import os
import re
import types
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sdrrelay.inputs.parsing.tree import Fault, Items, KeyPath, Keys, Scalar, Tree

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[+-]?[0-9]{1,100}")
_REAL = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|\.?inf|\.?nan)", re.IGNORECASE)


@dataclass(frozen=True)
class Place:
    """What was written at a key path, and what the schema wants there."""

    node: Tree
    annotation: Any
    field: FieldInfo | None


class Converter:
    """Converts one document. It refuses only unknown keys; the model's validation does the rest."""

    def __init__(self, model: type[BaseModel]) -> None:
        self.places: dict[KeyPath, Place] = {}
        self.files: dict[KeyPath, Path] = {}
        self.faults: list[Fault] = []
        self.guessed: set[KeyPath] = set()  # keys whose value was taken from a misspelt key
        self._model = model

    def convert(
        self, node: Tree, annotation: Any, path: KeyPath = (), field: FieldInfo | None = None
    ) -> object:
        self.places[path] = Place(node, annotation, field)
        options = alternatives(annotation)
        if Scalar in options:  # the schema asks for the tree itself, to be typed later
            return node
        if isinstance(node, Scalar):
            value = _scalar(node, options)
            if isinstance(value, Path):
                self.files[path] = value
            return value
        if isinstance(node, Items):
            return [
                self.convert(item, _item_type(options, index), (*path, index))
                for index, item in enumerate(node.items)
            ]
        if models := [option for option in options if is_model(option)]:
            best = max(models, key=lambda model: len(fields_of(model).keys() & node.entries))
            return self._section(node, best, path)
        value_type = next((get_args(o)[1] for o in options if is_mapping(o)), Any)
        return {
            key: self.convert(item, value_type, (*path, key)) for key, item in node.entries.items()
        }

    def _section(self, node: Keys, model: type[BaseModel], path: KeyPath) -> dict[str, object]:
        fields = fields_of(model)
        values: dict[str, object] = {}
        for key, item in node.entries.items():
            name: str | None = key
            if key not in fields:
                name, advice = self._advise(key, fields)
                self.faults.append(Fault(item.origin, (*path, key), f"unknown key; {advice}"))
                if name in node.entries:
                    continue
                if name is not None:
                    self.guessed.add((*path, name))
            if name is not None:
                field = fields[name]
                values[name] = self.convert(item, field.annotation, (*path, name), field)
        return values

    def _advise(self, key: str, fields: Mapping[str, FieldInfo]) -> tuple[str | None, str]:
        """The key that was probably meant in this section, if any, and the fix."""
        if homes := [home for home in key_paths(self._model) if home.endswith(f".{key}")]:
            return None, f"did you mean {' or '.join(homes)}? Check the indentation"
        if key in fields_of(self._model):
            return None, "it belongs at the top level; check the indentation"
        if key.isdecimal():
            return None, "write decimals with a point, not a comma"
        if ":" in key and (name := key.partition(":")[0]) in fields:
            return name, "put a space after the colon"
        if "." in key and key.partition(".")[0] in fields:
            return None, "in a file, write each part of a dotted key as its own indented level"
        if match := closest(key, fields):
            return match, f"did you mean {match}?"
        return None, f"the keys here are {', '.join(fields)}"


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice of which `word` is most likely a misspelling, or None.

    >>> closest("Raleigh", ["none", "rayleigh"]), closest("period", ["period_s", "min_snr_db"])
    ('rayleigh', 'period_s')
    """
    word, by_lower = word[:100].lower(), {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word, by_lower, n=1, cutoff=0.65)
    matches += [c for c in by_lower if len(word) > 2 and (word in c or word.startswith(c))]
    return by_lower[matches[0]] if matches else None


def parse_number(text: str) -> int | float | None:
    """A decimal number as people type it, or None.

    >>> [parse_number(text) for text in ("915e6", "010", "2_000", "−3", "1:30")]
    [915000000.0, 10, 2000, -3, None]
    """
    text = re.sub(r"(?<=[0-9])_(?=[0-9])", "", re.sub("[−–]", "-", text.strip()))
    if _INTEGER.fullmatch(text):
        return int(text)
    if len(text) <= 400 and _REAL.fullmatch(text):
        return float(re.sub(r"\.(?=[iInN])", "", text))
    return None


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, without their metadata."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, types.UnionType):
        return [option for member in get_args(annotation) for option in alternatives(member)]
    return [annotation]


def literals(options: list[Any]) -> list[Any]:
    return [word for o in options if get_origin(o) is Literal for word in get_args(o)]


def is_model(option: Any) -> bool:
    return isinstance(option, type) and issubclass(option, BaseModel)


def is_mapping(option: Any) -> bool:
    return get_origin(option) in (dict, Mapping)


def is_list(option: Any) -> bool:
    return get_origin(option) in (tuple, list)


@cache
def fields_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """A model's fields by the names that a file uses."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


@cache
def key_paths(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """Every key of a model at any depth, dotted, with `*` for a list index or a free name."""
    return dict(_walk(model, ""))


def _walk(annotation: Any, prefix: str) -> Iterator[tuple[str, FieldInfo]]:
    for option in alternatives(annotation):
        if is_model(option):
            for name, field in fields_of(option).items():
                yield prefix + name, field
                yield from _walk(field.annotation, f"{prefix}{name}.")
        elif is_list(option) or is_mapping(option):
            yield from _walk(get_args(option)[1 if is_mapping(option) else 0], f"{prefix}*.")


def _item_type(options: list[Any], index: int) -> Any:
    """The type that any of these list or tuple types allows at this index."""
    wanted: Any = None
    for arguments in (get_args(option) for option in options if is_list(option)):
        item = arguments[0 if arguments[-1] is ... else min(index, len(arguments) - 1)]
        wanted = item if wanted is None else wanted | item
    return Any if wanted is None else wanted


def _scalar(node: Scalar, options: list[Any]) -> object:
    """A scalar as one of the types in `options`. If none fits, pydantic refuses the text later."""
    text, words = node.text, literals(options)
    untyped = Any in options or object in options
    if text in words:
        return text
    if node.is_null:
        if type(None) not in options and not untyped:
            # A key is null when everything under it is commented out, which means "empty".
            if any(is_model(option) or is_mapping(option) for option in options):
                return {}
            if any(is_list(option) for option in options):
                return []
            if str in options:
                return text
        return None
    if not (node.quoted and (str in options or untyped)):
        number = parse_number(text)
        if number is not None and (untyped or {int, float} & {*options, *map(type, words)}):
            return number
        if bool in options or (untyped and text.lower() in ("true", "false")):
            return _BOOLEANS.get(text.lower(), text)
    if Path in options:
        if not text or "\0" in text:
            return None
        path = os.path.expanduser(text)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
        return Path(os.path.normpath(node.origin.folder / path))
    return text
