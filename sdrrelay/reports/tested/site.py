"""Sentences on the layout and the channel."""

import math
from collections.abc import Iterator
from itertools import pairwise

from sdrrelay.reports.tested.subject import AirKind, Subject
from sdrrelay.reports.words import counted, duration, frequency, length, quoted, short, span

_AIRS = {
    AirKind.REAL: "Between physical radios the channel is the real one, as surveyed.",
    AirKind.EMULATED: "Between virtual Plutos, the channel is simulated from the scenario that "
    "the emulator was started with.",
    AirKind.OVERLAID: "On the Plutos, the overlay imposes this channel on the received samples.",
    AirKind.UNRECORDED: "Between Plutos the channel is the real one, or the emulator's if they "
    "were virtual.",
}
_REPEATS = {
    "distribution": "Where a link was measured repeatedly, its values are drawn at random.",
    "replay": "Where a link was measured repeatedly, its values are replayed in time.",
    "mean": "Where a link was measured repeatedly, its values are averaged.",
}


def layout(subject: Subject) -> Iterator[str]:
    scenario = subject.scenario
    names, places_m = scenario.node_names, [node.position_m for node in scenario.nodes]
    if subject.fixed("nodes.*.name"):
        ends = f"from {quoted(names[0])} to {quoted(names[-1])}"
        relays = counted(len(names) - 2, "relay")
        if len(names) > 2:
            yield f"A chain of {len(names)} radios leads {ends}, through {relays}."
        else:
            yield f"A single link leads {ends}."
    given_m = [place_m for place_m in places_m if place_m]
    if subject.fixed("nodes.*.position_m") and len(given_m) == len(names):
        hops_m = [math.dist(*hop) for hop in pairwise(given_m)]
        ends = f"ends are {length(math.dist(given_m[0], given_m[-1]))} apart"
        is_simulated = subject.airs == {AirKind.SIMULATED}
        ends = f"The {ends}" if is_simulated else f"By the scenario's positions, the {ends}"
        yield f"{ends}, and neighbours {span(hops_m, length)}." if len(names) > 2 else f"{ends}."
    if subject.fixed("radio.center_frequency_hz", "radio.sample_rate_hz"):
        radio = scenario.radio
        yield (
            f"All share one band, {frequency(radio.sample_rate_hz)} wide, at "
            f"{frequency(radio.center_frequency_hz)}."
        )


def channel(subject: Subject) -> Iterator[str]:
    if subject.airs - {AirKind.REAL, AirKind.UNRECORDED}:
        first, *rest = [*_loss(subject), *_fading(subject), *_events(subject)] or [""]
        if first and subject.airs & {AirKind.REAL, AirKind.EMULATED}:
            first = f"In the scenario, {first[0].lower()}{first[1:]}"
        yield from (first, *rest)
    yield from (sentence for air, sentence in _AIRS.items() if air in subject.airs)


def _loss(subject: Subject) -> Iterator[str]:
    channel = subject.scenario.channel
    if not subject.fixed("channel.links.file"):
        return
    if channel.links:
        yield f"The links are the measured ones in {short(channel.links.file.name, 60)}."
        if subject.fixed("channel.links.repeats"):
            yield _REPEATS[channel.links.repeats]
    elif subject.fixed("channel.loss_at_1m_db", "channel.path_loss_exponent"):
        yield (
            f"Path loss is {channel.loss_at_1m_db:g} dB at 1 m, and grows with an exponent of "
            f"{channel.path_loss_exponent:g}."
        )
    paths = "each primary user's path" if channel.links else "each path"
    if channel.walls and subject.fixed("channel.walls"):
        losses = span([wall.loss_db for wall in channel.walls], "{:g} dB".format)
        walls = counted(len(channel.walls), "wall")
        yield f"The site has {walls}. A wall adds {losses} of loss to {paths} through it."
    if channel.shadowing_db and subject.fixed("channel.shadowing_db"):
        yield f"Log-normal shadowing (σ = {channel.shadowing_db:g} dB) acts on {paths}."


def _fading(subject: Subject) -> Iterator[str]:
    fading = subject.scenario.channel.fading
    if not subject.fixed("channel.fading.model"):
        return
    if fading.model == "none":
        yield "No fading is added between the nodes."
        return
    kind = f"{fading.model.capitalize()} fading"
    if fading.model == "rician" and subject.fixed("channel.fading.k_factor_db"):
        kind += f" (K = {fading.k_factor_db:g} dB)"
    if subject.fixed("channel.fading.coherence_time_s"):
        kind += f", with a coherence time of {duration(fading.coherence_time_s)}"
    yield f"Every link between nodes has {kind}."


def _events(subject: Subject) -> Iterator[str]:
    channel = subject.scenario.channel
    if channel.echoes and subject.fixed("channel.echoes"):
        count = len(channel.echoes)
        yield f"Where samples are simulated, a link also has {counted(count, 'echo', 'echoes')}."
    if channel.changes and subject.fixed("channel.changes"):
        yield f"The scenario schedules {counted(len(channel.changes), 'change')} of path loss."
