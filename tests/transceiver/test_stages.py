"""A burst decoded in two stages gives what one stage gives."""

import numpy as np
import pytest

from sdrrelay.phy import modem
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.radio.impairments import pass_waveform
from sdrrelay.transceiver.stages import Stages, joined, known_lead


@pytest.mark.parametrize(("mcs", "count", "size"), [(0, 2, 1462), (8, 9, 1462), (16, 64, 300)])
def test_two_stages_decode_every_packet_once(mcs, count, size):
    rng = np.random.default_rng(mcs)
    packets = tuple(rng.bytes(size) for _ in range(count))
    burst = modem.modulate_burst(modem.Header(1, 5, mcs), packets)
    snr_db = required_snr_db(mcs, 0.1, size) + 3
    samples = pass_waveform(burst, snr_db, rng, padding=(9000, 50)).samples
    search, (early, tail) = modem.OffsetSearch(0.03), Stages.of(len(burst), count, 2e6)

    first = modem.receive_burst(samples[:-tail], 1, search, slots=slice(early))
    second = modem.receive_burst(samples[known_lead(first) :], 1, search, slots=slice(early, None))
    assert first.packets == packets[:early] + (None,) * (count - early)
    assert second.packets[:early] == (None,) * early and 7000 < known_lead(first) < 9000
    assert joined(first, second, early).packets == packets
