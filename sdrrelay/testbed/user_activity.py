"""When the primary users of a scenario are on."""

import math
from collections.abc import Callable

from sdrrelay.inputs.activity.record import ActivityRecord
from sdrrelay.scenario.world import PrimaryUserSection
from sdrrelay.world.activity import Activity, MarkovActivity, PeriodicActivity, ScriptedActivity


def activities_of(
    section: PrimaryUserSection, seed: int, record: ActivityRecord | None
) -> Callable[[int], Activity]:
    """A function that gives the activity of each of an entry's users, by its index in the world.

    Markov users are independent. With any other activity, all users of one entry switch together.
    """
    busy, on_s = section.busy_probability, section.mean_on_s
    shared: Activity
    if record is not None and section.replay is not None:
        shared = PeriodicActivity(record.on_s, record.duration_s, -section.replay.start_s)
    elif section.activity == "scripted" and section.repeat_s is not None:
        shared = PeriodicActivity(section.on_s, section.repeat_s)
    elif section.activity == "scripted":
        shared = ScriptedActivity(section.on_s)
    elif busy < 1e-12:
        shared = ScriptedActivity([])
    elif busy == 1.0:
        shared = ScriptedActivity([(-math.inf, math.inf)])
    elif section.activity == "periodic":
        shared = PeriodicActivity([(0.0, on_s)], on_s / busy, section.first_on_s)
    else:
        return lambda user: MarkovActivity(busy, on_s, seed, user)
    return lambda _: shared
