"""Spare Plutos that play a scenario's primary users."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass

from sdrrelay.clock import Clock, WallClock
from sdrrelay.errors import InputError
from sdrrelay.radio.levels import tx_gains
from sdrrelay.radio.pluto.address import PlutoAddress, refuse_shared
from sdrrelay.radio.pluto.limits import check_settings
from sdrrelay.radio.pluto.opening import claimed, set_up_all
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.results.bench import PlayedUser
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibrations import calibration_of, power_at_0db_gain_dbm
from sdrrelay.testbed.player import Part, Player
from sdrrelay.testbed.plutos import node_addresses, pluto_options, spare_addresses
from sdrrelay.testbed.primary_users import PlacedUser, build_waveforms, place_users
from sdrrelay.testbed.settings import radio_settings


@dataclass(frozen=True)
class Role:
    """A primary user that a radio is to play."""

    placed: PlacedUser
    address: PlutoAddress
    waveform: Waveform


@dataclass(frozen=True)
class Spare:
    role: Role
    player: Player
    gain_db: float

    def begin(self) -> None:
        self.player.play(Part(self.role.waveform, self.gain_db, self.role.placed.user.activity))

    def played(self) -> PlayedUser:
        return PlayedUser(
            name=self.role.address.name,
            entry=self.role.placed.entry,
            serial=self.player.session.identity.serial,
            firmware=self.player.session.identity.firmware,
            tx_gain_db=self.gain_db,
            times_lost=self.player.losses,
            on_s=[(round(start_s, 9), round(end_s, 9)) for start_s, end_s in self.player.played_s],
        )


def find_roles(scenario: Scenario) -> list[Role]:
    """Needs no radio, so bad input shows before one is opened."""
    addresses = spare_addresses(scenario)
    if not addresses:
        return []
    refuse_shared([*node_addresses(scenario), *addresses])
    users = zip(place_users(scenario), build_waveforms(scenario), strict=True)
    played = [(placed, waveform) for placed, waveform in users if placed.section.played]
    return [
        Role(placed, address, waveform)
        for (placed, waveform), address in zip(played, addresses, strict=True)
    ]


@asynccontextmanager
async def open_spares(
    scenario: Scenario, roles: Sequence[Role], clock: Clock
) -> AsyncIterator[list[Spare]]:
    """Tuned, and silent until they `begin`. Every way out of the block mutes them."""
    if not isinstance(clock, WallClock):
        raise ValueError("Plutos run on the wall clock")
    settings, options = radio_settings(scenario), pluto_options(scenario)
    check_settings(settings)
    players = [Player(role.address, settings, options, clock) for role in roles]
    async with claimed(players):
        spares = [
            Spare(role, player, _gain_db(scenario, role.placed, player.session.identity.serial))
            for role, player in zip(roles, players, strict=True)
        ]
        await set_up_all(players, calibrate=True)
        yield spares


def _gain_db(scenario: Scenario, placed: PlacedUser, serial: str) -> float:
    """Without `power_dbm`, a spare is as loud as a node may be."""
    gains, power_dbm = tx_gains(radio_settings(scenario)), placed.section.power_dbm
    if power_dbm is None:
        return gains.max_db
    full_dbm = power_at_0db_gain_dbm(scenario, calibration_of(scenario, serial))
    if not gains.min_db <= power_dbm - full_dbm <= gains.cap_db:
        raise InputError(
            f"primary_users.{placed.entry}.power_dbm: under radio.max_tx_gain_db its radio gives "
            f"{full_dbm + gains.min_db:g} to {full_dbm + gains.cap_db:g} dBm, not {power_dbm:g}; "
            "choose a power in that range"
        )
    return gains.setting_db(power_dbm - full_dbm)
