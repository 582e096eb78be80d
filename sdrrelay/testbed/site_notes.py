"""Warnings about a scenario's channel and primary users that do not stop a job."""

import math
from collections.abc import Iterator

from sdrrelay.inputs.activity.record import ActivityRecord
from sdrrelay.output.cells import printable
from sdrrelay.scenario.measurements import replayed_records
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.measured_links import link_reading
from sdrrelay.testbed.user_waveforms import recording_notes


def site_warnings(scenario: Scenario, *, with_links: bool = True) -> list[str]:
    warnings = [*backend_of(scenario).warnings(), *_unused_wall_warnings(scenario)]
    if with_links and (reading := link_reading(scenario)):
        warnings += map(printable, reading.warnings)
    for entry, record in replayed_records(scenario).items():
        section = scenario.primary_users[entry].replay
        assert section is not None
        notes = [*map(printable, record.notes), *_timing_notes(scenario, record, section.start_s)]
        warnings += [f"The measurement of primary_users.{entry}: {note}" for note in notes]
    for entry, user in enumerate(scenario.primary_users):
        if user.recording is not None:
            notes = list(map(printable, recording_notes(user)))
            warnings += [f"The recording of primary_users.{entry}: {note}" for note in notes]
    return warnings


def _unused_wall_warnings(scenario: Scenario) -> Iterator[str]:
    channel = scenario.channel
    given = [f"channel.{key}" for key in ("walls", "shadowing_db") if getattr(channel, key)]
    if given and channel.links is not None:
        yield (
            f"The links between nodes are those of channel.links, without {' and '.join(given)}. "
            "Walls and shadowing then apply only to primary users that have a position."
        )


def _timing_notes(scenario: Scenario, record: ActivityRecord, start_s: float) -> Iterator[str]:
    """Warn if the replay of a measured user lines up with the run in a misleading way."""
    if record.duty_cycle in (0.0, 1.0):
        return
    spells_s, period_s = record.on_s, scenario.sensing.period_s
    onsets_s = sorted((on_s - start_s) % record.duration_s for on_s, _ in spells_s)
    begins_on = any(on_s <= start_s < off_s for on_s, off_s in spells_s)
    if onsets_s[0] >= scenario.duration_s:
        if not begins_on:
            yield (
                f"It has no burst in the {scenario.duration_s:g} s that the relay phase replays. "
                f"The next is at {(start_s + onsets_s[0]) % record.duration_s:g} s: set "
                "replay.start_s, or raise duration_s."
            )
    elif all(abs(math.remainder(onset_s, period_s)) < 1e-6 for onset_s in onsets_s):
        yield (  # as with rtl_power, whose times are whole seconds
            "Every burst begins just as the nodes sense, so the overlap with this user comes out "
            f"too low. Set replay.start_s to {start_s + period_s / 2:.10g} for the average case."
        )
