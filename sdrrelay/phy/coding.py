"""One packet to data symbols and back: CRC, shortening, LDPC, puncturing or repetition, QAM."""

import math
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.phy import constellation, ldpc
from sdrrelay.phy.layout import CRC_BYTES, PacketShape, packet_shape
from sdrrelay.phy.sequences import random_order, scrambler
from sdrrelay.units import Samples

_MAX_KEPT_LLR = 48 * ldpc.LLR_STEPS_PER_NAT
_JUDGED_CODEWORDS = 2  # every codeword spans the whole packet, so two are representative
# A short codeword sometimes decodes beyond Shannon's limit. The margin allowed for that, in bits,
# is this many times the square root of the number of message bits.
_LUCK = 2.0


def _doubt_bits() -> NDArray[np.float32]:
    """The entropy of a bit, by the magnitude of its LLR. The last entry serves all larger ones."""
    nats = np.arange(12 * ldpc.LLR_STEPS_PER_NAT) / ldpc.LLR_STEPS_PER_NAT
    entropy_nats = np.log1p(np.exp(-nats)) + nats / (1 + np.exp(nats))
    return np.asarray(entropy_nats / math.log(2), dtype=np.float32)


_DOUBT_BITS = _doubt_bits()


@dataclass(frozen=True, eq=False)
class SoftPacket:
    """The LLRs of a packet that failed to decode, kept for combining with a retransmission."""

    shape: PacketShape
    llrs: ldpc.Llrs
    """Shape (codewords, codeword bits)."""


@dataclass(frozen=True)
class Decoded:
    """The result of one try: the packet if it was decoded, and otherwise its soft values."""

    packet: bytes | None
    soft: SoftPacket | None
    iterations: int
    """The decoder's iterations, summed over all codewords."""


class PacketCodec:
    """Encodes and decodes packets of one shape."""

    def __init__(self, shape: PacketShape) -> None:
        self.shape = shape
        self._code = ldpc.ldpc_code(shape.codeword_bits, shape.code_rate)
        self.positions = _bit_positions(shape, self._code)
        self._prior = np.zeros((shape.codewords, shape.codeword_bits), dtype=np.int16)
        self._prior[:, shape.message_bits : self._code.message_bits] = ldpc.CERTAIN_LLR

    def encode(self, packet: bytes, sender: int) -> Samples:
        shape = self.shape
        checked = packet + zlib.crc32(packet).to_bytes(CRC_BYTES, "little")
        count = shape.codewords * shape.message_bits
        message = np.unpackbits(np.frombuffer(checked, dtype=np.uint8), count=count)
        codewords = ldpc.encode(self._code, message.reshape(shape.codewords, -1))
        symbols = np.empty(shape.symbols, dtype=np.complex64)
        constellation.map_bits(codewords, self.positions, scrambler(sender, len(symbols)), symbols)
        return symbols

    def decode(
        self,
        symbols: Samples,
        snr_levels: NDArray[np.int8],
        sender: int,
        earlier: SoftPacket | None = None,
        *,
        insist: bool = False,
    ) -> Decoded:
        """Decode symbols at unit gain. If that fails, combine them with an `earlier` try.

        The new symbols are tried alone first, so that LLRs which belong to another packet cannot
        spoil a good reception. The earlier try may have used any scheme with the same code rate.
        The decoder is skipped if the LLRs hold too little information. Set `insist` to run it
        anyway, when `snr_levels` is known to understate the SNR.
        """
        if not len(symbols) == len(snr_levels) == self.shape.symbols:
            raise ValueError(f"the packet has {self.shape.symbols} symbols, not {len(symbols)}")
        llrs = self._prior.copy()
        mask = scrambler(sender, len(symbols))
        constellation.add_llrs(symbols, snr_levels, self.positions, mask, llrs)
        packet, iterations = self._unpack(llrs, insist)
        if packet is None and earlier is not None and self._shares_codewords(earlier.shape):
            _add_up(llrs.reshape(-1), earlier.llrs.reshape(-1), self._prior.reshape(-1))
            packet, more = self._unpack(llrs, insist)
            iterations += more
        return Decoded(packet, SoftPacket(self.shape, llrs) if packet is None else None, iterations)

    def _shares_codewords(self, other: PacketShape) -> bool:
        shape = self.shape
        return (other.packet_bytes, other.code_rate) == (shape.packet_bytes, shape.code_rate)

    def _may_decode(self, llrs: ldpc.Llrs) -> bool:
        """Apply Shannon's limit: the entropy of the received bits must not exceed the parity."""
        judged, code = llrs[:_JUDGED_CODEWORDS], self._code
        parity_bits = len(judged) * (code.length - code.message_bits)
        luck_bits = _LUCK * math.sqrt(len(judged) * self.shape.message_bits)
        return _doubt(judged.reshape(-1), _DOUBT_BITS) < parity_bits + luck_bits

    def _unpack(self, llrs: ldpc.Llrs, insist: bool) -> tuple[bytes | None, int]:
        if not (insist or self._may_decode(llrs)):
            return None, 0
        bits, iterations = ldpc.decode(self._code, llrs, self.shape.message_bits)
        if bits is None:
            return None, iterations
        size = self.shape.packet_bytes
        checked = np.packbits(bits).tobytes()
        packet, crc = checked[:size], int.from_bytes(checked[size : size + CRC_BYTES], "little")
        return (packet if zlib.crc32(packet) == crc else None), iterations


@kernel
def _add_up(llrs: Any, earlier: Any, prior: Any) -> None:
    for k in range(len(llrs)):
        llrs[k] = min(max(llrs[k] + earlier[k], -_MAX_KEPT_LLR), _MAX_KEPT_LLR) + prior[k]


@kernel
def _doubt(llrs: Any, table: Any) -> float:
    total = np.float32(0.0)
    for k in range(len(llrs)):
        total += table[np.uint64(min(abs(llrs[k]), len(table) - 1))]
    return float(total)


@lru_cache(maxsize=512)
def packet_codec(mcs: int, packet_bytes: int) -> PacketCodec:
    return PacketCodec(packet_shape(mcs, packet_bytes))


def _bit_positions(shape: PacketShape, code: ldpc.LdpcCode) -> NDArray[np.uint32]:
    """The interleaver: for each bit on the air, its index in the concatenated codewords.

    The shape is (bits per axis, 2 × symbols), since each symbol has an I and a Q axis.

    Every codeword is spread over the whole packet, so that a burst of interference costs each
    codeword a few bits and does not wipe out one of them.
    """
    room = 2 * shape.symbols * shape.bits_per_axis
    parity = np.arange(code.message_bits, code.length).reshape(-1, code.circulant)
    # Only alternate parity columns are punctured, so no check has more than one punctured bit.
    spare = parity[1::2].T.reshape(-1)
    by_worth = np.concatenate([np.arange(shape.message_bits), parity[::2].reshape(-1), spare])
    flat = (by_worth[:, None] + code.length * np.arange(shape.codewords)).reshape(-1)[:room]
    per_word = len(flat) // shape.codewords
    whole = per_word * shape.codewords
    shuffled = flat[:whole].reshape(per_word, -1)[random_order("interleaver", per_word)]
    sent = np.resize(np.concatenate([shuffled.reshape(-1), flat[whole:]]), room)
    if shape.bits_per_axis > 1:
        # A symbol's most reliable bits carry information bits that are in few checks, and its least
        # reliable bits carry the parity bits that are in two. Of the six ways to order the three
        # classes of bit, this one decodes best.
        checks = np.bincount(code.columns)[sent % code.length // code.circulant]
        sent = sent[np.argsort((checks > 4) + 2 * (checks == 2), kind="stable")]
    planes = sent.reshape(shape.bits_per_axis, 2, shape.symbols)
    return np.ascontiguousarray(planes.transpose(0, 2, 1), np.uint32).reshape(len(planes), -1)
