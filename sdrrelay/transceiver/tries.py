"""Matches decoded packets with the announced ones, and keeps the soft values of failed packets."""

from typing import NamedTuple

from sdrrelay.phy.modem import Reception, SoftPacket
from sdrrelay.transceiver.base import SEQUENCE_BYTES, BurstContent, Failure, Packet
from sdrrelay.transceiver.soft_store import SoftStore


class EarlierTry(NamedTuple):
    soft: SoftPacket  # the sum of this try and all before it
    place: tuple[int, int]  # its frame and slot


class Tries:
    def __init__(self) -> None:
        self._store: SoftStore[EarlierTry] = SoftStore()

    def earlier(self, burst: BurstContent) -> list[EarlierTry | None]:
        """For each packet of the burst, the stored try that it can be combined with, if any."""
        return [self._store.get(sequence, burst.mcs) for sequence in burst.sequences]

    def settle(
        self, frame: int, burst: BurstContent, reception: Reception
    ) -> tuple[list[Packet | None], Failure | None]:
        """Return the decoded packets and any failure. Store the other packets' soft values."""
        packets: list[Packet | None] = [None] * len(burst.sequences)
        is_expected = reception.header is not None and reception.header.is_of(frame)
        if not is_expected or len(reception.packets) != len(packets):
            return packets, Failure.HEADER if reception.detected else Failure.NOT_FOUND
        for slot, before in enumerate(self.earlier(burst)):
            sequence, block = burst.sequences[slot], reception.packets[slot]
            soft = reception.soft[slot]
            if block is not None:
                self._store.forget(sequence)
                if int.from_bytes(block[:SEQUENCE_BYTES]) == sequence % 2**32:
                    packets[slot] = Packet(sequence, block[SEQUENCE_BYTES:])
            elif soft is not None and (before is None or soft is not before.soft):
                self._store.keep(sequence, burst.mcs, soft.shape, EarlierTry(soft, (frame, slot)))
        return packets, Failure.PAYLOAD if None in packets else None
