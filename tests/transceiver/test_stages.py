"""A burst decoded in stages gives what one stage gives."""

import numpy as np
import pytest

from sdrrelay.phy import modem
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.radio.impairments import pass_waveform
from sdrrelay.transceiver.stages import StagedReception, stages_of


def in_stages(samples, stages, hint=None):
    """The end result, and what each stage gave."""
    staged, search, given = StagedReception(), modem.OffsetSearch(0.03), []
    for stage in stages:
        part = samples[staged.lead : len(samples) - stage.tail_samples]
        slots, first_lag = staged.slots(stage), staged.first_lag
        given.append(
            modem.receive_burst(part, 1, search, (), slots, first_lag=first_lag, hint=hint)
        )
        staged.add(stage, given[-1])
    return staged, given


@pytest.mark.parametrize(
    ("mcs", "count", "size"), [(0, 2, 1462), (8, 9, 1462), (16, 64, 300), (12, 130, 1462)]
)
def test_the_stages_decode_every_packet_once(mcs, count, size):
    rng = np.random.default_rng(mcs)
    packets = tuple(rng.bytes(size) for _ in range(count))
    burst = modem.modulate_burst(modem.Header(1, 5, mcs), packets)
    snr_db = required_snr_db(mcs, 0.1, size) + 3
    samples = pass_waveform(burst, snr_db, rng, padding=(9000, 50)).samples

    staged, given = in_stages(samples, stages_of(len(burst), count, 2e6))
    decoded = [packet for reception in given for packet in reception.packets if packet]
    assert tuple(decoded) == staged.reception.packets == packets
    assert len(given) > 1 and 7000 < staged.lead < 9000


@pytest.mark.parametrize("faded_packets", [0, 9, 36])
def test_each_stage_goes_on_where_the_last_left_off(faded_packets):
    """With 36, the only preamble that can be heard arrives in the last stage."""
    rng = np.random.default_rng(2)
    packets = tuple(rng.bytes(1462) for _ in range(40))
    burst = modem.modulate_burst(modem.Header(1, 5, 8), packets)
    burst[: max(faded_packets * len(burst) // 40 - 20_000, 0)] = 0
    samples = pass_waveform(burst, 12.0, rng, padding=(9000, 50)).samples
    hint = modem.SearchHint(9050, modem.part_samples(8, 1462), 10 * np.log10(samples[:8000].var()))

    staged, given = in_stages(samples, stages_of(len(burst), 40, 2e6), hint)
    both, once = staged.reception, modem.receive_burst(samples, 1, modem.OffsetSearch(0.03))
    assert len(given) > 2 and (given[-2].header is None) == (faded_packets == 36)
    assert both.packets == once.packets
    assert both.packets[max(faded_packets - 1, 0) :] == packets[max(faded_packets - 1, 0) :]
    assert both.end_snr_db == pytest.approx(once.end_snr_db, abs=0.1)
    assert both.stats.snr_db == pytest.approx(once.stats.snr_db, abs=0.1)
