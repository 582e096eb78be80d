"""A scenario's primary users: where they are, when they are on and what they transmit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.radio import waveforms
from sdrrelay.radio.mixing import Planar
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.results.emulator import EmulatorFile
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.quantities import FadingSection
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.world import PrimaryUserSection
from sdrrelay.testbed.settings import detector_design, radio_settings
from sdrrelay.units import from_db
from sdrrelay.world.activity import Activity, MarkovActivity, PeriodicActivity, ScriptedActivity
from sdrrelay.world.fading import Fading
from sdrrelay.world.loss import PathLoss
from sdrrelay.world.seeds import Stream, generator
from sdrrelay.world.walls import Position, Wall
from sdrrelay.world.world import PrimaryUser

MAX_SCATTERED = 2000
MAX_RECORDING_SAMPLES = 1 << 23  # of a longer recording, the beginning is played
_HEARD_SNR_DB = 10.0
_FRINGE_SNR_DB = -15.0  # users are scattered out to where they arrive this weak
_BAND_SHARES = {"noise": 1.0, "ofdm": 0.8, "gmsk": 0.25}


@dataclass(frozen=True)
class PlacedUser:
    """One of the world's users, and the entry of `primary_users` that it comes from."""

    entry: int
    section: PrimaryUserSection
    user: PrimaryUser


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
    """Every user in the world's order, with densities scattered. Needs no links between nodes."""
    placed: list[PlacedUser] = []
    labels = set()
    for entry, section in enumerate(scenario.primary_users):
        name = section.name or f"primary{entry}"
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
                activity=_activity(section, scenario.seed, len(placed)),
                power_dbm=section.power_dbm or 0.0,
                path_gains_db=path_gains_db,
                fading=fading_of(section.fading),
                protected_from=_protected_from(scenario, section, position_m, path_gains_db),
                position_m=position_m,
            )
            placed.append(PlacedUser(entry, section, user))
    return placed


def true_users(scenario: Scenario, emulator: EmulatorFile | None = None) -> list[PlacedUser]:
    """The users to judge a finished run by, in the run's own time.

    An emulator's air plays them from its own time zero, whereas a spare radio keeps the run's.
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
    """The paper's D0: a node this close to an active user must be silent."""
    if section.protection_range_m is not None:
        return section.protection_range_m
    return path_loss_of(scenario).range_m(_protected_loss_db(scenario, section))


def with_interference_limits(scenario: Scenario) -> Scenario:
    """The scenario with `sensing.min_snr_db` low enough for every `interference_limit_dbm`.

    A node must detect a user from as far away as it can disturb it.
    """
    noise_dbm = scenario.radio.noise_dbm
    needed_db, entry = min(
        (
            ((user.power_dbm or 0.0) - _protected_loss_db(scenario, user) - noise_dbm, k)
            for k, user in enumerate(scenario.primary_users)
            if user.interference_limit_dbm is not None
        ),
        default=(math.inf, 0),
    )
    if needed_db >= scenario.sensing.min_snr_db:
        return scenario
    try:
        lowered = with_overrides(scenario, {"sensing.min_snr_db": math.floor(needed_db * 10) / 10})
        detector_design(lowered)
    except InputError as error:
        raise InputError(
            f"primary_users.{entry}.interference_limit_dbm: keeping it means detecting this user "
            f"at {needed_db:.1f} dB; raise the limit or lower policy.power_budget_dbm. {error}"
        ) from None
    return lowered


def build_waveforms(scenario: Scenario) -> list[Waveform]:
    """What each of the world's users transmits."""
    loops: dict[int, tuple[Planar | None, float]] = {}
    built = []
    for index, placed in enumerate(place_users(scenario)):
        if placed.entry not in loops:
            loops[placed.entry] = _loop_and_offset_hz(scenario, placed.entry)
        loop, offset_hz = loops[placed.entry]
        key = int(generator(scenario.seed, Stream.WAVEFORM, placed.entry, index).integers(1 << 62))
        built.append(Waveform(loop, key, offset_hz))
    return built


def unplayed_waveforms(scenario: Scenario) -> Sequence[Waveform | None]:
    """The same, with None for each user that a spare radio plays."""
    pairs = zip(place_users(scenario), build_waveforms(scenario), strict=True)
    return [None if placed.section.played else waveform for placed, waveform in pairs]


def _protected_loss_db(scenario: Scenario, section: PrimaryUserSection) -> float:
    """The greatest path loss across which a node must vacate."""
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
    """A Poisson scattering."""
    section = scenario.primary_users[entry]
    corners_m = np.array(section.area_m or _positions_m(scenario, entry))
    low_m, high_m = corners_m.min(axis=0), corners_m.max(axis=0)
    if section.area_m is None:
        fringe_loss_db = (section.power_dbm or 0.0) - scenario.radio.noise_dbm - _FRINGE_SNR_DB
        fringe_m = path_loss_of(scenario).range_m(fringe_loss_db)
        margin_m = min(max(fringe_m, protection_range_m(scenario, section)), 1e9)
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


def _activity(section: PrimaryUserSection, seed: int, user: int) -> Activity:
    busy, on_s = section.busy_probability, section.mean_on_s
    if section.activity == "scripted":
        if section.repeat_s is None:
            return ScriptedActivity(section.on_s)
        return PeriodicActivity(section.on_s, section.repeat_s)
    if busy < 1e-12:
        return ScriptedActivity([])
    if busy == 1.0:
        return ScriptedActivity([(-math.inf, math.inf)])
    if section.activity == "periodic":
        return PeriodicActivity([(0.0, on_s)], on_s / busy, section.first_on_s)
    return MarkovActivity(busy, on_s, seed, user)


def _loop_and_offset_hz(scenario: Scenario, entry: int) -> tuple[Planar | None, float]:
    section, rate_hz = scenario.primary_users[entry], scenario.radio.sample_rate_hz
    offset_hz = section.offset_hz
    if offset_hz is None:
        offset_hz = rate_hz / 8.0 if section.waveform == "tone" else 0.0
    bandwidth_hz = section.bandwidth_hz or _BAND_SHARES.get(section.waveform, 0.0) * rate_hz
    if abs(offset_hz) + bandwidth_hz / 2.0 > rate_hz / 2.0:
        raise InputError(
            f"primary_users.{entry}: a bandwidth of {bandwidth_hz:g} Hz at an offset of "
            f"{offset_hz:g} Hz leaves the sampled band, ±{rate_hz / 2.0:g} Hz; "
            "lower bandwidth_hz or offset_hz"
        )
    if section.recording is not None:
        return _recording_loop(section.recording, rate_hz, entry), offset_hz
    if section.waveform == "tone":
        return waveforms.tone_loop(), offset_hz
    if section.waveform == "noise" and bandwidth_hz == rate_hz:
        return None, offset_hz
    makers = {"noise": waveforms.noise_loop, "ofdm": waveforms.ofdm_loop}
    make = makers.get(section.waveform, waveforms.gmsk_loop)
    return make(bandwidth_hz / rate_hz, generator(scenario.seed, Stream.WAVEFORM, entry)), offset_hz


def _recording_loop(path: Path, rate_hz: float, entry: int) -> Planar:
    from sdrrelay.recordings.opening import open_recording  # slow to import, and seldom needed

    try:
        recording = open_recording(path)
        ratio = rate_hz / (recording.sample_rate_hz or rate_hz)
        if not 1e-3 <= ratio <= 1e3:
            raise InputError(f"the sample rate of {path} is too far from the radio's; resample it")
        count = min(recording.sample_count, int(MAX_RECORDING_SAMPLES / max(ratio, 1.0)))
        samples = np.concatenate(list(recording.chunks(count=count)))
        if not (np.isfinite(samples).all() and samples.any() and count * min(ratio, 1.0) >= 16):
            raise InputError(f"{path} is silent, too short or holds NaN; check its sample format")
    except InputError as error:
        raise InputError(f"primary_users.{entry}.recording: {error}") from None
    return waveforms.recording_loop(samples, ratio)
