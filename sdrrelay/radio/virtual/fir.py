"""The chip's programmable filter, as far as it sets the rates and the transmitted level."""

import math
import re
from dataclasses import dataclass

from sdrrelay.radio.virtual.protocol import Refusal

_UNIT_TAP = 32768
_HEADER = re.compile(r"(RX|TX) [123] GAIN (-12|-6|0|6) (?:DEC|INT) ([124])")
_TAPS = re.compile(r"(-?[0-9]{1,5})(?:, ?-?[0-9]{1,5})?")  # the transmitter's comes first
_IGNORED = ("#", "RTX", "RRX", "BWTX", "BWRX")  # comments, clock chains and bandwidths


@dataclass(frozen=True)
class Fir:
    tap_count: int
    factor: int  # of decimation and interpolation alike
    tx_gain: float  # of the amplitude, in the passband


def parse_fir(text: str) -> Fir:
    """Parse `filter_fir_config`: a header line for each direction, then 16 to 128 taps.

    The number of taps must be a multiple of 16. Interpolation puts zeros between the samples, so
    for unit gain the taps must sum to the interpolation factor.

    >>> parse_fir("RX 3 GAIN -6 DEC 4\\nTX 3 GAIN 0 INT 4\\n" + "4096,4096\\n" * 16)
    Fir(tap_count=16, factor=4, tx_gain=0.5)
    """
    gains_db, factors, taps = {}, set(), []
    for line in map(str.strip, text.split("\n")):
        if header := _HEADER.fullmatch(line):
            gains_db[header[1]] = int(header[2])
            factors.add(int(header[3]))
        elif tap := _TAPS.fullmatch(line):
            taps.append(int(tap[1]))
        elif line and not line.startswith(_IGNORED):
            raise Refusal
    if len(gains_db) != 2 or len(factors) != 1 or len(taps) not in range(16, 129, 16):
        raise Refusal
    factor = factors.pop()
    # each 6 dB is one bit
    gain = math.ldexp(abs(sum(taps)) / _UNIT_TAP / factor, gains_db["TX"] // 6)
    return Fir(tap_count=len(taps), factor=factor, tx_gain=gain)
