"""Checks of one receiver's noise and of one link, each with its remedy."""

import numpy as np

from sdrrelay.bench.checks import Check, Verdict
from sdrrelay.bench.link_sweep import LinkTest
from sdrrelay.bench.measurements import noise_figure_db
from sdrrelay.phy.deafness import KNOWN_FALL_DB, UNVERIFIED_FALL_DB
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.results.calibration import Floor
from sdrrelay.testbed.sounder import Sounder
from sdrrelay.testbed.sounder_setup import first_floor_of

_LEAST_LOSS_DB = 30.0
_MARGIN_DB = 10.0
_TEST_PACKETS = 6
_TELLING_GAIN_DB = 50.0  # from this gain up, the floor is mostly amplified thermal noise
_USUAL_NOISE_FIGURE_DB = 3.0


async def check_floor(sounder: Sounder, node: int, *, under_overlay: bool) -> Check:
    """Check a receiver's noise floor. It only listens, so the radio need not transmit."""
    subject = f"{sounder.radios[node].info.name} noise"
    slack_db = sounder.slack_db(node, under_overlay=under_overlay)
    floor_dbfs = await sounder.quietest_dbfs(node, slack_db)
    excess_db = floor_dbfs - sounder.floors[node].dbfs
    found = f"{floor_dbfs:.1f} dBFS at a receive gain of {sounder.rx_gains_db[node]:g} dB, "
    found += f"{excess_db:+.1f} dB from the floor that a run expects"
    keeps_calibration = bool(sounder.radios[node].info.serial)
    if not excess_db <= slack_db:
        remedy = (
            "a run would take this level for a primary user, and the node would stay silent. "
            "Switch off any nearby transmitter (for Plutos, run `sdrrelay mute`). If none is on, "
        ) + (
            "run `sdrrelay calibrate` (on the `sim` backend, raise sensing.noise_uncertainty_db)"
            if keeps_calibration
            else "raise radio.noise_figure_db by the excess, since this radio keeps no calibration"
        )
        return Check(subject, Verdict.FAILED, found, remedy)
    if under_overlay and not sounder.floors[node].calibrated:
        sounder.take_for_noise(node, floor_dbfs)
    calibrated = sounder.floors[node].calibrated
    if excess_db < -(KNOWN_FALL_DB if calibrated else UNVERIFIED_FALL_DB):
        remedy = (
            "its receiver may be deaf, so a run would count the node as busy. Power the radio off "
            "and on, then run `sdrrelay calibrate`"
        )
        return Check(subject, Verdict.FAILED, found, remedy)
    heard = first_floor_of(sounder.radios[node])
    off_db = excess_db if heard is None else floor_dbfs - heard.nominal_dbfs
    if not calibrated and (off_db < -KNOWN_FALL_DB or (heard and abs(off_db) > slack_db)):
        remedy = "a transmitter that is on now would be mistaken for this radio's noise. " + (
            "With all transmitters off, run `sdrrelay calibrate`"
            if keeps_calibration
            else "This radio keeps no calibration, so start each run with all transmitters off"
        )
        return Check(subject, Verdict.WARNING, f"{found}, {off_db:+.1f} dB from nominal", remedy)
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
            f"{names[1]}; then reduce the attenuation, or raise radio.max_tx_gain_db"
        )
        return Check(subject, Verdict.FAILED, "no probe arrives, even at the highest gain", remedy)

    snr_db = sounding.snr_db + sounder.tx_gains.max_db
    loss_db = power_at_0db_gain_dbm - (sounding.level_dbfs - sounding.rx_gain_db)
    loss_db += _receive_scale_db(sounder, receiver)
    found = f"path loss {loss_db:.0f} dB, SNR {snr_db:.0f} dB at the highest gain, "
    found += f"carrier offset {sounding.offset_hz / 1e3:+.1f} kHz"
    needs_db = [required_snr_db(scheme.index, 0.1, packet_bytes) for scheme in LADDER]
    stronger = "reduce the attenuation, move the radios closer, or raise radio.max_tx_gain_db"
    if snr_db < needs_db[0]:
        return Check(subject, Verdict.FAILED, f"{found}: too weak for any packet", stronger)

    test_snr_db = sounding.snr_db + sounding.tx_gain_db
    mcs = max((k for k, db in enumerate(needs_db) if db + _MARGIN_DB <= test_snr_db), default=0)
    test = LinkTest(sounder, link, packet_bytes, np.random.default_rng(0))
    point = await test.send(sounding.tx_gain_db, mcs, _TEST_PACKETS)
    found += f", {point.packets - point.lost} of {point.packets} packets received"
    status = Verdict.FAILED if point.lost == point.packets else Verdict.WARNING
    if snr_db < needs_db[0] + _MARGIN_DB:
        return Check(subject, status, f"{found}: little margin for even the slowest MCS", stronger)
    if point.lost:
        remedy = f"look for fading or interference, or raise radio.pluto.guard_s; {more}"
        return Check(subject, status, found, remedy)
    if loss_db < _LEAST_LOSS_DB:
        remedy = (
            f"add attenuation: with less than {_LEAST_LOSS_DB:g} dB of path loss, the tone that a "
            "Pluto sends while it calibrates can damage the receiver"
        )
        return Check(subject, Verdict.WARNING, found, remedy)
    return Check(subject, Verdict.OK, found)


def _receive_scale_db(sounder: Sounder, node: int) -> float:
    """Estimate how far below the nominal scale a receiver reads, as a negative number of dB.

    A noise figure below 0 dB is impossible, so a floor that implies one proves that the scale is
    low. A high floor could be extra noise or extra gain, so it proves nothing, and the result is 0.
    """
    floor = Floor(rx_gain_db=sounder.settings.rx_gain_db, floor_dbfs=sounder.floors[node].dbfs)
    figure_db = noise_figure_db(floor, sounder.sample_rate_hz)
    is_proof = floor.rx_gain_db >= _TELLING_GAIN_DB and -UNVERIFIED_FALL_DB < figure_db < -0.5
    return figure_db - _USUAL_NOISE_FIGURE_DB if is_proof else 0.0
