"""A scenario's primary users: where they are, who hears them and who must protect them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.results.emulator import EmulatorFile
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.measurements import replayed_records
from sdrrelay.scenario.quantities import FadingSection
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.world import PrimaryUserSection
from sdrrelay.testbed.settings import detector_design, radio_settings
from sdrrelay.testbed.user_activity import activities_of
from sdrrelay.units import from_db
from sdrrelay.world.activity import ScriptedActivity
from sdrrelay.world.fading import Fading
from sdrrelay.world.loss import PathLoss
from sdrrelay.world.seeds import Stream, generator
from sdrrelay.world.walls import Position, Wall
from sdrrelay.world.world import PrimaryUser

MAX_SCATTERED = 2000
_HEARD_SNR_DB = 10.0  # at the nodes in `heard_by`, unless `received_dbm` is given
_FRINGE_SNR_DB = -15.0  # users are scattered out to where they arrive this weak
# Shadowing can bring a distant user into range, so users are scattered this many standard
# deviations further. With 8 dB of shadowing and a path loss exponent of 3, that misses 1% of those
# in range.
_LUCKY_DEVIATIONS = 3.0


@dataclass(frozen=True)
class PlacedUser:
    """One of the world's users, and the entry of `primary_users` that it comes from."""

    entry: int
    section: PrimaryUserSection
    user: PrimaryUser

    def busy_share(self, duration_s: float) -> float:
        """The share of time on: as stated, or that of a script or replay over `duration_s`."""
        if self.section.activity in ("markov", "periodic"):
            return self.section.busy_probability
        spells_s = self.user.activity.intervals(0.0, duration_s)
        return sum(end_s - start_s for start_s, end_s in spells_s) / duration_s


def fading_of(section: FadingSection | None) -> Fading | None:
    if section is None or section.model == "none":
        return None
    k_factor = from_db(section.k_factor_db) if section.model == "rician" else 0.0
    return Fading(section.coherence_time_s, k_factor)


def path_loss_of(scenario: Scenario) -> PathLoss:
    """The loss between any two positions of the scenario's site, with its walls and shadowing."""
    channel = scenario.channel
    return PathLoss(
        exponent=channel.path_loss_exponent,
        loss_at_1m_db=channel.loss_at_1m_db,
        walls=tuple(Wall(wall.from_m, wall.to_m, wall.loss_db) for wall in channel.walls),
        shadowing_db=channel.shadowing_db,
        seed=scenario.seed,
    )


def node_index(scenario: Scenario, reference: str, key: str) -> int:
    """The node with this name or, unless some node's name is a number, with this route index."""
    names = scenario.node_names
    if reference in names:
        return names.index(reference)
    indexes = [] if any(name.isdigit() for name in names) else list(map(str, range(len(names))))
    if reference in indexes:
        return int(reference)
    by_index = f", or an index from 0 to {len(names) - 1}" if indexes else ""
    raise InputError(f"{key}: there is no node {reference!r}; use {', '.join(names)}{by_index}")


def place_users(scenario: Scenario) -> list[PlacedUser]:
    """All primary users, in the world's order. An entry with a density gives many users.

    This works without the links between the nodes, so it also serves a bench.
    """
    placed: list[PlacedUser] = []
    labels, records = set(), replayed_records(scenario)
    for entry, section in enumerate(scenario.primary_users):
        name = section.label(entry)
        activity_of = activities_of(section, scenario.seed, records.get(entry))
        places = {name: section.position_m}
        if section.density_per_m2 is not None:
            scattered = _scatter(scenario, entry, section.density_per_m2)
            places = {f"{name}.{k}": position_m for k, position_m in enumerate(scattered)}
        for label, position_m in places.items():
            if label in labels:
                raise InputError(f"primary_users.{entry}.name: {label!r} is taken; choose another")
            labels.add(label)
            path_gains_db = _path_gains_db(scenario, entry, position_m)
            user = PrimaryUser(
                name=label,
                activity=activity_of(len(placed)),
                power_dbm=section.power_dbm or 0.0,
                path_gains_db=path_gains_db,
                fading=fading_of(section.fading),
                protected_from=_protected_from(scenario, section, position_m, path_gains_db),
                position_m=position_m,
            )
            placed.append(PlacedUser(entry, section, user))
    return placed


def true_users(scenario: Scenario, emulator: EmulatorFile | None = None) -> list[PlacedUser]:
    """The users to judge a finished run by, with their activity on the run's clock.

    An emulator plays its users from its own time zero, so their times are shifted. A spare radio
    already follows the run's clock.
    """
    placed = place_users(with_interference_limits(scenario))
    if emulator is None or emulator.time_zero_s is None or emulator.end_s is None:
        return placed
    zero_s = emulator.time_zero_s
    end_s = zero_s + emulator.end_s

    def in_run_time(user: PrimaryUser) -> PrimaryUser:
        spells_s = user.activity.intervals(zero_s - scenario.sensing.period_s, end_s)
        script = ScriptedActivity([(on_s - zero_s, off_s - zero_s) for on_s, off_s in spells_s])
        return replace(user, activity=script)

    return [p if p.section.played else replace(p, user=in_run_time(p.user)) for p in placed]


def protection_range_m(scenario: Scenario, section: PrimaryUserSection) -> float:
    """The paper's D0: a node this close to an active user must be silent.

    Unless the range is stated, walls and shadowing move that border for each node.
    """
    if section.protection_range_m is not None:
        return section.protection_range_m
    return path_loss_of(scenario).range_m(_protected_loss_db(scenario, section))


def with_interference_limits(scenario: Scenario) -> Scenario:
    """The scenario with `sensing.min_snr_db` low enough for every `interference_limit_dbm`.

    A node must detect a user from as far away as it can disturb it. If no detector can, the
    scenario is refused. The exception is a user with a `receiver`: the run then goes ahead, and
    shows how much that receiver suffers.
    """
    needs_db = {
        entry: (user.power_dbm or 0.0)
        - _protected_loss_db(scenario, user)
        - scenario.radio.noise_dbm
        for entry, user in enumerate(scenario.primary_users)
        if user.interference_limit_dbm is not None
    }
    for entry, needed_db in sorted(needs_db.items(), key=lambda item: item[1]):
        try:
            return detecting_at(scenario, needed_db)
        except InputError as error:
            if scenario.primary_users[entry].receiver is None:
                raise InputError(
                    f"primary_users.{entry}.interference_limit_dbm: keeping it means detecting "
                    f"this user at {needed_db:.1f} dB; raise the limit or lower "
                    f"policy.power_budget_dbm. {error}"
                ) from None
    return scenario


def detecting_at(scenario: Scenario, snr_db: float) -> Scenario:
    """The scenario with `sensing.min_snr_db` at most `snr_db`. `InputError` if no detector can."""
    if snr_db >= scenario.sensing.min_snr_db:
        return scenario
    lowered = with_overrides(scenario, {"sensing.min_snr_db": math.floor(snr_db * 10) / 10})
    detector_design(lowered)  # raises if no detector meets the targets
    return lowered


def _protected_loss_db(scenario: Scenario, section: PrimaryUserSection) -> float:
    """The greatest path loss to this user at which a node must stay silent while it is on."""
    if section.interference_limit_dbm is None:
        return (section.power_dbm or 0.0) - scenario.radio.noise_dbm - scenario.sensing.min_snr_db
    peak_dbm = scenario.radio.power_at_0db_gain_dbm + radio_settings(scenario).max_tx_gain_db
    return min(scenario.policy.power_budget_dbm, peak_dbm) - section.interference_limit_dbm


def _positions_m(scenario: Scenario, entry: int) -> list[Position]:
    positions_m = [node.position_m for node in scenario.nodes if node.position_m is not None]
    if len(positions_m) < len(scenario.nodes):
        raise InputError(
            f"primary_users.{entry} is placed by position, but not every node has a position_m; "
            "add them, or list the nodes that hear the user under heard_by"
        )
    return positions_m


def _scatter(scenario: Scenario, entry: int, density_per_m2: float) -> list[Position]:
    """Place users by a Poisson process, in `area_m` or else as far around the nodes as matters."""
    section = scenario.primary_users[entry]
    corners_m = np.array(section.area_m or _positions_m(scenario, entry))
    low_m, high_m = corners_m.min(axis=0), corners_m.max(axis=0)
    if section.area_m is None:
        margin_m = _reach_m(scenario, section)
        low_m, high_m = low_m - margin_m, high_m + margin_m
    area_m2 = float(np.prod(high_m - low_m))
    if density_per_m2 * area_m2 > MAX_SCATTERED:
        raise InputError(
            f"primary_users.{entry}.density_per_m2: {density_per_m2:g} over {area_m2:.3g} m² is "
            f"more than {MAX_SCATTERED} users; lower it, or set a smaller area_m"
        )
    rng = generator(scenario.seed, Stream.SCATTER, entry)
    count = rng.poisson(density_per_m2 * area_m2)
    return [(x_m, y_m) for x_m, y_m in rng.uniform(low_m, high_m, (count, 2)).tolist()]


def _reach_m(scenario: Scenario, section: PrimaryUserSection) -> float:
    """How far from the nodes a user can still matter. Walls only ever shorten that."""
    lossless_snr_db = (section.power_dbm or 0.0) - scenario.radio.noise_dbm
    loss_db = lossless_snr_db - _FRINGE_SNR_DB
    if shadowing_db := scenario.channel.shadowing_db:
        sensed_db = lossless_snr_db - scenario.sensing.min_snr_db
        lucky_db = _LUCKY_DEVIATIONS * shadowing_db
        loss_db = max(loss_db, max(sensed_db, _protected_loss_db(scenario, section)) + lucky_db)
    fringe_m = path_loss_of(scenario).range_m(loss_db)
    return min(max(fringe_m, protection_range_m(scenario, section)), 1e9)


def _path_gains_db(
    scenario: Scenario, entry: int, position_m: Position | None
) -> tuple[float, ...]:
    if position_m is not None:
        law = path_loss_of(scenario)
        return tuple(-law.loss_db(position_m, node_m) for node_m in _positions_m(scenario, entry))
    section = scenario.primary_users[entry]
    heard_by, levels_dbm = section.heard_by or (), section.received_dbm
    if levels_dbm is None:
        levels_dbm = scenario.radio.noise_dbm + _HEARD_SNR_DB
    if not isinstance(levels_dbm, tuple):
        levels_dbm = (levels_dbm,) * len(heard_by)
    path_gains_db = [-math.inf] * len(scenario.nodes)
    for reference, level_dbm in zip(heard_by, levels_dbm, strict=True):
        node = node_index(scenario, reference, f"primary_users.{entry}.heard_by")
        path_gains_db[node] = level_dbm - (section.power_dbm or 0.0)
    return tuple(path_gains_db)


def _protected_from(
    scenario: Scenario,
    section: PrimaryUserSection,
    position_m: Position | None,
    path_gains_db: tuple[float, ...],
) -> tuple[int, ...]:
    """The nodes that must stay silent while this user is on."""
    if position_m is not None and section.protection_range_m is not None:
        near = [
            math.dist(position_m, node.position_m or position_m) <= section.protection_range_m
            for node in scenario.nodes
        ]
    elif position_m is None and section.heard_by is None:
        near = [True] * len(path_gains_db)  # a spare Pluto, somewhere on the bench
    elif position_m is None and section.interference_limit_dbm is None:
        near = [gain_db > -math.inf for gain_db in path_gains_db]
    else:
        near = [-gain_db <= _protected_loss_db(scenario, section) for gain_db in path_gains_db]
    return tuple(node for node, is_near in enumerate(near) if is_near)
