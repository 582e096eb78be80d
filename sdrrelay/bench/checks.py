"""Checks of the software, of one radio and of one link, each with its remedy."""

import platform
import re
from dataclasses import dataclass
from enum import StrEnum
from importlib.metadata import version

import numpy as np

from sdrrelay.agents.remote import RemoteAgent
from sdrrelay.bench.link_sweep import LinkTest
from sdrrelay.errors import RunError
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.radio.base import RadioInfo
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.testbed.sounder import Sounder

_PACKAGES = ("sdrrelay", "numpy", "scipy", "numba")
_OLDEST_LIBIIO = (0, 24)  # earlier ones cannot read a port in a URI
_OLDEST_FIRMWARE = (0, 32)  # the one whose attributes the driver follows
_LEAST_LOSS_DB = 30.0
_MARGIN_DB = 10.0
_TEST_PACKETS = 6
_DEAF_DB = 10.0
_SLOW_ROUND_TRIP_S = 0.005  # a frame takes several, and a wired LAN needs a tenth of this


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
    """Of a named agent that has a session, and so the right keys."""
    subject, own_version = f"{agent.name} agent", version("sdrrelay")
    found = f"sdrrelay {agent.version} at {agent.line.doorway}, keys accepted, round trip "
    found += (
        f"{1e3 * agent.round_trip_s:.2f} ms, clock known to ±{1e3 * agent.uncertainty_s:.2f} ms"
    )
    if dropped := agent.vitals.dropped:
        counts = (f"{count} {cause.replace('_', ' ')}" for cause, count in sorted(dropped.items()))
        found += f"; dropped since it started: {', '.join(counts)}"
    if agent.version != own_version:
        return Check(subject, Verdict.WARNING, found, f"install sdrrelay {own_version} on its host")
    if agent.round_trip_s > _SLOW_ROUND_TRIP_S:
        remedy = "every frame waits for the network: use Ethernet, or take load off the hosts"
        return Check(subject, Verdict.WARNING, found, remedy)
    if dropped.keys() - {"out_of_date"}:  # a restart leaves a few of those
        remedy = (
            "a restart during a run leaves a few unauthorised calls from the other agents; "
            "otherwise check the firewall, and who has keys"
        )
        return Check(subject, Verdict.WARNING, found, remedy)
    return Check(subject, Verdict.OK, found)


def check_identity(info: RadioInfo) -> Check:
    found = f"serial {info.serial or 'missing'}, firmware {info.firmware or 'unknown'}"
    number = re.match(r"v?(\d+)\.(\d+)", info.firmware)
    if not info.serial:
        remedy = "update its firmware: without a serial number it cannot keep a calibration"
        return Check(info.name, Verdict.WARNING, found, remedy)
    if number and (int(number[1]), int(number[2])) < _OLDEST_FIRMWARE:
        return Check(info.name, Verdict.WARNING, found, "update its firmware to v0.32 or later")
    return Check(info.name, Verdict.OK, found)


async def check_floor(sounder: Sounder, node: int, *, under_overlay: bool) -> Check:
    """By listening alone, so that it can tell how noisy a radio is that may not transmit."""
    subject = f"{sounder.radios[node].info.name} noise"
    slack_db = sounder.slack_db(node, under_overlay=under_overlay)
    floor_dbfs = await sounder.quietest_dbfs(node, slack_db)
    excess_db = floor_dbfs - sounder.floors[node].dbfs
    found = f"{floor_dbfs:.1f} dBFS at a gain of {sounder.rx_gains_db[node]:g} dB, "
    found += f"{excess_db:+.1f} dB from what a run expects"
    if not excess_db <= slack_db:
        remedy = (
            "a run would take this for a primary user and stay silent. Switch the other "
            "transmitter off (`sdrrelay mute`, if it is a Pluto). If all are off, run `sdrrelay "
            "calibrate`, or on `sim` raise sensing.noise_uncertainty_db"
        )
        return Check(subject, Verdict.FAILED, found, remedy)
    if under_overlay and not sounder.floors[node].calibrated:
        sounder.take_for_noise(node, floor_dbfs)
    if excess_db < -_DEAF_DB:
        remedy = "it may be deaf: power it off and on, then run `sdrrelay calibrate`"
        return Check(subject, Verdict.WARNING, found, remedy)
    return Check(subject, Verdict.OK, found)


async def check_link(
    sounder: Sounder, link: tuple[int, int], packet_bytes: int, power_at_0db_gain_dbm: float
) -> Check:
    sender, receiver = link
    names = [sounder.radios[node].info.name for node in link]
    subject, more = " to ".join(names), f"`sdrrelay linktest SCENARIO {' '.join(names)}` shows more"
    sounding = await sounder.sound_link(sender, receiver)
    if sounding is None:
        remedy = (
            f"check the cable or antenna on the TX port of {names[0]} and the RX port of "
            f"{names[1]}; then take attenuation out, or raise radio.max_tx_gain_db"
        )
        return Check(subject, Verdict.FAILED, "no probe arrives, even at the highest gain", remedy)

    snr_db = sounding.snr_db + sounder.tx_gains.max_db
    loss_db = power_at_0db_gain_dbm - (sounding.level_dbfs - sounding.rx_gain_db)
    found = f"loss {loss_db:.0f} dB, SNR {snr_db:.0f} dB at the highest gain, "
    found += f"offset {sounding.offset_hz / 1e3:+.1f} kHz"
    needs_db = [required_snr_db(scheme.index, 0.1, packet_bytes) for scheme in LADDER]
    stronger = "take attenuation out, move the radios closer, or raise radio.max_tx_gain_db"
    if snr_db < needs_db[0]:
        return Check(subject, Verdict.FAILED, f"{found}: too weak for any packet", stronger)

    test_snr_db = sounding.snr_db + sounding.tx_gain_db
    mcs = max((k for k, db in enumerate(needs_db) if db + _MARGIN_DB <= test_snr_db), default=0)
    test = LinkTest(sounder, link, packet_bytes, np.random.default_rng(0))
    point = await test.send(sounding.tx_gain_db, mcs, _TEST_PACKETS)
    found += f", {point.packets - point.lost} of {point.packets} packets"
    status = Verdict.FAILED if point.lost == point.packets else Verdict.WARNING
    if snr_db < needs_db[0] + _MARGIN_DB:
        return Check(subject, status, f"{found}: little margin", stronger)
    if point.lost:
        remedy = f"look for fading or interference, or raise radio.pluto.guard_s; {more}"
        return Check(subject, status, found, remedy)
    if loss_db < _LEAST_LOSS_DB:
        remedy = (
            f"add attenuation: under {_LEAST_LOSS_DB:g} dB, a start-up tone can harm a receiver"
        )
        return Check(subject, Verdict.WARNING, found, remedy)
    return Check(subject, Verdict.OK, found)
