"""The settings of a virtual Pluto, with the driver's ranges, rounding and refusals."""

import errno
import math

from sdrrelay.radio import levels
from sdrrelay.radio.levels import MIN_TX_GAIN_DB, TX_BACK_OFF_DB, TX_GAIN_STEP_DB
from sdrrelay.radio.virtual import patterns
from sdrrelay.radio.virtual.fir import Fir, parse_fir
from sdrrelay.radio.virtual.medium import Tuning, VirtualMedium
from sdrrelay.radio.virtual.patterns import SampleSource, Tone
from sdrrelay.radio.virtual.protocol import Refusal
from sdrrelay.radio.virtual.receiver import RxState, VirtualReceiver
from sdrrelay.radio.virtual.switches import RX_PORTS, Injection, Loopback, Switches
from sdrrelay.radio.virtual.tdd import OPEN_POLARITIES, TddCore
from sdrrelay.radio.virtual.transmitter import TxState, VirtualTransmitter
from sdrrelay.radio.virtual.unit import ChipVariant, Unit
from sdrrelay.units import Samples, to_db

CRYSTAL_HZ = 40_000_000
GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
CALIBRATION_MODES = ("auto", "manual", "manual_tx_quad")
CALIBRATION_RUNS = ("tx_quad", "rf_dc_offs", "rssi_gain_step")
MAX_RATE_HZ = 61_440_000
BOOT_RATE_HZ = 30_720_000

_LEAST_RATE_WITHOUT_FIR_HZ = 2_083_333
_RECALIBRATION_DISTANCE_HZ = 100e6
# The air's `power_at_0db_gain_dbm` holds for pyadi-iio's filter for rates up to 20 MS/s, whose taps
# sum to half of its interpolation factor.
_NOMINAL_FIR_GAIN = 0.5
_LEAST_FIR_GAIN = 1e-6
# The `strong-carrier` quirk: the leakage is -50 dBc of a full-scale tone with no attenuation, and
# rises by 18 dB relative to the tone over the first 40 dB of attenuation.
_STUBBORN_DBC, _STUBBORN_RISE_DB, _STUBBORN_RANGE_DB = -50.0, 18.0, 40.0


class Chip:
    """Settings persist when clients disconnect, and only `boot` resets them. Not thread-safe."""

    def __init__(self, medium: VirtualMedium, node: int, variant: ChipVariant) -> None:
        self.variant, self.unit = variant, Unit()
        self.busy_until_s = 0.0  # the driver answers a write only when its calibration is over
        self._medium, self._air, self._node = medium, medium.air, node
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
        self.rate_hz = BOOT_RATE_HZ
        self.bandwidth_hz = {"INPUT": 18_000_000, "OUTPUT": 18_000_000}
        self.fpga_factor = {"INPUT": 1, "OUTPUT": 1}
        self.gain_mode = "slow_attack"
        self.calibration_mode = "auto"
        self.crystal_hz = CRYSTAL_HZ
        self.fir_enabled = False
        self.fir: Fir | None = None
        self.switches = Switches()
        self.tdd = self._new_tdd()
        self._control_words = {"INPUT": 0, "OUTPUT": 0}
        self.tones = [Tone() for _ in range(4)]
        self.dac_source = "tones"  # or "zero" or "buffer"
        self._calibrated_at_hz = self.tx_lo_hz

    def set_unit(self, unit: Unit) -> None:
        self.receiver.settle()
        flashed, self.unit = unit.firmware != self.unit.firmware, unit
        if flashed:
            self.tdd = self._new_tdd()
        self._apply()

    def set_switches(self, switches: Switches) -> None:
        if switches != self.switches:
            self.receiver.settle()
            before, self.switches = self.switches, switches
            self._apply()
            if before.replaces_dac or switches.replaces_dac:
                self._restart_dac()

    def set_tx_gain(self, gain_db: float) -> None:
        """Truncate the attenuation to a step, as the driver does. That gives more power."""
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

    def fir_factor(self) -> int:
        return self.fir.factor if self.fir and self.fir_enabled else 1

    def least_rate_hz(self) -> int:
        return math.ceil(_LEAST_RATE_WITHOUT_FIR_HZ / self.fir_factor())

    def set_rate(self, rate_hz: int) -> None:
        _require_within(rate_hz, (self.least_rate_hz(), MAX_RATE_HZ))
        self.receiver.settle()
        self.rate_hz = rate_hz
        self._filters_changed()

    def set_bandwidth(self, side: str, bandwidth_hz: int) -> None:
        self.bandwidth_hz[side] = min(max(bandwidth_hz, 200_000), self.variant.max_bandwidth_hz)
        self._filters_changed()

    def load_fir(self, text: str) -> None:
        self.fir = parse_fir(text)
        self._apply()

    def set_fir_enabled(self, enabled: bool) -> None:
        _require(self.fir is not None if enabled else self.rate_hz >= _LEAST_RATE_WITHOUT_FIR_HZ)
        self.fir_enabled = enabled
        self._filters_changed()

    def set_fpga_factor(self, side: str, factor: int) -> None:
        self.receiver.settle()
        self.fpga_factor[side] = factor
        self._apply()

    def control_register(self, side: str) -> int:
        """Bit 0 enables the FPGA's ÷8 filter. The other bits are the timestamp interval."""
        return self._control_words[side] << 1 | (self.fpga_factor[side] > 1)

    def set_control_register(self, side: str, value: int) -> None:
        self.receiver.settle()
        self._control_words[side] = value >> 1
        self.set_fpga_factor(side, 8 if value & 1 and not self.unit.clone else 1)

    def is_open(self, gate: int) -> bool:
        return self.tdd is None or self.tdd.is_open(gate)

    def sends_buffer(self) -> bool:
        """Whether pushed samples reach the DAC.

        With timestamps on, the FPGA misreads samples as a time in the past, and drops the block.
        """
        replaced = self.switches.replaces_dac or self._timestamp_words("OUTPUT")
        return self.dac_source == "buffer" and not replaced

    def set_calibration_mode(self, mode: str) -> None:
        """Like the driver, accept an unknown mode without an error."""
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
        self.receiver.follow_clock()

    def select_dac_source(self, *, buffer: bool, tones: bool = True) -> None:
        """Choose what all DAC channels play. When a buffer closes, that is the tone generators."""
        idle_source = "tones" if tones else "zero"
        self.dac_source = "buffer" if buffer else idle_source
        self._restart_dac()

    def tones_changed(self) -> None:
        if self.dac_source == "tones":
            self.select_dac_source(buffer=False)

    def _restart_dac(self) -> None:
        source = self._test_signal(Injection.TX)
        if self.switches.loopback == Loopback.RX_TO_TX:
            source = source or self._repeater()
        if self.dac_source == "tones" and any(tone.scale for tone in self.tones):
            source = source or self._tone_samples
        self.transmitter.stop(source)

    def _tone_samples(self, first: int, count: int) -> Samples:
        return patterns.generator_samples(self.tones, self.rate_hz, first, count)

    def _test_signal(self, place: Injection) -> SampleSource | None:
        switches = self.switches
        if switches.bist_tone == place:
            frequency_cps = switches.bist_tone_hz / self.rate_hz
            return patterns.bist_tone(frequency_cps, switches.bist_tone_attenuation_db)
        return patterns.bist_sequence() if switches.bist_prbs == place else None

    def _repeater(self) -> SampleSource:
        since_s = self._medium.now_s()

        def received(first: int, count: int) -> Samples:
            rate_hz = self._air.front_end(self._node).true_rate_hz
            return self.receiver.convert(since_s + first / rate_hz, count)

        return received

    def _new_tdd(self) -> TddCore | None:
        return TddCore(self.unit.firmware) if self.unit.firmware in OPEN_POLARITIES else None

    def _timestamp_words(self, side: str) -> int:
        return self._control_words[side] if self.unit.can_timestamp else 0

    def _filters_changed(self) -> None:
        self._apply()
        if self.calibration_mode != "manual_tx_quad":
            self._calibrate()

    def _calibrate(self) -> None:
        self._calibrated_at_hz = self.tx_lo_hz
        self.busy_until_s = self.transmitter.calibrate(self.unit.calibration_tones)

    def _tx_state(self) -> TxState:
        fir_gain = self.fir.tx_gain if self.fir and self.fir_enabled else 1.0
        return TxState(
            gain_db=self.tx_gain_db,
            powered=not self.powered_down and self.switches.transmitter_radiates,
            frequency_hz=self.tx_lo_hz,
            sample_rate_hz=self.rate_hz / self.fpga_factor["OUTPUT"],
            filter_db=round(2.0 * to_db(max(fir_gain, _LEAST_FIR_GAIN) / _NOMINAL_FIR_GAIN), 2),
            carrier_excess_db=self._carrier_excess_db(),
            looped=self.switches.loopback == Loopback.TX_TO_RX,
        )

    def _carrier_excess_db(self) -> float:
        """The `strong-carrier` quirk's leakage, in dB above the air's usual leakage."""
        if not self.unit.stubborn_carrier:
            return 0.0
        rise_db = _STUBBORN_RISE_DB * min(-self.tx_gain_db / _STUBBORN_RANGE_DB, 1.0)
        usual_dbc = self._air.settings.impairments.carrier_leakage_dbc
        return _STUBBORN_DBC + rise_db + TX_BACK_OFF_DB - usual_dbc

    def _apply(self) -> None:
        sending, state, switches = self._tx_state(), self.receiver.state, self.switches
        self.transmitter.change(sending, self.rx_lo_hz)
        state.automatic = self.gain_mode != "manual"
        state.frequency_hz = self.rx_lo_hz
        state.sample_rate_hz = self.rate_hz / self.fpga_factor["INPUT"]
        state.running = switches.receiver_runs
        state.connected = switches.rx_port == RX_PORTS[0]
        state.replacement = self._test_signal(Injection.RX) or self._looped_signal()
        state.timestamp_words = self._timestamp_words("INPUT")
        state.scale_db = self.unit.rx_scale_db
        self.receiver.follow_clock()
        self._medium.tune(
            self._node,
            tx=Tuning(sending.frequency_hz, sending.sample_rate_hz),
            rx=Tuning(state.frequency_hz, state.sample_rate_hz),
        )

    def _looped_signal(self) -> SampleSource | None:
        """What the client receives in place of the air while a loopback is on."""
        loops = {Loopback.TX_TO_RX: self.transmitter.played, Loopback.RX_TO_TX: patterns.silence}
        return loops.get(self.switches.loopback)


def _require(condition: bool) -> None:
    if not condition:
        raise Refusal


def _require_within(value: int, limits: tuple[int, int]) -> None:
    _require(limits[0] <= value <= limits[1])
