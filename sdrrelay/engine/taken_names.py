"""Finds out whether a user's policy has its own use for a name that nodes lend or call.

A policy for release 0.1.0 may have a `memory`, a `log` or an `on_outcome` with any meaning, and
must go on working. Most such uses simply override ours. Two would not, and only the methods' code
shows them: an attribute that is made on first use, and an `on_outcome` that is a helper.
"""

import dis
import inspect
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import CodeType

from sdrrelay.engine.policy import Policy

_WAYS_TO_LOOK_UP = {"hasattr", "getattr", "vars", "__dict__"}


@lru_cache
def taken_names(kind: type[Policy]) -> frozenset[str]:
    """The class's attributes, and those that a method makes if it finds them missing."""
    names = set(dir(kind))
    for _, code in _methods(kind):
        stored = {i.argval for i in dis.get_instructions(code) if i.opname == "STORE_ATTR"}
        if "AttributeError" in code.co_names:
            names |= stored
        if _WAYS_TO_LOOK_UP.intersection(code.co_names):
            words = {word for word in code.co_consts if isinstance(word, str)}
            names |= words if "setdefault" in code.co_names else words & stored
    return frozenset(names)


@lru_cache
def has_own_use_for_on_outcome(kind: type[Policy]) -> bool:
    """Whether the policy calls it itself, or it could not take an outcome."""
    method = inspect.getattr_static(kind, "on_outcome")
    try:
        bound = isinstance(method, staticmethod | classmethod)
        inspect.signature(kind.on_outcome).bind(*[None] * (1 if bound else 2))
    except (TypeError, ValueError):
        return True
    return any(
        first.argval == "self" and second.argval == "on_outcome"
        for name, code in _methods(kind)
        if name != "on_outcome"
        for first, second in pairwise(dis.get_instructions(code))
    )


def _methods(kind: type[Policy]) -> Iterator[tuple[str, CodeType]]:
    for base in kind.__mro__:
        for name, member in vars(base).items() if base is not Policy else ():
            function = member.fget if isinstance(member, property) else member
            if inspect.isfunction(function):
                yield name, inspect.unwrap(function).__code__
