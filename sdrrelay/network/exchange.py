"""One transmission and its listeners, from arming to silence."""

from collections.abc import Sequence

from sdrrelay.phy import modem
from sdrrelay.radio.base import Emission
from sdrrelay.transceiver.base import SEQUENCE_BYTES, BurstReport, Packet, ProbeReport, Transceiver


async def probe(
    transceivers: Sequence[Transceiver],
    sender: int,
    listeners: Sequence[int],
    frame: int,
    gain_db: float,
) -> tuple[Emission | None, list[ProbeReport | None]]:
    """Send one probe. The emission is None if the sender's radio was lost."""
    await _arm(transceivers, sender, listeners, modem.PROBE_SAMPLES)
    sending = transceivers[sender].send_probe(gain_db)
    hearing = [transceivers[listener].hear_probe(sender, frame) for listener in listeners]
    reports = [await report for report in hearing]
    return await sending, reports


async def burst(
    transceivers: Sequence[Transceiver],
    link: tuple[int, int],
    frame: int,
    mcs: int,
    packets: Sequence[Packet],
    gain_db: float,
) -> tuple[Emission | None, BurstReport]:
    """Send one burst. The emission is None if the sender's radio was lost."""
    sender, receiver = link
    sample_count = modem.burst_samples(mcs, SEQUENCE_BYTES + len(packets[0].payload), len(packets))
    transceivers[sender].load_burst(frame, mcs, packets)
    await _arm(transceivers, sender, (receiver,), sample_count)
    sending = transceivers[sender].send_burst(gain_db)
    sequences = [packet.sequence for packet in packets]
    report = await transceivers[receiver].hear_burst(sender, frame, sequences)
    return await sending, report


async def _arm(
    transceivers: Sequence[Transceiver], sender: int, listeners: Sequence[int], sample_count: int
) -> None:
    timing = transceivers[sender].timing
    for arming in [transceivers[listener].listen(timing, sample_count) for listener in listeners]:
        await arming
