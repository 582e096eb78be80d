"""Refuses, or warns about, the parts of a scenario that the `link` backend cannot model.

Predictions and twins also run on `link`, so some of its limits concern every backend.
"""

import statistics
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from sdrrelay.errors import InputError
from sdrrelay.output.cells import first_few
from sdrrelay.scenario.backends import LINK_WARNING
from sdrrelay.scenario.channel import ChannelSection
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.simulation import ImpairmentsSection
from sdrrelay.scenario.world import PrimaryUserSection
from sdrrelay.testbed.primary_users import PlacedUser, place_users
from sdrrelay.testbed.simulation import build_world
from sdrrelay.transceiver.link_receiver import SLICE_S
from sdrrelay.units import from_db, to_db
from sdrrelay.world.traces import ChangedGain

_FASTEST_FADING_S = 5 * SLICE_S  # in faster fading, the demo's throughput is 10% off that on `sim`
# How far a link may rise above the strongest surveyed one before the receiver clips. On `sim`, a
# rise of 21 dB cost no throughput, and one of 36 dB cost three quarters of it.
_HEADROOM_DB = 20.0
_SPELLS = 100  # enough for the typical length of a user's on and off times
_ON_SIM = "Set radio.backend to sim to include"


def check_link(scenario: Scenario) -> None:
    """Raise `InputError` for settings that would make a result on `link` meaningless."""
    if (name := scenario.sensing.detector) is not None:
        raise InputError(
            f"sensing.detector: {name} needs samples, and the `link` backend has none; add "
            "--set radio.backend=sim, or leave the key out for the energy detector"
        )
    rate_hz = scenario.radio.sample_rate_hz
    for entry, user in enumerate(scenario.primary_users):
        widest_hz = 0.0 if user.waveform == "tone" else user.bandwidth_hz or rate_hz
        if abs(user.offset_hz or 0.0) > (rate_hz + widest_hz) / 2:
            raise InputError(
                f"primary_users.{entry}.offset_hz: {user.offset_hz:g} Hz is outside the sampled "
                f"band, ±{rate_hz / 2:g} Hz, and the `link` backend would put this user on the "
                "chain's own channel; remove the user, or lower offset_hz"
            )


def link_warnings(scenario: Scenario) -> list[str]:
    """Warnings about what `link` ignores or simplifies in this scenario.

    They quote no key's value, so that a campaign can merge the warnings of all its points.
    """
    found = (*_radio_limits(scenario), *_channel_limits(scenario), *_user_limits(scenario))
    return [f"{LINK_WARNING}{text}" for text in found]


def table_warnings(scenario: Scenario) -> list[str]:
    """Warn of distortion that a survey's SNRs do not show, and that a prediction so misses."""
    flaws, usual = scenario.radio.impairments, ImpairmentsSection()
    distorts = {
        "channel.echoes": bool(scenario.channel.echoes),
        "radio.impairments.phase_noise_deg": flaws.phase_noise_deg > usual.phase_noise_deg,
        "radio.impairments.image_rejection_db": flaws.image_rejection_db < usual.image_rejection_db,
    }
    if not (keys := [key for key, does in distorts.items() if does]):
        return []
    return [
        f"The modem's error tables were measured without your {' and '.join(keys)}. A prediction "
        "and a twin rest on those tables, so a run may lie far outside the predicted interval."
    ]


def _radio_limits(scenario: Scenario) -> Iterator[str]:
    radio, usual = scenario.radio, ImpairmentsSection()
    if keys := [key for key, value in radio.impairments if value != getattr(usual, key)]:
        listed = ", ".join(f"radio.impairments.{key}" for key in keys)
        yield f"assumes the default impairments, and ignores {listed}. {_ON_SIM} your values."
    if radio.rx_gain_db is not None:
        yield (
            "ignores radio.rx_gain_db, so a low gain adds no noise and a high one clips nothing. "
            f"{_ON_SIM} the gain."
        )


def _channel_limits(scenario: Scenario) -> Iterator[str]:
    channel = scenario.channel
    if channel.echoes:
        yield f"ignores channel.echoes, so its throughput may be far too high. {_ON_SIM} them."
    if key := _fast_fading_key(channel):
        yield (
            f"updates a link's gain only every {SLICE_S:g} s, which is too coarse for a "
            f"{key} under {_FASTEST_FADING_S:g}. {_ON_SIM} what faster fades do to the modem."
        )
    if any(_may_clip(scenario)):
        yield (
            "never clips, but channel.changes makes a link far stronger than the survey allowed "
            f"for when it set the receive gains. {_ON_SIM} the overload."
        )


def _fast_fading_key(channel: ChannelSection) -> str | None:
    """The key that makes links vary too fast for `link`, if any.

    With `repeats: distribution`, a measured link varies even if the fading model is `none`.
    """
    links, fades = channel.links, channel.fading.model != "none"
    if links is not None and links.repeats == "distribution":
        if links.hold_s is not None and links.hold_s < _FASTEST_FADING_S:
            return "channel.links.hold_s"
        fades |= links.hold_s is None
    is_fast = fades and channel.fading.coherence_time_s < _FASTEST_FADING_S
    return "channel.fading.coherence_time_s" if is_fast else None


def _may_clip(scenario: Scenario) -> Iterator[bool]:
    """For each changed link: whether it gets far stronger than any that its receiver surveyed."""
    if not scenario.channel.changes:
        return
    world, start_s = build_world(scenario), -scenario.survey.duration_s
    for (_, rx), trace in world.traces.items():
        if isinstance(trace, ChangedGain):
            senders = (tx for tx in range(world.node_count) if tx != rx)
            met = max(world.path_gain(tx, rx, start_s) for tx in senders)
            gains = (from_db(-loss_db) for time_s, loss_db in trace.changes if time_s > start_s)
            yield max(gains, default=0.0) > met * from_db(_HEADROOM_DB)


def _user_limits(scenario: Scenario) -> Iterator[str]:
    sections, placed = scenario.primary_users, place_users(scenario)
    rate_hz = scenario.radio.sample_rate_hz
    if shaped := [entry for entry, user in enumerate(sections) if not _is_white(user, rate_hz)]:
        yield (
            "takes every primary user for steady noise that fills the sampled band, and ignores "
            f"the waveform, bandwidth_hz, offset_hz and recording of {_keys(shaped)}. "
            f"{_ON_SIM} them."
        )
    one_of_each = {user.entry: user for user in placed}
    if brief := [entry for entry, user in one_of_each.items() if _is_brief(scenario, user)]:
        yield (
            f"averages interference over up to {SLICE_S:g} s, and {_keys(brief)} may switch "
            f"faster than that. {_ON_SIM} what such short bursts do to a packet."
        )
    if hidden := sorted({user.entry for user in placed if _passes_for_noise(scenario, user)}):
        yield (
            f"knows the noise floor, so it detects {_keys(hidden)}. A detector on samples must "
            "learn the floor, and may take a user that never leaves for noise if it adds less "
            f"than sensing.floor_tolerance_db. {_ON_SIM} that."
        )


def _keys(entries: Sequence[int]) -> str:
    return ", ".join(first_few([f"primary_users.{entry}" for entry in entries], 3))


def _is_white(user: PrimaryUserSection, rate_hz: float) -> bool:
    return user.waveform == "noise" and not user.offset_hz and user.bandwidth_hz in (None, rate_hz)


def _is_brief(scenario: Scenario, placed: PlacedUser) -> bool:
    """Whether a user is typically on, or off, for less than `SLICE_S`, the receiver's time step."""
    spells_s = islice(placed.user.activity.intervals(0.0, scenario.duration_s), _SPELLS)
    edges_s = [edge_s for spell_s in spells_s for edge_s in spell_s]
    lengths_s = [end_s - start_s for start_s, end_s in pairwise(edges_s)]
    ons_s, offs_s = lengths_s[2:-1:2], lengths_s[1::2]  # the run may cut the first and last short
    return any(
        len(some_s) > 2 and statistics.median(some_s) < SLICE_S for some_s in (ons_s, offs_s)
    )


def _passes_for_noise(scenario: Scenario, placed: PlacedUser) -> bool:
    """Whether a user is always on, and so weak at some node that it could be taken for noise."""
    user, span_s = placed.user, (-scenario.survey.duration_s, scenario.duration_s)
    if next(user.activity.intervals(*span_s), None) != span_s:
        return False
    noise_dbm = scenario.radio.noise_dbm
    snrs_db = (user.power_dbm + user.path_gains_db[n] - noise_dbm for n in user.protected_from)
    return any(to_db(1 + from_db(db)) < scenario.sensing.floor_tolerance_db for db in snrs_db)
