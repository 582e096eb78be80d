"""The modulation and coding schemes (MCS), ordered by rate in `LADDER`."""

import math
from dataclasses import dataclass
from fractions import Fraction

SAMPLES_PER_SYMBOL = 2


@dataclass(frozen=True)
class Mcs:
    """One modulation and coding scheme."""

    index: int
    name: str
    bits_per_symbol: float
    """Information bits in a data symbol."""
    bits_per_axis: int
    """Coded bits on each of I and Q. BPSK puts the same bit on both."""
    code_rate: Fraction
    """Rate of the LDPC code. Schemes below 1 bit per symbol repeat bits of the rate-1/2 code."""

    @property
    def faint_snr(self) -> float:
        """A tenth of the Shannon SNR. Decoding would need over a dozen tries at this SNR."""
        return 0.1 * (math.pow(2.0, self.bits_per_symbol) - 1.0)


_MODULATION_BITS = {"BPSK": 1, "QPSK": 2, "16QAM": 4, "64QAM": 6, "256QAM": 8}
_NAMES = (
    *("BPSK 1/4", "QPSK 1/6", "BPSK 1/2", "QPSK 1/3"),
    *("QPSK 1/2", "QPSK 2/3", "QPSK 3/4", "QPSK 5/6"),
    *("16QAM 1/2", "16QAM 2/3", "16QAM 3/4", "16QAM 5/6"),
    *("64QAM 2/3", "64QAM 3/4", "64QAM 5/6"),
    *("256QAM 2/3", "256QAM 3/4"),
)


def _from_name(index: int, name: str) -> Mcs:
    modulation, rate_text = name.split()
    bits, rate = _MODULATION_BITS[modulation], Fraction(rate_text)
    return Mcs(index, name, float(bits * rate), (bits + 1) // 2, max(rate, Fraction(1, 2)))


LADDER: tuple[Mcs, ...] = tuple(_from_name(index, name) for index, name in enumerate(_NAMES))
"""Slowest first; `LADDER[k].index == k`."""
