"""Loads a user's YAML file into its pydantic model, and reports all of its faults at once."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from sdrrelay.inputs.parsing.convert import Converter
from sdrrelay.inputs.parsing.explain import explain
from sdrrelay.inputs.parsing.overrides import Overrides, apply_overrides
from sdrrelay.inputs.parsing.reader import read_tree
from sdrrelay.inputs.parsing.tree import DocumentError, Fault, Origin, Tree, tree_of

_Model = TypeVar("_Model", bound=BaseModel)


def load_document(
    path: Path | str | Mapping[str, object],
    model: type[_Model],
    overrides: Overrides = (),
    *,
    check_files: bool = False,
) -> _Model:
    """Read a file or a mapping, apply `key.path=value` overrides (or a mapping) and check it.

    A relative path starts from the file's folder, or in an override from the working directory.
    With `check_files`, a key that names a file which does not exist is a fault too.
    """
    faults: list[Fault] = []
    if isinstance(path, Mapping):
        tree = tree_of(path, Origin("settings", Path.cwd()))
    else:
        tree = read_tree(Path(path), faults)
    tree = apply_overrides(tree, overrides, faults)
    return build_document(tree, model, faults, check_files=check_files)


def build_document(
    tree: Tree, model: type[_Model], earlier: Iterable[Fault] = (), *, check_files: bool = False
) -> _Model:
    """Validate a tree. A `DocumentError` lists its faults together with the `earlier` ones."""
    converter = Converter(model)
    values = converter.convert(tree, model)
    faults = [*earlier, *converter.faults, *(_absent_files(converter) if check_files else ())]
    try:
        document = model.model_validate(values)
    except ValidationError as error:
        faults += [
            fault
            for fault in explain(error, converter.places)
            if not any(fault.path[: len(path)] == path for path in converter.guessed)
        ]
        raise DocumentError(faults) from None
    if faults:
        raise DocumentError(faults)
    return document


def _absent_files(converter: Converter) -> Iterator[Fault]:
    for key_path, file in converter.files.items():
        if not os.path.exists(file):  # noqa: PTH110 (Path.exists raises on a name that is too long)
            origin = converter.places[key_path].node.origin
            yield Fault(origin, key_path, f"{file} does not exist; check the name and the folder")
