"""A virtual Pluto as clients see it: devices, channels and attributes in text, and their XML."""

import errno
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from xml.etree import ElementTree

from sdrrelay.radio.virtual import chip as chips
from sdrrelay.radio.virtual.chip import Chip
from sdrrelay.radio.virtual.protocol import Refusal, Target

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"

_DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_CHANNEL_NAMES = {
    (PHY, "altvoltage0"): "RX_LO",
    (PHY, "altvoltage1"): "TX_LO",
    **{(DAC, f"altvoltage{n}"): f"TX1_{'IQ'[n // 2]}_F{n % 2 + 1}" for n in range(4)},
}
_SAMPLE_FORMATS = {ADC: "le:S12/16>>0", DAC: "le:S16/16>>0"}
_LO_ERROR_HZ = 2  # synthesisers land beside what was asked for
_RATE_ERROR_HZ = 1
_CALIBRATED_PHASE = 21  # of 0 to 31, as the last quadrature calibration found it

# Each element's children and attributes; without a DTD, libiio prints validity errors.
_ELEMENTS = {
    "context": ("(context-attribute | device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel | attribute | debug-attribute)*", "id name"),
    "channel": ("(scan-element | attribute)*", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


def _read_only(text: str) -> None:
    raise Refusal(errno.EACCES)


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], None] = _read_only


_Table = dict[str, Attribute]


def attribute_table(chip: Chip) -> dict[Target, Attribute]:
    return {
        Target(device, group, channel, name): attribute
        for (device, group, channel), table in (*_phy(chip), *_converters(chip))
        for name, attribute in table.items()
    }


def describe(targets: Mapping[Target, Attribute], context: Mapping[str, str]) -> bytes:
    """The XML from which a client learns what there is."""
    add = ElementTree.SubElement
    root = ElementTree.Element("context", name="network", description="sdrrelay virtual Pluto")
    for name, value in context.items():
        add(root, "context-attribute", name=name, value=value)
    devices = {key: add(root, "device", id=key, name=name) for key, name in _DEVICE_NAMES.items()}
    channels: dict[tuple[str, ...], ElementTree.Element] = {}
    for device, group, channel, name in targets:
        if not channel:
            add(devices[device], "debug-attribute" if group else "attribute", name=name)
            continue
        if (device, group, channel) not in channels:
            element = add(devices[device], "channel", id=channel, type=group.lower())
            channels[device, group, channel] = element
            if (device, channel) in _CHANNEL_NAMES:
                element.set("name", _CHANNEL_NAMES[device, channel])
            elif device in _SAMPLE_FORMATS:
                add(element, "scan-element", index=channel[-1], format=_SAMPLE_FORMATS[device])
        add(channels[device, group, channel], "attribute", name=name)
    rules = "".join(
        f"<!ELEMENT {tag} {children}>"
        + "".join(f"<!ATTLIST {tag} {key} CDATA #IMPLIED>" for key in keys.split())
        for tag, (children, keys) in _ELEMENTS.items()
    )
    head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'
    return head.encode() + bytes(ElementTree.tostring(root))


def _phy(chip: Chip) -> Iterator[tuple[tuple[str, str, str], _Table]]:
    def baseband(side: str, claimed_max_hz: int) -> _Table:
        return {
            "sampling_frequency": Attribute(
                lambda: chip.rate_hz - _RATE_ERROR_HZ, lambda text: chip.set_rate(int(_real(text)))
            ),
            "sampling_frequency_available": Attribute(
                lambda: _range(chip.least_rate_hz(), 1, chips.MAX_RATE_HZ)
            ),
            "rf_bandwidth": Attribute(
                lambda: chip.bandwidth_hz[side], lambda text: chip.set_bandwidth(side, _whole(text))
            ),
            "rf_bandwidth_available": Attribute(lambda: _range(200_000, 1, claimed_max_hz)),
        }

    def oscillator(
        read: Callable[[], int], tune: Callable[[int], None], hz: tuple[int, int]
    ) -> _Table:
        return {
            "frequency": Attribute(lambda: read() - _LO_ERROR_HZ, lambda text: tune(_whole(text))),
            "frequency_available": Attribute(lambda: _range(hz[0], 1, hz[1])),
        }

    def rx_gain_range() -> str:
        low_db, high_db = chip.rx_gain_range_db()
        return _range(int(low_db), 1, int(high_db))

    def path_rates() -> str:
        factors = {"BBPLL": 32, "DAC": 4, "T2": 4, "T1": 2, "TF": 1}
        tf_hz = chip.rate_hz * (chip.fir_factor if chip.fir_enabled else 1)
        stages = " ".join(f"{name}:{tf_hz * factor}" for name, factor in factors.items())
        return f"{stages} TXSAMP:{chip.rate_hz}"

    def calibration_mode() -> str:
        mode = chip.calibration_mode
        return f"{mode} {_CALIBRATED_PHASE}" if mode == "manual_tx_quad" else mode

    receive = baseband("INPUT", 56_000_000) | {
        "hardwaregain": Attribute(
            lambda: f"{chip.rx_gain_db():.6f} dB", lambda text: chip.set_rx_gain(_real(text))
        ),
        "hardwaregain_available": Attribute(rx_gain_range),
        "gain_control_mode": Attribute(lambda: chip.gain_mode, chip.set_gain_mode),
        "gain_control_mode_available": Attribute(lambda: " ".join(chips.GAIN_MODES)),
        "quadrature_tracking_en": _stored("1", "0"),
        "rf_dc_offset_tracking_en": _stored("1", "0"),
        "bb_dc_offset_tracking_en": _stored("1", "0"),
    }
    transmit = baseband("OUTPUT", 40_000_000) | {
        "hardwaregain": Attribute(
            lambda: f"{chip.tx_gain_db:.6f} dB", lambda text: chip.set_tx_gain(_real(text))
        ),
        "hardwaregain_available": Attribute(lambda: "[-89.750000 0.250000 0.000000]"),
    }
    rx_lo = oscillator(lambda: chip.rx_lo_hz, chip.set_rx_lo, chip.variant.rx_lo_range_hz)
    tx_lo = oscillator(lambda: chip.tx_lo_hz, chip.set_tx_lo, chip.variant.tx_lo_range_hz)
    tx_lo["powerdown"] = _switch(lambda: chip.powered_down, chip.set_powered_down)
    fir = {"voltage_filter_fir_en": _switch(lambda: chip.fir_enabled, chip.set_fir_enabled)}
    whole_chip = {
        "calib_mode": Attribute(calibration_mode, chip.set_calibration_mode),
        "calib_mode_available": Attribute(
            lambda: " ".join(chips.CALIBRATION_MODES + chips.CALIBRATION_RUNS)
        ),
        "filter_fir_config": Attribute(
            lambda: f"FIR Rx: 128,{chip.fir_factor} Tx: 128,{chip.fir_factor}", chip.load_fir
        ),
        "tx_path_rates": Attribute(path_rates),
        "xo_correction": Attribute(
            lambda: chip.crystal_hz, lambda text: chip.set_crystal(_whole(text))
        ),
        "xo_correction_available": Attribute(
            lambda: _range(chips.CRYSTAL_HZ - 8000, 1, chips.CRYSTAL_HZ + 8000)
        ),
    }
    yield (PHY, "INPUT", "voltage0"), receive
    yield (PHY, "OUTPUT", "voltage0"), transmit
    yield (PHY, "OUTPUT", "altvoltage0"), rx_lo
    yield (PHY, "OUTPUT", "altvoltage1"), tx_lo
    yield (PHY, "INPUT", "out"), fir
    yield (PHY, "", ""), whole_chip
    yield (PHY, "DEBUG", ""), {"loopback": _stored("0", "1", "2")}


def _converters(chip: Chip) -> Iterator[tuple[tuple[str, str, str], _Table]]:
    def fpga_filter(side: str) -> _Table:
        def rates_hz() -> dict[int, int]:
            return {factor: (chip.rate_hz - _RATE_ERROR_HZ) // factor for factor in (1, 8)}

        def choose(text: str) -> None:
            wanted_hz = int(_real(text))
            if wanted_hz <= 0 or (factor := round(chip.rate_hz / wanted_hz)) not in rates_hz():
                raise Refusal
            chip.set_fpga_factor(side, factor)

        return {
            "sampling_frequency": Attribute(lambda: rates_hz()[chip.fpga_factor[side]], choose),
            "sampling_frequency_available": Attribute(
                lambda: "".join(f"{rate_hz} " for rate_hz in rates_hz().values())
            ),
        }

    def tone_setting(index: int, field: str, limit: float, style: str) -> Attribute:
        def write(text: str) -> None:
            if not 0.0 <= _real(text) <= limit:
                raise Refusal
            setattr(chip.tones[index], field, _real(text))
            chip.tones_changed()

        return Attribute(lambda: format(getattr(chip.tones[index], field), style), write)

    for device, side in ((ADC, "INPUT"), (DAC, "OUTPUT")):
        for channel in ("voltage0", "voltage1"):
            yield (device, side, channel), fpga_filter(side)
    for index in range(4):
        generator = {
            "raw": _switch(
                lambda: chip.dac_source == "tones",
                lambda on: chip.select_dac_source(buffer=False, tones=on),
            ),
            "scale": tone_setting(index, "scale", 1.0, ".6f"),
            "frequency": tone_setting(index, "frequency_hz", chips.MAX_RATE_HZ / 2, ".0f"),
            "phase": tone_setting(index, "phase_millidegrees", 360e3, ".0f"),
        }
        yield (DAC, "OUTPUT", f"altvoltage{index}"), generator


def _stored(*choices: str) -> Attribute:
    """A setting that is kept but has no effect here. The first choice is the boot value."""
    held = [choices[0]]

    def write(text: str) -> None:
        if text not in choices:
            raise Refusal
        held[0] = text

    return Attribute(lambda: held[0], write)


def _switch(read: Callable[[], bool], write: Callable[[bool], None]) -> Attribute:
    return Attribute(lambda: int(read()), lambda text: write(bool(_whole(text))))


def _range(low: int, step: int, high: int) -> str:
    return f"[{low} {step} {high}]"


def _whole(text: str) -> int:
    """As the driver reads frequencies and bandwidths: no exponent and no decimal point."""
    if not re.fullmatch(r"\+?[0-9]{1,12}", text):
        raise Refusal
    return int(text)


def _real(text: str) -> float:
    if not re.fullmatch(r"[-+]?[0-9]{1,12}(\.[0-9]{0,20})?( ?dB)?", text):
        raise Refusal
    return float(text.removesuffix("dB"))
