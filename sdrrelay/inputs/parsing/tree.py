"""The tree of a YAML document, whose values are untyped text with their file and line.

YAML's own typing reads `915e6` as text, `off` as false and `0017` as fifteen. Here a scalar stays
text until the schema says what is wanted.
"""

import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from pydantic import BaseModel

from sdrrelay.errors import InputError
from sdrrelay.own_code import name_class

MAX_FAULTS_SHOWN = 50

KeyPath: TypeAlias = tuple[str | int, ...]


@dataclass(frozen=True)
class Origin:
    """Where a value was written, and the folder that a relative path in it starts from."""

    source: str
    folder: Path
    line: int = 0

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source


@dataclass(frozen=True)
class Scalar:
    origin: Origin
    text: str
    quoted: bool = False

    @property
    def is_null(self) -> bool:
        return not self.quoted and self.text in ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Items:
    origin: Origin
    items: tuple["Tree", ...]


@dataclass(frozen=True)
class Keys:
    origin: Origin
    entries: Mapping[str, "Tree"]


Tree: TypeAlias = Scalar | Items | Keys


@dataclass(frozen=True)
class Fault:
    """One error in a document: where it was written, its key, and the message."""

    origin: Origin
    path: KeyPath
    message: str

    def __str__(self) -> str:
        key = ".".join(shorten(str(part)) for part in self.path)
        return one_line(": ".join(part for part in (str(self.origin), key, self.message) if part))


class DocumentError(InputError):
    """Every fault that was found, a line each."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(
            sorted(dict.fromkeys(faults), key=lambda f: (f.origin.source, f.origin.line))
        )
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        lines = [str(fault) for fault in self.faults[:MAX_FAULTS_SHOWN]]
        if len(self.faults) > len(lines):
            lines.append(f"and {len(self.faults) - len(lines)} more")
        return "\n  ".join([f"{len(self.faults)} faults", *lines])


def one_line(text: str) -> str:
    """Escape line feeds and other control characters, which a user's names may contain."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def shorten(text: str, limit: int = 60) -> str:
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def tree_of(value: object, origin: Origin) -> Tree:
    """The tree of a Python value, as if it had been written at `origin`."""
    match value:
        case Scalar() | Items() | Keys():
            return value
        case None:
            return Scalar(origin, "null")
        case type():
            return Scalar(origin, name_class(value), quoted=True)
        case BaseModel():
            return tree_of(value.model_dump(by_alias=True), origin)
        case Mapping():
            return Keys(origin, {str(key): tree_of(item, origin) for key, item in value.items()})
        case str() | bytes() | os.PathLike():
            return Scalar(origin, os.fsdecode(value), quoted=True)
        case bool():
            return Scalar(origin, str(value).lower())
        case numbers.Number():
            return Scalar(origin, str(value))
        case Iterable():
            return Items(origin, tuple(tree_of(item, origin) for item in value))
    return Scalar(origin, str(value), quoted=True)


def fault_at(tree: Tree, path: KeyPath, message: str) -> Fault:
    """A fault at the line of a key, or of its nearest parent that was written."""
    node = tree
    for part in path:
        if isinstance(node, Keys) and str(part) in node.entries:
            node = node.entries[str(part)]
        elif isinstance(node, Items) and isinstance(part, int) and part < len(node.items):
            node = node.items[part]
        else:
            break
    return Fault(node.origin, path, message)
