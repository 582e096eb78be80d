"""The pseudo-random sequences that both ends know.

They come from SHAKE-128 of a label, so they are the same on every machine and in every version
of numpy, and those of two senders are unrelated.
"""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.phy.layout import KNOWN_SYMBOLS, MAX_SENDERS
from sdrrelay.units import Samples

PILOT_PERIOD = 1024


def random_bytes(label: str, count: int) -> NDArray[np.uint8]:
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(count), dtype=np.uint8).copy()


def random_order(label: str, count: int) -> NDArray[np.intp]:
    """A permutation of `range(count)`."""
    return np.argsort(random_bytes(label, 4 * count).view("<u4"), kind="stable")


@lru_cache(maxsize=3 * MAX_SENDERS)
def _qpsk(purpose: str, sender: int, count: int) -> Samples:
    if not 0 <= sender < MAX_SENDERS:
        raise InputError(f"sender must be from 0 to {MAX_SENDERS - 1}, not {sender}")
    signs = 1.0 - 2.0 * (random_bytes(f"{purpose} {sender}", 2 * count) & 1)
    return np.asarray(signs * np.sqrt(0.5), dtype=np.float32).view(np.complex64)


def probe_symbols(sender: int) -> Samples:
    return _qpsk("probe", sender, KNOWN_SYMBOLS)


def preamble_symbols(sender: int) -> Samples:
    return _qpsk("preamble", sender, KNOWN_SYMBOLS)


def pilot_symbols(sender: int) -> Samples:
    """One period of the pilots."""
    return _qpsk("pilots", sender, PILOT_PERIOD)


@lru_cache(maxsize=256)
def scrambler(sender: int, symbols: int) -> NDArray[np.uint8]:
    """A byte for each axis of each symbol, whose low bits invert that axis's coded bits."""
    return random_bytes(f"scrambler {sender}", 2 * symbols)
