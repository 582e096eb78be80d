"""The result of a `doctor` check, and the checks of software, agents and radio identities."""

import platform
from dataclasses import dataclass
from enum import StrEnum
from importlib.metadata import version

from sdrrelay.agents.remote import RemoteAgent
from sdrrelay.bench.inspecting import can_inspect, inspect
from sdrrelay.errors import RunError
from sdrrelay.radio.base import RadioInfo
from sdrrelay.radio.pluto.inspection import InspectionTopic
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.readback import firmware_number

_PACKAGES = ("sdrrelay", "numpy", "scipy", "numba")
_OLDEST_LIBIIO = (0, 24)  # earlier versions cannot parse a port in a URI
_OLDEST_FIRMWARE = (0, 32)  # the version whose attributes the driver was written for
# A clone can report a Pluto's model and USB ID, so this caution applies to every radio.
_NEVER_FLASH = "It may be a clone, so do not flash firmware for another board, which can brick it"
_SLOW_ROUND_TRIP_S = 0.005  # a frame needs several round trips; a wired LAN takes a tenth of this


class Verdict(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"


@dataclass(frozen=True)
class Check:
    subject: str
    status: Verdict
    finding: str
    remedy: str | None = None


def check_software(*, needs_libiio: bool) -> list[Check]:
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in _PACKAGES)]
    checks = [Check("software", Verdict.OK, ", ".join(versions))]
    try:
        iio, _ = load_libraries()
    except RunError as error:
        status = Verdict.FAILED if needs_libiio else Verdict.WARNING
        return [*checks, Check("libiio", status, "Plutos cannot be opened", str(error))]
    found = f"libiio {iio.version[0]}.{iio.version[1]}, "
    found += ", ".join(f"{package} {version(package)}" for package in ("pylibiio", "pyadi-iio"))
    if tuple(iio.version[:2]) < _OLDEST_LIBIIO:
        return [*checks, Check("libiio", Verdict.WARNING, found, "install libiio 0.24 to 0.26")]
    return [*checks, Check("libiio", Verdict.OK, found)]


def check_agent(agent: RemoteAgent) -> Check:
    """Check a named agent. It already has a session, so its keys are known to be right."""
    subject, own_version = f"{agent.name} agent", version("sdrrelay")
    found = f"sdrrelay {agent.version} at {agent.line.endpoint}, keys accepted, round trip "
    found += f"{1e3 * agent.round_trip_s:.2f} ms, "
    found += f"clock offset known to ±{1e3 * agent.uncertainty_s:.2f} ms"
    if dropped := agent.heartbeat.dropped:
        counts = (f"{count} {cause.replace('_', ' ')}" for cause, count in sorted(dropped.items()))
        found += f"; messages dropped since it started: {', '.join(counts)}"
    if agent.version != own_version:
        return Check(subject, Verdict.WARNING, found, f"install sdrrelay {own_version} on its host")
    if agent.round_trip_s > _SLOW_ROUND_TRIP_S:
        remedy = "this slows every frame: use wired Ethernet, or reduce the load on the hosts"
        return Check(subject, Verdict.WARNING, found, remedy)
    if dropped.keys() - {"out_of_date"}:  # a few out-of-date messages are normal after a restart
        remedy = (
            "a few unauthorised messages are normal after an agent was restarted during a run. "
            "Otherwise, check the firewall and who has copies of the keys"
        )
        return Check(subject, Verdict.WARNING, found, remedy)
    return Check(subject, Verdict.OK, found)


async def check_state(agent: RemoteAgent) -> Check | None:
    """Report any leftover states that were reset when the radio was set up."""
    if not can_inspect(agent):
        return None  # its version differs, which `check_agent` reports
    subject = f"{agent.name} state"
    try:
        left_with = (await inspect(agent, InspectionTopic.NOTES)).left_with
    except RunError as error:
        return Check(subject, Verdict.WARNING, "cannot be read", str(error))
    if not left_with:
        return None
    found = f"it was left with {' and '.join(left_with)} by another program, and has been reset"
    return Check(subject, Verdict.WARNING, found, "do not use that program during a run")


def check_identity(info: RadioInfo) -> Check:
    found = f"serial {info.serial or 'missing'}, firmware {info.firmware or 'unknown'}"
    number = firmware_number(info.firmware)
    if not info.serial:
        remedy = (
            "without a serial number, its calibration cannot be stored, and it cannot be found "
            f"again if its USB address changes. Name it by an `ip:` uri if you can. {_NEVER_FLASH}"
        )
        return Check(info.name, Verdict.WARNING, found, remedy)
    if number and number < _OLDEST_FIRMWARE:
        remedy = (
            "sdrrelay was written for firmware v0.32 and later. If the radio misbehaves, ask its "
            f"maker for newer firmware. {_NEVER_FLASH}"
        )
        return Check(info.name, Verdict.WARNING, found, remedy)
    return Check(info.name, Verdict.OK, found)
