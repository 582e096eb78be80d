"""Predicts the effect of fading and soft combining on a packet, without simulating samples.

This is the MMIB (mean mutual information per bit) link abstraction, with the modem's error tables
as its reference curves. It follows a sample of the packet's coded bits through the modem's own
interleaver. Each bit is given the SNR of the BPSK channel that carries the same mutual information
as the bit's position in its QAM symbol does at that moment. These SNRs add up over retransmissions,
as LLRs do. The model assumes that decoding depends only on the bits' mean mutual information, so a
packet behaves as it would at the constant SNR that gives the same mean.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.phy.coding import packet_codec
from sdrrelay.phy.constellation import axis_levels
from sdrrelay.units import Floats

BitSnrs = NDArray[np.float32]
"""The equivalent BPSK SNR that each sampled bit has accumulated over all tries."""

_SAMPLED_BITS = 251  # a prime, so that the sampled bits do not line up with the code's columns
_LOW_DB, _STEP_DB = -30.0, 0.25
_GRID_DB = np.arange(_LOW_DB, 40.0, _STEP_DB)
_SURE_SNR = 8.0  # above this SNR, a bit's mutual information is within 0.0002 of 1
_ROOT_STEPS = 512


def plane_information(bits_per_axis: int, snrs: Floats) -> Floats:
    """The mutual information of each bit of an axis at each Es/N0; shape (bits, SNRs).

    >>> plane_information(1, np.array([1.044])).round(3)  # the known limit of rate-1/2 QPSK
    array([[0.5]])
    """
    levels = axis_levels(bits_per_axis).astype(np.float64)
    nodes, weights = np.polynomial.hermite.hermgauss(24)
    gaps = np.sqrt(snrs)[:, None, None, None] * (levels[:, None, None] - levels)
    likelihoods = np.exp(-((gaps + nodes[:, None]) ** 2))  # SNR, level sent, noise, level tried
    labels = np.arange(len(levels))
    doubts = []
    for bit in range(bits_per_axis):
        agrees = (labels[:, None, None] ^ labels) >> bit & 1 == 0
        surprise = np.log2(likelihoods.sum(axis=-1) / (likelihoods * agrees).sum(axis=-1))
        doubts.append(surprise.mean(axis=1) @ weights / math.sqrt(math.pi))
    return np.asarray(1.0 - np.array(doubts))


@cache
def _bpsk() -> tuple[Floats, Floats]:
    """A grid of BPSK SNRs, evenly spaced in amplitude, and the mutual information at each."""
    snrs = _SURE_SNR * np.linspace(0.0, 1.0, _ROOT_STEPS + 1) ** 2
    return snrs, plane_information(1, 2 * snrs)[0]


@cache
def _plane_snrs(bits_per_axis: int) -> Floats:
    snrs, information = _bpsk()
    planes = plane_information(bits_per_axis, 10 ** (_GRID_DB / 10))
    return np.asarray(np.interp(planes, information, snrs))


class PacketModel:
    """Packets of one scheme and size, whose SNR is given in `slices` equal stretches of time."""

    def __init__(self, mcs: int, packet_bytes: int, slices: int) -> None:
        codec = packet_codec(mcs, packet_bytes)
        shape, positions = codec.shape, codec.positions
        flat = np.arange(shape.codewords * shape.codeword_bits)
        within = flat % shape.codeword_bits
        is_parity = within >= int(shape.code_rate * shape.codeword_bits)
        unknown = flat[(within < shape.message_bits) | is_parity]
        sampled = unknown[np.linspace(0, len(unknown) - 1, _SAMPLED_BITS).astype(np.intp)]
        planes, axes = np.nonzero(np.isin(positions, sampled))
        bits = np.searchsorted(sampled, positions[planes, axes])
        self._copies = np.column_stack([bits, planes, axes * slices // positions.shape[1]])
        self._tables = (_plane_snrs(shape.bits_per_axis), _bpsk()[1])
        steady = [
            _collect(np.full(slices, snr), self.unheard(), self._copies, *self._tables)
            for snr in 10 ** (_GRID_DB / 10)
        ]
        self._steady, first = np.unique(steady, return_index=True)
        self._steady_db = _GRID_DB[first]

    @staticmethod
    def unheard() -> BitSnrs:
        return np.zeros(_SAMPLED_BITS, dtype=np.float32)

    def add_try(self, snrs: Floats, bit_snrs: BitSnrs) -> float:
        """Add a try with these linear SNRs to `bit_snrs`. Returns the equivalent steady SNR in dB.

        Earlier tries may have used any scheme with the same code rate.
        """
        information = _collect(snrs, bit_snrs, self._copies, *self._tables)
        return _interpolate(information, self._steady, self._steady_db)


@lru_cache(maxsize=512)
def packet_model(mcs: int, packet_bytes: int, slices: int) -> PacketModel:
    return PacketModel(mcs, packet_bytes, slices)


@kernel
def _collect(snrs: Any, bit_snrs: Any, copies: Any, plane_snrs: Any, information: Any) -> float:
    """Add one try to `bit_snrs`, and return the bits' mean mutual information.

    Each row of `copies` gives a sampled bit, its position within the axis, and its time slice.
    """
    gains = np.empty((len(plane_snrs), len(snrs)))
    for k in range(len(snrs)):
        place = (10 * math.log10(snrs[k] + 1e-9) - _LOW_DB) / _STEP_DB
        place = min(max(place, 0.0), plane_snrs.shape[1] - 1.001)
        for plane in range(len(plane_snrs)):
            low, high = plane_snrs[plane, int(place)], plane_snrs[plane, int(place) + 1]
            gains[plane, k] = low + (place - int(place)) * (high - low)
    for k in range(len(copies)):
        bit_snrs[copies[k, 0]] += gains[copies[k, 1], copies[k, 2]]
    total = 0.0
    for snr in bit_snrs:
        place = _ROOT_STEPS * math.sqrt(min(snr / _SURE_SNR, 0.9999))
        low, high = information[int(place)], information[int(place) + 1]
        total += low + (place - int(place)) * (high - low)
    return total / len(bit_snrs)


@kernel
def _interpolate(value: float, xs: Any, ys: Any) -> float:
    """As `np.interp`, at a fraction of its cost for one value."""
    below, k = 0, len(xs) - 1  # bisect for the two points on either side, or the outermost two
    while k - below > 1:
        middle = (below + k) // 2
        if xs[middle] < value:
            below = middle
        else:
            k = middle
    share = min(max((value - xs[k - 1]) / (xs[k] - xs[k - 1]), 0.0), 1.0)
    return float(ys[k - 1] + share * (ys[k] - ys[k - 1]))
