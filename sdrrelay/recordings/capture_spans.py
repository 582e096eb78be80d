"""Reads a recording once, and keeps what is needed to judge each of its captures separately.

That is the statistics of every window, and a few *segments* for estimating the spectrum. Here a
segment is a short run of raw samples, as in Welch's method, and not a part of a chain.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from sdrrelay.recordings.bursts.pulses import Spans
from sdrrelay.recordings.bursts.steady_signal import SEGMENT_SAMPLES
from sdrrelay.recordings.bursts.window_store import Flags, Places, WindowStore, scattered
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.units import Samples

_PIECE_SAMPLES = 2**18  # measured: smaller pieces pay for more calls, and larger ones gain nothing
_SEGMENTS = 256  # kept for the spectrum, however long the recording is
_CAPTURE_SEGMENTS = 32  # the minimum per capture, unless the total exceeds _MOST_SEGMENTS
_MOST_SEGMENTS = 2048
# Segments are taken from about this many places in a capture. Those at one place are consecutive,
# so that they can span a long OFDM symbol.
_PLACES = 32


@dataclass(frozen=True)
class CaptureSpan:
    """Samples that were recorded without a break."""

    start: int
    sample_count: int
    store: WindowStore
    segment_starts: Places  # from the start of the capture
    segments: Samples  # a row for each


def capture_edges(recording: Recording) -> list[tuple[int, int]]:
    return list(itertools.pairwise((0, *recording.joins, recording.sample_count)))


def pieces(recording: Recording, size: int) -> Iterator[tuple[int, int, Samples]]:
    """Yields (capture index, offset in the capture, up to `size` samples from that offset)."""
    stream = recording.chunks(max(_PIECE_SAMPLES // size, 1) * size)
    held = np.zeros(0, np.complex64)
    for capture, (start, end) in enumerate(capture_edges(recording)):
        for place in range(0, end - start, size):
            take = min(size, end - start - place)
            if len(held) < take:
                held = np.concatenate([held, next(stream)]) if len(held) else next(stream)
            yield capture, place, held[:take]
            held = held[take:]


def read_captures(
    recording: Recording, window_samples: int, scratch: IO[bytes]
) -> tuple[WindowStore, list[CaptureSpan]]:
    """The windows of the whole recording, and its captures. No window spans a join."""
    edges = capture_edges(recording)
    least = min(_CAPTURE_SEGMENTS, _MOST_SEGMENTS // len(edges))
    starts = [
        _segment_starts(end - start, max(_SEGMENTS * (end - start) // edges[-1][1], least))
        for start, end in edges
    ]
    segments = [np.zeros((len(places), SEGMENT_SAMPLES), np.complex64) for places in starts]
    store = WindowStore(window_samples, scratch, recording.step)
    size = max(_PIECE_SAMPLES // window_samples, 1) * window_samples
    for capture, place, piece in pieces(recording, size):
        store.append(piece)
        offsets = starts[capture] - place
        for row in np.flatnonzero((offsets >= 0) & (offsets + SEGMENT_SAMPLES <= len(piece))):
            segments[capture][row] = piece[offsets[row] : offsets[row] + SEGMENT_SAMPLES]
    captures, first = [], 0
    for (start, end), places, rows in zip(edges, starts, segments, strict=True):
        part = store.part(first, (end - start) // window_samples)
        captures.append(CaptureSpan(start, end - start, part, places, rows))
        first += part.count
    return store, captures


def spans_in_segments(capture: CaptureSpan, spans: Spans) -> Flags:
    """Which samples of the segments lie in any of these spans, which are in order."""
    inside = np.zeros(capture.segments.shape, np.bool_)
    firsts = np.searchsorted(spans[:, 1], capture.segment_starts)
    lasts = np.searchsorted(spans[:, 0], capture.segment_starts + SEGMENT_SAMPLES)
    for row in np.flatnonzero(firsts < lasts):
        for start, end in (spans[firsts[row] : lasts[row]] - capture.segment_starts[row]).tolist():
            inside[row, max(start, 0) : end] = True
    return inside


def spikes_in_segments(capture: CaptureSpan, dc: complex) -> Flags:
    """Which samples of the segments lie in a block that is marked as a spike."""
    store = capture.store.without_spikes()
    size = store.window_samples
    spiky = np.zeros(capture.segments.shape, np.bool_)
    for row, start in enumerate(capture.segment_starts.tolist()):
        last = min(-(-(start + SEGMENT_SAMPLES) // size), store.count)
        blanked = store.blocks(np.arange(start // size, last), dc) == 0.0
        flags = np.repeat(blanked, store.block_samples)[start % size :][:SEGMENT_SAMPLES]
        spiky[row, : len(flags)] = flags
    return spiky


def _segment_starts(sample_count: int, most: int) -> Places:
    available = sample_count // SEGMENT_SAMPLES
    if available <= most:
        return np.arange(available) * SEGMENT_SAMPLES
    run = max(most // _PLACES, 1)
    firsts = np.unique(scattered(np.arange(most // run), available // run)) * run
    return (firsts[:, None] + np.arange(run)).ravel() * SEGMENT_SAMPLES
