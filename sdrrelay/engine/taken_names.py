"""Finds out whether a user's policy already uses a name that the node would set or call.

A policy that was written for release 0.1.0 may have a `memory`, a `log` or an `on_outcome` with any
meaning, and it must go on working. Usually the policy's own attribute simply overrides the node's.
In two cases it would not: when the policy creates an attribute only if that is missing, and when
its `on_outcome` is a helper that it calls itself. Only the policy's bytecode shows these cases.
"""

import dis
import inspect
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FunctionType

from sdrrelay.engine.policy import Policy

_NEARBY = 5  # the instructions from `vars` to the key in `vars(self).setdefault("memory", [])`


@lru_cache
def made_if_missing(kind: type[Policy]) -> frozenset[str]:
    """The attributes that the policy both tests for, such as with `hasattr`, and sets.

    For `options` the test alone is enough, because a base class may test for options that only its
    subclasses set.
    """
    tested, stored = set[str](), {"options"}
    for code in _code_of(kind):
        steps = list(dis.get_instructions(code))
        own = {step.argval for step in steps if step.opname == "STORE_ATTR"}
        stored |= own
        if "AttributeError" in code.co_names:
            tested |= own
        for place, step in enumerate(steps):
            if step.opname == "LOAD_CONST" and isinstance(name := step.argval, str):
                near = [other.argval for other in steps[max(place - _NEARBY, 0) : place + 3]]
                in_dict, called = "__dict__" in near or "vars" in near, steps[place - 2].argval
                if in_dict or called in ("hasattr", "getattr"):
                    tested.add(name)
                if in_dict or called == "setattr":
                    stored.add(name)
    return frozenset(tested & stored)


@lru_cache
def has_own_use_for_on_outcome(kind: type[Policy]) -> bool:
    """Whether the policy calls `on_outcome` itself, or defines it with other arguments."""
    method = inspect.getattr_static(kind, "on_outcome")
    try:
        bound = isinstance(method, staticmethod | classmethod)
        inspect.signature(kind.on_outcome).bind(*[None] * (1 if bound else 2))
    except (TypeError, ValueError):
        return True
    return any(
        first.argval == "self" and second.argval == "on_outcome"
        for code in _code_of(kind)
        if code.co_name != "on_outcome"
        for first, second in pairwise(dis.get_instructions(code))
    )


def _code_of(kind: type[Policy]) -> list[CodeType]:
    """The code of the class's methods, and of the functions of the same module that they call."""
    members = [m for base in kind.__mro__ if base is not Policy for m in vars(base).values()]
    waiting = [member.fget if isinstance(member, property) else member for member in members]
    found: dict[CodeType, None] = {}
    while waiting:
        function = waiting.pop()
        if isinstance(function, FunctionType) and function.__code__ not in found:
            codes, known = list(_nested(function.__code__)), function.__globals__
            found |= dict.fromkeys(codes)
            named = [known.get(name) for code in codes for name in code.co_names]
            waiting += [f for f in named if isinstance(f, FunctionType) and f.__globals__ is known]
            waiting.append(getattr(function, "__wrapped__", None))
    return list(found)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
