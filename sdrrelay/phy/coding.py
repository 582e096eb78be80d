"""One packet to data symbols and back: CRC, shortening, LDPC, puncturing or repetition, QAM."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sdrrelay.phy import constellation, ldpc
from sdrrelay.phy.layout import CRC_BYTES, PacketShape, packet_shape
from sdrrelay.phy.sequences import random_order, scrambler
from sdrrelay.units import Samples

_MAX_KEPT_LLR = 48 * ldpc.LLR_STEPS_PER_NAT


@dataclass(frozen=True, eq=False)
class SoftPacket:
    """All that the receiver has heard of a packet that it cannot decode yet."""

    shape: PacketShape
    llrs: ldpc.Llrs
    """Shape (codewords, codeword bits)."""


@dataclass(frozen=True)
class Decoded:
    """Either the packet or the soft packet is set."""

    packet: bytes | None
    soft: SoftPacket | None
    iterations: int
    """Of the decoder, over all codewords."""


class PacketCodec:
    """Encodes and decodes packets of one shape."""

    def __init__(self, shape: PacketShape) -> None:
        self.shape = shape
        self._code = ldpc.ldpc_code(shape.codeword_bits, shape.code_rate)
        self._positions = _bit_positions(shape, self._code)
        self._prior = np.zeros((shape.codewords, shape.codeword_bits), dtype=np.int16)
        self._prior[:, shape.message_bits : self._code.message_bits] = ldpc.CERTAIN_LLR

    def encode(self, packet: bytes, sender: int) -> Samples:
        shape = self.shape
        checked = packet + zlib.crc32(packet).to_bytes(CRC_BYTES, "little")
        count = shape.codewords * shape.message_bits
        message = np.unpackbits(np.frombuffer(checked, dtype=np.uint8), count=count)
        codewords = ldpc.encode(self._code, message.reshape(shape.codewords, -1))
        symbols = np.empty(shape.symbols, dtype=np.complex64)
        constellation.map_bits(codewords, self._positions, scrambler(sender, len(symbols)), symbols)
        return symbols

    def decode(
        self,
        symbols: Samples,
        snr_levels: NDArray[np.int8],
        sender: int,
        earlier: SoftPacket | None = None,
    ) -> Decoded:
        """Decode symbols at unit gain, alone and then together with an earlier try.

        Alone comes first, so that soft bits of some other packet can never cost a good one.
        """
        if not len(symbols) == len(snr_levels) == self.shape.symbols:
            raise ValueError(f"the packet has {self.shape.symbols} symbols, not {len(symbols)}")
        llrs = self._prior.copy()
        mask = scrambler(sender, len(symbols))
        constellation.add_llrs(symbols, snr_levels, self._positions, mask, llrs)
        packet, iterations = self._unpack(llrs)
        if packet is None and earlier is not None and earlier.shape == self.shape:
            llrs = np.clip(llrs + earlier.llrs, -_MAX_KEPT_LLR, _MAX_KEPT_LLR) + self._prior
            packet, more = self._unpack(llrs)
            iterations += more
        return Decoded(packet, SoftPacket(self.shape, llrs) if packet is None else None, iterations)

    def _unpack(self, llrs: ldpc.Llrs) -> tuple[bytes | None, int]:
        bits, iterations = ldpc.decode(self._code, llrs, self.shape.message_bits)
        if bits is None:
            return None, iterations
        size = self.shape.packet_bytes
        checked = np.packbits(bits).tobytes()
        packet, crc = checked[:size], int.from_bytes(checked[size : size + CRC_BYTES], "little")
        return (packet if zlib.crc32(packet) == crc else None), iterations


@lru_cache(maxsize=64)
def packet_codec(mcs: int, packet_bytes: int) -> PacketCodec:
    return PacketCodec(packet_shape(mcs, packet_bytes))


def _bit_positions(shape: PacketShape, code: ldpc.LdpcCode) -> NDArray[np.uint32]:
    """Which bit of the flat codewords each bit of each axis carries; shape (bits per axis, axes).

    Every codeword is spread over the whole packet, so that a burst of interference costs each a
    few bits rather than one all of them.
    """
    room = 2 * shape.symbols * shape.bits_per_axis
    parity = np.arange(code.message_bits, code.length).reshape(-1, code.circulant)
    # Puncturing takes from every other parity column, which leaves each check one unknown at most.
    spare = parity[1::2].T.reshape(-1)
    by_worth = np.concatenate([np.arange(shape.message_bits), parity[::2].reshape(-1), spare])
    flat = (by_worth[:, None] + code.length * np.arange(shape.codewords)).reshape(-1)[:room]
    per_word = len(flat) // shape.codewords
    whole = per_word * shape.codewords
    shuffled = flat[:whole].reshape(per_word, -1)[random_order("interleaver", per_word)]
    sent = np.resize(np.concatenate([shuffled.reshape(-1), flat[whole:]]), room)
    if shape.bits_per_axis > 1:
        # The surest bits of a symbol go to information bits with few checks, and the weakest to
        # the parity bits with two. Of the six possible orders this one decodes best.
        checks = np.bincount(code.columns)[sent % code.length // code.circulant]
        sent = sent[np.argsort((checks > 4) + 2 * (checks == 2), kind="stable")]
    planes = sent.reshape(shape.bits_per_axis, 2, shape.symbols)
    return np.ascontiguousarray(planes.transpose(0, 2, 1), np.uint32).reshape(len(planes), -1)
