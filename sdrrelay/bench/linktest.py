"""The linktest job: sweep one link of a scenario, judge it, and store the plots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sdrrelay.bench.link_sweep import LinkTest
from sdrrelay.bench.linktest_plot import draw_link
from sdrrelay.clock import utc_now
from sdrrelay.errors import InputError
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.tables import packet_error_rate
from sdrrelay.radio.base import TxGains
from sdrrelay.results.folders import claim_folder
from sdrrelay.results.linktest import ErrorPoint, GainPoint, LinktestFile
from sdrrelay.results.summary import RadioEntry
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.primary_users import node_index
from sdrrelay.testbed.sounder import Sounding
from sdrrelay.testbed.sounder_setup import make_sounder
from sdrrelay.transceiver.base import CLIPPED_FRACTION, SEQUENCE_BYTES

_USUAL_SCHEMES = ("BPSK 1/2", "QPSK 1/2", "16QAM 1/2", "64QAM 2/3", "256QAM 3/4")
_SURE_MARGIN_DB = 1.5  # covers the error of a burst's SNR estimate
_TOLERATED_SHARE = 0.05


@dataclass(frozen=True)
class LinkSweep:
    """What to try. If `gains_db` is empty, gains are chosen around each MCS's SNR threshold."""

    gains_db: Sequence[float] = ()
    schemes: Sequence[int] = ()
    packets: int = 12  # at each gain and MCS


def linktest_scenario(
    scenario: Scenario,
    ends: tuple[str, str],
    folder: Path,
    sweep: LinkSweep | None = None,
    on_step: Callable[[str], None] = lambda text: None,
) -> LinktestFile:
    """Test the bare link, without any overlay."""
    backend = backend_of(scenario)
    sweep, clock = sweep or LinkSweep(), backend.bench_clock()
    sender, receiver = (node_index(scenario, end, "linktest") for end in ends)
    _check(backend.tx_gains, sweep, sender, receiver)
    schemes = sorted(set(sweep.schemes)) or [m.index for m in LADDER if m.name in _USUAL_SCHEMES]
    packet_bytes = scenario.traffic.packet_bytes + SEQUENCE_BYTES
    claim_folder(folder, scenario)

    async def job() -> LinktestFile:
        async with backend.open_radios(clock) as radios:
            sounder = make_sounder(scenario, radios, clock)
            rng = np.random.default_rng(scenario.seed)
            test = LinkTest(sounder, (sender, receiver), packet_bytes, rng)
            sounding = await sounder.sound_link(sender, receiver)
            if sounding is not None and scenario.radio.rx_gain_db is None:
                await sounder.fit_rx_gain(receiver, [sounding])
                sounding = await sounder.sound_link(sender, receiver)
            given = {sounder.tx_gains.setting_db(gain_db): schemes for gain_db in sweep.gains_db}
            steps = given or test.choose_steps(sounding, schemes)
            probes, errors = await test.sweep(steps, sweep.packets, on_step)
            view = await test.view(probes, schemes)
        file = LinktestFile(
            backend=scenario.radio.backend,
            medium=backend.medium([radios[sender], radios[receiver]]),
            utc=utc_now(),
            tx=RadioEntry.model_validate(radios[sender].info),
            rx=RadioEntry.model_validate(radios[receiver].info),
            rx_gain_db=sounder.rx_gains_db[receiver],
            offset_hz=None if sounding is None else sounding.offset_hz,
            packet_bytes=packet_bytes,
            delivered_packets=sum(point.packets - point.lost for point in errors),
            gains=probes,
            errors=errors,
            findings=_findings(sounding, probes, errors, packet_bytes),
        )
        file.write(folder)
        title = f"{file.tx.name} to {file.rx.name}, on {file.medium}"
        draw_link(folder / "linktest", title, probes, errors, view, packet_bytes)
        return file

    return clock.run(job())


def _check(gains: TxGains, sweep: LinkSweep, sender: int, receiver: int) -> None:
    if sender == receiver:
        raise InputError("a radio cannot hear itself: name two different nodes")
    for gain_db in sweep.gains_db:
        if not gains.min_db <= gain_db <= gains.cap_db:
            raise InputError(
                f"--gain-db must be from {gains.min_db} to radio.max_tx_gain_db, "
                f"{gains.cap_db:g}, not {gain_db:g}"
            )
    for mcs in sweep.schemes:
        if not 0 <= mcs < len(LADDER):
            raise InputError(f"--mcs must be from 0 to {len(LADDER) - 1}, not {mcs}")
    if sweep.packets < 1:
        raise InputError(f"--packets must be 1 or more, not {sweep.packets}")


def _findings(
    sounding: Sounding | None,
    probes: Sequence[GainPoint],
    errors: Sequence[ErrorPoint],
    packet_bytes: int,
) -> list[str]:
    if sounding is None:
        return [
            "No probe arrives, even at the highest gain: check that the cable or antenna is on the "
            "sender's TX port and the receiver's RX port, then reduce the attenuation."
        ]
    findings = []
    clipped_db = [p.tx_gain_db for p in probes if (p.clipped_fraction or 0.0) > CLIPPED_FRACTION]
    if clipped_db:
        findings.append(
            f"The receiver clips at transmit gains of {min(clipped_db):g} dB and above: lower "
            "radio.rx_gain_db or radio.max_tx_gain_db, or add attenuation."
        )
    levels_db = [p.signal_dbfs - p.tx_gain_db for p in probes if p.signal_dbfs is not None]
    if not clipped_db and levels_db and (swing_db := max(levels_db) - min(levels_db)) > 3.0:
        findings.append(
            f"The link's path loss changed by {swing_db:.0f} dB during the test. Either the "
            "channel fades, or a connector is loose."
        )
    sure = [
        point
        for point in errors
        if point.snr_db is not None
        and point.tx_gain_db not in clipped_db
        and packet_error_rate(point.mcs, point.snr_db - _SURE_MARGIN_DB, packet_bytes) < 0.01
        and (point.predicted_lost or 0.0) < 0.01 * point.packets
    ]
    lost, sent = sum(point.lost for point in sure), sum(point.packets for point in sure)
    if lost > _TOLERATED_SHARE * sent:
        findings.append(
            f"{lost} of {sent} packets were lost at ample SNR. Look for interference in the "
            "spectrum plot. On Plutos, bursts may also be late or cut short: raise "
            "radio.pluto.guard_s, and reduce the load on the host and its USB bus."
        )
    return findings
