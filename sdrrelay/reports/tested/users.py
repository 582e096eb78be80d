"""Sentences on the primary users."""

from collections.abc import Callable, Iterator, Sequence

from sdrrelay.reports.tested.subject import AirKind, Subject
from sdrrelay.reports.words import (
    duration,
    listed,
    node_list,
    percent,
    quoted,
    short,
    span,
)
from sdrrelay.scenario.world import PrimaryUserSection

_MOST_KINDS = 3  # beyond this, sentences are harder to read than the table
_WAVEFORMS = {
    "noise": "noise",
    "tone": "a tone",
    "ofdm": "OFDM",
    "gmsk": "GMSK",
    "recording": "a recording",
}

_Fixed = Callable[..., bool]


def primary_users(subject: Subject) -> Iterator[str]:
    sections = dict(enumerate(subject.scenario.primary_users))
    if not subject.fixed("primary_users.*.name"):
        return
    if not sections:
        yield "The scenario has no primary users."
    if subject.airs == {AirKind.REAL} and subject.fixed(*_keys("*", "uri", "serial", "agent")):
        played = {entry: section for entry, section in sections.items() if section.played}
        if len(played) < len(sections):
            yield "Users of the scenario that no spare radio plays are not on the air."
        sections = played
    elif sections and subject.airs & {AirKind.REAL, AirKind.UNRECORDED}:
        yield "Among physical radios, a user is on the air only if a spare radio plays it."
    if sections:
        yield from _kinds(subject, sections)
        yield from _silenced(subject, list(sections))
        yield from _protections(subject, list(sections.values()))
        yield from _fading(subject, list(sections.values()))
    if AirKind.REAL in subject.airs:
        yield "Any other transmitter that physical radios sense counts as a primary user too."


def activity(section: PrimaryUserSection, fixed: _Fixed = lambda *_: True) -> str:
    """When the user is on, as words that follow "is"."""
    if not fixed("activity"):
        return ""
    if section.replay:
        source = short(section.replay.file.name, 60) if fixed("replay.file") else "a file"
        return f"on at times replayed from {source}"
    if section.activity == "scripted":
        return "on at scripted times"
    share = section.busy_probability
    if fixed("busy_probability") and share in (0.0, 1.0):
        return "always on" if share else "never on"
    spell, is_random = duration(section.mean_on_s), section.activity == "markov"
    spells = "in random spells" if is_random else "in regular spells"
    if fixed("mean_on_s"):
        spells += f" that average {spell}" if is_random else f" of {spell}"
    return (
        f"on {percent(share)} of the time, {spells}"
        if fixed("busy_probability")
        else f"on {spells}"
    )


def _keys(entry: int | str, *names: str) -> list[str]:
    return [f"primary_users.{entry}.{name}" for name in names]


def _kinds(subject: Subject, sections: dict[int, PrimaryUserSection]) -> Iterator[str]:
    """Users that behave alike share a sentence."""
    kinds: dict[str, list[str]] = {}
    scattered = []
    for entry, section in sections.items():
        name = quoted(section.label(entry))

        def fixed(*names: str, entry: int = entry) -> bool:
            return subject.fixed(*_keys(entry, *names))

        conduct = _conduct(section, fixed)
        if not fixed("position_m", "density_per_m2", "heard_by"):
            scattered.append(f"Wherever the sweep puts {name}, it {conduct}.")
        elif section.density_per_m2 is None:
            kinds.setdefault(conduct, []).append(name)
        else:
            found = sum(placed.entry == entry for placed in subject.users or ())
            count = "" if subject.users is None else f", which made {found:,} here"
            scattered.append(
                f"The users called {name} are scattered at random, {section.density_per_m2:g} to "
                f"the square metre{count}. Each {conduct}."
            )
    if len(kinds) + len(scattered) > _MOST_KINDS:
        yield f"The scenario has {len(sections):,} entries of primary users, of several kinds."
        return
    for conduct, names in kinds.items():
        some = f"{len(names):,} users" + (f" ({listed(names, 4)})" if len(kinds) > 1 else "")
        yield f"The user {names[0]} {conduct}." if len(names) == 1 else f"Each of {some} {conduct}."
    yield from scattered


def _conduct(section: PrimaryUserSection, fixed: _Fixed) -> str:
    signal = f"sends {_WAVEFORMS[section.waveform]}" if fixed("waveform") else "transmits"
    if fixed("uri", "serial", "agent"):
        if section.power_dbm is not None and fixed("power_dbm"):
            signal += f" at {section.power_dbm:g} dBm"
        if section.played:
            signal += " from a spare Pluto"
    when = activity(section, fixed)
    return f"{signal}, and is {when}" if when else signal


def _silenced(subject: Subject, entries: Sequence[int]) -> Iterator[str]:
    if subject.users is None:
        yield "While a user is on, the nodes in its range must be silent."
        return
    users = [placed.user for placed in subject.users if placed.entry in entries]
    near = [user for user in users if user.protected_from]
    if not near:
        yield "No node is near enough to a user to be silenced."
    elif len(near) <= _MOST_KINDS:
        names = subject.scenario.node_names
        parts = [f"{quoted(u.name)} silences {node_list(names, u.protected_from)}" for u in near]
        yield f"While on, {'; '.join(parts)}."
    else:
        counts = [len(user.protected_from) for user in near]
        nodes = f"{span(counts, str)} {'nodes' if max(counts) > 1 else 'node'}"
        each = "each" if near == users else f"each of {len(near):,}"
        yield f"While on, {each} silences {nodes}."
    if near and (far := len(users) - len(near)):
        yield f"No node is silenced by the other {'one' if far == 1 else f'{far:,}'}."


def _fading(subject: Subject, sections: Sequence[PrimaryUserSection]) -> Iterator[str]:
    if not subject.fixed(*_keys("*", "fading.model", "receiver.fading.model")):
        return
    links = {
        "between users and nodes": [section.fading for section in sections],
        "to a user’s receiver": [s.receiver.fading or s.fading for s in sections if s.receiver],
    }
    for ends, fadings in links.items():
        models = [fading.model for fading in fadings if fading and fading.model != "none"]
        if models:
            kinds = " or ".join(sorted({model.capitalize() for model in models}))
            share = "The" if len(models) == len(fadings) else "Some"
            yield f"{share} links {ends} have {kinds} fading."


def _protections(subject: Subject, sections: Sequence[PrimaryUserSection]) -> Iterator[str]:
    limits_dbm = [
        s.interference_limit_dbm for s in sections if s.interference_limit_dbm is not None
    ]
    if limits_dbm and subject.fixed(*_keys("*", "interference_limit_dbm")):
        where = "" if len(limits_dbm) == len(sections) else ", where a user has one,"
        yield f"The interference limit{where} is {span(limits_dbm, '{:g} dBm'.format)}."
    needs_db = [section.receiver.min_sinr_db for section in sections if section.receiver]
    if needs_db and subject.fixed(*_keys("*", "receiver.min_sinr_db")):
        owners = "One user has" if len(needs_db) == 1 else f"Each of {len(needs_db):,} users has"
        yield (
            f"{owners} a receiver, which is in outage "
            f"below an SINR of {span(needs_db, '{:g} dB'.format)}."
        )
