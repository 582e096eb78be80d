"""A summary's figures: its single values, under the names that `expect` and results.csv use.

Figures inside `funnel` and `protection` have dotted names, such as `protection.vacate.p99_s`. A
primary user's own figures have names such as `protection.users.tv.overlap_share`.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import get_args, get_origin

from sdrrelay.inputs.parsing.convert import closest
from sdrrelay.output.cells import first_few, printable
from sdrrelay.results.protection import ProtectedReceiver, ProtectedUser, Protection, Vacating
from sdrrelay.results.stored import Stored
from sdrrelay.results.summary import Funnel, Summary
from sdrrelay.scenario.schema import Scenario

USERS_PREFIX = "protection.users."
_LABELS = ("backend", "name")  # these fields inside `protection` are labels, and not figures


def figures_of(summary: Summary) -> dict[str, object]:
    """Every figure that this summary holds. One without a value is None."""
    content = summary.content()
    figures = {name: content[name] for name in _single_fields(Summary)}
    for prefix, part in _parts(summary):
        figures |= {prefix + name: getattr(part, name) for name in _dotted_fields(type(part))}
    return figures


def expectation_faults(scenario: Scenario) -> list[str]:
    """A sentence for each name under the scenario's `expect` that is not a figure."""
    faults = (figure_fault(name, [scenario]) for name in scenario.expect)
    return [f"expect: {fault}" for fault in faults if fault]


def figure_fault(name: str, scenarios: Iterable[Scenario] = ()) -> str | None:
    """A message with the cause and the fix, if no run of these scenarios can have this figure."""
    if name in (general := _general_names()):
        return None
    users = _named_users(scenarios)
    own = [n for user, has_receiver in users.items() for n in _names_of_user(user, has_receiver)]
    if name in own:
        return None
    if any(name in _names_of_user(user, True) for user in users):
        advice = "that user has no `receiver`; give it one"
    elif name.startswith(USERS_PREFIX) and name.split(".")[2] not in users:
        advice = "no user has figures of its own"
        if users:
            advice = f"the users with figures of their own are {', '.join(first_few([*users], 10))}"
        advice += "; a user has none if it has a density_per_m2, or a dot in its name"
    elif match := _likeliest(name, [*general, *own]):
        advice = f"did you mean {match}?"
    else:
        related = [n for n in general if n.startswith(name.partition(".")[0] + ".")]
        advice = f"its figures are {', '.join(related or general)}"
    return printable(f"{name} is not a figure of the summary; {advice}")


def _likeliest(name: str, names: list[str]) -> str | None:
    """The name that was probably meant. The given one may be misspelt, or lack a part."""
    head, _, last = name.rpartition(".")
    endings = (f".{last}", f".worst_{last}")
    fuller = (n for n in names if n.startswith(head) and n.endswith(endings))
    return next(fuller, None) or closest(name, names)


@cache
def _general_names() -> tuple[str, ...]:
    return (
        *_single_fields(Summary),
        *(f"funnel.{name}" for name in _dotted_fields(Funnel)),
        *(f"protection.{name}" for name in _dotted_fields(Protection)),
        *(f"protection.vacate.{name}" for name in _dotted_fields(Vacating)),
    )


def _named_users(scenarios: Iterable[Scenario]) -> dict[str, bool]:
    """The users with figures of their own, and whether each has a receiver in any scenario."""
    users: dict[str, bool] = {}
    for scenario in scenarios:
        for entry, user in enumerate(scenario.primary_users):
            name = user.label(entry)
            if user.density_per_m2 is None and _prefix(name):
                users[name] = users.get(name, False) or user.receiver is not None
    return users


def _names_of_user(user: str, has_receiver: bool) -> list[str]:
    at_receiver = [f"receiver.{name}" for name in _dotted_fields(ProtectedReceiver) if has_receiver]
    return [f"{_prefix(user)}{name}" for name in (*_dotted_fields(ProtectedUser), *at_receiver)]


def _parts(summary: Summary) -> Iterator[tuple[str, Stored]]:
    yield "funnel.", summary.funnel
    if (protection := summary.protection) is None:
        return
    yield "protection.", protection
    yield "protection.vacate.", protection.vacate
    for user in protection.users:
        if prefix := _prefix(user.name):
            yield prefix, user
            if user.receiver:
                yield f"{prefix}receiver.", user.receiver


def _prefix(user_name: str) -> str | None:
    """The prefix of a user's figures, or None if its name has a dot.

    That leaves out scattered users, which have such names and may number thousands.
    """
    return None if "." in user_name else f"{USERS_PREFIX}{user_name}."


def _dotted_fields(model: type[Stored]) -> list[str]:
    return [name for name in _single_fields(model) if name not in _LABELS]


@cache
def _single_fields(model: type[Stored]) -> list[str]:
    return [name for name, field in model.model_fields.items() if _is_single(field.annotation)]


def _is_single(annotation: object) -> bool:
    if get_origin(annotation) in (list, tuple, dict):
        return False
    if isinstance(annotation, type):
        return not issubclass(annotation, Stored)
    return all(map(_is_single, get_args(annotation)))
