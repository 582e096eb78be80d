"""Loads users' own classes, such as policies and detectors, which are named as `module:Class`.

Only the name is sent to the nodes, and each node imports the class on its own host. A Python
program may also pass the class itself. If such a class cannot be imported, for example because a
function defines it, it is registered here under a name that contains `<locals>`. That name is valid
only in this process and its forks.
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
_given: dict[str, type] = {}  # the classes that cannot be imported, by name
_numbers: dict[type, str] = {}  # the random identifiers that `version_of` has given them


def is_class_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def name_class(kind: type) -> str:
    """Return a name under which `load_class` finds exactly this class.

    >>> name_class(InputError)
    'sdrrelay.errors:InputError'
    """
    module, name = kind.__module__, kind.__name__
    if getattr(sys.modules.get(module), name, None) is kind:
        return f"{module}:{name}"
    _given[local := f"{module}:{_LOCAL}{name}"] = kind
    return local


def version_of(name: str) -> Path | str | None:
    """Something that distinguishes this class from other classes with the same name.

    That is its module's file, or None if the module has not been imported. A function can create
    many classes from one file, so each of those gets a random identifier instead.
    """
    if name in _given:
        return _numbers.setdefault(_given[name], uuid.uuid4().hex)
    module, colon, _ = name.partition(":")
    file = getattr(sys.modules.get(module), "__file__", None) if colon else None
    return Path(file) if file else None


def load_class(name: str, key: str, base: type, method: str) -> Any:
    """Import a class, which must derive from `base` and define `method`.

    `key` is the scenario key that named the class, for the message of an `InputError`.
    """
    kind = _look_up(name, key)
    if not (inspect.isclass(kind) and issubclass(kind, base)) or inspect.isabstract(kind):
        module_name, _, class_name = name.partition(":")
        raise InputError(
            f"{key}: {module_name} has no class {class_name} that derives from "
            f"sdrrelay.{base.__name__} and defines `{method}`"
        )
    return kind


def exit_words(error: SystemExit) -> str:
    """Describe a user's call of `sys.exit`, for an error message.

    Callers catch `SystemExit` because it would otherwise end the node's agent, which would look
    like a lost radio.
    """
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
    folder = str(Path.cwd())
    sys.path.append(folder)
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if module_name.endswith(".py") and Path(module_name).is_file():
            fixed = f"{module_name.removesuffix('.py')}:{class_name}"
            raise InputError(f"{key}: leave out the .py, as in {fixed}") from error
        raise InputError(
            f"{key}: cannot import {module_name} ({type(error).__name__}: {error}); it must be "
            "installed, on PYTHONPATH or in the working directory"
        ) from error
    finally:
        # The module may have added entries of its own, so ours need not be the last any more.
        if places := [place for place, entry in enumerate(sys.path) if entry is folder]:
            del sys.path[places[-1]]
    kind = getattr(module, class_name, None)
    if kind is None and module_name == "__main__":
        raise InputError(
            f"{key}: this process's __main__ has no {class_name}; move the class into a module, "
            "or run a campaign with one worker"
        )
    return kind
