"""Tries add up across senders and schemes, and `link` predicts what `sim` decodes and reads."""

import numpy as np
import pytest

from sdrrelay.phy.layout import packet_shape
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.transceiver import soft_store
from tests.support.bursts import PACKET_BYTES, STATIC, Star, decoded_shares, rayleigh

EACH_BACKEND = pytest.mark.parametrize("backend", ["sim", "link"])
QPSK_1_2, QPSK_2_3, QPSK_3_4, QAM16_2_3, QAM64_2_3 = 4, 5, 6, 9, 12


def arrivals(backend, tries, count=12):
    """How many packets each try delivers. A try is an MCS and the dB under its threshold."""
    star = Star(backend)

    async def job():
        packets, counts = star.packets(count), []
        for number, (mcs, under_db) in enumerate(tries):
            snr_db = required_snr_db(mcs, 0.5, PACKET_BYTES) - under_db
            report = await star.send(number % 3, mcs, snr_db, packets)
            counts.append(sum(a == b for a, b in zip(packets, report.packets, strict=True)))
        return counts

    return star.run(job)


@EACH_BACKEND
def test_the_energy_of_three_senders_adds_up(backend):
    """Two equal tries gain 3 dB and three gain 4.8 dB."""
    assert arrivals(backend, [(QPSK_1_2, 3.9)] * 3) == [0, 0, 12]


@EACH_BACKEND
def test_schemes_with_one_code_add_up(backend):
    assert arrivals(backend, [(QAM64_2_3, 2.0), (QPSK_2_3, 2.0)]) == [0, 12]
    assert arrivals(backend, [(QAM64_2_3, 2.0), (QPSK_3_4, 2.0)]) == [0, 0]


@EACH_BACKEND
@pytest.mark.parametrize("between", [(QPSK_3_4, 2.0), (QAM64_2_3, 13.0), (QAM16_2_3, 40.0)])
def test_a_try_of_another_code_or_of_no_worth_spoils_nothing(backend, between):
    assert arrivals(backend, [(QAM16_2_3, 2.0), between, (QAM16_2_3, 2.0)]) == [0, 0, 12]


@EACH_BACKEND
@pytest.mark.parametrize("room", [0, 5])
def test_the_store_is_bounded_in_bytes(backend, room, monkeypatch):
    """On `link` as in the modem, a burst is decoded before any of its tries is stored."""
    monkeypatch.setattr(soft_store, "MOST_BYTES", room * 10 * 1944 * 2)  # ten codewords each
    assert arrivals(backend, [(QAM16_2_3, 2.0)] * 2) == [0, room]


def test_the_store_holds_about_a_thousand_packets():
    store, shape = soft_store.SoftStore(), packet_shape(QPSK_1_2, PACKET_BYTES)
    for sequence in range(2000):
        store.keep(sequence, QPSK_1_2, shape, "soft")
    kept = [sequence for sequence in range(2000) if store.get(sequence, QPSK_1_2)]
    assert 950 < len(kept) < 1100 and kept[-1] == 1999


@pytest.mark.parametrize(
    ("fading", "schemes", "over_db"),
    [
        (rayleigh(0.05), (QPSK_1_2,) * 3, 0.0),
        (rayleigh(0.05), (QAM64_2_3, QAM16_2_3, QPSK_2_3), -6.0),
        (rayleigh(0.2), (13,) * 3, -2.0),
    ],
)
def test_link_predicts_sim_in_fading(fading, schemes, over_db):
    snr_db = required_snr_db(schemes[0], 0.5, PACKET_BYTES) + over_db
    sim, link = (decoded_shares(name, fading, schemes, snr_db, 0.2, 8) for name in ("sim", "link"))
    assert 0.2 < sim[1] < 0.8
    assert link == pytest.approx(sim, abs=0.03)


def readings_db(backend, fading, mcs, snr_db, count):
    """For each of 30 bursts: `snr_db`, `end_snr_db`, and the true SNR 2 ms before its end."""
    star = Star(backend, fading)

    async def job():
        rows = []
        for turn in range(30):
            await star.clock.sleep_until(turn)
            report = await star.send(0, mcs, snr_db, star.packets(count))
            true_db = star.true_snr_db(0, star.emission.end_s - 0.002)
            rows.append((report.snr_db, report.end_snr_db, true_db))
        return np.array(rows, dtype=float).T

    return star.run(job)


def test_both_backends_read_the_same_snrs_in_fading():
    sim, link = (readings_db(name, rayleigh(0.05), 8, 12.0, 13) for name in ("sim", "link"))
    assert np.std(sim[0] - sim[2]) > 3.0  # the mean is no reading of the end
    assert np.sqrt(np.mean((sim[0] - link[0]) ** 2)) < 0.6
    for _, end_db, true_db in (sim, link):
        assert np.sqrt(np.mean((end_db - true_db)[true_db > -3] ** 2)) < 0.8


@EACH_BACKEND
@pytest.mark.parametrize(("mcs", "snr_db", "count"), [(8, -5.0, 9), (0, -5.0, 2), (16, 25.0, 1)])
def test_a_steady_link_is_read_with_or_without_header_and_pilots(backend, mcs, snr_db, count):
    _, end_db, true_db = readings_db(backend, STATIC, mcs, snr_db, count)
    assert np.mean(end_db - true_db) == pytest.approx(0.0, abs=0.6)
