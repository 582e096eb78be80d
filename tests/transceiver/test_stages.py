"""A burst decoded in two stages gives what one stage gives."""

import numpy as np
import pytest

from sdrrelay.phy import modem
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.radio.impairments import pass_waveform
from sdrrelay.transceiver.stages import Stages, joined, known_lead, late_slots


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


@pytest.mark.parametrize("faded_packets", [0, 9, 36])
def test_the_second_stage_goes_on_where_the_first_left_off(faded_packets):
    """With 36, the only preamble that can be heard arrives after the first stage."""
    rng = np.random.default_rng(2)
    packets = tuple(rng.bytes(1462) for _ in range(40))
    burst = modem.modulate_burst(modem.Header(1, 5, 8), packets)
    burst[: max(faded_packets * len(burst) // 40 - 20_000, 0)] = 0
    samples = pass_waveform(burst, 12.0, rng, padding=(9000, 50)).samples
    hint = modem.SearchHint(9050, modem.part_samples(8, 1462), 10 * np.log10(samples[:8000].var()))
    search, (early, tail) = modem.OffsetSearch(0.03), Stages.of(len(burst), 40, 2e6)

    first = modem.receive_burst(samples[:-tail], 1, search, slots=slice(early), hint=hint)
    lead, slots = known_lead(first), late_slots(first, early)
    first_lag = first.resume_lag - lead
    second = modem.receive_burst(
        samples[lead:], 1, search, (), slots, first_lag=first_lag, hint=hint
    )
    both, once = joined(first, second, early), modem.receive_burst(samples, 1, search)
    assert (first.header is None) == (faded_packets == 36)
    assert both.packets == once.packets
    assert both.packets[max(faded_packets - 1, 0) :] == packets[max(faded_packets - 1, 0) :]
    assert both.end_snr_db == pytest.approx(once.end_snr_db, abs=0.1)
    assert both.stats.snr_db == pytest.approx(once.stats.snr_db, abs=0.1)
