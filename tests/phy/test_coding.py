"""The codes, the constellations and the packet codec, without synchronisation."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from sdrrelay.errors import InputError
from sdrrelay.phy import constellation, header, layout, ldpc
from sdrrelay.phy.coding import packet_codec
from sdrrelay.phy.ldpc_matrices import BASE_MATRICES
from sdrrelay.phy.mcs import LADDER

MCS = {scheme.name: scheme.index for scheme in LADDER}


def parity_checks(length, rate):
    size = length // 24
    blocks = [
        [
            np.zeros((size, size)) if entry == "-" else np.roll(np.eye(size), int(entry), axis=1)
            for entry in line.split()
        ]
        for line in BASE_MATRICES[length, rate].strip().splitlines()
    ]
    return np.block(blocks).astype(np.float32)


def heard(codec, packet, snr_db, rng):
    symbols = codec.encode(packet, 1)
    noise = rng.standard_normal(2 * len(symbols), dtype=np.float32).view(np.complex64)
    snr = 10 ** (snr_db / 10)
    levels = constellation.snr_levels(np.array([snr]), len(symbols))
    return symbols + noise * np.float32((2 * snr) ** -0.5), levels, 1


@pytest.mark.parametrize(("length", "rate"), BASE_MATRICES)
def test_codewords_satisfy_the_expanded_matrix_and_survive_errors(length, rate):
    rng = np.random.default_rng(1)
    code = ldpc.ldpc_code(length, Fraction(rate))
    messages = rng.integers(2, size=(3, code.message_bits), dtype=np.uint8)
    words = ldpc.encode(code, messages)
    assert not (parity_checks(length, rate) @ words.T % 2).any()
    assert (words[:, : code.message_bits] == messages).all()

    llrs = (160 - 320 * words.astype(np.int16)).astype(np.int16)
    assert ldpc.decode(code, llrs, code.message_bits)[1] == 0
    llrs[:, rng.choice(length, length // 200, replace=False)] *= -1
    bits, iterations = ldpc.decode(code, llrs, code.message_bits)
    assert (bits == messages.ravel()).all()
    assert iterations >= 3


@pytest.mark.parametrize(
    ("name", "published_db"),
    [("BPSK 1/2", -0.7), ("QPSK 3/4", 4.8), ("16QAM 1/2", 7.9), ("64QAM 5/6", 18.0)],
)
def test_the_published_802_11_thresholds_are_met(name, published_db):
    """10% errors at the SNR of ns-3's tables would give over 12 in 60 with probability 0.6%."""
    rng = np.random.default_rng(2)
    codec, packet = packet_codec(MCS[name], 1458), rng.bytes(1458)
    results = [codec.decode(*heard(codec, packet, published_db, rng)) for _ in range(60)]
    assert sum(result.packet != packet for result in results) <= 12


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_axes_are_gray_mapped_at_unit_power(bits):
    levels = constellation.axis_levels(bits)
    order = np.argsort(levels).tolist()
    assert all((a ^ b).bit_count() == 1 for a, b in itertools.pairwise(order))
    assert np.ptp(np.diff(levels[order])) < 1e-6
    assert 2 * np.mean(levels**2) == pytest.approx(1.0)


@pytest.mark.parametrize(("bits", "snr_db"), [(1, -4.0), (2, 7.0), (3, 15.0), (4, 21.0)])
def test_llrs_match_the_sum_over_all_points(bits, snr_db):
    rng = np.random.default_rng(3)
    axes = rng.uniform(-1.1, 1.1, 400).astype(np.float32)
    snr = 10 ** (snr_db / 10)
    logs = -snr * (axes[:, None] - constellation.axis_levels(bits)) ** 2
    ones = np.arange(1 << bits) >> np.arange(bits)[:, None] & 1
    exact = np.array([logsumexp(logs[:, r == 0], 1) - logsumexp(logs[:, r == 1], 1) for r in ones])

    llrs = np.zeros((bits, len(axes)), dtype=np.int16)
    positions = np.arange(llrs.size, dtype=np.uint32).reshape(llrs.shape)
    levels = constellation.snr_levels(np.array([snr]), 200)
    constellation.add_llrs(
        axes.view(np.complex64), levels, positions, np.zeros(400, np.uint8), llrs
    )
    expected = np.clip(exact, -16, 16)
    np.testing.assert_allclose(llrs / ldpc.LLR_STEPS_PER_NAT, expected, rtol=0.03, atol=0.15)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(LADDER), st.integers(1, 300) | st.integers(1, layout.MAX_PACKET_BYTES))
def test_any_size_round_trips(scheme, size):
    rng = np.random.default_rng(size)
    codec, packet = packet_codec(scheme.index, size), rng.bytes(size)
    assert codec.decode(*heard(codec, packet, 30.0, rng)).packet == packet


def test_no_size_wastes_air():
    for scheme in LADDER:
        for size in [*range(30, 420), *range(420, layout.MAX_PACKET_BYTES, 97)]:
            ideal = 8 * (size + layout.CRC_BYTES) / scheme.bits_per_symbol
            assert layout.packet_shape(scheme.index, size).symbols < ideal + 1


@pytest.mark.parametrize(("mcs", "size", "count"), [(-1, 9, 1), (17, 9, 1), (0, 0, 1), (0, 9, 257)])
def test_impossible_bursts_are_refused(mcs, size, count):
    with pytest.raises(InputError, match="must"):
        layout.burst_samples(mcs, size, count)


def test_two_hopeless_tries_decode_together_and_a_wrong_one_does_no_harm():
    rng = np.random.default_rng(4)
    codec, packet = packet_codec(MCS["QPSK 1/2"], 1458), rng.bytes(1458)
    first = codec.decode(*heard(codec, packet, -0.5, rng))  # Shannon's limit is 0 dB
    assert first.packet is None
    assert codec.decode(*heard(codec, packet, -0.5, rng), first.soft).packet == packet

    other = rng.bytes(1458)
    assert codec.decode(*heard(codec, other, 2.5, rng), first.soft).packet == other
    smaller = packet_codec(MCS["QPSK 1/2"], 700)
    assert smaller.decode(*heard(smaller, packet[:700], -0.5, rng), first.soft).packet is None


def test_erased_symbols_are_not_a_packet_of_zeros():
    codec = packet_codec(4, 20)
    levels = constellation.snr_levels(np.zeros(1), codec.shape.symbols)
    assert codec.decode(codec.encode(bytes(20), 0), levels, 0).packet is None


@given(
    st.integers(0, 1 << 40),
    st.integers(0, len(LADDER) - 1),
    st.integers(1, layout.MAX_PACKET_BYTES),
    st.integers(1, layout.MAX_PACKETS_PER_BURST),
)
def test_headers_round_trip(frame, mcs, size, count):
    field = header.pack(header.Contents(header.Header(5, frame, mcs), size, count))
    expected = header.Header(5, frame % header.FRAME_MODULUS, mcs)
    assert header.unpack(field, 5) == header.Contents(expected, size, count)


@given(st.integers(0, 1 << 40), st.integers(0, len(LADDER) - 1), st.integers(0, 255))
def test_a_parts_header_round_trips_if_the_burst_has_that_part(frame, mcs, part):
    sent = header.Contents(header.Header(5, frame, mcs), 8192, 200, part)
    contents = header.unpack(header.pack(sent), 5)
    if part >= len(layout.part_slots(mcs, 8192, 200)):
        assert contents is None
    else:
        assert contents == replace(sent, header=header.Header(5, frame % 2**17, mcs))
        assert contents.header.is_of(frame) and not contents.header.is_of(frame + 1)


@given(st.binary(min_size=7, max_size=7) | st.binary(max_size=12))
def test_any_bytes_are_a_possible_burst_or_no_header(field):
    contents = header.unpack(field, 0)
    if contents is None:
        assert len(field) != 7 or int.from_bytes(field, "big") >> 21 & 31 >= len(LADDER)
    else:
        assert header.pack(contents) == field
        assert layout.burst_samples(contents.header.mcs, contents.packet_bytes, 1) > 0
