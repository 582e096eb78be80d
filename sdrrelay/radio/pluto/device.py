"""One connection to a Pluto: its identity, its settings and how to mute it. Calls block."""

import errno
import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from sdrrelay.errors import InputError
from sdrrelay.radio import levels
from sdrrelay.radio.addresses import complete_uri, usable_serial
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.pluto import leftovers
from sdrrelay.radio.pluto.hearing import HearingWatch
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.readback import (
    ADC_NAME,
    DAC_NAME,
    PHY_NAME,
    Disagreement,
    Expected,
    channel_attribute,
    write_checked,
)
from sdrrelay.radio.pluto.streams import Streams

_log = logging.getLogger(__name__)

VIRTUAL_ATTRIBUTE = "sdrrelay_virtual"  # a context attribute that only virtual Plutos have

_LO_TOLERANCE_HZ = 8  # the read-back error that ADI's own tests allow
_RATE_TOLERANCE_HZ = 4
# The longest that the LO's power-up may take before a calibration tone. It is far more than one
# call needs, and about one sensing period, after which the band may no longer be free.
_TONE_PATIENCE_S = 0.25
_BANDWIDTH_RANGE_HZ = (200_000, 40_000_000)
_LEAST_BANDWIDTH_SHARE = 0.7  # of the sample rate; a burst and its frequency offset need this much


@dataclass(frozen=True)
class Identity:
    serial: str  # empty if the radio has none, or only a placeholder
    model: str
    firmware: str
    emulated: bool
    emulator: str = ""  # on a virtual Pluto, the label of the emulator that serves it
    reported_serial: str = ""


class PlutoDevice:
    """An open libiio context. After an `OSError` or a `Disagreement`, call `disconnect`."""

    def __init__(self, uri: str) -> None:
        iio, adi = load_libraries()
        # Opened here because pyadi-iio hides the cause of a failure, and swallows Ctrl-C.
        context = iio.Context(complete_uri(uri))
        for name in (PHY_NAME, ADC_NAME, DAC_NAME):
            if context.find_device(name) is None:
                raise OSError(errno.ENODEV, f"not a Pluto: it has no device {name}")
        attributes = context.attrs
        serial = attributes.get("hw_serial", "").strip()
        self.identity = Identity(
            serial=usable_serial(serial),
            reported_serial=serial,
            model=attributes.get("hw_model", ""),
            firmware=attributes.get("fw_version", ""),
            emulated=VIRTUAL_ATTRIBUTE in attributes,
            emulator=attributes.get(VIRTUAL_ATTRIBUTE, ""),
        )
        self.left_with: list[str] = []  # the leftover states (see `leftovers`) that were reset
        self.calibration_s: float | None = None  # how long the transmitter's calibration took
        self.context = context
        self._uri = uri
        self._max_tx_gain_db = MIN_TX_GAIN_DB
        self._hearing: HearingWatch | None = None
        self._sdr = adi.Pluto(context)
        self._phy = context.find_device(PHY_NAME)
        self._tx_lo = self._phy.find_channel("altvoltage1", True)
        self._tx_gain = self._phy.find_channel("voltage0", True)
        adc, dac = context.find_device(ADC_NAME), context.find_device(DAC_NAME)
        self.streams = Streams(iio, context, adc, dac)

    def disconnect(self) -> None:
        """Free the buffers before their context, since the other order crashes the interpreter."""
        self.streams.release()
        self._hearing = self._sdr = self._phy = self._tx_lo = self._tx_gain = self.context = None

    def mute(self) -> None:
        """Silence the radio, whatever state it is in. If one step is refused, the rest still run.

        Like `hush`, this leaves another client's transmit buffer usable.
        """
        faults = self._try_to_mute()
        if faults and (slept := leftovers.wake(self._phy)):
            self._note(slept)
            faults = self._try_to_mute()
        if faults:
            raise Disagreement(f"muting failed in part: {'; '.join(faults)}")

    def hush(self) -> None:
        """Stop radiating, in fewer calls than `mute` takes. No buffer is closed."""
        try:
            self.power_down()
        except Disagreement:
            self._lower_all_tx_gains()
            raise
        self._lower_all_tx_gains()

    def tune(self, settings: RadioSettings) -> None:
        """Write and read back every setting that a run needs. The radio must already be muted."""
        frequency_hz, rate_hz = round(settings.center_frequency_hz), round(settings.sample_rate_hz)
        for channel in (self._phy.find_channel("altvoltage0", True), self._tx_lo):
            _check_range("center_frequency_hz", frequency_hz, _range(channel, "frequency"))
        self._reset_leftovers()
        # In `auto` mode, each change below would start a calibration, which radiates a tone.
        write_checked(self._phy, "calib_mode", "manual_tx_quad")
        try:
            self._set("tx_lo", frequency_hz, _LO_TOLERANCE_HZ)
            self._set("rx_lo", frequency_hz, _LO_TOLERANCE_HZ)
            self._set("sample_rate", rate_hz, _RATE_TOLERANCE_HZ)
            self._bypass_fpga_filters()
            self._set_bandwidths(rate_hz)
        except InputError:
            write_checked(self._phy, "calib_mode", "auto")
            raise
        write_checked(self._phy, "calib_mode", "auto")
        receiver = self._phy.find_channel("voltage0", False)
        write_checked(receiver, "gain_control_mode", "manual")
        for tracker in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
            if f"{tracker}_tracking_en" in receiver.attrs:
                write_checked(receiver, f"{tracker}_tracking_en", "1")
        self._max_tx_gain_db = settings.max_tx_gain_db
        self._hearing = self._watch(frequency_hz, rate_hz)

    def confirm_hearing(self) -> None:
        """Raise `Disagreement` if another client has changed the radio's settings.

        A change that stops reception is noticed at once, and any other change within eight calls.
        The radio must then be set up again.
        """
        if self._hearing is None:
            raise RuntimeError("the radio is not tuned")
        self._hearing.look()

    def calibrate_transmitter(self) -> None:
        """Run the quadrature calibration. It radiates a short tone whatever the gain."""
        asked_s = time.monotonic()
        self.power_up()
        began_s = time.monotonic()
        if began_s - asked_s > _TONE_PATIENCE_S:
            self.power_down()
            raise Disagreement(
                "it answered so late that the band may no longer be free, so no tone was sent"
            )
        self._phy.attrs["calib_mode"].value = "tx_quad"
        self.calibration_s = time.monotonic() - began_s
        self.power_down()

    def rx_gain_range_db(self) -> tuple[float, float]:
        """The range in the band that the receiver is tuned to."""
        stated_db = _range(self._phy.find_channel("voltage0", False), "hardwaregain")
        return stated_db or levels.rx_gain_range_db(self._sdr.rx_lo)

    def set_rx_gain(self, gain_db: float) -> float:
        whole_db = math.trunc(gain_db)  # as the radio's kernel driver would
        self._set("rx_hardwaregain_chan0", whole_db)
        if self._hearing is not None:
            self._hearing.expect_gain(whole_db)
        return float(whole_db)

    def write_tx_gain(self, gain_db: float) -> None:
        """Set the transmit gain. No other code can raise it, so the cap is enforced here."""
        if not gain_db <= self._max_tx_gain_db:
            raise ValueError(f"{gain_db} dB is above max_tx_gain_db, {self._max_tx_gain_db}")
        self._tx_gain.attrs["hardwaregain"].value = f"{gain_db:.2f}"

    def confirm_tx_gain(self, gain_db: float) -> None:
        self._confirm("tx_hardwaregain_chan0", gain_db)

    def power_up(self) -> None:
        self._tx_lo.attrs["powerdown"].value = "0"

    def power_down(self) -> None:
        if "powerdown" not in self._tx_lo.attrs:
            raise Disagreement(
                "its firmware cannot power the transmit LO down, so it would leak a carrier "
                "whenever it should be silent; use another radio"
            )
        write_checked(self._tx_lo, "powerdown", "1")

    def _try_to_mute(self) -> list[str]:
        """Run every step of muting, and return the text of each failure."""
        steps: list[Callable[[], None]] = [
            self._lower_all_tx_gains,
            self.streams.close_transmitter,
            self._zero_tones,
            self.power_down,
            *(partial(self._stop, signal) for signal in leftovers.injected_signals(self._phy)),
            self.streams.close_receiver,
        ]
        faults = []
        for step in steps:
            try:
                step()
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise  # after any error but a refusal, replies may not match their requests
                faults.append(str(error))
            except (Disagreement, KeyError) as error:
                faults.append(str(error))
        return faults

    def _stop(self, signal: Expected) -> None:
        self._note(leftovers.stop_injection(signal))

    def _note(self, found: list[str]) -> None:
        self.left_with = list(dict.fromkeys(self.left_with + found))

    def _reset_leftovers(self) -> None:
        if found := leftovers.find_leftovers(self.context):
            self._note(found)
            self.mute()  # the program that left them may have run since the last mute
        leftovers.reset_leftovers(self.context)
        if self.left_with:
            _log.warning(
                "Another program left the radio at %s with %s. It has been reset.",
                self._uri,
                " and ".join(self.left_with),
            )

    def _watch(self, frequency_hz: int, rate_hz: int) -> HearingWatch:
        receiver = self._phy.find_channel("voltage0", False).attrs
        rx_lo = self._phy.find_channel("altvoltage0", True).attrs["frequency"]
        tx_lo = self._tx_lo.attrs["frequency"]
        deafening = [
            *leftovers.receive_path(self._phy),
            Expected(rx_lo, frequency_hz, "another receive frequency", _LO_TOLERANCE_HZ),
        ]
        others = [
            Expected(receiver["gain_control_mode"], "manual", "automatic gain control"),
            Expected(tx_lo, frequency_hz, "another transmit frequency", _LO_TOLERANCE_HZ),
            Expected(receiver["sampling_frequency"], rate_hz, "another rate", _RATE_TOLERANCE_HZ),
            *leftovers.signal_path(self._phy),
            *leftovers.injected_signals(self._phy),
        ]
        return HearingWatch(self._phy, deafening, others)

    def _bypass_fpga_filters(self) -> None:
        """Switch the FPGA's ÷8 filters off. Firmware that lacks them lists at most one rate."""
        sides = ((ADC_NAME, False, "rx_dec8_filter_en"), (DAC_NAME, True, "tx_int8_filter_en"))
        for name, output, switch in sides:
            device = self.context.find_device(name)
            rates = channel_attribute(
                device, "voltage0", "sampling_frequency_available", output=output
            )
            if rates is not None and len(set(rates.value.split())) > 1:
                self._set(switch, False)

    def _lower_all_tx_gains(self) -> None:
        # A Rev.C can be set up with a second transmitter, on the same LO.
        for name in ("voltage0", "voltage1"):
            channel = self._phy.find_channel(name, True)
            if channel is not None and "hardwaregain" in channel.attrs:
                channel.attrs["hardwaregain"].value = str(MIN_TX_GAIN_DB)
        self.confirm_tx_gain(MIN_TX_GAIN_DB)

    def _zero_tones(self) -> None:
        """Set the DDS tone generators to zero, since the DAC plays them when its buffer closes.

        Their `raw` switch is used only as a last resort. It also replaces the samples of an open
        transmit buffer with zeros, so a run that holds the radio would send nothing and not know
        it.
        """
        channels = self.context.find_device(DAC_NAME).channels
        tones = [c.attrs for c in channels if c.id.startswith("altvoltage") and "scale" in c.attrs]
        for tone in tones:
            tone["scale"].value = "0.0"
        if any(Expected(tone["scale"], 0.0, "a tone").departure() is not None for tone in tones):
            tones[0]["raw"].value = "0"
            raise Disagreement("the tone generators stay on")

    def _set_bandwidths(self, rate_hz: int) -> None:
        wanted_hz = min(max(rate_hz, _BANDWIDTH_RANGE_HZ[0]), _BANDWIDTH_RANGE_HZ[1])
        for name in ("rx_rf_bandwidth", "tx_rf_bandwidth"):
            setattr(self._sdr, name, wanted_hz)
            bandwidth_hz = getattr(self._sdr, name)  # the radio clamps the value without an error
            if not _LEAST_BANDWIDTH_SHARE * rate_hz <= bandwidth_hz <= wanted_hz:
                raise InputError(
                    f"its analogue filters pass {bandwidth_hz / 1e6:g} MHz, which does not suit "
                    f"{rate_hz / 1e6:g} MS/s: lower radio.sample_rate_hz"
                )

    def _set(self, name: str, value: float, tolerance: float = 0.0) -> None:
        # Check that the property exists. pyadi-iio would accept a misspelt name as a new Python
        # attribute, which would then read back correctly.
        getattr(type(self._sdr), name)
        try:
            setattr(self._sdr, name, value)
        except OSError as error:
            if error.errno == errno.EINVAL and name in ("tx_lo", "rx_lo", "sample_rate"):
                raise InputError(f"it refuses {name} = {value:g}: choose another value") from None
            raise
        self._confirm(name, value, tolerance)

    def _confirm(self, name: str, value: float, tolerance: float = 0.0) -> None:
        actual = getattr(self._sdr, name)
        # pyadi-iio gives a list if the reply holds no number, or several.
        if isinstance(actual, list) or not abs(float(actual) - value) <= tolerance:
            raise Disagreement(f"{name} was set to {value} but reads {actual}")


def _range(channel: Any, name: str) -> tuple[float, float] | None:
    """An attribute's lowest and highest values, or None if the firmware does not list them."""
    if f"{name}_available" not in channel.attrs:
        return None
    text = channel.attrs[f"{name}_available"].value
    try:
        low, _, high = map(float, text.strip().strip("[]").split())
    except ValueError:
        raise Disagreement(f"{name}_available reads {text!r}, which is not a range") from None
    return low, high


def _check_range(key: str, value: float, limits: tuple[float, float] | None) -> None:
    if limits and not limits[0] <= value <= limits[1]:
        raise InputError(
            f"{key} must be from {limits[0]:g} to {limits[1]:g} on this radio, not {value:g}"
        )
