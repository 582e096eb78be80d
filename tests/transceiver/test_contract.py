"""What both kinds of Transceiver report of a probe and a burst."""

import pytest

from sdrrelay.network import exchange
from sdrrelay.testbed.backends import backend_of
from sdrrelay.transceiver.base import Failure, Packet
from tests.support.chains import demo, line

PACKETS = [Packet(sequence, bytes([sequence]) * 200) for sequence in (7, 8)]
BASE_SNR_DB = 51.0  # 60 dB of loss over 10 m, and -111 dBm of noise in the symbol rate


@pytest.fixture(params=["sim", "link"])
def on_pair(request):
    """Runs `job(transceivers)` on two nodes with a steady link."""
    channel = {"loss_at_1m_db": 30, "path_loss_exponent": 3, "fading": {"model": "none"}}
    keys = {"nodes": line(0, 10), "primary_users": [], "traffic__packet_bytes": 200}
    backend = backend_of(demo(radio__backend=request.param, channel=channel, **keys))
    clock = backend.run_clock()

    async def opened(job):
        async with backend.open_chain(clock) as chain:
            return await job(chain.transceivers)

    return lambda job: clock.run(opened(job))


def test_a_probe_reads_the_links_snr_or_goes_unheard(on_pair):
    emission, (report,) = on_pair(lambda pair: exchange.probe(pair, 0, [1], 1, -36.0))
    assert emission.gain_db == -36.0
    assert report.snr_db == pytest.approx(BASE_SNR_DB - 36.0, abs=1.5)
    assert on_pair(lambda pair: exchange.probe(pair, 0, [1], 2, -80.0))[1] == [None]


@pytest.mark.parametrize(
    ("snr_db", "failure"), [(25.0, None), (5.0, Failure.PAYLOAD), (-30.0, Failure.NOT_FOUND)]
)
def test_a_burst_arrives_or_says_how_far_it_got(on_pair, snr_db, failure):
    gain_db = snr_db - BASE_SNR_DB
    _, report = on_pair(lambda pair: exchange.burst(pair, (0, 1), 1, 10, PACKETS, gain_db))
    assert report.failure is failure
    assert list(report.packets) == ([None, None] if failure else PACKETS)
