"""One connection to a Pluto: its identity, its settings and how to silence it. Calls block."""

import errno
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.streams import Streams

VIRTUAL_ATTRIBUTE = "sdrrelay_virtual"  # a context attribute that only virtual Plutos have

_PHY, _ADC, _DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
_LO_TOLERANCE_HZ = 8  # the synthesisers' grids, as ADI's own tests allow
_RATE_TOLERANCE_HZ = 4
_BANDWIDTH_RANGE_HZ = (200_000, 40_000_000)
_LEAST_BANDWIDTH_SHARE = 0.7  # of the sample rate: what a burst and its frequency offset take


class Disagreement(RunError):
    """The device reads back something other than what was written."""


@dataclass(frozen=True)
class Identity:
    serial: str
    model: str
    firmware: str
    emulated: bool


class PlutoDevice:
    """An open context. Failures are `OSError` or `Disagreement`; then call `disconnect`."""

    def __init__(self, uri: str) -> None:
        iio, adi = load_libraries()
        # Opened here because pyadi-iio hides the cause of a failure, and swallows Ctrl-C.
        context = iio.Context(uri)
        for name in (_PHY, _ADC, _DAC):
            if context.find_device(name) is None:
                raise OSError(errno.ENODEV, f"not a Pluto: it has no device {name}")
        attributes = context.attrs
        self.identity = Identity(
            serial=attributes.get("hw_serial", "").strip(),
            model=attributes.get("hw_model", ""),
            firmware=attributes.get("fw_version", ""),
            emulated=VIRTUAL_ATTRIBUTE in attributes,
        )
        self._max_tx_gain_db = MIN_TX_GAIN_DB
        self._sdr = adi.Pluto(context)
        self._phy = context.find_device(_PHY)
        self._tx_lo = self._phy.find_channel("altvoltage1", True)
        self.streams = Streams(iio, context, context.find_device(_ADC), context.find_device(_DAC))

    def disconnect(self) -> None:
        """Free the buffers before their context: the other order crashes the interpreter."""
        self.streams.release()
        self._sdr = self._phy = self._tx_lo = None

    def mute(self) -> None:
        """Silence the radio, whatever state it was left in. A refused step stops no other."""
        steps: list[Callable[[], None]] = [
            self._lower_all_tx_gains,
            self.streams.close_transmitter,
            self._zero_tones,
            self.power_down,
            lambda: self._set("loopback", 0),  # mode 2 retransmits all that the radio hears
            self.streams.close_receiver,
        ]
        faults = []
        for step in steps:
            try:
                step()
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise  # after anything but a refusal, replies may be out of step
                faults.append(str(error))
            except (Disagreement, KeyError) as error:
                faults.append(str(error))
        if faults:
            raise Disagreement(f"muting failed in part: {'; '.join(faults)}")

    def hush(self) -> None:
        """Stop radiating. Unlike `mute`, this leaves any client's transmit buffer usable."""
        self.power_down()
        self._lower_all_tx_gains()

    def tune(self, settings: RadioSettings) -> None:
        """Set and read back all that a run depends on. The radio must be muted, and stays so."""
        frequency_hz, rate_hz = round(settings.center_frequency_hz), round(settings.sample_rate_hz)
        for channel in (self._phy.find_channel("altvoltage0", True), self._tx_lo):
            _check_range("center_frequency_hz", frequency_hz, _range(channel, "frequency"))
        # Left on `auto`, each change below would run a calibration that radiates.
        _write(self._phy, "calib_mode", "manual_tx_quad")
        try:
            self._set("tx_lo", frequency_hz, _LO_TOLERANCE_HZ)
            self._set("rx_lo", frequency_hz, _LO_TOLERANCE_HZ)
            self._set("sample_rate", rate_hz, _RATE_TOLERANCE_HZ)
            self._set("rx_dec8_filter_en", False)
            self._set("tx_int8_filter_en", False)
            self._set_bandwidths(rate_hz)
        except InputError:
            _write(self._phy, "calib_mode", "auto")
            raise
        _write(self._phy, "calib_mode", "auto")
        receiver = self._phy.find_channel("voltage0", False)
        _write(receiver, "gain_control_mode", "manual")
        for tracker in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
            _write(receiver, f"{tracker}_tracking_en", "1")
        self._max_tx_gain_db = settings.max_tx_gain_db

    def calibrate_transmitter(self) -> None:
        """Run the quadrature calibration. It radiates a short tone whatever the gain."""
        self.power_up()
        self._phy.attrs["calib_mode"].value = "tx_quad"
        self.power_down()

    def rx_gain_range_db(self) -> tuple[float, float]:
        """The range in the band that the receiver is tuned to."""
        return _range(self._phy.find_channel("voltage0", False), "hardwaregain")

    def set_rx_gain(self, gain_db: float) -> float:
        whole_db = math.trunc(gain_db)  # as the driver would
        self._set("rx_hardwaregain_chan0", whole_db)
        return float(whole_db)

    def write_tx_gain(self, gain_db: float) -> None:
        """The only place that can raise the gain."""
        if not gain_db <= self._max_tx_gain_db:
            raise ValueError(f"{gain_db} dB is above max_tx_gain_db, {self._max_tx_gain_db}")
        self._sdr.tx_hardwaregain_chan0 = float(gain_db)

    def confirm_tx_gain(self, gain_db: float) -> None:
        self._confirm("tx_hardwaregain_chan0", gain_db)

    def power_up(self) -> None:
        self._tx_lo.attrs["powerdown"].value = "0"

    def power_down(self) -> None:
        _write(self._tx_lo, "powerdown", "1")

    def _lower_all_tx_gains(self) -> None:
        # A Rev.C can be set up with a second transmitter, on the same LO.
        for name in ("voltage0", "voltage1"):
            channel = self._phy.find_channel(name, True)
            if channel is not None and "hardwaregain" in channel.attrs:
                channel.attrs["hardwaregain"].value = str(MIN_TX_GAIN_DB)
        self.confirm_tx_gain(MIN_TX_GAIN_DB)

    def _zero_tones(self) -> None:
        """The DAC falls back to these tone generators whenever its buffer closes."""
        self._sdr.dds_scales = [0.0] * 8
        self._sdr.dds_enabled = [False] * 8
        if any(float(scale) for scale in self._sdr.dds_scales or ()):
            raise Disagreement("the tone generators stay on")

    def _set_bandwidths(self, rate_hz: int) -> None:
        wanted_hz = min(max(rate_hz, _BANDWIDTH_RANGE_HZ[0]), _BANDWIDTH_RANGE_HZ[1])
        for name in ("rx_rf_bandwidth", "tx_rf_bandwidth"):
            setattr(self._sdr, name, wanted_hz)
            bandwidth_hz = getattr(self._sdr, name)  # the driver clamps without a word
            if not _LEAST_BANDWIDTH_SHARE * rate_hz <= bandwidth_hz <= wanted_hz:
                raise InputError(
                    f"its filters pass {bandwidth_hz / 1e6:g} MHz, which does not suit "
                    f"{rate_hz / 1e6:g} MS/s: lower sample_rate_hz"
                )

    def _set(self, name: str, value: float, tolerance: float = 0.0) -> None:
        # pyadi-iio would take a misspelt name as a new attribute, which reads back perfectly.
        getattr(type(self._sdr), name)
        try:
            setattr(self._sdr, name, value)
        except OSError as error:
            if error.errno == errno.EINVAL and name in ("tx_lo", "rx_lo", "sample_rate"):
                raise InputError(f"it refuses {name} = {value:g}: choose another") from None
            raise
        self._confirm(name, value, tolerance)

    def _confirm(self, name: str, value: float, tolerance: float = 0.0) -> None:
        actual = getattr(self._sdr, name)
        # pyadi-iio gives a list if the reply holds no number, or several.
        if isinstance(actual, list) or not abs(float(actual) - value) <= tolerance:
            raise Disagreement(f"{name} was set to {value} but reads {actual}")


def _write(owner: Any, name: str, value: str) -> None:
    """Set and read back an attribute for which pyadi-iio has no property."""
    attribute = owner.attrs[name]
    attribute.value = value
    actual = attribute.value.strip()
    if actual.split()[:1] != [value]:  # `manual_tx_quad` reads back with a phase after it
        raise Disagreement(f"{name} was set to {value} but reads {actual}")


def _range(channel: Any, name: str) -> tuple[float, float]:
    text = channel.attrs[f"{name}_available"].value
    try:
        low, _, high = map(float, text.strip().strip("[]").split())
    except ValueError:
        raise Disagreement(f"{name}_available reads {text!r}, which is no range") from None
    return low, high


def _check_range(key: str, value: float, limits: tuple[float, float]) -> None:
    if not limits[0] <= value <= limits[1]:
        raise InputError(
            f"{key} must be from {limits[0]:g} to {limits[1]:g} on this radio, not {value:g}"
        )
