"""Rewords pydantic's errors for users: the line, the key, what is wrong and the likely fix."""

import math
import operator
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from sdrrelay.inputs.parsing import convert
from sdrrelay.inputs.parsing.convert import Place
from sdrrelay.inputs.parsing.tree import Fault, Items, KeyPath, Scalar, shorten
from sdrrelay.inputs.section import KeyFaults

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_RANGE_ERRORS = ("greater_than", "greater_than_equal", "less_than", "less_than_equal")
_SCALAR_KINDS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    Path: "a file name",
}
# By the ending of a key: the unit's name, and the factor of each unit that people type instead.
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    "_hz": ("hertz", {"mhz": 1e6, "ghz": 1e9, "khz": 1e3, "hz": 1, "msps": 1e6, "m": 1e6}),
    "_s": ("seconds", {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "s": 1, "min": 60, "h": 3600}),
    "_m": ("metres", {"m": 1, "cm": 0.01, "km": 1e3}),
    "_db": ("dB", {"db": 1}),
    "_dbm": ("dBm", {"dbm": 1}),
    "_ppm": ("ppm", {"ppm": 1}),
    "_bytes": ("bytes", {"b": 1, "kb": 1e3, "mb": 1e6}),
    "probability": ("fractions of 1", {"%": 0.01}),
}
# The factors to try on a value that is out of range, in case it was given in another unit.
_GUESSED_FACTORS = {"_hz": (1e6, 1e9, 1e3), "_s": (1e-3, 1e-6), "probability": (0.01,)}


def explain(error: ValidationError, places: Mapping[KeyPath, Place]) -> Iterator[Fault]:
    """A fault for each error. For a union, only the member closest to the input is reported."""
    located = [(_locate(detail["loc"], places), detail) for detail in error.errors()]
    specific = {path for path, detail in located if not _is_mismatch(detail)}
    parents = {path[:length] for path, _ in located for length in range(len(path))}
    for path, detail in located:
        place, kind = places[path], detail["type"]
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, KeyFaults):
            for keys, message in cause.faults:
                origin = places[_locate((*path, *keys), places)].node.origin
                yield Fault(origin, (*path, *keys), message)
        elif kind == "missing" and not isinstance(place.node, Items):
            key = str(detail["loc"][-1])
            yield Fault(place.node.origin, (*path, key), _missing(place, key))
        elif kind == "too_short" and path in parents:
            continue  # pydantic counts only the entries that passed
        elif not (_is_mismatch(detail) and (path in specific or path in parents)):
            # A validator may have run on a default, which has no place of its own.
            key_path = (*path, *_unwritten(detail["loc"], path)) if cause else path
            yield Fault(place.node.origin, key_path, _message(detail, place, path))


def describe_type(annotation: Any) -> str:
    """Describe in words what a user may write for a type.

    >>> describe_type(tuple[float, float] | None)
    'a list of 2 values'
    """
    options = convert.alternatives(annotation)
    kinds = [str(word) for word in convert.literals(options)]
    for option in options:
        if convert.is_list(option):
            arguments = get_args(option)
            fixed = len(arguments) > 1 and arguments[-1] is not ...
            kinds.append(f"a list of {len(arguments)} values" if fixed else "a list")
        elif convert.is_model(option) or convert.is_mapping(option):
            kinds.append("a mapping")
        elif option in _SCALAR_KINDS:
            kinds.append(_SCALAR_KINDS[option])
    *others, last = dict.fromkeys(kinds or ["any value"])
    return f"{', '.join(others)} or {last}" if others else last


def bounds_of(field: FieldInfo | None) -> dict[str, float]:
    """A field's limits, by the name of the comparison that a value must pass."""
    rules = field.metadata if field else ()
    found = {name: getattr(rule, name) for rule in rules for name in _BOUNDS if hasattr(rule, name)}
    return {name: found[name] for name in _BOUNDS if found.get(name) is not None}


def describe_bounds(bounds: Mapping[str, float]) -> str:
    if bounds.keys() == {"ge", "le"}:
        return f"from {format_number(bounds['ge'])} to {format_number(bounds['le'])}"
    return " and ".join(f"{_BOUNDS[name]} {format_number(limit)}" for name, limit in bounds.items())


def format_number(value: float) -> str:
    """A number as a radio engineer would type it.

    >>> [format_number(value) for value in (915e6, 2.4e9, 0.15, 200e-6, 86400)]
    ['915e6', '2.4e9', '0.15', '200e-6', '86400']
    """
    if not math.isfinite(value) or not value or 1e-3 <= abs(value) < 1e5:
        return f"{value:.12g}"
    exponent = max(3 * math.floor(math.log10(abs(value)) / 3), -300)
    return f"{value / 10.0**exponent:.12g}e{exponent}"


def _locate(location: KeyPath, places: Mapping[KeyPath, Place]) -> KeyPath:
    """The deepest key along a pydantic error location that the user actually wrote.

    A location also contains the names of union members, which are skipped.
    """
    path: KeyPath = ()
    for part in location:
        if (*path, part) in places:
            path = (*path, part)
        elif part in _section_fields(places[path]):
            break
    return path


def _unwritten(location: KeyPath, path: KeyPath) -> KeyPath:
    """The keys of a location beyond `path`, which the user left at their defaults."""
    rest = location[len(path) :] if location[: len(path)] == path else ()
    return tuple(part for part in rest if str(part).isidentifier())


def _section_fields(place: Place) -> dict[str, FieldInfo]:
    models = filter(convert.is_model, convert.alternatives(place.annotation))
    return {name: field for model in models for name, field in convert.fields_of(model).items()}


def _is_mismatch(detail: ErrorDetails) -> bool:
    """Whether the value has the wrong type, as opposed to a bad value of the right type."""
    return detail["type"].endswith(("_type", "_parsing", "literal_error", "is_instance_of"))


def _missing(place: Place, key: str) -> str:
    field = _section_fields(place).get(key)
    if field is None:
        return "missing; add it"
    meaning = " ".join((field.description or "").split())
    return f"missing; add it as {describe_type(field.annotation)}. {meaning}".strip()


def _message(detail: ErrorDetails, place: Place, path: KeyPath) -> str:
    kind, context, node = detail["type"], detail.get("ctx", {}), place.node
    key = next((part for part in reversed(path) if isinstance(part, str)), "")
    wanted = describe_type(place.annotation)
    if "error" in context:
        return str(context["error"])
    if kind in _RANGE_ERRORS:
        bounds = bounds_of(place.field) or {n: context[n] for n in _BOUNDS if n in context}
        value = detail["input"]
        advice = _unit_advice(key, value, bounds)
        return f"must be {describe_bounds(bounds)}, not {format_number(value)}{advice}"
    if isinstance(node, Items) and kind in ("missing", "too_short", "too_long"):
        if kind == "missing" or "list of" in wanted:
            return f"must be {wanted}, not {len(node.items)}"
        rule = "at least" if kind == "too_short" else "at most"
        limit = context.get("min_length", context.get("max_length"))
        return f"has {len(node.items)} entries; give {rule} {limit}"
    if kind == "finite_number":
        return "must be a finite number"
    if kind == "string_too_short" and not detail["input"]:
        return "has no value; give text, or remove the key"
    if not (_is_mismatch(detail) or kind == "int_from_float"):
        return detail["msg"][:1].lower() + detail["msg"][1:]
    if keys := list(_section_fields(place)):
        wanted += f" (with keys such as {', '.join(keys[:4])})"
    if not isinstance(node, Scalar):
        found = "a list" if isinstance(node, Items) else "a mapping"
        dashes = "; start each entry with `- `" if wanted == "a list" else ""
        return f"must be {wanted}, not {found}{dashes}"
    if node.is_null or not node.text:
        return f"has no value; give {wanted}"
    return f"must be {wanted}, not {shorten(node.text)!r}{_text_advice(key, node.text, place)}"


def _ending(key: str) -> str:
    return next((ending for ending in _UNITS if key.endswith(ending)), "")


def _unit_advice(key: str, value: float, bounds: Mapping[str, float]) -> str:
    """The value that was probably meant, if another unit or sign brings it into range."""
    ending = _ending(key)
    guesses = [value * factor for factor in _GUESSED_FACTORS.get(ending, ())]
    reason = f"the key is in {_UNITS[ending][0]}" if ending else ""
    if ending == "_db":
        guesses = [-value]
        if "tx_gain" in key:
            reason = "transmit gain is attenuation, so 0 dB is full power"
    elif ending == "_dbm" and value > 0:
        guesses, reason = [round(10 * math.log10(value), 1)], "the key is in dBm, not milliwatts"
    for guess in guesses:
        if all(getattr(operator, name)(guess, limit) for name, limit in bounds.items()):
            return f"; {reason}: did you mean {format_number(guess)}?"
    return ""


def _text_advice(key: str, text: str, place: Place) -> str:
    options = convert.alternatives(place.annotation)
    if match := convert.closest(text, map(str, convert.literals(options))):
        return f"; did you mean {match}?"
    if any(convert.is_list(option) for option in options):
        return "; put the entries in square brackets, with commas between them"
    if re.fullmatch(r"[-+]?[0-9]+([,.' ][0-9]+)+", text) and convert.parse_number(text) is None:
        return "; write decimals with a point, and no separator between thousands"
    parts = re.fullmatch(r"(.{0,40}[0-9.]) ?([a-zµ%]+)", text.lower())
    if parts and (ending := _ending(key)):
        unit_name, factors = _UNITS[ending]
        number, advice = convert.parse_number(parts[1]), f"; give a bare number in {unit_name}"
        if number is not None and parts[2] in factors:
            return f"{advice}: did you mean {format_number(number * factors[parts[2]])}?"
        return advice
    return ""
