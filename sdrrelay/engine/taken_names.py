"""Finds out whether a user's policy has its own use for a name that nodes lend or call.

A policy for release 0.1.0 may have a `memory`, a `log` or an `on_outcome` with any meaning, and
must go on working. Most such uses simply override ours. Two would not, and only the policy's code
shows them: an attribute that is made if it is missing, and an `on_outcome` that is a helper.
"""

import dis
import inspect
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FunctionType

from sdrrelay.engine.policy import Policy

_NEARBY = 5  # instructions, from `vars` to the key in `vars(self).setdefault("memory", [])`


@lru_cache
def made_if_missing(kind: type[Policy]) -> frozenset[str]:
    """The attributes whose presence the policy tests, and which it also sets.

    Testing for `options` is enough, since that is how a class offers settings to its subclasses.
    """
    tested, stored = set[str](), {"options"}
    for code in _code_of(kind):
        steps = list(dis.get_instructions(code))
        own = {step.argval for step in steps if step.opname == "STORE_ATTR"}
        stored |= own
        tested |= own if "AttributeError" in code.co_names else set()
        for place, step in enumerate(steps):
            if step.opname == "LOAD_CONST" and isinstance(name := step.argval, str):
                near = [other.argval for other in steps[max(place - _NEARBY, 0) : place + 3]]
                in_dict, called = "__dict__" in near or "vars" in near, steps[place - 2].argval
                tested |= {name} if in_dict or called in ("hasattr", "getattr") else set()
                stored |= {name} if in_dict or called == "setattr" else set()
    return frozenset(tested & stored)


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
        for code in _code_of(kind)
        if code.co_name != "on_outcome"
        for first, second in pairwise(dis.get_instructions(code))
    )


def _code_of(kind: type[Policy]) -> list[CodeType]:
    """That of its methods, and of the functions in their modules that they call."""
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
