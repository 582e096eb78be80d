"""The simulated channel: every transmission reaches every receiver, where the signals add up.

Samples are computed only when a receiver captures them. Callers pass in the time, so the air works
with any clock. It is thread-safe.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdrrelay.radio import levels, mixing
from sdrrelay.radio.impairments import DEFAULT_IMPAIRMENTS, Echo, FrontEnd, Impairments, echo_paths
from sdrrelay.radio.mixing import STEADY, Gains, Planar
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.units import Samples, from_db
from sdrrelay.world.seeds import Stream, generator
from sdrrelay.world.world import World

_OWN_TRANSMITTER_GAIN = from_db(-30.0)  # path gain from a radio's TX port to its own RX port
_NEGLIGIBLE = from_db(-50.0)  # relative to the noise; a signal with less mean power is omitted
# Relative to the noise. A white-noise primary user below this level gets no samples of its own, and
# its power is added to the receiver's noise.
_MERGED = from_db(-10.0)
_MEMORY_SAMPLES = 2e6


@dataclass(frozen=True)
class AirSettings:
    """What all radios on the air share."""

    center_frequency_hz: float = 915e6
    sample_rate_hz: float = 2e6
    power_at_0db_gain_dbm: float = 0.0
    noise_figure_db: float = 3.0
    impairments: Impairments = DEFAULT_IMPAIRMENTS
    echoes: tuple[Echo, ...] = ()


@dataclass
class Burst:
    """One transmission on the air. `Air.cut` can move its end earlier."""

    sender: int
    start_s: float
    end_s: float  # at the nominal sample rate
    gain_db: float
    power_dbm: float  # radiated, if the samples had unit mean power before the back-off


class _Signal(NamedTuple):
    """A burst and its samples. If `wave` is None, the signal is a leaked carrier (LO leakage)."""

    burst: Burst
    wave: Planar | None
    rate_hz: float
    carrier_hz: float  # offset from the nominal centre frequency


@dataclass
class _Station:
    """The state of one radio: its impairments, its tuning and what it has transmitted."""

    front_end: FrontEnd
    tx_tuning_hz: float = 0.0
    rx_tuning_hz: float = 0.0
    leaks_apart: bool = False
    bursts: deque[_Signal] = field(default_factory=deque)
    carriers: deque[_Signal] = field(default_factory=deque)


class _Window(NamedTuple):
    """A capture under construction. Signals are added to `field` one by one."""

    node: int
    start_s: float
    rate_hz: float
    carrier_hz: float
    full_scale_per_mw: float
    faintest_mw: float
    field: Planar

    def samples_within(self, start_s: float, end_s: float) -> tuple[int, int]:
        """The index of an interval's first sample, and its sample count (≤ 0 if it is outside)."""
        first = math.ceil(max((start_s - self.start_s) * self.rate_hz, 0.0))
        stop = math.ceil(min((end_s - self.start_s) * self.rate_hz, self.field.shape[1]))
        return first, stop - first

    def add(
        self, first: int, wave: Planar, fading: Gains, amplitude: complex, carrier_hz: float
    ) -> None:
        """Add a wave whose amplitude at the antenna is in √mW."""
        offset_hz = carrier_hz - self.carrier_hz
        phase_cycles = offset_hz * (self.start_s + first / self.rate_hz)
        scale = complex(amplitude * math.sqrt(self.full_scale_per_mw))
        mixing.mix(self.field, first, wave, fading, scale, phase_cycles, offset_hz / self.rate_hz)


@lru_cache(maxsize=256)
def _receive_levels(rate_hz: float, noise_figure_db: float, gain_db: float) -> tuple[float, float]:
    """The linear level that 1 mW at the antenna gives, and the noise floor in mW."""
    floor_dbfs = levels.noise_floor(rate_hz, noise_figure_db).dbfs(gain_db)
    full_scale_per_mw = from_db(levels.received_dbfs(0.0, gain_db))
    return full_scale_per_mw, from_db(floor_dbfs) / full_scale_per_mw


class Air:
    """Carries samples between radios, with the path loss, fading and primary users of a `World`.

    Radios 0 to `node_count - 1` are the nodes. The air plays `waveforms[u]` whenever primary user u
    is on. If that entry is None, radio `node_count + u` may transmit from the user's position. A
    burst is forgotten `memory_s` after its end, unless a receiver has called `hold`.
    """

    def __init__(
        self, world: World, settings: AirSettings, waveforms: Sequence[Waveform | None] = ()
    ) -> None:
        if len(waveforms) != len(world.users):
            raise ValueError(f"{len(world.users)} primary users need as many waveforms")
        self.world = world
        self.settings = settings
        self.memory_s = _MEMORY_SAMPLES / settings.sample_rate_hz
        self._waveforms = tuple(waveforms)
        self._user_mw = [from_db(user.power_dbm) for user in world.users]
        self._lock = threading.Lock()
        self._stations: dict[int, _Station] = {}
        self._holds_s: dict[int, float] = {}
        self._observers: list[Callable[[Burst], None]] = []
        self._paths: dict[tuple[int, int], tuple[tuple[float, complex], ...]] = {}
        self._echo_s = max((echo.delay_s for echo in settings.echoes), default=0.0)
        self._next_purge_s = -math.inf
        played = [world.node_count + user for user, wave in enumerate(waveforms) if wave is None]
        for radio in (*range(world.node_count), *played):
            rng = generator(world.seed, Stream.FRONT_END, radio)
            front_end = FrontEnd.draw(settings.impairments, settings.sample_rate_hz, rng)
            self._stations[radio] = _Station(front_end)

    def front_end(self, radio: int) -> FrontEnd:
        return self._stations[radio].front_end

    def observe(self, observer: Callable[[Burst], None]) -> None:
        """Call `observer` for every burst as it goes on the air. It runs in the sender's thread."""
        self._observers.append(observer)

    def set_clock_error(self, radio: int, clock_error: float) -> None:
        """Set a radio's relative crystal error, as writing a Pluto's `xo_correction` does."""
        station = self._stations[radio]
        station.front_end = replace(station.front_end, clock_error=clock_error)

    def tune(self, radio: int, tx_hz: float, rx_hz: float) -> None:
        """Set a radio's LOs. It does not hear signals half a sample rate or more from its RX LO."""
        station = self._stations[radio]
        station.tx_tuning_hz = tx_hz - self.settings.center_frequency_hz
        station.rx_tuning_hz = rx_hz - self.settings.center_frequency_hz

    def transmit(self, radio: int, dac: Samples, start_s: float, gain_db: float) -> Burst:
        """Transmit samples from `levels.to_dac`. Each radio must send its bursts in time order."""
        station = self._stations[radio]
        rate_hz = self.settings.sample_rate_hz
        wave = station.front_end.upconvert(dac, round(start_s * rate_hz), not station.leaks_apart)
        signal = self._signal(radio, start_s, start_s + len(dac) / rate_hz, gain_db, wave)
        with self._lock:
            self._forget(start_s)
            station.bursts.append(signal)
        for observer in self._observers:
            observer(signal.burst)
        return signal.burst

    def cut(self, burst: Burst, time_s: float) -> None:
        """End a burst early. A burst that has not begun gets zero length."""
        with self._lock:
            end_s = max(burst.start_s, min(burst.end_s, time_s))
            for signal in reversed(self._stations[burst.sender].bursts):
                if signal.burst is burst and signal.wave is not None and end_s < burst.end_s:
                    sent = math.ceil((end_s - burst.start_s) * signal.rate_hz)
                    signal.wave[:, mixing.MARGIN + sent :] = 0.0
            burst.end_s = end_s

    def set_carrier(self, radio: int, time_s: float, gain_db: float | None) -> None:
        """From `time_s` on, the radio leaks its carrier at this gain. None powers its LO down.

        A radio for which this is never called leaks only during its bursts.
        """
        station = self._stations[radio]
        with self._lock:
            self._forget(time_s)
            station.leaks_apart = True
            if station.carriers:
                last = station.carriers[-1].burst
                last.end_s = min(last.end_s, time_s)
            if gain_db is not None:
                station.carriers.append(self._signal(radio, time_s, math.inf, gain_db, None))

    def hold(self, node: int, since_s: float | None) -> None:
        """Keep all signals from `since_s` on, for a later capture. None releases the hold."""
        with self._lock:
            self._holds_s[node] = math.inf if since_s is None else since_s

    def capture(
        self, node: int, start_s: float, count: int, rx_gain_db: float, scale_db: float = 0.0
    ) -> Samples:
        """A node's ADC samples, clipped at ±1. Only signals already transmitted are included.

        The next contiguous capture starts `count / front_end(node).true_rate_hz` later. `scale_db`
        scales signals and noise alike, before the ADC rounds and clips them.
        """
        station, settings = self._stations[node], self.settings
        front_end = station.front_end
        rate_hz = front_end.true_rate_hz
        index = round(start_s * rate_hz)
        full_scale_per_mw, floor_mw = _receive_levels(
            settings.sample_rate_hz,
            max(settings.noise_figure_db + front_end.noise_figure_excess_db, 0.0),
            rx_gain_db + front_end.rx_level_db,
        )
        end_s = start_s + count / rate_hz
        merged_mw, intervals = self._users_heard(node, start_s, end_s, floor_mw)
        window = _Window(
            node=node,
            start_s=start_s,
            rate_hz=rate_hz,
            carrier_hz=self._carrier_hz(station, station.rx_tuning_hz),
            full_scale_per_mw=full_scale_per_mw,
            faintest_mw=_NEGLIGIBLE * floor_mw,
            field=front_end.noise(index, count, (floor_mw + merged_mw) * full_scale_per_mw),
        )
        with self._lock:
            signals = list(self._signals_within(start_s, end_s))
        for signal in signals:
            if abs(signal.carrier_hz - window.carrier_hz) < rate_hz / 2.0:
                self._add_signal(window, signal)
        for user, waveform, since_s, until_s in intervals:
            self._add_user(window, user, waveform, since_s, until_s)
        return front_end.downconvert(window.field, index, scale_db)

    def _carrier_hz(self, station: _Station, tuning_hz: float) -> float:
        tuned_hz = self.settings.center_frequency_hz + tuning_hz
        return tuning_hz + station.front_end.clock_error * tuned_hz

    def _signal(
        self, radio: int, start_s: float, end_s: float, gain_db: float, wave: Planar | None
    ) -> _Signal:
        station = self._stations[radio]
        power_dbm = self.settings.power_at_0db_gain_dbm + gain_db + station.front_end.tx_level_db
        return _Signal(
            Burst(radio, start_s, end_s, gain_db, power_dbm),
            wave,
            station.front_end.true_rate_hz,
            self._carrier_hz(station, station.tx_tuning_hz),
        )

    def _forget(self, now_s: float) -> None:
        if now_s < self._next_purge_s:
            return
        self._next_purge_s = now_s + self.memory_s / 8.0
        before_s = min([now_s, *self._holds_s.values()]) - self.memory_s
        for station in self._stations.values():
            for signals in (station.bursts, station.carriers):
                while signals and signals[0].burst.end_s < before_s:
                    signals.popleft()

    def _signals_within(self, start_s: float, end_s: float) -> Iterator[_Signal]:
        # Filter tails, echoes and a slow crystal all extend a burst past its nominal end.
        tail_s = mixing.MARGIN / self.settings.sample_rate_hz + self._echo_s
        for station in self._stations.values():
            for signal in reversed(station.bursts):
                burst = signal.burst
                if burst.end_s + tail_s + 1e-4 * (burst.end_s - burst.start_s) < start_s:
                    break
                if burst.start_s - tail_s < end_s:
                    yield signal
            for signal in reversed(station.carriers):
                if signal.burst.end_s < start_s:
                    break
                if signal.burst.start_s < end_s:
                    yield signal

    def _add_signal(self, window: _Window, signal: _Signal) -> None:
        burst, wave = signal.burst, signal.wave
        if wave is None:
            first, count = window.samples_within(burst.start_s, burst.end_s)
        else:
            zero_s = burst.start_s - mixing.MARGIN / signal.rate_hz
            last_s = zero_s + wave.shape[1] / signal.rate_hz + self._echo_s
            first, count = window.samples_within(zero_s, last_s)
        if count < 1:
            return
        start_s = window.start_s + first / window.rate_hz
        gain, fading = self._channel(burst.sender, window.node, start_s, count / window.rate_hz)
        power_mw = from_db(burst.power_dbm) * gain
        if wave is None:
            amplitude = math.sqrt(power_mw) * self.front_end(burst.sender).leakage
            if abs(amplitude) ** 2 >= window.faintest_mw:
                carrier = np.zeros((2, count), np.float32)
                carrier[0] = 1.0
                window.add(first, carrier, fading, amplitude, signal.carrier_hz)
        elif power_mw >= window.faintest_mw:
            step = signal.rate_hz / window.rate_hz
            for delay_s, path in self._paths_between(burst.sender, window.node):
                position = (start_s - delay_s - zero_s) * signal.rate_hz
                arriving = mixing.resample(wave, position, step, count, mixing.INTERPOLATORS)
                window.add(first, arriving, fading, path * math.sqrt(power_mw), signal.carrier_hz)

    def _channel(
        self, radio: int, node: int, start_s: float, length_s: float
    ) -> tuple[float, Gains]:
        """A path's power gain at the start, and its fading from then on."""
        world, end_s = self.world, start_s + length_s
        if radio == node:
            return _OWN_TRANSMITTER_GAIN, STEADY
        if radio < world.node_count:
            gain = world.path_gain(radio, node, start_s)
            return gain, world.link_fading(radio, node, start_s, end_s)
        user = radio - world.node_count
        return world.primary_path_gain(user, node), world.primary_fading(user, node, start_s, end_s)

    def _paths_between(self, radio: int, node: int) -> tuple[tuple[float, complex], ...]:
        pair = (min(radio, node), max(radio, node))
        if pair not in self._paths:
            rng = generator(self.world.seed, Stream.ECHOES, *pair)
            self._paths[pair] = echo_paths(self.settings.echoes, self.settings.sample_rate_hz, rng)
        return self._paths[pair]

    def _users_heard(
        self, node: int, start_s: float, end_s: float, floor_mw: float
    ) -> tuple[float, list[tuple[int, Waveform, float, float]]]:
        """The power of the primary users that count as noise, and the on intervals of the rest."""
        merged_mw, intervals = 0.0, []
        tuning_hz = self._stations[node].rx_tuning_hz
        for user, since_s, until_s in self.world.primary_intervals(start_s, end_s):
            waveform, power_mw = self._waveforms[user], self._user_mw[user]
            if (
                not waveform
                or abs(waveform.offset_hz - tuning_hz) > self.settings.sample_rate_hz / 2
            ):
                continue
            mean_mw = power_mw * self.world.primary_path_gain(user, node)
            throughout = since_s == start_s and until_s == end_s
            if waveform.loop is None and throughout and mean_mw < _MERGED * floor_mw:
                merged_mw += power_mw * self.world.primary_gain(user, node, (start_s + end_s) / 2)
            elif mean_mw >= _NEGLIGIBLE * floor_mw:
                intervals.append((user, waveform, since_s, until_s))
        return merged_mw, intervals

    def _add_user(
        self, window: _Window, user: int, waveform: Waveform, since_s: float, until_s: float
    ) -> None:
        first, count = window.samples_within(since_s, until_s)
        if count > 0:
            wave = waveform.baseband(round(window.start_s * window.rate_hz) + first, count)
            fading = self.world.primary_fading(user, window.node, since_s, until_s)
            power_mw = self._user_mw[user] * self.world.primary_path_gain(user, window.node)
            window.add(first, wave, fading, math.sqrt(power_mw), waveform.offset_hz)
