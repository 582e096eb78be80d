"""Checks that a spare radio keeps to the duty cycle limit.

A node waits until it has earned its air time. A spare must follow its primary user's activity, so
that activity is checked before the run instead.
"""

from itertools import islice

import numpy as np

from sdrrelay.engine.duty_cycle import OBSERVATION_S
from sdrrelay.errors import InputError
from sdrrelay.scenario.schema import MOST_DURATION_S, Scenario
from sdrrelay.testbed.primary_users import PlacedUser
from sdrrelay.world.activity import Activity

_MOST_SPELLS = 100_000  # enough for the share of time on to have settled


def check_played_duty(scenario: Scenario, placed: PlacedUser) -> None:
    """`InputError` if the user is on for too much of the relay phase, or of any hour around it."""
    limit, duration_s = scenario.radio.max_duty_cycle, scenario.duration_s
    if limit == 1.0:
        return
    first_s = -scenario.survey.duration_s - OBSERVATION_S  # it plays through the survey too
    shares = {
        "the relay phase": _largest_share(placed.user.activity, 0.0, duration_s, duration_s),
        "an hour": _largest_share(placed.user.activity, first_s, duration_s, OBSERVATION_S),
    }
    shorten = ", or give the tunnel a --duration-s" if duration_s == MOST_DURATION_S else ""
    fix = "lower its busy_probability or shorten its on_s"
    if placed.section.replay is not None:
        fix = "replay a quieter measurement"
    for span, share in shares.items():
        if share > limit * (1 + 1e-6):
            raise InputError(
                f"primary_users.{placed.entry}: its radio would be on the air for "
                f"{100 * share:.3g}% of {span}, and radio.max_duty_cycle allows {100 * limit:g}%; "
                f"{fix}, or let an overlay inject it{shorten}"
            )


def _largest_share(activity: Activity, start_s: float, end_s: float, window_s: float) -> float:
    """The largest share of a window between these times for which a user is on.

    >>> from sdrrelay.world.activity import ScriptedActivity
    >>> _largest_share(ScriptedActivity([(1, 2), (5, 6), (7, 9)]), 0, 20, 4)
    0.75
    """
    spells_s = np.array(list(islice(activity.intervals(start_s, end_s), _MOST_SPELLS)))
    if not len(spells_s):
        return 0.0
    if len(spells_s) == _MOST_SPELLS:
        window_s = min(window_s, spells_s[-1, 1] - start_s)
    on_by_s = np.repeat(np.r_[0.0, np.cumsum(np.diff(spells_s))], 2)[1:-1]  # the time on so far
    # The fullest window can always be taken to begin with a spell.
    on_s = np.interp(spells_s[:, 0] + window_s, spells_s.ravel(), on_by_s) - on_by_s[::2]
    return float(on_s.max() / window_s)
