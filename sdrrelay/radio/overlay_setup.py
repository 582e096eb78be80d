"""The inputs of one receiver's overlay, in a form that can be sent to its agent."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from sdrrelay.radio import levels
from sdrrelay.radio.base import NoiseFloor, RadioSettings
from sdrrelay.radio.mixing import Planar
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.units import noise_power_dbm
from sdrrelay.world.view import WorldView
from sdrrelay.world.world import World

# Relative to the noise. A weaker primary user would raise the floor by less than 0.005 dB.
NEGLIGIBLE_DB = -30.0


@dataclass(frozen=True)
class NominalRadio:
    """The radio that every radio appears to be under the overlay."""

    settings: RadioSettings
    power_at_0db_gain_dbm: float

    @property
    def noise_floor(self) -> NoiseFloor:
        return levels.noise_floor(self.settings.sample_rate_hz, self.settings.noise_figure_db)

    def snr_db(self, path_gain_db: float) -> float:
        """Es/N0 at 0 dB of transmit gain, over a path."""
        settings = self.settings
        noise_dbm = noise_power_dbm(settings.sample_rate_hz / 2.0, settings.noise_figure_db)
        return self.power_at_0db_gain_dbm + path_gain_db - noise_dbm


class RealReceiver(msgspec.Struct, frozen=True):
    """One receiver of the bench as measured, at the fixed receive gain that the overlay uses."""

    rx_gain_db: float
    levels_dbfs: tuple[float, ...]  # by sender, at 0 dB of transmit gain; minus infinity if unheard
    floor_dbfs: float
    dc_offset: complex


class InjectedWaveform(msgspec.Struct, frozen=True):
    """A `Waveform` whose `loop` is an index into `OverlaySetup.loops`, so users can share it."""

    loop: int | None
    key: int
    offset_hz: float


class OverlaySetup(msgspec.Struct, frozen=True, eq=False):
    """Everything that one node needs to apply the overlay to its captures."""

    real: RealReceiver
    nominal: NominalRadio
    world: WorldView
    waveforms: dict[int, InjectedWaveform]  # for each user of `world`
    loops: tuple[Planar, ...]

    def __post_init__(self) -> None:
        if not 0 <= self.world.node < len(self.world.path_gains_db) == len(self.real.levels_dbfs):
            raise ValueError("the real links and the world are not of the same nodes")
        if self.waveforms.keys() != self.world.users.keys():
            raise ValueError("each primary user needs one waveform")
        if not {w.loop for w in self.waveforms.values()} <= {None, *range(len(self.loops))}:
            raise ValueError("a waveform names a loop that is missing")
        # The compiled loops do not check array bounds, so the shape is checked here.
        if not all(loop.ndim == 2 and len(loop) == 2 and loop.size for loop in self.loops):
            raise ValueError("a loop must have a row of I and a row of Q")

    def waveform(self, user: int) -> Waveform:
        packed = self.waveforms[user]
        loop = None if packed.loop is None else self.loops[packed.loop]
        return Waveform(loop, packed.key, packed.offset_hz)


def overlay_setups(
    receivers: Sequence[RealReceiver],
    nominal: NominalRadio,
    world: World,
    waveforms: Sequence[Waveform | None],
) -> list[OverlaySetup]:
    """Make each node's set-up, omitting the primary users that it cannot hear at any gain.

    `waveforms[u]` is added while primary user u is on. None means that a spare radio plays u.
    """
    injected = {user: waveform for user, waveform in enumerate(waveforms) if waveform is not None}
    digests = _loop_digests(injected)
    faintest_dbfs = nominal.noise_floor.amplified_dbfs + NEGLIGIBLE_DB

    def is_heard(user: int, node: int) -> bool:
        received_dbm = world.users[user].power_dbm + world.users[user].path_gains_db[node]
        return levels.received_dbfs(received_dbm, 0.0) >= faintest_dbfs

    setups = []
    for node, real in enumerate(receivers):
        heard = {user: waveform for user, waveform in injected.items() if is_heard(user, node)}
        loops = {digests[user]: w.loop for user, w in heard.items() if w.loop is not None}
        places = {digest: place for place, digest in enumerate(loops)}
        packed = {
            user: InjectedWaveform(
                None if w.loop is None else places[digests[user]], w.key, w.offset_hz
            )
            for user, w in heard.items()
        }
        view = WorldView.of(world, node, heard)
        setups.append(
            OverlaySetup(
                real=real, nominal=nominal, world=view, waveforms=packed, loops=(*loops.values(),)
            )
        )
    return setups


def _loop_digests(waveforms: dict[int, Waveform]) -> dict[int, bytes]:
    """A hash of each user's loop. Users may share one array, which is then hashed only once."""
    loops = {id(w.loop): w.loop for w in waveforms.values() if w.loop is not None}
    digests = {array: hashlib.sha256(loop.tobytes()).digest() for array, loop in loops.items()}
    return {user: digests[id(w.loop)] for user, w in waveforms.items() if w.loop is not None}
