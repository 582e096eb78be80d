"""Spare Plutos that play a scenario's primary users."""

from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass, replace

from sdrrelay.agents.messages import PlayCall
from sdrrelay.agents.opening import (
    calibrate_spare_crew,
    claimed_crew,
    refuse_shared_placements,
    tune_crew,
)
from sdrrelay.agents.remote import RemoteAgent
from sdrrelay.agents.remote_player import RemotePlayer
from sdrrelay.clock import Clock, WallClock
from sdrrelay.errors import InputError
from sdrrelay.radio.levels import tx_gains
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.results.bench import PlayedUser
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibrations import calibration_of, power_at_0db_gain_dbm
from sdrrelay.testbed.played_duty import check_played_duty
from sdrrelay.testbed.plutos import (
    BenchAddress,
    log_cautions,
    node_addresses,
    pluto_options,
    spare_addresses,
)
from sdrrelay.testbed.primary_users import PlacedUser, place_users
from sdrrelay.testbed.settings import radio_settings
from sdrrelay.testbed.user_waveforms import build_waveforms


@dataclass(frozen=True)
class Role:
    """A primary user that a radio is to play."""

    placed: PlacedUser
    address: BenchAddress
    waveform: Waveform


@dataclass(frozen=True)
class Spare:
    role: Role
    player: RemotePlayer
    gain_db: float

    def begin(self) -> None:
        self.player.play(PlayCall(self.role.waveform, self.gain_db, self.role.placed.user.activity))

    def played(self) -> PlayedUser:
        played_s = self.player.played_s  # read this first, because it also updates `losses`
        return PlayedUser(
            name=self.role.address.name,
            entry=self.role.placed.entry,
            serial=self.player.agent.facts.serial,
            firmware=self.player.agent.facts.firmware,
            tx_gain_db=self.gain_db,
            times_lost=self.player.losses,
            on_s=[(round(start_s, 9), round(end_s, 9)) for start_s, end_s in played_s],
        )


def find_roles(scenario: Scenario) -> list[Role]:
    """The users that spares are to play. Call it first, so that bad input opens no radio."""
    addresses = spare_addresses(scenario)
    if not addresses:
        return []
    refuse_shared_placements(
        [a.placement(scenario) for a in [*node_addresses(scenario), *addresses]]
    )
    users = zip(place_users(scenario), build_waveforms(scenario), strict=True)
    played = [(placed, waveform) for placed, waveform in users if placed.section.played]
    for placed, _ in played:
        check_played_duty(scenario, placed)
    return [
        Role(placed, address, waveform)
        for (placed, waveform), address in zip(played, addresses, strict=True)
    ]


@asynccontextmanager
async def open_spares(
    scenario: Scenario, roles: Sequence[Role], clock: Clock
) -> AsyncIterator[list[Spare]]:
    """Open and tune the spares. They are silent until `begin`, and leaving the block mutes them.

    Open the nodes first, on the same clock, because they sense the band before a spare sends its
    calibration tone.
    """
    if not isinstance(clock, WallClock):
        raise ValueError("Plutos run on the wall clock")
    if not roles:
        yield []
        return
    placements = [role.address.placement(scenario, plays=True) for role in roles]
    settings, options = radio_settings(scenario), pluto_options(scenario)
    async with claimed_crew(placements, settings, options, clock) as crew:
        spares = [
            Spare(role, RemotePlayer(agent, clock), _gain_db(scenario, role.placed, agent))
            for role, agent in zip(roles, crew.agents, strict=True)
        ]
        await tune_crew(crew)
        await calibrate_spare_crew(crew)
        log_cautions(crew)
        with ExitStack() as stack:
            for spare in spares:
                stack.callback(spare.player.stop)
            yield spares


def _gain_db(scenario: Scenario, placed: PlacedUser, agent: RemoteAgent) -> float:
    """The transmit gain that gives the user's `power_dbm`, or without that the highest allowed."""
    gains = replace(tx_gains(radio_settings(scenario)), cap_db=agent.facts.cap_db)
    power_dbm, serial = placed.section.power_dbm, agent.facts.serial
    if power_dbm is None:
        return gains.max_db
    full_dbm = power_at_0db_gain_dbm(scenario, calibration_of(scenario, serial))
    if not gains.min_db <= power_dbm - full_dbm <= gains.cap_db:
        raise InputError(
            f"primary_users.{placed.entry}.power_dbm: within its gain cap, its radio can send "
            f"{full_dbm + gains.min_db:g} to {full_dbm + gains.cap_db:g} dBm, not {power_dbm:g}; "
            "choose a power in that range"
        )
    return gains.setting_db(power_dbm - full_dbm)
