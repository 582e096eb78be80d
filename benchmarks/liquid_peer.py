"""liquid-dsp's `flexframe` modem through ctypes, as the peer that ours is timed against."""

import ctypes
import ctypes.util
import functools

import numpy as np

from sdrrelay.units import Samples

SCHEMES = {"QPSK": ("qpsk", 1.0), "16QAM": ("qam16", 2.0), "64QAM": ("qam64", 3.0)}
"""liquid's name for each modulation, and its bits per symbol with the Golay code."""


class _Properties(ctypes.Structure):
    _fields_ = [(name, ctypes.c_uint) for name in ("check", "fec0", "fec1", "mod_scheme")]


class _Counts(ctypes.Structure):
    _fields_ = [
        ("frames", ctypes.c_uint),
        ("headers", ctypes.c_uint),
        ("payloads", ctypes.c_uint),
        ("bytes", ctypes.c_ulong),
    ]


@functools.cache
def load_liquid() -> ctypes.CDLL:
    path = ctypes.util.find_library("liquid")
    if path is None:
        raise SystemExit("liquid-dsp is not installed. On Debian: apt install libliquid-dev")
    library = ctypes.CDLL(path)
    library.flexframegen_create.restype = ctypes.c_void_p
    library.flexframesync_create.restype = ctypes.c_void_p
    library.flexframesync_get_framedatastats.restype = _Counts
    library.liquid_libversion.restype = ctypes.c_char_p
    return library


class Flexframe:
    """A generator and a synchroniser: Golay(24,12), CRC-32, two samples per symbol."""

    def __init__(self, modulation: str) -> None:
        library = self._library = load_liquid()
        properties = _Properties(
            library.liquid_getopt_str2crc(b"crc32"),
            library.liquid_getopt_str2fec(b"g2412"),
            library.liquid_getopt_str2fec(b"none"),
            library.liquid_getopt_str2mod(SCHEMES[modulation][0].encode()),
        )
        self._generator = ctypes.c_void_p(library.flexframegen_create(ctypes.byref(properties)))
        self._synchroniser = ctypes.c_void_p(library.flexframesync_create(None, None))

    def capture(self, packet: bytes, snr_db: float, rng: np.random.Generator) -> Samples:
        """One frame and 400 more samples, in white noise and with no other impairment."""
        self._library.flexframegen_assemble(self._generator, None, packet, len(packet))
        frame = np.zeros(self._library.flexframegen_getframelen(self._generator), np.complex64)
        self._library.flexframegen_write_samples(self._generator, _pointer(frame), len(frame))
        self._library.flexframegen_reset(self._generator)
        padded = np.pad(frame / np.sqrt(np.mean(np.abs(frame) ** 2)), 200)
        noise = rng.standard_normal(2 * len(padded), dtype=np.float32).view(np.complex64)
        return (padded + noise * 10 ** (-snr_db / 20)).astype(np.complex64)

    def receive(self, samples: Samples) -> bool:
        """Whether a packet with a good CRC came out."""
        self._library.flexframesync_reset(self._synchroniser)
        self._library.flexframesync_reset_framedatastats(self._synchroniser)
        self._library.flexframesync_execute(self._synchroniser, _pointer(samples), len(samples))
        return self._library.flexframesync_get_framedatastats(self._synchroniser).payloads > 0


def _pointer(samples: Samples) -> ctypes.c_void_p:
    return ctypes.c_void_p(samples.ctypes.data)
