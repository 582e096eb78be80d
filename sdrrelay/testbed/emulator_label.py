"""The label by which virtual Plutos identify their emulator.

It holds the emulator's time zero, its seed and a digest of its primary users. If those fit the
scenario, a finished run can work out when the users were really on, and so judge its protection.
The label does not hold their activity, and no node or coordinator decides anything by it.
"""

import hashlib
import platform
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Self

from sdrrelay.errors import InputError
from sdrrelay.results.emulator import EmulatorFile
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.primary_users import place_users

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


@dataclass(frozen=True)
class EmulatorLabel:
    machine: str  # processes on the same machine share `time.monotonic()`
    origin_s: float  # the emulator's time zero on that clock
    seed: int
    users: str  # from `_users_digest`
    power_at_0db_gain_dbm: float

    @classmethod
    def of(cls, scenario: Scenario, origin_s: float) -> Self:
        level_dbm = scenario.radio.power_at_0db_gain_dbm
        return cls(_this_machine(), origin_s, scenario.seed, _users_digest(scenario), level_dbm)

    def text(self) -> str:
        return " ".join(map(str, astuple(self)))

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """None if the text is not in this release's format."""
        try:
            machine, origin_s, seed, users, level_dbm = text.split()
            return cls(machine, float(origin_s), int(seed), users, float(level_dbm))
        except ValueError:
            return None


def emulator_file(
    scenario: Scenario, labels: Iterable[str], origin_s: float, end_s: float
) -> EmulatorFile:
    """Line up a job's time with the emulator's, or say why that cannot be done.

    `labels` are what the job's radios reported. `origin_s` is the job's time zero on this host's
    monotonic clock, and `end_s` is the job's time when the radios were closed.
    """
    first, *others = set(labels)
    served, own = EmulatorLabel.parse(first), EmulatorLabel.of(scenario, origin_s)
    if scenario.overlay.enabled:
        why = "the primary users come from the overlay, so the emulator's time does not matter"
    elif others:
        why = "the radios were not all served by one emulator from start to end"
    elif served is None:
        why = "the emulator does not report its time zero. Start it from this release of sdrrelay"
    elif served.machine != own.machine:
        why = "the emulator runs on another machine, whose clock is unknown. Run both on one"
    elif served.seed != own.seed:
        why = (
            f"the emulator plays its primary users from seed {served.seed}, and this run has "
            f"{own.seed}. Start the emulator with --set seed={own.seed}"
        )
    elif served.users != own.users:
        why = (
            "the emulator was started with other primary users, positions or tuning than this run "
            "has. Give it the same scenario and the same --set options"
        )
    else:
        return EmulatorFile(
            time_zero_s=origin_s - served.origin_s,
            end_s=end_s,
            power_at_0db_gain_dbm=served.power_at_0db_gain_dbm,
        )
    return EmulatorFile(unknown_because=why)


def _users_digest(scenario: Scenario) -> str:
    """A digest of all that decides when each user is on, and how strongly the nodes hear it.

    The activity and power of a user that a spare radio plays are left out, because the run controls
    those.
    """
    radio = scenario.radio
    facts: list[object] = [radio.center_frequency_hz, radio.sample_rate_hz]
    try:
        users = place_users(scenario)
    except InputError:  # a bench's nodes may lack positions, and then its users cannot be placed
        return ""
    for placed in users:
        user = placed.user
        playing = None if placed.section.played else (user.activity, user.power_dbm)
        facts.append((playing, [round(db, 6) for db in user.path_gains_db], user.fading))
    return _digest(repr(facts))


def _this_machine() -> str:
    try:
        return _digest(_BOOT_ID.read_text(encoding="ascii"))
    except OSError:  # only Linux has it
        return _digest(platform.node())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
