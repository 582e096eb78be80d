"""The soft-combining buffer: soft values of undecoded packets, kept for their retransmissions."""

from collections import OrderedDict
from typing import Generic, TypeVar

from sdrrelay.phy.layout import PacketShape
from sdrrelay.phy.mcs import LADDER

MOST_BYTES = 48 * 2**20
"""The buffer's size at each node: about a thousand packets of 1458 bytes. Zero turns it off."""

# a limit for tiny packets, whose bookkeeping takes more memory than their soft values
_MOST_ENTRIES = 8192
# Fractions are slow to hash, so a code rate is identified by the first MCS that has it.
_RATES = [scheme.code_rate for scheme in LADDER]
_CODE_OF_MCS = [_RATES.index(rate) for rate in _RATES]
_CODES = sorted(set(_CODE_OF_MCS))

_Values = TypeVar("_Values")


class SoftStore(Generic[_Values]):
    """Soft values by sequence number and code rate, from any sender. The oldest are evicted first.

    MCSs with the same code rate send the same codewords, so their soft values add up. A try at
    another code rate gets an entry of its own.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[tuple[int, int], tuple[_Values, int]] = OrderedDict()
        self._bytes = 0

    def get(self, sequence: int, mcs: int) -> _Values | None:
        entry = self._entries.get((sequence, _CODE_OF_MCS[mcs]))
        return None if entry is None else entry[0]

    def keep(self, sequence: int, mcs: int, shape: PacketShape, values: _Values) -> None:
        """Store `values` in place of any at the same code rate. `shape` gives their size."""
        key = (sequence, _CODE_OF_MCS[mcs])
        self._drop(key)
        self._entries[key] = (values, shape.soft_bytes)
        self._bytes += shape.soft_bytes
        while self._bytes > MOST_BYTES or len(self._entries) > _MOST_ENTRIES:
            self._drop(next(iter(self._entries)))

    def forget(self, sequence: int) -> None:
        if self._entries:
            for code in _CODES:
                self._drop((sequence, code))

    def _drop(self, key: tuple[int, int]) -> None:
        if (entry := self._entries.pop(key, None)) is not None:
            self._bytes -= entry[1]
