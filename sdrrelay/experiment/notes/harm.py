"""What a run has to tell its user about harm to primary users, and what would help."""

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

# The chain sends on for half a sensing period after an onset, on average. So these numbers of
# sensing periods to an on period give these overlaps on a busy link.
_AMPLE_PERIODS, _SLIGHT_OVERLAP = 10, 0.05
_FEW_PERIODS, _HEAVY_OVERLAP = 5, 0.1
_FEW_MISSES = 5  # fewer may be chance, in a short run
_MOST_USERS_NAMED = 5


def judged_warnings(
    scenario: Scenario, protection: Protection, placed: Sequence[PlacedUser], air_s: float
) -> Iterator[str]:
    """Where the truth is known. `placed` are the users that `protection` was judged by."""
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
        # Among a few random on periods, a heavy overlap may be mere chance.
        is_random = scenario.primary_users[truth.entry].activity == "markov"
        is_heavy = (user.overlap_share or 0.0) > _HEAVY_OVERLAP and not is_random
        periods = round(mean_on_s / scenario.sensing.period_s, 6)
        if periods < (_AMPLE_PERIODS if is_heavy else _FEW_PERIODS):
            fast.append((user, mean_on_s))
    if missed:
        yield (
            f"{HARM_WARNING}{_overlap(missed)}, because nodes in range fail to detect it; lower "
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
            "it is unknown on these radios; use `sim` or `link`, or virtual Plutos with the "
            "emulator's radio.power_at_0db_gain_dbm."
        )


def sensed_warnings(scenario: Scenario, folder: Path) -> Iterator[str]:
    """Where the truth is unknown, so that only the nodes' sensing tells of the users."""
    if found := fastest_switching(scenario, folder, _HEAVY_OVERLAP):
        yield (
            f"{HARM_WARNING}judging by what {printable(scenario.node_names[found.node])} sensed, "
            f"it was free to transmit during about {found.exposed_share:.0%} of their on-time. "
            f"{_too_fast(scenario, found.mean_on_s)}"
        )


def _limit_warnings(
    scenario: Scenario, users: Sequence[ProtectedUser], placed: Sequence[PlacedUser]
) -> Iterator[str]:
    judged = (
        (u.interference_to_limit_ratio or 0.0, u, p) for u, p in zip(users, placed, strict=True)
    )
    over = sorted((each for each in judged if each[0] > 1.0), key=lambda each: -each[0])
    for ratio, user, truth in over[:_MOST_USERS_NAMED]:
        excess_db, node = to_db(ratio), user.main_interferer or 0
        cause = _why_it_sends(scenario, truth, node)
        yield (
            f"{HARM_WARNING}the mean interference at {'the receiver of ' * bool(user.receiver)}"
            f"{printable(user.name)} was {excess_db:.1f} dB over the limit of "
            f"{user.interference_limit_dbm:g} dBm. The largest part came from "
            f"{printable(scenario.node_names[node])}, which {cause}, or lower "
            f"policy.power_budget_dbm by {math.ceil(excess_db)} dB or more."
        )
    if others := [user.name for _, user, _ in over[_MOST_USERS_NAMED:]]:
        yield f"{HARM_WARNING}the interference was also over the limit at {_listed(others)}."


def _why_it_sends(scenario: Scenario, placed: PlacedUser, node: int) -> str:
    snr_db = placed.user.power_dbm + placed.user.path_gains_db[node] - scenario.radio.noise_dbm
    if snr_db >= scenario.sensing.min_snr_db:
        return "sends until it has sensed the user; shorten sensing.period_s"
    try:
        needed_db = detecting_at(scenario, max(snr_db, -999.0)).sensing.min_snr_db
    except InputError:
        return "receives the user too weakly to detect it; move that node away"
    return f"does not sense the user; lower sensing.min_snr_db to {needed_db:g}"


def _unexplained_share(user: ProtectedUser, deadline_s: float) -> float:
    """The overlap that is left if the chain sent until the deadline after every onset.

    `onsets` leaves out those at the two ends of the run.
    """
    return (user.overlap_share or 0.0) - (user.onsets + 2) * deadline_s / user.on_s


def _mean_on_s(scenario: Scenario, truth: PlacedUser, air_s: float) -> float:
    """As the scenario states it, or else as the user's script had it during the run."""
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
    fix = "No shorter period has room for sensing and a packet"
    if (usable_s := _usable_period_s(scenario, wanted_s)) == wanted_s:
        fix = f"Set sensing.period_s to {wanted_s:g}"
    elif usable_s is not None:
        fix = (
            f"Set sensing.period_s to {usable_s:g}. The ideal of {wanted_s:g} has no room for "
            "sensing and a packet"
        )
    if usable_s != wanted_s:
        fix += ", so raise sensing.hold_off_s to keep silent between the on periods"
    elif scenario.radio.traits.real_time:  # the radios' delays were not counted
        fix += ", or to the shortest period that the radios' delays allow"
    return (
        f"On periods of about {mean_on_s:.2g} s are too short for sensing every {period_s:g} s. "
        f"{fix}."
    )


def _usable_period_s(scenario: Scenario, period_s: float) -> float | None:
    """This period, or a multiple of it that the scenario can run with, if that is an advance."""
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
