"""What both kinds of Transceiver report of a probe and a burst."""

import asyncio

import pytest

from sdrrelay.clock import VirtualClock
from sdrrelay.phy import modem
from sdrrelay.testbed.chain import link_transceivers, sim_transceivers
from sdrrelay.testbed.channels import WorldChannel
from sdrrelay.testbed.settings import configured_latency
from sdrrelay.testbed.simulation import build_air, build_sim_radios
from sdrrelay.transceiver.base import SEQUENCE_BYTES, Announcement, BurstContent, Failure, Packet
from tests.support.chains import demo, line

PACKETS = [Packet(sequence, bytes([sequence]) * 200) for sequence in (7, 8)]
BASE_SNR_DB = 51.0  # 60 dB of loss over 10 m, and -111 dBm of noise in the symbol rate
MCS = 10


@pytest.fixture(params=["sim", "link"])
def exchange(request):
    """Sends a probe, or these packets, over a steady link, `late_s` after the listener is armed."""
    channel = {"loss_at_1m_db": 30, "path_loss_exponent": 3, "fading": {"model": "none"}}
    keys = {"nodes": line(0, 10), "primary_users": [], "traffic__packet_bytes": 200}
    scenario, clock = demo(radio__backend=request.param, channel=channel, **keys), VirtualClock()
    air, radio = build_air(scenario), scenario.radio

    async def job(gain_db, packets, late_s):
        if request.param == "sim":
            pair = await sim_transceivers(scenario, clock, build_sim_radios(scenario, air, clock))
        else:
            world = WorldChannel(air.world, radio.power_at_0db_gain_dbm, radio.noise_dbm)
            pair = link_transceivers(scenario, clock, world, configured_latency(scenario).timing, 0)
        (sender, listener), count, content = pair, modem.PROBE_SAMPLES, None
        if packets:
            count = modem.burst_samples(MCS, SEQUENCE_BYTES + 200, len(packets))
            content = BurstContent(tuple(packet.sequence for packet in packets), MCS, gain_db, 200)
            sender.load_burst(1, MCS, packets)
        armed, sent, heard = asyncio.Event(), asyncio.Future(), asyncio.Future()
        announced = Announcement(0, 1, count, sender.timing.start_delay_s(count), content)
        listener.listen(announced, armed.set, heard.set_result)
        assert not armed.is_set()
        await armed.wait()
        await clock.sleep_until(clock.now_s() + late_s)
        (sender.send_burst if packets else sender.send_probe)(gain_db, sent.set_result)
        assert not sent.done()
        return await sent, await heard

    return lambda gain_db, packets=(), late_s=0.0: clock.run(job(gain_db, packets, late_s))


def test_a_probe_reads_the_links_snr_or_goes_unheard(exchange):
    emission, report = exchange(-36.0)
    assert emission.gain_db == -36.0
    assert report.snr_db == pytest.approx(BASE_SNR_DB - 36.0, abs=1.5)
    assert exchange(-80.0)[1] is None


@pytest.mark.parametrize(
    ("snr_db", "failure"), [(25.0, None), (5.0, Failure.PAYLOAD), (-30.0, Failure.NOT_FOUND)]
)
def test_a_burst_arrives_or_says_how_far_it_got(exchange, snr_db, failure):
    _, report = exchange(snr_db - BASE_SNR_DB, PACKETS)
    assert report.failure is failure
    assert list(report.packets) == ([None, None] if failure else PACKETS)


def test_what_is_sent_after_the_capture_is_not_heard(exchange):
    assert exchange(-26.0, late_s=0.1)[1] is None
    assert exchange(-26.0, PACKETS, late_s=0.1)[1].failure is Failure.NOT_FOUND
