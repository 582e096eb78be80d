"""Warnings about harm to primary users, each with the setting that would reduce it."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.experiment.notes.sensed_switching import fastest_switching
from sdrrelay.output.cells import first_few, printable
from sdrrelay.results.protection import HARM_WARNING, ProtectedUser, Protection
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.preflight import check_scenario
from sdrrelay.testbed.primary_users import PlacedUser, detecting_at
from sdrrelay.units import to_db

# After a primary user switches on, the chain keeps transmitting for half a sensing period on
# average. A user that stays on for 10 sensing periods is therefore overlapped for 5% of its
# on-time, and one that stays on for 5 periods for 10%.
_AMPLE_PERIODS, _SLIGHT_OVERLAP = 10, 0.05
_FEW_PERIODS, _HEAVY_OVERLAP = 5, 0.1
_FEW_MISSES = 5  # fewer misses than this may be mere chance in a short run
_MOST_USERS_NAMED = 5


def judged_warnings(
    scenario: Scenario, protection: Protection, placed: Sequence[PlacedUser], air_s: float
) -> Iterator[str]:
    """The warnings for a run whose primary users' true activity is known.

    `placed` are the users from which `protection` was computed.
    """
    yield from _limit_warnings(scenario, protection.users, placed)
    most_misses = 1.0 - scenario.sensing.detection_probability + _SLIGHT_OVERLAP
    misses_often = protection.misses >= _FEW_MISSES and (protection.miss_share or 0.0) > most_misses
    missed, fast = [], []
    for user, truth in zip(protection.users, placed, strict=True):
        if (user.overlap_share or 0.0) <= _SLIGHT_OVERLAP:
            continue
        is_unexplained = _unexplained_share(user, protection.vacate.deadline_s) > _HEAVY_OVERLAP
        if is_unexplained or (misses_often and (user.overlap_share or 0.0) > _HEAVY_OVERLAP):
            missed.append(user)
        if is_unexplained:
            continue
        mean_on_s = _mean_on_s(scenario, truth, air_s)
        # With only a few random on periods, a heavy overlap may be mere chance.
        is_random = scenario.primary_users[truth.entry].activity == "markov"
        is_heavy = (user.overlap_share or 0.0) > _HEAVY_OVERLAP and not is_random
        periods = round(mean_on_s / scenario.sensing.period_s, 6)
        if periods < (_AMPLE_PERIODS if is_heavy else _FEW_PERIODS):
            fast.append((user, mean_on_s))
    if missed:
        yield (
            f"{HARM_WARNING}{_overlap(missed)}, because nodes in range fail to detect it. Lower "
            "sensing.min_snr_db, or raise sensing.fusion_neighbours or sensing.hold_off_s."
        )
    if fast:
        shortest_s = min(mean_on_s for _, mean_on_s in fast)
        yield f"{HARM_WARNING}{_overlap([u for u, _ in fast])}. {_too_fast(scenario, shortest_s)}"
    if unjudged := [
        user.name
        for user in protection.users
        if user.receiver and user.on_s and user.receiver.outage_share is None
    ]:
        yield (
            f"The receiver of {_listed(unjudged)} has no figures, because the power that reaches "
            "it is unknown on these radios. To get them, use `sim` or `link`, or use virtual "
            "Plutos and give the run the same radio.power_at_0db_gain_dbm as the emulator."
        )


def sensed_warnings(scenario: Scenario, folder: Path) -> Iterator[str]:
    """The warnings for real primary users, whose activity is known only from the nodes' sensing."""
    if found := fastest_switching(scenario, folder, _HEAVY_OVERLAP):
        yield (
            f"{HARM_WARNING}judging by what {printable(scenario.node_names[found.node])} sensed, "
            f"that node was free to transmit during about {found.exposed_share:.0%} of their "
            f"on-time. {_too_fast(scenario, found.mean_on_s)}"
        )


def _limit_warnings(
    scenario: Scenario, users: Sequence[ProtectedUser], placed: Sequence[PlacedUser]
) -> Iterator[str]:
    over = [
        (ratio, user, truth)
        for user, truth in zip(users, placed, strict=True)
        if (ratio := user.interference_to_limit_ratio or 0.0) > 1.0
    ]
    over.sort(key=lambda each: each[0], reverse=True)
    for ratio, user, truth in over[:_MOST_USERS_NAMED]:
        excess_db, node = to_db(ratio), user.main_interferer or 0
        cause = _why_it_sends(scenario, truth, node)
        victim = f"the receiver of {user.name}" if user.receiver else user.name
        yield (
            f"{HARM_WARNING}the mean interference at {printable(victim)} was {excess_db:.1f} dB "
            f"over the limit of {user.interference_limit_dbm:g} dBm. The largest part came from "
            f"{printable(scenario.node_names[node])}, which {cause}, or lower "
            f"policy.power_budget_dbm by {math.ceil(excess_db)} dB or more."
        )
    if others := [user.name for _, user, _ in over[_MOST_USERS_NAMED:]]:
        yield f"{HARM_WARNING}the interference was also over the limit at {_listed(others)}."


def _why_it_sends(scenario: Scenario, placed: PlacedUser, node: int) -> str:
    snr_db = placed.user.power_dbm + placed.user.path_gains_db[node] - scenario.radio.noise_dbm
    if snr_db >= scenario.sensing.min_snr_db:
        return (
            "keeps transmitting until the next quiet period after the user switches on; shorten "
            "sensing.period_s"
        )
    try:
        needed_db = detecting_at(scenario, max(snr_db, -999.0)).sensing.min_snr_db
    except InputError:
        return "receives the user too weakly to detect it; move that node away"
    return f"does not sense the user; lower sensing.min_snr_db to {needed_db:g}"


def _unexplained_share(user: ProtectedUser, deadline_s: float) -> float:
    """The share of overlap that the delay until the next quiet period cannot explain.

    That delay explains up to `deadline_s` of overlap after each onset. Two onsets are added,
    because `user.onsets` leaves out those at the start and the end of the run.
    """
    return (user.overlap_share or 0.0) - (user.onsets + 2) * deadline_s / user.on_s


def _mean_on_s(scenario: Scenario, truth: PlacedUser, air_s: float) -> float:
    """The user's mean on-time: as the scenario states it, or from its script during the run."""
    section = scenario.primary_users[truth.entry]
    if section.activity in ("markov", "periodic"):
        return section.mean_on_s if section.busy_probability < 1.0 else math.inf
    # The margin keeps the run's ends from cutting an on period short.
    margin_s, count, total_s = _AMPLE_PERIODS * scenario.sensing.period_s, 0, 0.0
    for on_s, off_s in truth.user.activity.intervals(-margin_s, air_s + margin_s):
        if off_s > 0.0 and on_s < air_s:
            count, total_s = count + 1, total_s + off_s - on_s
    return total_s / count if count else math.inf


def _overlap(users: Sequence[ProtectedUser]) -> str:
    worst, *others = sorted(users, key=lambda user: -(user.overlap_share or 0.0))
    name = printable(worst.name)
    text = f"the chain transmitted during {worst.overlap_share:.0%} of the on-time of {name}"
    if others:
        who = "one other user" if len(others) == 1 else f"{len(others)} other users"
        text += f" (and at least {others[-1].overlap_share:.0%} for {who})"
    return text


def _too_fast(scenario: Scenario, mean_on_s: float) -> str:
    period_s = scenario.sensing.period_s
    wanted_s = float(f"{mean_on_s / _AMPLE_PERIODS:.2g}")
    fix = "A shorter sensing period would leave no time for sensing and a packet"
    if (usable_s := _usable_period_s(scenario, wanted_s)) == wanted_s:
        fix = f"Set sensing.period_s to {wanted_s:g}"
    elif usable_s is not None:
        fix = (
            f"Set sensing.period_s to {usable_s:g}. The ideal of {wanted_s:g} would leave no time "
            "for sensing and a packet"
        )
    if usable_s != wanted_s:
        fix += (
            ", so raise sensing.hold_off_s to keep the nodes silent during the user's short pauses"
        )
    elif scenario.radio.traits.real_time:  # the check above did not know the real radios' latencies
        fix += ", or to the shortest period that the radios' delays allow"
    return (
        f"The user stays on for about {mean_on_s:.2g} s at a time, which is too short for sensing "
        f"every {period_s:g} s. {fix}."
    )


def _usable_period_s(scenario: Scenario, period_s: float) -> float | None:
    """Double `period_s` until the scenario can run with it.

    Returns None if no period shorter than the scenario's own is found.
    """
    while period_s < scenario.sensing.period_s:
        try:
            check_scenario(with_overrides(scenario, {"sensing.period_s": period_s}))
        except InputError:
            period_s = float(f"{2.0 * period_s:.2g}")
        else:
            return period_s
    return None


def _listed(names: Sequence[str]) -> str:
    return printable(", ".join(first_few(names, _MOST_USERS_NAMED)))
