"""The settings of a virtual Pluto, with the driver's ranges, rounding and refusals."""

import errno
import math
from dataclasses import dataclass

import numpy as np

from sdrrelay.radio import levels
from sdrrelay.radio.levels import MIN_TX_GAIN_DB, TX_GAIN_STEP_DB
from sdrrelay.radio.virtual.medium import VirtualMedium
from sdrrelay.radio.virtual.protocol import Refusal
from sdrrelay.radio.virtual.receiver import RxState, VirtualReceiver
from sdrrelay.radio.virtual.transmitter import TxState, VirtualTransmitter
from sdrrelay.units import Samples

CRYSTAL_HZ = 40_000_000
GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
CALIBRATION_MODES = ("auto", "manual", "manual_tx_quad")
CALIBRATION_RUNS = ("tx_quad", "rf_dc_offs", "rssi_gain_step")
MAX_RATE_HZ = 61_440_000

_LEAST_RATE_WITHOUT_FIR_HZ = 2_083_333
_RECALIBRATION_DISTANCE_HZ = 100e6


@dataclass(frozen=True)
class ChipVariant:
    """What the firmware takes the transceiver for."""

    name: str
    rx_lo_range_hz: tuple[int, int]
    tx_lo_range_hz: tuple[int, int]
    max_bandwidth_hz: int


AD9363 = ChipVariant("ad9363a", (325 * 10**6, 38 * 10**8), (325 * 10**6, 38 * 10**8), 20 * 10**6)
AD9364 = ChipVariant("ad9364", (70 * 10**6, 6 * 10**9), (46_875_001, 6 * 10**9), 56 * 10**6)


@dataclass
class Tone:
    """One of the four tone generators: the first two add up to I, the others to Q."""

    frequency_hz: float = 1e5
    phase_millidegrees: float = 0.0
    scale: float = 0.0


class Chip:
    """Settings outlive clients; only `boot` resets them. Not thread-safe."""

    def __init__(self, medium: VirtualMedium, node: int, variant: ChipVariant) -> None:
        self.variant = variant
        self._air, self._node = medium.air, node
        self._crystal_error = medium.air.front_end(node).clock_error
        self._reset()
        self.transmitter = VirtualTransmitter(medium, node, self._tx_state())
        self.receiver = VirtualReceiver(
            medium, node, RxState(71.0, True, self.rx_lo_hz, self.rate_hz)
        )
        self._apply()

    def boot(self) -> None:
        self._reset()
        self.receiver.state.gain_db = 71.0
        self.set_crystal(CRYSTAL_HZ)
        self.select_dac_source(buffer=False)
        self._apply()

    def _reset(self) -> None:
        self.tx_gain_db = -10.0
        self.powered_down = False
        self.rx_lo_hz, self.tx_lo_hz = 2_400_000_000, 2_450_000_000
        self.rate_hz = 30_720_000
        self.bandwidth_hz = {"INPUT": 18_000_000, "OUTPUT": 18_000_000}
        self.fpga_factor = {"INPUT": 1, "OUTPUT": 1}
        self.gain_mode = "slow_attack"
        self.calibration_mode = "auto"
        self.crystal_hz = CRYSTAL_HZ
        self.fir_enabled = False
        self.fir_factor = 0  # none is loaded
        self.tones = [Tone() for _ in range(4)]
        self.dac_source = "tones"  # or "zero" or "buffer"
        self._calibrated_at_hz = self.tx_lo_hz

    def set_tx_gain(self, gain_db: float) -> None:
        """The attenuation is truncated, which is towards more power."""
        _require(MIN_TX_GAIN_DB <= gain_db <= 0.0)
        self.tx_gain_db = -math.floor(-gain_db / TX_GAIN_STEP_DB) * TX_GAIN_STEP_DB
        self._apply()

    def set_powered_down(self, down: bool) -> None:
        self.powered_down = down
        self._apply()

    def rx_gain_db(self) -> float:
        gain_db = self.receiver.state.gain_db
        if self.gain_mode == "fast_attack" and gain_db >= self.rx_gain_range_db()[1] - 2:
            raise Refusal(errno.EAGAIN)  # there is no signal to lock to
        return gain_db

    def rx_gain_range_db(self) -> tuple[float, float]:
        return levels.rx_gain_range_db(self.rx_lo_hz)

    def set_rx_gain(self, gain_db: float) -> None:
        low_db, high_db = self.rx_gain_range_db()
        if self.gain_mode == "manual":
            _require(math.trunc(gain_db) <= high_db)
            self.receiver.settle()
            self.receiver.state.gain_db = max(low_db, float(math.trunc(gain_db)))

    def set_gain_mode(self, mode: str) -> None:
        _require(mode in GAIN_MODES)
        self.receiver.settle()
        self.gain_mode = mode
        self._apply()

    def set_rx_lo(self, frequency_hz: int) -> None:
        _require_within(frequency_hz, self.variant.rx_lo_range_hz)
        self.receiver.settle()
        self.rx_lo_hz = frequency_hz
        low_db, high_db = self.rx_gain_range_db()
        self.receiver.state.gain_db = min(max(self.receiver.state.gain_db, low_db), high_db)
        self._apply()

    def set_tx_lo(self, frequency_hz: int) -> None:
        _require_within(frequency_hz, self.variant.tx_lo_range_hz)
        self.tx_lo_hz = frequency_hz
        self._apply()
        far = abs(frequency_hz - self._calibrated_at_hz) > _RECALIBRATION_DISTANCE_HZ
        if far and self.calibration_mode == "auto":
            self._calibrate()

    def least_rate_hz(self) -> int:
        return -(-_LEAST_RATE_WITHOUT_FIR_HZ // (self.fir_factor if self.fir_enabled else 1))

    def set_rate(self, rate_hz: int) -> None:
        _require_within(rate_hz, (self.least_rate_hz(), MAX_RATE_HZ))
        self.receiver.settle()
        self.rate_hz = rate_hz
        self._filters_changed()

    def set_bandwidth(self, side: str, bandwidth_hz: int) -> None:
        self.bandwidth_hz[side] = min(max(bandwidth_hz, 200_000), self.variant.max_bandwidth_hz)
        self._filters_changed()

    def load_fir(self, text: str) -> None:
        """Two header lines that end in the rate factor, then up to 128 taps in sixteens."""
        lines = text.split("\n")
        headers, taps = lines[:2], [line for line in lines[2:] if line]
        factors = {header[-2:] for header in headers}
        _require([header[:2] for header in headers] == ["RX", "TX"])
        _require(factors in ({" 1"}, {" 2"}, {" 4"}) and len(taps) in range(16, 129, 16))
        self.fir_factor = int(factors.pop())

    def set_fir_enabled(self, enabled: bool) -> None:
        _require(self.fir_factor > 0 if enabled else self.rate_hz >= _LEAST_RATE_WITHOUT_FIR_HZ)
        self.fir_enabled = enabled
        self._filters_changed()

    def set_fpga_factor(self, side: str, factor: int) -> None:
        self.receiver.settle()
        self.fpga_factor[side] = factor
        self._apply()

    def set_calibration_mode(self, mode: str) -> None:
        """The driver takes a misspelt mode without a word."""
        if mode in CALIBRATION_MODES:
            self.calibration_mode = mode
        elif mode.startswith("tx_quad"):
            if self.powered_down:
                raise Refusal(errno.EFAULT)
            self._calibrate()

    def set_crystal(self, crystal_hz: int) -> None:
        """Tell the driver the crystal's true frequency, which corrects LO and sample clock."""
        _require_within(crystal_hz, (CRYSTAL_HZ - 8000, CRYSTAL_HZ + 8000))
        self.receiver.settle()
        self.crystal_hz = crystal_hz
        true_hz = CRYSTAL_HZ * (1.0 + self._crystal_error)
        self._air.set_clock_error(self._node, true_hz / crystal_hz - 1.0)

    def select_dac_source(self, *, buffer: bool, tones: bool = True) -> None:
        """One switch serves all channels, and it falls back to the tones when a buffer closes."""
        self.dac_source = "buffer" if buffer else "tones" if tones else "zero"
        sounding = self.dac_source == "tones" and any(tone.scale for tone in self.tones)
        self.transmitter.stop(self._tone_samples if sounding else None)

    def tones_changed(self) -> None:
        if self.dac_source == "tones":
            self.select_dac_source(buffer=False)

    def _tone_samples(self, first: int, count: int) -> Samples:
        times_s = np.arange(first, first + count) / self.rate_hz
        total = np.zeros(count, np.complex64)
        for index, tone in enumerate(self.tones):
            cycles = tone.frequency_hz * times_s + tone.phase_millidegrees / 360e3
            total += (1, 1j)[index // 2] * tone.scale * np.sin(2 * np.pi * cycles)
        return total

    def _filters_changed(self) -> None:
        self._apply()
        if self.calibration_mode != "manual_tx_quad":
            self._calibrate()

    def _calibrate(self) -> None:
        self._calibrated_at_hz = self.tx_lo_hz
        self.transmitter.calibrate()

    def _tx_state(self) -> TxState:
        rate_hz = self.rate_hz / self.fpga_factor["OUTPUT"]
        return TxState(self.tx_gain_db, not self.powered_down, self.tx_lo_hz, rate_hz)

    def _apply(self) -> None:
        self.transmitter.change(self._tx_state(), self.rx_lo_hz)
        state = self.receiver.state
        state.automatic = self.gain_mode != "manual"
        state.frequency_hz = self.rx_lo_hz
        state.sample_rate_hz = self.rate_hz / self.fpga_factor["INPUT"]


def _require(condition: bool) -> None:
    if not condition:
        raise Refusal


def _require_within(value: int, limits: tuple[int, int]) -> None:
    _require(limits[0] <= value <= limits[1])
