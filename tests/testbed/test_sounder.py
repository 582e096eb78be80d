"""What the bench's measurements make of a probe that an overflow has cut."""

import pytest

from sdrrelay.phy import modem
from sdrrelay.radio.sim import SimRadio
from tests.support.desks import with_sounder
from tests.support.emulator import small_scenario
from tests.support.radio_traffic import cut_at


def read_probe():
    [reading] = with_sounder(small_scenario(2), lambda sounder: sounder.probe(0, [1], -25.0))
    return reading


@pytest.mark.parametrize(("cut_count", "is_read"), [(2, True), (3, False)])
def test_a_cut_probe_is_sent_again_and_never_read_low(monkeypatch, cut_count, is_read):
    whole, collect, cuts = read_probe(), SimRadio.collect, []

    async def lose_samples(radio):
        capture = await collect(radio)
        found = modem.measure_probe(capture.samples, 0, modem.OffsetSearch(0.02))
        if found is None or len(cuts) == cut_count:
            return capture
        cuts.append(gap := round(found.start_sample) + 300)
        return cut_at(capture, gap)

    monkeypatch.setattr(SimRadio, "collect", lose_samples)
    reading = read_probe()
    assert len(cuts) == cut_count
    if is_read:
        assert reading.snr_db == pytest.approx(whole.snr_db, abs=2)
    else:
        assert reading is None
