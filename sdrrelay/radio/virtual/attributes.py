"""A virtual Pluto's attributes: what each one reads, and what writing it does to the chip."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from sdrrelay.radio.virtual import chip as chips
from sdrrelay.radio.virtual import registers
from sdrrelay.radio.virtual.chip import Chip
from sdrrelay.radio.virtual.description import ADC, DAC, PHY, XADC
from sdrrelay.radio.virtual.protocol import Refusal, Target
from sdrrelay.radio.virtual.registers import Register, RegisterAccess, status_register
from sdrrelay.radio.virtual.switches import ENSM_MODES, RX_PORTS, TX_PORTS, Injection, Loopback
from sdrrelay.radio.virtual.values import (
    Attribute,
    AttributePlace,
    AttributeTable,
    constant,
    one_of,
    real,
    span,
    stored,
    switch,
    whole,
)

_LO_ERROR_HZ = 2  # a real synthesiser reads back a few hertz off the requested value
_RATE_ERROR_HZ = 1
_CALIBRATED_PHASE = 21  # of 0 to 31, as the last quadrature calibration found it
_RSSI_STEP_DB = 0.25
_NOT_ON_A_CLONE = frozenset(
    (
        "xo_correction",
        "xo_correction_available",
        "calib_mode_available",
        "ensm_mode_available",
        "rf_port_select_available",
        "rf_bandwidth_available",
        "rssi",
    )
)


def attribute_table(chip: Chip) -> dict[Target, Attribute]:
    clone = chip.unit.clone
    tables = [*_phy(chip), *_switches(chip), *_converters(chip)]
    tables += [*(() if clone else _monitors()), *(chip.tdd.tables() if chip.tdd else ())]
    return {
        Target(*place, name): attribute
        for place, table in tables
        for name, attribute in table.items()
        if not (clone and name in _NOT_ON_A_CLONE)
    }


def _rate_read_hz(chip: Chip) -> int:
    """The rate as read back. As on a real unit, only the boot rate reads back exactly."""
    return chip.rate_hz - (0 if chip.rate_hz == chips.BOOT_RATE_HZ else _RATE_ERROR_HZ)


def _phy(chip: Chip) -> Iterator[tuple[AttributePlace, AttributeTable]]:
    def baseband(side: str, claimed_max_hz: int) -> AttributeTable:
        return {
            "sampling_frequency": Attribute(
                lambda: _rate_read_hz(chip), lambda text: chip.set_rate(int(real(text)))
            ),
            "sampling_frequency_available": Attribute(
                lambda: span(chip.least_rate_hz(), 1, chips.MAX_RATE_HZ)
            ),
            "rf_bandwidth": Attribute(
                lambda: chip.bandwidth_hz[side], lambda text: chip.set_bandwidth(side, whole(text))
            ),
            "rf_bandwidth_available": Attribute(lambda: span(200_000, 1, claimed_max_hz)),
            "filter_fir_en": switch(lambda: chip.fir_enabled, chip.set_fir_enabled),
        }

    def oscillator(
        read: Callable[[], int], tune: Callable[[int], None], hz: tuple[int, int]
    ) -> AttributeTable:
        return {
            "frequency": Attribute(lambda: read() - _LO_ERROR_HZ, lambda text: tune(whole(text))),
            "frequency_available": Attribute(lambda: span(hz[0], 1, hz[1])),
        }

    def rx_gain_range() -> str:
        low_db, high_db = chip.rx_gain_range_db()
        return span(int(low_db), 1, int(high_db))

    def loaded_fir() -> str:
        shape = f"{chip.fir.tap_count},{chip.fir.factor}" if chip.fir else "0,0"
        return f"FIR Rx: {shape} Tx: {shape}"

    def rssi() -> str:
        """The driver gives the strength without its minus sign."""
        return f"{round(-chip.receiver.strength_dbm() / _RSSI_STEP_DB) * _RSSI_STEP_DB:.2f} dB"

    def path_rates(way: str, converter: str) -> str:
        factors = {"BBPLL": 32, converter: 4, f"{way}2": 4, f"{way}1": 2, f"{way}F": 1}
        tf_hz = chip.rate_hz * chip.fir_factor()
        stages = " ".join(f"{name}:{tf_hz * factor}" for name, factor in factors.items())
        return f"{stages} {way}XSAMP:{chip.rate_hz}"

    def calibration_mode() -> str:
        mode = chip.calibration_mode
        return f"{mode} {_CALIBRATED_PHASE}" if mode == "manual_tx_quad" else mode

    receive = baseband("INPUT", 56_000_000) | {
        "hardwaregain": Attribute(
            lambda: f"{chip.rx_gain_db():.6f} dB", lambda text: chip.set_rx_gain(real(text))
        ),
        "hardwaregain_available": Attribute(rx_gain_range),
        "gain_control_mode": Attribute(lambda: chip.gain_mode, chip.set_gain_mode),
        "gain_control_mode_available": Attribute(lambda: " ".join(chips.GAIN_MODES)),
        "rssi": Attribute(rssi),
        "quadrature_tracking_en": stored("1", "0"),
        "rf_dc_offset_tracking_en": stored("1", "0"),
        "bb_dc_offset_tracking_en": stored("1", "0"),
    }
    transmit = baseband("OUTPUT", 40_000_000) | {
        "hardwaregain": Attribute(
            lambda: f"{chip.tx_gain_db:.6f} dB", lambda text: chip.set_tx_gain(real(text))
        ),
        "hardwaregain_available": Attribute(lambda: "[-89.750000 0.250000 0.000000]"),
        "rssi": constant("0.00 dB"),
    }
    rx_lo = oscillator(lambda: chip.rx_lo_hz, chip.set_rx_lo, chip.variant.rx_lo_range_hz)
    tx_lo = oscillator(lambda: chip.tx_lo_hz, chip.set_tx_lo, chip.variant.tx_lo_range_hz)
    tx_lo["powerdown"] = switch(lambda: chip.powered_down, chip.set_powered_down)
    fir = {"voltage_filter_fir_en": switch(lambda: chip.fir_enabled, chip.set_fir_enabled)}
    whole_chip = {
        "calib_mode": Attribute(calibration_mode, chip.set_calibration_mode),
        "calib_mode_available": Attribute(
            lambda: " ".join(chips.CALIBRATION_MODES + chips.CALIBRATION_RUNS)
        ),
        "filter_fir_config": Attribute(loaded_fir, chip.load_fir),
        "tx_path_rates": Attribute(lambda: path_rates("T", "DAC")),
        "rx_path_rates": Attribute(lambda: path_rates("R", "ADC")),
        "xo_correction": Attribute(
            lambda: chip.crystal_hz, lambda text: chip.set_crystal(whole(text))
        ),
        "xo_correction_available": Attribute(
            lambda: span(chips.CRYSTAL_HZ - 8000, 1, chips.CRYSTAL_HZ + 8000)
        ),
    }
    yield (PHY, "INPUT", "voltage0"), receive
    yield (PHY, "OUTPUT", "voltage0"), transmit
    yield (PHY, "OUTPUT", "altvoltage0"), rx_lo
    yield (PHY, "OUTPUT", "altvoltage1"), tx_lo
    yield (PHY, "INPUT", "out"), fir
    yield (PHY, "", ""), whole_chip


def _converters(chip: Chip) -> Iterator[tuple[AttributePlace, AttributeTable]]:
    def fpga_filter(side: str) -> AttributeTable:
        factors = (1,) if chip.unit.clone else (1, 8)

        def rates_hz() -> dict[int, int]:
            return {factor: _rate_read_hz(chip) // factor for factor in factors}

        def choose(text: str) -> None:
            wanted_hz = int(real(text))
            if wanted_hz <= 0 or (factor := round(chip.rate_hz / wanted_hz)) not in rates_hz():
                raise Refusal
            chip.set_fpga_factor(side, factor)

        rate = Attribute(lambda: rates_hz()[chip.fpga_factor[side]], choose)
        if chip.unit.clone:
            return {"sampling_frequency": rate}
        choices = Attribute(lambda: "".join(f"{rate_hz} " for rate_hz in rates_hz().values()))
        return {"sampling_frequency": rate, "sampling_frequency_available": choices}

    def debug(side: str, status: Register) -> AttributeTable:
        control = Register(
            lambda: chip.control_register(side),
            lambda value: chip.set_control_register(side, value),
        )
        access = RegisterAccess(
            {registers.STATUS_REGISTER: status, registers.CONTROL_REGISTER: control}
        )
        return {"direct_reg_access": Attribute(access.read, access.write)}

    def tone_setting(index: int, field: str, limit: float, style: str) -> Attribute:
        def write(text: str) -> None:
            if not 0.0 <= real(text) <= limit:
                raise Refusal
            setattr(chip.tones[index], field, real(text))
            chip.tones_changed()

        return Attribute(lambda: format(getattr(chip.tones[index], field), style), write)

    for device, side in ((ADC, "INPUT"), (DAC, "OUTPUT")):
        for channel in ("voltage0", "voltage1"):
            yield (device, side, channel), fpga_filter(side)
    receiver, transmitter = chip.receiver, chip.transmitter
    overflow = status_register(
        registers.RX_OVERFLOW, receiver.overflowed, lambda: receiver.set_overflowed(False)
    )
    underflow = status_register(
        registers.TX_UNDERFLOW, transmitter.underflowed, transmitter.clear_underflow
    )
    yield (ADC, "DEBUG", ""), debug("INPUT", overflow)
    yield (DAC, "DEBUG", ""), debug("OUTPUT", underflow)
    for index in range(4):
        generator = {
            "raw": switch(
                lambda: chip.dac_source == "tones",
                lambda on: chip.select_dac_source(buffer=False, tones=on),
            ),
            "scale": tone_setting(index, "scale", 1.0, ".6f"),
            "frequency": tone_setting(index, "frequency_hz", chips.MAX_RATE_HZ / 2, ".0f"),
            "sampling_frequency": Attribute(lambda: _rate_read_hz(chip)),
            "phase": tone_setting(index, "phase_millidegrees", 360e3, ".0f"),
        }
        yield (DAC, "OUTPUT", f"altvoltage{index}"), generator


def _switches(chip: Chip) -> Iterator[tuple[AttributePlace, AttributeTable]]:
    def move(**positions: Any) -> None:
        chip.set_switches(replace(chip.switches, **positions))

    def choice(name: str, field: str, choices: tuple[str, ...]) -> AttributeTable:
        return {
            name: Attribute(
                lambda: getattr(chip.switches, field),
                lambda text: move(**{field: one_of(text, choices)}),
            ),
            f"{name}_available": constant(" ".join(choices)),
        }

    def mode(text: str) -> int:
        return int(one_of(text, ("0", "1", "2")))

    def set_test_tone(text: str) -> None:
        """A write needs mode, frequency, level and mask. Only the mode is read back."""
        words = text.split()
        if len(words) != 4:
            raise Refusal
        move(
            bist_tone=Injection(mode(words[0])),
            bist_tone_hz=whole(words[1]),
            bist_tone_attenuation_db=whole(words[2].removeprefix("-")),
        )

    access = RegisterAccess({})
    debug = {
        "loopback": Attribute(
            lambda: int(chip.switches.loopback), lambda text: move(loopback=Loopback(mode(text)))
        ),
        "bist_prbs": Attribute(
            lambda: int(chip.switches.bist_prbs), lambda text: move(bist_prbs=Injection(mode(text)))
        ),
        "bist_tone": Attribute(lambda: int(chip.switches.bist_tone), set_test_tone),
        "direct_reg_access": Attribute(access.read, access.write),
    }
    rx_lo_down = switch(lambda: chip.switches.rx_lo_down, lambda down: move(rx_lo_down=down))
    yield (PHY, "INPUT", "voltage0"), choice("rf_port_select", "rx_port", RX_PORTS)
    yield (PHY, "OUTPUT", "voltage0"), choice("rf_port_select", "tx_port", TX_PORTS)
    yield (PHY, "OUTPUT", "altvoltage0"), {"powerdown": rx_lo_down}
    yield (PHY, "", ""), choice("ensm_mode", "ensm_mode", ENSM_MODES)
    yield (PHY, "DEBUG", ""), debug


def _monitors() -> Iterator[tuple[AttributePlace, AttributeTable]]:
    """Steady readings: the transceiver at 38 °C, and the FPGA at 45 °C on 1.0 V and 1.8 V.

    The FPGA's converter gives millidegrees or millivolts as (raw + offset) · scale.
    """
    yield (PHY, "INPUT", "temp0"), {"input": constant(38_000)}
    temperature = {"raw": 2585, "offset": -2219, "scale": "123.040771484"}
    yield (XADC, "INPUT", "temp0"), {name: constant(value) for name, value in temperature.items()}
    for channel, raw in (("voltage0", 1365), ("voltage1", 2458)):
        yield (XADC, "INPUT", channel), {"raw": constant(raw), "scale": constant("0.732421875")}
