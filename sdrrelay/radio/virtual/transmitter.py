"""A virtual Pluto's transmit path: queued blocks, tone generators and LO leakage.

A whole block is put on the air as soon as it is queued, even though it ends in the future. If the
gain, the LO or the buffer then changes, the block is cut at the present time, and its remainder is
put on the air again with the new settings.
"""

import math
import threading
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from sdrrelay.radio.air import Burst
from sdrrelay.radio.virtual.medium import EventKind, VirtualMedium
from sdrrelay.radio.virtual.patterns import SampleSource, repeating
from sdrrelay.radio.virtual.words import sounding_length
from sdrrelay.units import Samples

_EDGE_S = 100e-6  # filters carry a signal this far into a capture
_CALIBRATION_S = 0.002
# Blocks remembered for the digital loopback, whose receiver computes its samples up to a whole
# queue late.
_LOOPED_PLAYS = 256


@dataclass(frozen=True)
class TxState:
    gain_db: float
    powered: bool
    frequency_hz: float
    sample_rate_hz: float
    filter_db: float = 0.0  # raises the samples, but not the leaked carrier
    carrier_excess_db: float = 0.0  # raises the leaked carrier alone
    looped: bool = False  # the digital loopback is on, so the receiver calls `played`


@dataclass
class _Play:
    """A block or an endless signal, whose first `sent` samples lie in the past."""

    kind: EventKind
    source: SampleSource
    start_s: float
    count: float
    sent: int = 0
    on_air: bool = False  # the remainder is on the air with the present settings
    stopped_s: float = math.inf


@dataclass
class _Piece:
    """A part of a `_Play` that was transmitted without a change of settings."""

    kind: EventKind
    state: TxState
    start_s: float
    end_s: float
    burst: Burst | None


class VirtualTransmitter:
    """Thread-safe."""

    def __init__(self, medium: VirtualMedium, node: int, state: TxState) -> None:
        self._medium, self._air, self._node, self._state = medium, medium.air, node, state
        self._lock = threading.Lock()
        self._plays: list[_Play] = []
        self._pieces: list[_Piece] = []
        self._looped: deque[_Play] = deque(maxlen=_LOOPED_PLAYS)
        self._dry_s = math.inf  # when the DAC runs out of the blocks that it has been given
        self._underflowed = False
        self._state_since_s = medium.now_s()
        self._leak(self._state_since_s)
        medium.add_source(self.top_up)

    def change(self, state: TxState, rx_frequency_hz: float) -> None:
        with self._lock:
            self._air.tune(self._node, state.frequency_hz, rx_frequency_hz)
            if state == self._state:
                return
            now_s = self._cut()
            self._report_carrier(now_s)
            if state.looped != self._state.looped:
                self._looped = deque(self._plays if state.looped else (), _LOOPED_PLAYS)
            self._state = state
            self._leak(now_s)
            self._emit(now_s)

    def queue(self, dac: Samples, delay_s: float, *, cyclic: bool) -> None:
        """Play a block after those before it; a cyclic one repeats until `stop`."""

        def source(first: int, count: int) -> Samples:
            return dac[first : first + count]

        with self._lock:
            now_s = self._medium.now_s()
            start_s = max([now_s + delay_s, *self._block_ends_s()])
            if cyclic:
                self._add(_Play(EventKind.BURST, repeating(dac), start_s, math.inf))
            else:
                self._add(_Play(EventKind.BURST, source, start_s, len(dac)))
            self._underflowed |= start_s > self._dry_s
            self._dry_s = self._end_s(self._plays[-1])
            self._emit(now_s)

    def stop(self, tones: SampleSource | None = None) -> None:
        """Discard everything that is queued. If `tones` is given, play it endlessly instead."""
        with self._lock:
            now_s = self._cut()
            self._underflowed |= now_s > self._dry_s
            self._dry_s = math.inf
            for play in self._plays:
                play.stopped_s = now_s
            self._plays = []
            if tones:
                self._add(_Play(EventKind.TONE, tones, now_s, math.inf))
            self._emit(now_s)

    def played(self, first: int, count: int) -> Samples:
        """The DAC's values while `looped`, numbered as the receiver numbers its samples."""
        values = np.zeros(count, np.complex64)
        with self._lock:
            rate_hz = self._rate_hz()
            for play in self._looped:
                origin = round(play.start_s * rate_hz)
                begin = max(first, origin)
                stop = int(min(first + count, origin + play.count, play.stopped_s * rate_hz))
                if stop > begin:
                    values[begin - first : stop - first] = play.source(begin - origin, stop - begin)
        return values

    def calibrate(self, tone_count: int) -> float:
        """Radiate tones at full power, whatever the gain, and say when they will be over."""
        with self._lock:
            now_s = self._cut()
            rate_hz = self._air.settings.sample_rate_hz
            state = replace(self._state, gain_db=0.0, sample_rate_hz=rate_hz, filter_db=0.0)
            phases = 2j * np.pi / 8 * np.arange(round(tone_count * _CALIBRATION_S * rate_hz))
            tone = (0.5 * np.exp(phases)).astype(np.complex64)
            self._radiate(EventKind.CALIBRATION, state, tone, now_s)
            span_s = (now_s, now_s + tone_count * _CALIBRATION_S)
            self._medium.report(EventKind.CALIBRATION, self._node, span_s, 0.0, state.frequency_hz)
            self._pieces.clear()  # already reported, and nothing can cut a calibration short
            self._emit(now_s)
            return span_s[1]

    def room_in_s(self, block_count: int) -> float:
        """How long until fewer than this many blocks are queued."""
        with self._lock:
            ends_s = self._block_ends_s()
            if len(ends_s) < block_count or math.isinf(ends_s[-block_count]):
                return 0.0
            return ends_s[-block_count] - self._medium.now_s()

    def underflowed(self) -> bool:
        """Whether an open buffer has run dry since `clear_underflow`, or is dry now."""
        return self._underflowed or self._medium.now_s() > self._dry_s

    def clear_underflow(self) -> None:
        self._underflowed = False

    def top_up(self) -> None:
        # A quick check without the lock, since this is called for every received block and most
        # transmitters are idle.
        if self._plays or self._pieces:
            with self._lock:
                self._emit(self._medium.now_s())

    def switch_off(self) -> None:
        self.stop()
        self.change(replace(self._state, powered=False), self._state.frequency_hz)

    def _add(self, play: _Play) -> None:
        self._plays.append(play)
        if self._state.looped:
            self._looped.append(play)

    def _block_ends_s(self) -> list[float]:
        return [self._end_s(play) for play in self._plays if play.kind == EventKind.BURST]

    def _rate_hz(self) -> float:
        return self._state.sample_rate_hz * (1.0 + self._air.front_end(self._node).clock_error)

    def _end_s(self, play: _Play) -> float:
        return play.start_s + play.count / self._rate_hz()

    def _emit(self, now_s: float) -> None:
        """Report what has ended, and put on the air what is due."""
        while self._pieces and self._pieces[0].end_s <= now_s:
            self._report(self._pieces.pop(0))
        heard = self._medium.carries(self._state.sample_rate_hz)
        for play in self._plays if self._state.powered else ():
            start_s = play.start_s + play.sent / self._rate_hz()
            endless = math.isinf(play.count)
            if not play.on_air and (endless or not heard):
                self._pieces.append(
                    _Piece(play.kind, self._state, start_s, self._end_s(play), None)
                )
            elif not play.on_air:
                dac = play.source(play.sent, max(int(play.count) - play.sent, 0))
                self._radiate(play.kind, self._state, dac, start_s)
            if endless and heard:
                self._extend(play, now_s)
            play.on_air = True
        self._plays = [play for play in self._plays if self._end_s(play) > now_s]

    def _extend(self, play: _Play, now_s: float) -> None:
        """Extend an endless signal up to now, but only over the time that some receiver captures.

        Computing all of it would make a busy host fall further and further behind.
        """
        since_s, until_s = self._medium.listening_span_s()
        if since_s < now_s:
            rate_hz = self._rate_hz()
            first = max(play.sent, math.floor((since_s - _EDGE_S - play.start_s) * rate_hz))
            stop = math.ceil((min(now_s, until_s + _EDGE_S) - play.start_s) * rate_hz)
            if stop > first:
                dac, play.sent = play.source(first, stop - first), stop
                start_s = play.start_s + first / rate_hz
                gain_db = self._state.gain_db + self._state.filter_db
                self._air.transmit(self._node, dac, start_s, gain_db)

    def _radiate(self, kind: EventKind, state: TxState, dac: Samples, start_s: float) -> None:
        if length := sounding_length(dac):
            gain_db = state.gain_db + state.filter_db
            burst = self._air.transmit(self._node, dac[:length], start_s, gain_db)
            self._pieces.append(_Piece(kind, state, start_s, burst.end_s, burst))

    def _cut(self) -> float:
        """Remove from the air everything that lies in the future. Returns the present time."""
        now_s = self._medium.now_s()
        self._emit(now_s)
        for piece in self._pieces:
            if piece.burst is not None:
                self._air.cut(piece.burst, now_s)
            self._report(replace(piece, end_s=min(piece.end_s, now_s)), cut=True)
        self._pieces.clear()
        for play in self._plays:
            play.on_air = False
            play.sent = max(0, math.ceil((now_s - play.start_s) * self._rate_hz()))
        return now_s

    def _report(self, piece: _Piece, cut: bool = False) -> None:
        state, span_s = piece.state, (piece.start_s, piece.end_s)
        self._medium.report(piece.kind, self._node, span_s, state.gain_db, state.frequency_hz, cut)

    def _leak(self, now_s: float) -> None:
        self._state_since_s = now_s
        gain_db = self._state.gain_db + self._state.carrier_excess_db
        self._air.set_carrier(self._node, now_s, gain_db if self._state.powered else None)

    def _report_carrier(self, now_s: float) -> None:
        if self._state.powered:
            self._report(_Piece(EventKind.CARRIER, self._state, self._state_since_s, now_s, None))
