"""Bursts in several parts: a fade costs the packets in it, and hopeless work is left undone."""

import numpy as np
import pytest

from sdrrelay.bench.error_tables import SEARCH, default_link
from sdrrelay.phy import layout, modem, pulse, search, tables, transmitter
from sdrrelay.phy.coding import packet_codec
from sdrrelay.phy.header import Contents
from sdrrelay.phy.mcs import LADDER
from sdrrelay.radio.impairments import Echo, pass_waveform
from sdrrelay.units import from_db, to_db

SIZE = 1462
WORST_OFFSET_HZ = 45.75e3  # the sample clocks then slip by two samples in each part


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def burst(mcs, count, rng):
    packets = tuple(rng.bytes(SIZE) for _ in range(count))
    return modem.modulate_burst(modem.Header(3, 77, mcs), packets), packets


def faded(waveform, knots, amplitudes):
    return (waveform * np.interp(np.arange(len(waveform)), knots, amplitudes)).astype(np.complex64)


def hint_for(mcs, passage, spare_samples):
    floor_dbfs = to_db(float(np.var(passage.samples[: spare_samples // 2])))
    return modem.SearchHint(spare_samples, modem.part_samples(mcs, SIZE), floor_dbfs)


@pytest.mark.parametrize("size", [1, 200, SIZE, 8192])
def test_repeated_openings_take_under_three_percent_and_spare_short_bursts(size):
    for scheme in LADDER:
        for count in (1, 2, 3, 5, 20, 256):
            symbols = count * layout.packet_shape(scheme.index, size).symbols
            groups = layout.header_groups(scheme.index) + -(-symbols // 31)
            one_part = 2 * (256 + 32 * groups) + 24
            length = modem.burst_samples(scheme.index, size, count)
            assert one_part <= length <= (1.03 if one_part > 42_000 else 1.0) * one_part


@pytest.mark.parametrize("mcs", [0, 4, 8, 12])
@pytest.mark.parametrize("clear_preamble", [0, 1, 2])
def test_one_preamble_anywhere_opens_the_whole_burst(mcs, clear_preamble, rng):
    waveform, packets = burst(mcs, 3 * layout.packets_per_part(mcs, SIZE), rng)
    assert len(waveform) == modem.burst_samples(mcs, SIZE, len(packets))
    for part in {0, 1, 2} - {clear_preamble}:
        waveform[part * modem.part_samples(mcs, SIZE) :][:500] = 0
    snr_db = tables.required_snr_db(mcs, 0.1, SIZE) + 3
    passage = pass_waveform(waveform, snr_db, rng, offset_hz=WORST_OFFSET_HZ)
    result = modem.receive_burst(passage.samples, 3, SEARCH)
    assert (result.header, result.packets) == (modem.Header(3, 77, mcs), packets)
    assert result.stats.start_sample == pytest.approx(passage.start_sample, abs=1.0)


@pytest.mark.parametrize("echoes", [(), (Echo(1.5e-6, -10.0),)], ids=["flat", "echo"])
def test_a_fade_costs_only_the_packets_in_it(echoes, rng):
    """The burst begins in a null, and its gain later passes through another and changes sign."""
    waveform, packets = burst(13, 64, rng)
    each = len(waveform) / 64
    waveform = faded(
        waveform, each * np.array([10, 12, 30, 32, 34, 36]), [0, 1, 1, 0.05, -0.05, -1]
    )
    passage = pass_waveform(waveform, 24.0, rng, offset_hz=WORST_OFFSET_HZ, echoes=echoes)
    got = modem.receive_burst(passage.samples, 3, SEARCH).packets
    assert got[13:29] == packets[13:29] and got[37:] == packets[37:]
    assert not any(got[:10] + got[32:34])


def test_a_long_burst_with_one_preamble_still_decodes(rng):
    """Saved captures of format version 1 hold such bursts."""
    packets = tuple(rng.bytes(SIZE) for _ in range(20))
    symbols = [packet_codec(8, SIZE).encode(packet, 3) for packet in packets]
    contents = Contents(modem.Header(3, 2**29, 8), SIZE, len(packets))
    waveform = pulse.shape(transmitter._assemble(contents, symbols))
    result = modem.receive_burst(default_link(waveform, 9.0, rng), 3, SEARCH)
    assert (result.header, result.packets) == (contents.header, packets)


def test_a_capture_may_lack_either_end_of_a_burst(rng):
    waveform, packets = burst(8, 20, rng)
    each = len(waveform) // 20
    samples = default_link(waveform, 12.0, rng)[int(5.5 * each) : int(14.5 * each)]
    result = modem.receive_burst(samples, 3, SEARCH)
    assert result.packets[6:14] == packets[6:14] and result.end_snr_db is None
    assert not any(result.packets[:5] + result.packets[15:])


@pytest.mark.parametrize(("under_db", "is_kept"), [(4.0, True), (14.0, False)])
def test_hopeless_packets_skip_the_decoder_and_faint_ones_are_not_kept(under_db, is_kept, rng):
    waveform, _ = burst(14, 24, rng)
    snr_db = tables.required_snr_db(14, 0.5, SIZE) - under_db
    result = modem.receive_burst(default_link(waveform, snr_db, rng), 3, SEARCH)
    assert result.stats.iterations == 0.0
    assert [soft is not None for soft in result.soft] == [is_kept] * 24


@pytest.mark.parametrize("snr_db", [-40.0, -6.0], ids=["nothing", "preambles but no header"])
def test_a_hint_spares_most_of_the_search(snr_db, rng, monkeypatch):
    passage = pass_waveform(burst(8, 64, rng)[0], snr_db, rng, padding=(7900, 100))
    searched, search_block = [], search.search_block

    def counted(samples, first_lag, known, offsets):
        searched.append(min(len(samples) - first_lag - 512, search.BLOCK_LAGS))
        return search_block(samples, first_lag, known, offsets)

    monkeypatch.setattr(search, "search_block", counted)
    result = modem.receive_burst(passage.samples, 3, SEARCH, hint=hint_for(8, passage, 8000))
    assert result.header is None and result.detected == (snr_db > -10)
    assert sum(searched) < 0.1 * len(passage.samples)


@pytest.mark.parametrize("floor_error_db", [-3.0, 0.0, 3.0])
def test_a_hint_misses_no_weak_burst_that_rises_out_of_a_fade(floor_error_db, rng):
    waveform, _ = burst(0, 4, rng)
    waveform[: len(waveform) * 5 // 8] = 0
    passage = pass_waveform(waveform, -7.0, rng, padding=(7900, 100))
    hint = hint_for(0, passage, 8000)
    hint = hint._replace(floor_dbfs=hint.floor_dbfs + floor_error_db)
    assert modem.receive_burst(passage.samples, 3, SEARCH, hint=hint).detected


def test_a_hint_keeps_the_later_headers_of_a_steady_burst_near_the_noise(rng):
    """Its power is the same everywhere, and only its first preamble is missing."""
    waveform, _ = burst(0, 4, rng)
    waveform[:500] = 0
    passage = pass_waveform(waveform, -7.0, rng, padding=(400, 100))
    floor_dbfs = to_db(float(np.var(passage.samples)) / (1 + from_db(-7.0) / 2))
    hint = modem.SearchHint(500, modem.part_samples(0, SIZE), floor_dbfs)
    assert modem.receive_burst(passage.samples, 3, SEARCH, hint=hint).header is not None


@pytest.mark.parametrize("snr_db", [-5.0, 5.0, 25.0])
def test_the_end_of_a_burst_is_measured_without_bias(snr_db, rng):
    """The burst begins 8 dB stronger. The mean of 40 readings deviates by 0.17 dB at most."""
    waveform, _ = burst(4, 5, rng)
    knots = np.array([0.7, 0.9]) * len(waveform)
    waveform = faded(waveform, knots, [1.0, from_db(-8.0) ** 0.5])
    captures = (default_link(waveform, snr_db + 8.0, rng) for _ in range(40))
    readings_db = [modem.receive_burst(samples, 3, SEARCH).end_snr_db for samples in captures]
    assert np.mean(readings_db) == pytest.approx(snr_db, abs=0.6)


def test_a_burst_that_ends_in_a_null_has_no_reading_there(rng):
    waveform, _ = burst(4, 5, rng)
    waveform[-20_000:] = 0
    result = modem.receive_burst(default_link(waveform, 10.0, rng), 3, SEARCH)
    assert result.end_snr_db is None and any(result.packets)


@pytest.mark.parametrize("mcs", [0, 4, 8])
def test_the_table_of_headers_matches_the_modem(mcs, rng):
    """Over these SNRs, 300 trials place the waterfall to 0.12 dB; 0.4 dB is 10% of the trials."""
    grid_db = np.linspace(-15, 5, 401)
    median_db = np.interp(0.5, tables.header_probability(mcs, grid_db), grid_db)
    snrs_db = median_db + np.linspace(-2, 2, 300)
    waveform = modem.modulate_burst(modem.Header(3, 1, mcs), [bytes(8)])
    results = [modem.receive_burst(default_link(waveform, db, rng), 3, SEARCH) for db in snrs_db]
    assert np.mean([result.header is not None for result in results]) == pytest.approx(0.5, abs=0.1)
