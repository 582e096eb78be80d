"""Sets up an overlay: measures the bench's real links, and checks that they can carry it.

`radio/overlay.py` explains how an overlay changes the samples.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import permutations, product

import numpy as np

from sdrrelay.clock import Clock
from sdrrelay.errors import InputError, RunError
from sdrrelay.output.cells import first_few
from sdrrelay.radio.base import Radio
from sdrrelay.radio.overlay import RealLinks
from sdrrelay.radio.overlay_setup import NominalRadio, OverlaySetup, overlay_setups
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.results.bench import OverlaidLink, OverlaidNode, OverlayFile
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.real_links import measure_real_links
from sdrrelay.testbed.settings import radio_settings
from sdrrelay.testbed.simulation import build_world
from sdrrelay.testbed.sounder import Sounding
from sdrrelay.testbed.sounder_setup import make_sounder
from sdrrelay.testbed.user_waveforms import unplayed_waveforms
from sdrrelay.units import to_db
from sdrrelay.world.world import World

_USELESS_SNR_DB = -15.0  # a link that is weaker at the gain cap cannot even carry a probe
_DEAFER_DB = 1.0  # a greater loss of sensitivity gets a warning
_MOST_LINKS_NAMED = 5
_HARMLESS_DB = -6.0  # cross-talk this far under the noise costs at most 1 dB of SNR
_DISTINCT_DB = 10.0  # cross-talk this far under a burst adds a tenth to the power that is scaled
_Link = tuple[int, int]
_Overlap = Callable[[_Link, _Link], bool]


@dataclass(frozen=True, eq=False)
class Imposed:
    """The world that an overlay simulates. It is built first, so bad input opens no radio."""

    world: World
    waveforms: Sequence[Waveform | None]

    @classmethod
    def of(cls, scenario: Scenario) -> "Imposed":
        if scenario.channel.echoes:
            raise InputError("channel.echoes: an overlay imposes flat fading only; remove them")
        return cls(build_world(scenario), unplayed_waveforms(scenario))

    @property
    def parts(self) -> list[str]:
        fading = ["fading"] if self.world.fading else []
        return ["path loss", *fading, "noise", *(["primary users"] if any(self.waveforms) else [])]


@dataclass(frozen=True)
class OverlaidBench:
    """What the nodes and the coordinator need of an overlay."""

    setups: list[OverlaySetup]  # by node, each for its `OverlaidRadio`
    may_overlap: _Overlap
    file: OverlayFile
    warnings: list[str]


async def lay_overlay(
    scenario: Scenario, imposed: Imposed, radios: Sequence[Radio], clock: Clock
) -> OverlaidBench:
    """Measure the real links under the overlay; `RunError` if a link is weak or unsteady."""
    radio, world, names = scenario.radio, imposed.world, scenario.node_names
    nominal = NominalRadio(radio_settings(scenario), radio.power_at_0db_gain_dbm)
    sounder = make_sounder(scenario, radios, clock)
    real, soundings = await measure_real_links(sounder)
    links = list(permutations(range(len(radios)), 2))
    headroom_db = scenario.overlay.headroom_db if world.fading else 0.0
    needs_db = {
        (tx, rx): nominal.snr_db(_strongest_db(scenario, world, tx, rx)) + headroom_db
        for tx, rx in links
    }
    cap_db = sounder.tx_gains.cap_db
    needs_db = {link: db for link, db in needs_db.items() if db + cap_db > _USELESS_SNR_DB}
    _refuse_unsteady(names, {link: soundings[link] for link in needs_db if link in soundings})
    _refuse_weak(names, {link: db - real.snrs_db.item(link) for link, db in needs_db.items()})

    columns = [real.receiver(node, gain_db) for node, gain_db in enumerate(sounder.rx_gains_db)]
    setups = overlay_setups(columns, nominal, world, imposed.waveforms)
    overlap = cache(partial(may_overlap, real, nominal, world))
    receivers = zip(names, sounder.rx_gains_db, real.floors_dbfs.tolist(), strict=True)
    file = OverlayFile(
        imposed=imposed.parts,
        nodes=[
            OverlaidNode(name=name, real_rx_gain_db=gain_db, real_floor_dbfs=round(floor_dbfs, 2))
            for name, gain_db, floor_dbfs in receivers
        ],
        links=[
            OverlaidLink(
                tx=tx,
                rx=rx,
                real_gain_db=round(real.snrs_db.item(tx, rx), 2),
                imposed_gain_db=round(nominal.snr_db(world.mean_path_gain_db(tx, rx)), 2),
            )
            for tx, rx in links
        ],
    )
    # The real receive gains are lowered to avoid clipping, but the floor does not fall as far, so
    # sensitivity is lost. Compare the worst floor, referred to the usual gain, with the nominal
    # one.
    usual_db = nominal.settings.rx_gain_db
    lost_db = max(real.floors_dbfs - sounder.rx_gains_db) + usual_db
    lost_db -= nominal.noise_floor.dbfs(usual_db)
    warnings = _overlap_warnings(scenario, overlap)
    if lost_db > _DEAFER_DB:
        warnings.append(
            f"The overlay's low receive gains make real transmitters up to {lost_db:.0f} dB harder "
            "to sense. Use cables or a shielded room, unless the band is yours."
        )
    return OverlaidBench(setups=setups, may_overlap=overlap, file=file, warnings=warnings)


def may_overlap(
    real: RealLinks, nominal: NominalRadio, world: World, first: _Link, second: _Link
) -> bool:
    """Whether two segments, each given as (head, end), can be on the air together.

    A receiver scales its whole capture by the factor for its own sender's link, and that includes
    the cross-talk from the other segment. So the cross-talk must be clearly the weaker signal on
    the bench. After scaling, it must also be harmless, or no stronger than it is in the simulated
    world.
    """
    real_db = real.snrs_db
    harmless_db = _HARMLESS_DB - nominal.settings.max_tx_gain_db
    for own, other in permutations(range(head, end + 1) for head, end in (first, second)):
        for (sender, receiver), stranger in product(permutations(own, 2), other):
            lead_db = real_db.item(sender, receiver) - real_db.item(stranger, receiver)
            wanted_db, crossing_db = (
                nominal.snr_db(world.mean_path_gain_db(node, receiver))
                for node in (sender, stranger)
            )
            if wanted_db > harmless_db and not (
                lead_db >= _DISTINCT_DB and wanted_db - lead_db <= max(crossing_db, harmless_db)
            ):
                return False
    return True


def _strongest_db(scenario: Scenario, world: World, tx: int, rx: int) -> float:
    """A link's highest path gain during the job, without fading. Scripts and replays vary it."""
    times_s = np.linspace(-scenario.survey.duration_s, scenario.duration_s, 200).tolist()
    times_s += [change.time_s for change in scenario.channel.changes]
    return to_db(max(world.path_gain(tx, rx, time_s) for time_s in times_s))


def _refuse_unsteady(names: Sequence[str], soundings: dict[_Link, Sounding]) -> None:
    for (tx, rx), sounding in soundings.items():
        if not sounding.steady:
            raise RunError(
                f"the real link from {names[tx]} to {names[rx]} varies by {sounding.spread_db:.1f} "
                "dB, and an overlay needs a steady one: tighten its connectors and keep the bench "
                "still. To rehearse an overlay, emulate a desk such as configs/desk.yaml"
            )


def _refuse_weak(names: Sequence[str], shortfalls_db: dict[_Link, float]) -> None:
    weak = sorted(((db, link) for link, db in shortfalls_db.items() if db > 0.0), reverse=True)
    if not weak:
        return
    named = [
        f"{names[tx]} to {names[rx]} "
        + ("is not heard" if math.isinf(db) else f"lacks {db:.1f} dB")
        for db, (tx, rx) in weak
    ]
    listed = ", ".join(first_few(named, _MOST_LINKS_NAMED))
    raise RunError(
        f"real links are too weak to carry the overlay: {listed}. An overlay can "
        "only weaken a link: take attenuation out, or raise channel.loss_at_1m_db. If overlaid "
        "SNRs at the highest gain exceed 50 dB, lower radio.max_tx_gain_db"
    )


def _overlap_warnings(scenario: Scenario, overlap: _Overlap) -> list[str]:
    """Say how far the bench limits spatial reuse.

    Only segments of one hop are tried. A longer one contains such hops, so it can overlap only
    where they can.
    """
    hops = [(node, node + 1) for node in range(len(scenario.nodes) - 1)]
    pairs = [(one, other) for one in hops for other in hops if other[0] > one[1] + 1]
    if not pairs or scenario.schedule.reuse == "never":
        return []
    allowed = sum(overlap(*pair) for pair in pairs)
    if not allowed:
        return [
            "Segments take turns, because an overlay cannot weaken two simultaneous senders "
            "separately, and the bench's cross-talk between segments is too strong to ignore."
        ]
    return [
        f"The real cross links let {allowed} of {len(pairs)} pairs of hops overlap under the "
        "overlay, and the rest take turns. Overlapping segments meet the bench's own cross-talk, "
        "which may be weaker than the scenario's."
    ]
