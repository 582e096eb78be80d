"""Users' own classes, such as a policy or a detector, which a scenario names as `module:Class`.

Only the name travels, and each node imports the class on its own host. A program may also give the
class itself. If that cannot be imported, as when a function defines it, it is kept here under a
name with `<locals>` in it, which holds in this process and its forks.
"""

import importlib
import inspect
import re
import sys
import uuid
from pathlib import Path
from typing import Any

from sdrrelay.errors import InputError

_LOCAL = "<locals>."
_NAME = re.compile(rf"[\w.]+:({re.escape(_LOCAL)})?\w+")
_given: dict[str, type] = {}
_numbers: dict[type, str] = {}


def is_class_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def name_class(kind: type) -> str:
    """The name by which `load_class` finds this very class.

    >>> name_class(InputError)
    'sdrrelay.errors:InputError'
    """
    module, name = kind.__module__, kind.__name__
    if getattr(sys.modules.get(module), name, None) is kind:
        return f"{module}:{name}"
    _given[local := f"{module}:{_LOCAL}{name}"] = kind
    return local


def version_of(name: str) -> Path | str | None:
    """What tells this class from another of its name: its module's file, once that is imported.

    A function can make many classes from one file, so each of those has a number of its own.
    """
    if name in _given:
        return _numbers.setdefault(_given[name], uuid.uuid4().hex)
    module, colon, _ = name.partition(":")
    file = getattr(sys.modules.get(module), "__file__", None) if colon else None
    return Path(file) if file else None


def load_class(name: str, key: str, base: type, method: str) -> Any:
    """A class that derives from `base` and defines `method`. An `InputError` names the `key`."""
    kind = _look_up(name, key)
    if not (inspect.isclass(kind) and issubclass(kind, base)) or inspect.isabstract(kind):
        module_name, _, class_name = name.partition(":")
        raise InputError(
            f"{key}: {module_name} has no class {class_name} that derives from "
            f"sdrrelay.{base.__name__} and defines `{method}`"
        )
    return kind


def exit_words(error: SystemExit) -> str:
    """For a user's class that calls `sys.exit`. Left alone, that would end the node's agent, which
    would look like a lost radio."""
    return f"called sys.exit({'' if error.code is None else repr(error.code)})"


def _look_up(name: str, key: str) -> object:
    module_name, _, class_name = name.partition(":")
    if class_name.startswith(_LOCAL):
        if name not in _given:
            raise InputError(
                f"{key}: {name} exists only in the program that defined it; move the class to the "
                "top level of a module, or run a campaign with one worker"
            )
        return _given[name]
    sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{key}: cannot import {module_name} ({type(error).__name__}: {error}); it must be "
            "installed, on PYTHONPATH or in the working directory"
        ) from error
    finally:
        sys.path.pop()
    kind = getattr(module, class_name, None)
    if kind is None and module_name == "__main__":
        raise InputError(
            f"{key}: this process's __main__ has no {class_name}; move the class into a module, "
            "or run a campaign with one worker"
        )
    return kind
