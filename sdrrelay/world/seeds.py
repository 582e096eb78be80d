"""Independent random streams from one seed, so that a new draw in one never shifts another."""

import enum

import numpy as np


@enum.unique
class Stream(enum.IntEnum):
    """What a stream is for. Changing a number would change the results of every seed."""

    FADING = 1
    PRIMARY_FADING = 2
    ACTIVITY = 3
    SCATTER = 4
    WAVEFORM = 5
    FRONT_END = 6
    LATENCY = 7
    ECHOES = 8
    MEASURED_LOSS = 9
    OVERLAY_NOISE = 10
    REHEARSAL = 11
    EMULATED_FAULTS = 12
    WIRE = 13
    ARRIVALS = 14
    SHADOWING = 15
    RECEIVER_FADING = 30
    LINK_OUTCOMES = 100
    PAYLOAD = 101


def generator(seed: int, stream: Stream, *indexes: int) -> np.random.Generator:
    """The generator for one purpose and, say, one link. Indexes may be negative.

    `LINK_OUTCOMES` and `PAYLOAD` mix their numbers into the seed itself. Deriving them like the
    others would change the results of every seed.
    """
    if stream in (Stream.LINK_OUTCOMES, Stream.PAYLOAD):
        return np.random.default_rng([seed, stream.value, *indexes])
    words = [word for index in indexes for word in divmod(index % (1 << 64), 1 << 32)]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream.value, *words)))
