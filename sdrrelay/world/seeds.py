"""Independent random streams of one seed, so that adding a draw never shifts another."""

import enum

import numpy as np


class Stream(enum.IntEnum):
    """What a stream is for. The numbers are part of what a seed means."""

    FADING = 1
    PRIMARY_FADING = 2
    ACTIVITY = 3
    SCATTER = 4
    WAVEFORM = 5
    FRONT_END = 6
    LATENCY = 7
    ECHOES = 8
    MEASURED_LOSS = 9


def generator(seed: int, stream: Stream, *indexes: int) -> np.random.Generator:
    """The generator for one purpose and, say, one link. Indexes may be negative."""
    words = [word for index in indexes for word in divmod(index % (1 << 64), 1 << 32)]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream.value, *words)))
