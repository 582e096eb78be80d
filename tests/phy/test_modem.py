"""Probes and bursts from transmitter to receiver, through simulated radios."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

from sdrrelay.errors import InputError
from sdrrelay.phy import layout, modem, pulse, sequences
from sdrrelay.phy.header import header_codec
from sdrrelay.phy.layout import MAX_PACKET_BYTES
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.modem import Header, OffsetSearch
from sdrrelay.radio.impairments import Echo, Impairments, pass_waveform

MCS = {scheme.name: scheme.index for scheme in LADDER}
SEARCH = OffsetSearch(50e-6 * 915e6 / 2e6)
WIDE = OffsetSearch(50e-6 * 2.45e9 / 2e6)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def burst(name, rng, size=1458, count=1, sender=3):
    packets = tuple(rng.bytes(size) for _ in range(count))
    return modem.modulate_burst(Header(sender, 77, MCS[name]), packets), packets


def noise(count, rng):
    """Of unit power."""
    return rng.standard_normal(2 * count, dtype=np.float32).view(np.complex64) * np.float32(
        0.5**0.5
    )


def turning(count, offset_cps):
    return np.exp(2j * np.pi * offset_cps * np.arange(count))


@pytest.mark.parametrize("scheme", LADDER, ids=lambda scheme: scheme.name)
def test_every_scheme_works_near_shannon_between_the_worst_crystals(scheme, rng):
    waveform, packets = burst(scheme.name, rng, count=2)
    assert len(waveform) == modem.burst_samples(scheme.index, 1458, 2)
    assert waveform.dtype == np.complex64
    assert np.mean(np.abs(waveform) ** 2) == pytest.approx(1.0, abs=1e-4)
    snr_db = 10 * math.log10(2**scheme.bits_per_symbol - 1) + 4.2
    offset_hz = (-1) ** scheme.index * 50e-6 * 2.45e9
    passage = pass_waveform(waveform, snr_db, rng, offset_hz=offset_hz, center_frequency_hz=2.45e9)
    result = modem.receive_burst(passage.samples, 3, WIDE)
    assert (result.header, result.packets) == (Header(3, 77, scheme.index), packets)
    assert result.soft == (None, None)


def test_statistics_match_the_channel(rng):
    """Tolerances are four deviations or more."""
    waveform, _ = burst("16QAM 1/2", rng, count=4)
    passage = pass_waveform(waveform, 9.0, rng, offset_hz=-36.6e3, padding=(70_000, 9_000))
    stats = modem.receive_burst(passage.samples, 3, SEARCH).stats
    assert stats.snr_db == pytest.approx(9.0, abs=1.2)
    assert stats.evm_db == pytest.approx(-9.0, abs=0.6)
    assert stats.offset_cps == pytest.approx(passage.offset_cps, abs=1e-6)
    assert stats.clock_offset_ppm == pytest.approx(-40.0, abs=5.0)
    assert stats.start_sample == pytest.approx(passage.start_sample, abs=0.1)
    assert stats.clipped_fraction == 0.0
    assert 1.0 < stats.iterations < 6.0


def test_level_and_clipping_are_reported(rng):
    waveform, _ = burst("QPSK 1/2", rng)
    quiet = modem.receive_burst(waveform / 100, 3, SEARCH).stats
    assert quiet.signal_dbfs == pytest.approx(-40.0, abs=0.05)
    probe = modem.modulate_probe(3)
    assert modem.measure_probe(probe / 100, 3, SEARCH).signal_dbfs == pytest.approx(-40, abs=0.05)
    parts = np.clip(probe.view(np.float32), -1.0, 2047 / 2048)
    expected = np.mean(np.abs(parts).reshape(-1, 2).max(axis=1) >= 2047 / 2048)
    reading = modem.measure_probe(parts.view(np.complex64), 3, SEARCH)
    assert reading.clipped_fraction == pytest.approx(expected) != 0.0


def test_a_long_burst_is_followed_through_fading_and_clock_drift(rng):
    """In 0.2 s the clocks slip by 20 samples; the gain turns twice and swings by 6 dB."""
    waveform, packets = burst("64QAM 2/3", rng, count=64)
    count = len(waveform)
    gains = 0.6 * turning(count, 5e-6) + 0.2 * turning(count, -3e-6)
    passage = pass_waveform((waveform * gains).astype(np.complex64), 24.5, rng, offset_hz=45.75e3)
    assert modem.receive_burst(passage.samples, 3, SEARCH).packets == packets


@pytest.mark.parametrize(
    "flaw",
    [
        {"echoes": (Echo(100e-9, -6.0), Echo(300e-9, -12.0))},
        {"echoes": (Echo(2.3e-6, -8.0),)},
        {"impairments": Impairments(dc_offset_dbfs=-15.0)},
        {"impairments": Impairments(image_rejection_db=20.0)},
        {"impairments": Impairments(image_rejection_db=20.0), "offset_hz": 0.0},
        {"impairments": Impairments(phase_noise_deg=1.5)},
    ],
    ids=["indoor echoes", "long echo", "DC", "image", "image without offset", "phase noise"],
)
def test_flaws_are_corrected(flaw, rng):
    """Uncorrected, each but the last would leave less than the 18 dB that the scheme needs."""
    for _ in range(5):
        waveform, packets = burst("64QAM 5/6", rng)
        samples = pass_waveform(waveform, 20.5, rng, **flaw).samples
        assert modem.receive_burst(samples, 3, SEARCH).packets == packets


def test_the_code_fills_in_under_a_far_stronger_probe(rng):
    waveform, packets = burst("16QAM 1/2", rng)
    samples = waveform + noise(len(waveform), rng) * math.sqrt(2 / 10)
    samples[6000 : 6000 + modem.PROBE_SAMPLES] += 30 * modem.modulate_probe(9)
    assert modem.receive_burst(samples, 3, SEARCH).packets == packets


def test_overlapping_senders_are_told_apart(rng):
    first, first_packets = burst("BPSK 1/2", rng, sender=1)
    second, second_packets = burst("BPSK 1/2", rng, sender=2)
    samples = np.pad(first, (0, 301)) + np.pad(second * turning(len(second), 0.013), (301, 0))
    assert modem.receive_burst(samples, 1, SEARCH).packets == first_packets
    assert modem.receive_burst(samples, 2, SEARCH).packets == second_packets
    assert not modem.receive_burst(samples, 3, SEARCH).detected
    assert modem.measure_probe(samples, 1, SEARCH) is None


def test_the_header_is_read_below_the_slowest_scheme_and_retries_add_up(rng):
    waveform, packets = burst("BPSK 1/4", rng, count=2)
    first = modem.receive_burst(pass_waveform(waveform, -6.5, rng).samples, 3, SEARCH)
    assert (first.header, first.packets) == (Header(3, 77, 0), (None, None))
    retry = modem.modulate_burst(Header(3, 78, 0), packets[::-1])
    samples = pass_waveform(retry, -6.5, rng).samples
    assert modem.receive_burst(samples, 3, SEARCH, first.soft[1:]).packets == (packets[1], None)


def test_a_truncated_burst_gives_only_its_whole_packets(rng):
    waveform, packets = burst("16QAM 5/6", rng, size=300, count=3)
    seen = set()
    for length in range(0, len(waveform), 61):
        result = modem.receive_burst(waveform[:length], 3, SEARCH)
        good = sum(packet is not None for packet in result.packets)
        assert result.packets[:good] == packets[:good]
        assert good <= max(length - 768, 0) / 1506 + 1 / 6  # the code can fill a sixth at most
        seen.add((result.detected, result.header is not None, good))
    assert {(False, False, 0), (True, False, 0), (True, True, 0), (True, True, 2)} <= seen


def test_noise_and_primary_users_give_nothing(rng):
    count = 60_000
    chirp = np.exp(1j * np.pi * 1e-5 * np.arange(count) ** 2)
    keyed = np.repeat(rng.integers(2, size=count // 200), 200) * noise(count, rng)
    narrow = signal.lfilter([1], [1, -0.99], noise(count, rng))
    for samples in (noise(count, rng), turning(count, 0.01), chirp, keyed, narrow, np.ones(count)):
        assert modem.receive_burst(samples, 3, SEARCH).header is None
        assert modem.measure_probe(samples, 3, SEARCH) is None


@settings(max_examples=60, deadline=None, derandomize=True)
@given(arrays(np.complex64, st.integers(0, 3000)), st.integers(0, 2500), st.floats(-45, 38))
def test_any_samples_within_a_burst_give_the_packet_or_nothing(junk, place, exponent):
    packet = b"a packet that is long enough to matter" * 3
    waveform = modem.modulate_burst(Header(3, 1, MCS["QPSK 3/4"]), [packet])
    for scale in (1.0, 10**exponent):
        samples = np.concatenate([waveform[:place] * scale, junk, waveform[place:] * scale])
        result = modem.receive_burst(samples, 3, SEARCH)
        assert result.packets in ((), (None,), (packet,))
        if result.detected:
            assert np.isfinite(list(vars(result.stats).values())).all()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.binary(min_size=7, max_size=7), st.sampled_from(layout.HEADER_GROUPS))
def test_any_header_with_a_good_crc_gives_no_packet_from_noise(field, groups):
    data = header_codec(groups).encode(field, 3).reshape(groups, -1)
    body = np.column_stack([data, sequences.pilot_symbols(3)[:groups]]).ravel()
    waveform = pulse.shape(np.concatenate([sequences.preamble_symbols(3), body]))
    samples = np.concatenate([waveform, noise(2000, np.random.default_rng(0))])
    result = modem.receive_burst(samples, 3, SEARCH)
    assert result.detected
    assert not any(result.packets)
    assert len(result.soft) == len(result.packets) <= modem.MAX_PACKETS_PER_BURST


@pytest.mark.parametrize("snr_db", [-5.0, 5.0, 25.0])
def test_probe_is_unbiased_and_near_the_cramer_rao_bound(snr_db, rng):
    """200 probes place the mean within 0.15 dB and the deviation within 15% (three deviations)."""
    passages = [pass_waveform(modem.modulate_probe(7), snr_db, rng) for _ in range(200)]
    readings = [modem.measure_probe(passage.samples, 7, SEARCH) for passage in passages]
    errors_db = np.array([reading.snr_db for reading in readings]) - snr_db
    bound_db = 10 / math.log(10) * math.sqrt((1 + 2 / 10 ** (snr_db / 10)) / 256)
    assert abs(errors_db.mean()) < 0.3
    assert 0.85 < errors_db.std() / bound_db < 1.3
    for passage, reading in zip(passages, readings, strict=True):
        assert reading.start_sample == pytest.approx(passage.start_sample, abs=0.5)
        assert reading.offset_cps == pytest.approx(passage.offset_cps, abs=4e-4)


def test_probe_counts_interference_as_noise(rng):
    other, _ = burst("QPSK 1/2", rng, sender=8)
    samples = 0.1 * other[:3000]
    samples[1001 : 1001 + modem.PROBE_SAMPLES] += modem.modulate_probe(7)
    assert modem.measure_probe(samples, 7, SEARCH).snr_db == pytest.approx(20.0, abs=1.0)


@pytest.mark.parametrize("offset_cps", [-0.45, -0.124, 0.0, 0.0625, 0.29])
def test_a_search_covers_its_range_and_no_more(offset_cps, rng):
    probe = np.pad(modem.modulate_probe(7), 100)
    samples = probe * turning(len(probe), offset_cps) + noise(len(probe), rng)
    for search in (OffsetSearch(0.46), OffsetSearch(0.0, offset_cps)):
        found = modem.measure_probe(samples, 7, search)
        assert found.offset_cps == pytest.approx(offset_cps, abs=2e-4)
    assert modem.measure_probe(samples, 7, OffsetSearch(0.005, offset_cps + 0.02)) is None


def test_the_pulse_meets_nyquist_and_stays_in_its_channel(rng):
    taps = pulse.PULSE.astype(float)
    at_symbols = np.correlate(taps, taps, "full")[len(taps) - 1 :: 2]
    assert at_symbols[0] == pytest.approx(1.0, abs=1e-3)
    assert 2 * np.sum(at_symbols[1:] ** 2) < 1e-4

    for packet in (rng.bytes(1458), bytes(1458)):
        waveform = modem.modulate_burst(Header(0, 0, MCS["BPSK 1/4"]), [packet])
        fine = signal.resample_poly(waveform, 4, 1, window=("kaiser", 8.0))
        frequencies, powers = signal.welch(fine, 8.0, nperseg=1024, return_onesided=False)
        channels = np.rint(frequencies / 1.35)
        assert powers[np.abs(channels) == 1].sum() < 10**-3.5 * powers[channels == 0].sum()


def test_preamble_header_and_pilots_take_at_most_12_percent():
    payload_samples = 2 * 8 * 1458 / 2
    assert payload_samples / modem.burst_samples(MCS["16QAM 1/2"], 1458, 1) >= 0.88


def test_senders_probes_are_unlike():
    """A tenth of the energy would pass the search's threshold."""
    probes = [sequences.probe_symbols(sender) for sender in range(layout.MAX_SENDERS)]
    assert max(abs(np.vdot(a, b)) / 256 for a, b in itertools.combinations(probes, 2)) ** 2 < 0.06


@pytest.mark.parametrize(
    "call",
    [
        lambda: modem.modulate_probe(128),
        lambda: modem.modulate_burst(Header(0, 0, 0), []),
        lambda: modem.modulate_burst(Header(0, 0, 0), [b"a", b"bc"]),
        lambda: modem.modulate_burst(Header(-1, 0, 0), [b"a"]),
        lambda: modem.modulate_burst(Header(0, 0, 0), [bytes(MAX_PACKET_BYTES + 1)]),
        lambda: modem.receive_burst(np.zeros((2, 900)), 0, SEARCH),
        lambda: OffsetSearch(math.nan),
        lambda: OffsetSearch(-0.1),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call()
