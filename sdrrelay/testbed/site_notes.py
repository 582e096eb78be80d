"""Warnings about a site's walls, shadowing and replayed users, which a job can go on with."""

from collections.abc import Iterator

from sdrrelay.output.cells import printable
from sdrrelay.scenario.measurements import replayed_records
from sdrrelay.scenario.schema import Scenario


def site_warnings(scenario: Scenario) -> list[str]:
    return [*_unused_wall_warnings(scenario), *_replay_warnings(scenario)]


def _unused_wall_warnings(scenario: Scenario) -> Iterator[str]:
    channel = scenario.channel
    given = [f"channel.{key}" for key in ("walls", "shadowing_db") if getattr(channel, key)]
    if given and channel.links is not None:
        yield (
            f"The links between nodes are those of channel.links, without {' and '.join(given)}. "
            "Walls and shadowing then apply only to primary users that have a position."
        )


def _replay_warnings(scenario: Scenario) -> Iterator[str]:
    for entry, record in replayed_records(scenario).items():
        section = scenario.primary_users[entry].replay
        assert section is not None
        subject = f"The measurement of primary_users.{entry}"
        yield from (f"{subject}: {printable(note)}" for note in record.notes)
        waits_s = [
            0.0 if on_s <= section.start_s < off_s else (on_s - section.start_s) % record.duration_s
            for on_s, off_s in record.on_s
        ]
        if waits_s and min(waits_s) >= scenario.duration_s:
            next_s = (section.start_s + min(waits_s)) % record.duration_s
            yield (
                f"{subject} has no burst in the {scenario.duration_s:g} s that the relay phase "
                f"replays. The next is at {next_s:g} s: set replay.start_s, or raise duration_s."
            )
