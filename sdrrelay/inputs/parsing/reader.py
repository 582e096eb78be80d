"""Parses YAML text to a tree. Limits on size and depth keep a bad file from using up memory."""

import codecs
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

import yaml

from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.tree import (
    DocumentError,
    Fault,
    Items,
    KeyPath,
    Keys,
    Origin,
    Scalar,
    Tree,
    one_line,
)

MAX_FILE_BYTES = 4_000_000
MAX_DEPTH = 32
MAX_VALUES = 300_000  # once aliases are expanded
_CHARACTERS_PER_VALUE = 100  # long text counts as several values

_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep; flatten it"
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STANDARD_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null")}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")


def read_tree(path: Path, faults: list[Fault]) -> Tree:
    """Read a file. Faults that leave the rest readable are appended to `faults`, not raised."""
    name = one_line(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file; check the name and the folder") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder; name a YAML file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read: {error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB; is it the right file?"
        )
    return parse_tree(
        decode_text(data), Origin(str(path), Path(os.path.realpath(path.parent)), 1), faults
    )


def parse_tree(text: str, origin: Origin, faults: list[Fault]) -> Tree:
    """Parse YAML text. Lines are counted only if `origin` has one."""
    text = re.sub(r"\r\n?", "\n", text)
    text = text.replace("\xa0", " ")  # text copied from a web page has no-break spaces
    builder = _Builder(yaml.parse(text, Loader=_LOADER), origin, faults)
    if control := _CONTROL.search(text):
        builder.refuse(
            text.count("\n", 0, control.start()),
            f"the control character {control[0]!a} is not text; save the file as plain UTF-8",
        )
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        builder.refuse(*_explain_syntax(error, text.split("\n")))
    except (yaml.YAMLError, UnicodeError) as error:
        builder.refuse(0, f"not valid YAML: {error}")


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Bad bytes become U+FFFD, which only a comment may hold."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(encoding or "utf-8-sig", errors="replace")


def _explain_syntax(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    """The line to look at, counted from zero, and what is probably wrong there."""
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    opened = error.context_mark.line if error.context_mark else index
    context, problem = error.context or "", error.problem or ""
    if re.match(r" *\t", lines[index]):
        return index, "a tab is used to indent; YAML allows only spaces there"
    if lines[index].startswith("```"):
        return index, "remove the ``` lines, which belong to Markdown"
    if "depth" in problem:
        return index, _TOO_DEEP
    if "escape" in problem or "hexdecimal" in problem:
        return index, "a backslash within double quotes starts an escape; use single quotes"
    if "alias" in context:
        return index, "a value that starts with * must be in quotes"
    if "quoted scalar" in context:
        return opened, "the quote that opens here is never closed"
    if "flow" in context:
        reach = f" between here and line {index + 1}" if index > opened else ""
        return opened, f"a comma or closing bracket is missing{reach}"
    if "simple key" in context:
        return opened, "expected `key: value`, with a space after the colon"
    if "mapping values" in problem:
        return index, (
            "unexpected colon: check the indentation, that the line above has a space after its "
            "colon, and that text containing `: ` is in quotes"
        )
    return index, f"not valid YAML ({problem}); check the indentation, quotes and brackets"


@dataclass(frozen=True)
class _Anchor:
    node: Tree
    values: int
    height: int


class _Builder:
    """Builds the tree from the parser's events.

    An alias shares its anchor's node, but counts towards the limits as if it were a copy.
    """

    def __init__(self, events: Iterator[yaml.Event], origin: Origin, faults: list[Fault]) -> None:
        self._events = events
        self._origin = origin
        self._faults = faults
        self._anchors: dict[str | None, _Anchor] = {}
        self._values = 0
        self._deepest = 0

    def refuse(self, line_index: int, message: str) -> NoReturn:
        raise DocumentError([*self._faults, Fault(self._at(line_index), (), message)]) from None

    def document(self) -> Tree:
        root: Tree | None = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, ())
                if isinstance(node, Scalar) and node.is_null:
                    continue
                if root is not None:
                    self.refuse(_line(event), "a second document starts here; remove the `---`")
                root = node
        return root or Scalar(self._origin, "")

    def _at(self, line_index: int) -> Origin:
        return replace(self._origin, line=line_index + 1) if self._origin.line else self._origin

    def _count(self, event: yaml.Event, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            self.refuse(_line(event), _TOO_DEEP)
        if self._values > MAX_VALUES:
            self.refuse(
                _line(event),
                f"expands to more than {MAX_VALUES:,} values; remove aliases or shorten the lists",
            )

    def _node(self, event: yaml.Event, path: KeyPath) -> Tree:
        assert isinstance(event, yaml.NodeEvent)
        if isinstance(event, yaml.AliasEvent):
            anchor = self._anchors.get(event.anchor)
            if anchor is None:
                self.refuse(
                    _line(event),
                    f"the alias *{event.anchor} needs a complete &{event.anchor} above it; "
                    "if it is text, put it in quotes",
                )
            self._count(event, anchor.values, len(path) + anchor.height)
            return anchor.node

        values_before, deepest_before = self._values, self._deepest
        self._deepest = 0
        self._count(event, 1, len(path))
        origin = self._at(_line(event))
        tag = getattr(event, "tag", None)
        if tag is not None and tag not in _STANDARD_TAGS:
            self._faults.append(
                Fault(origin, path, f"the tag {tag} is not supported; remove it or quote the text")
            )
        node: Tree
        if isinstance(event, yaml.ScalarEvent):
            self._count(event, len(event.value) // _CHARACTERS_PER_VALUE, len(path))
            if "\ufffd" in event.value:
                self._faults.append(Fault(origin, path, "unreadable text; save the file as UTF-8"))
            quoted = bool(event.style) or tag == "tag:yaml.org,2002:str"
            node = Scalar(origin, event.value if quoted else event.value.strip(), quoted)
        elif isinstance(event, yaml.SequenceStartEvent):
            members = enumerate(self._members())
            node = Items(origin, tuple(self._node(item, (*path, i)) for i, item in members))
        else:
            node = Keys(origin, self._entries(path))
        if event.anchor:
            height = self._deepest - len(path)
            self._anchors[event.anchor] = _Anchor(node, self._values - values_before, height)
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _members(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _entries(self, path: KeyPath) -> dict[str, Tree]:
        entries: dict[str, Tree] = {}
        merged: dict[str, Tree] = {}
        for event in self._members():
            key = None if isinstance(event, yaml.CollectionStartEvent) else self._node(event, path)
            if not isinstance(key, Scalar):
                self.refuse(_line(event), "a key must be a name, not a list or a mapping")
            here = (*path, key.text)
            value = replace(self._node(next(self._events), here), origin=key.origin)
            if key.text == "<<" and not key.quoted:
                for source in value.items if isinstance(value, Items) else (value,):
                    if not isinstance(source, Keys):
                        self.refuse(_line(event), "`<<` merges mappings only, as in `<<: *name`")
                    merged = {**source.entries, **merged}
            elif key.text in entries:
                first = entries[key.text].origin.line
                where = f", first on line {first}" if first else ""
                self._faults.append(Fault(key.origin, here, f"given twice{where}; keep one"))
            else:
                entries[key.text] = value
        return merged | entries


def _line(event: yaml.Event) -> int:
    return int(event.start_mark.line) if event.start_mark else 0
