"""Manages one Pluto from claim to release, and reconnects it after failures.

Calls block, and run on the radio's own thread unless their docstring says otherwise.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn, TypeVar

from sdrrelay.clock import Clock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import OVERFLOW_ADVICE, RadioLost, RadioSettings
from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.pluto import inspection
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.bursts import BurstSender
from sdrrelay.radio.pluto.connection import connect, explain
from sdrrelay.radio.pluto.device import Identity, PlutoDevice
from sdrrelay.radio.pluto.gate import SendGate, Silenced
from sdrrelay.radio.pluto.lock import RadioLock
from sdrrelay.radio.pluto.reading import ReadMode
from sdrrelay.radio.pluto.receiver import Receiver

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

_SET_UP_TIMEOUT_S = 5.0  # a change of sample rate recalibrates the whole chip
_FLAG_EVERY_S = 1.0  # reading the overflow flag takes two calls, so it is read rarely
_NO_BAND = (
    "this is a physical radio, but the scenario was written for virtual Plutos and has no band. "
    "State where you may transmit in radio.permitted_band_hz, such as [902e6, 928e6]"
)


@dataclass(frozen=True)
class PlutoOptions:
    """Allowances for what cannot be measured from the host."""

    timeout_s: float = 2.0  # a radio that takes longer to answer counts as lost
    guard_s: float = 0.001  # from a block's being queued to its first sample on the air
    read_mode: ReadMode | None = None  # None chooses the fastest mode that keeps up


class PlutoSession:
    """Any failure discards the connection, because later replies could belong to earlier calls."""

    identity: Identity  # known once `claim` has reached the radio
    rx_gain_range_db: tuple[float, float]  # known after `set_up`

    def __init__(
        self,
        address: PlutoAddress,
        settings: RadioSettings,
        options: PlutoOptions,
        clock: Clock,
        queued_blocks: int,
    ) -> None:
        """`queued_blocks` is the depth of the radio's transmit queue."""
        self.name = address.name
        self.uri = address.uri or ""
        self.key = ""  # the serial number, or else the URI; empty until the radio is reached
        self.timeout_s = options.timeout_s
        self.fault: str | None = f"{self.name} is not open"
        self.gate = SendGate()
        self.bursts = BurstSender(self, clock, settings.sample_rate_hz, options.guard_s)
        self.read_mode = ReadMode.REOPEN  # the mode that keeps no buffer open
        self.overflows = 0
        self._address, self._settings, self._queued_blocks = address, settings, queued_blocks
        self._device: PlutoDevice | None = None
        self._lock: RadioLock | None = None
        self._needs_muting = False  # the connection failed, so the transmitter's state is unknown
        self._rx_gain_db = settings.rx_gain_db
        self._flag_read_s = 0.0

    @property
    def rx_gain_db(self) -> float:
        return self._rx_gain_db

    @property
    def receiver(self) -> Receiver | None:
        """The open receive buffer, if any. Any thread may use it."""
        device = self._device
        return None if device is None else device.streams.receiver

    @property
    def is_at_rest(self) -> bool:
        """Whether the last burst is known to be over. This can be true while there is a `fault`."""
        return not self._needs_muting and self.bursts.gain_db == MIN_TX_GAIN_DB

    def claim(self) -> None:
        """Connect, take the radio's lock, and mute it. After a failure, call it again."""
        if self._lock is not None:
            if self.fault is not None and not self._reconnect():
                raise RadioLost(self.fault)
            self.fault = None
            return
        device, self.uri = connect(self._address)
        self.identity = device.identity
        self.key = device.identity.serial or self.uri  # some clones have no serial number
        lock = RadioLock(self.key)
        if not lock.acquire():
            device.disconnect()
            raise RunError(
                f"{self.name} ({self.key}) is held by another run: wait for it to end, or stop it"
            )
        self._lock, self._device, self.fault = lock, device, None
        self.attempt(PlutoDevice.mute, _SET_UP_TIMEOUT_S)

    def set_up(self) -> None:
        """Tune. Nothing is radiated."""

        def configure(device: PlutoDevice) -> None:
            if self._settings.virtual_only and not device.identity.emulated:
                raise InputError(_NO_BAND)
            device.tune(self._settings)
            self.rx_gain_range_db = low_db, high_db = device.rx_gain_range_db()
            if not low_db <= self._rx_gain_db <= high_db:
                raise InputError(
                    f"rx_gain_db must be from {low_db:g} to {high_db:g} at this frequency, "
                    f"not {self._rx_gain_db:g}"
                )
            self._rx_gain_db = device.set_rx_gain(self._rx_gain_db)

        try:
            self.attempt(configure, max(self.timeout_s, _SET_UP_TIMEOUT_S))
        except InputError as error:
            raise InputError(f"{self.name} ({self.uri}): {error}") from None
        self._open_buffers()

    def calibrate(self) -> None:
        """Calibrate the transmitter, which radiates a tone."""
        if self.gate.is_closing or self.gate.is_shut:
            raise RadioLost(f"{self.name} was told to fall silent, and refused to calibrate")
        self.attempt(PlutoDevice.calibrate_transmitter, max(self.timeout_s, _SET_UP_TIMEOUT_S))

    def set_rx_gain(self, gain_db: float) -> float:
        if gain_db != self._rx_gain_db:
            self._rx_gain_db = self.attempt(lambda device: device.set_rx_gain(gain_db))
        return self._rx_gain_db

    def read_in(self, mode: ReadMode) -> None:
        self.read_mode = mode
        self.attempt(lambda device: device.streams.read_in(mode, self._settings.sample_rate_hz))
        self.attempt(lambda device: device.streams.take_overflow_flag())

    def keeps_up(self) -> bool:
        """Test whether the connection carries the sample rate in the present read mode."""

        def try_out(device: PlutoDevice) -> bool:
            keeps_up = (receiver := device.streams.receiver) is None or receiver.keeps_up()
            device.streams.take_overflow_flag()
            return keeps_up

        return self.attempt(try_out)

    def open_for_one_capture(self, sample_count: int) -> None:
        # The radio waits only half the timeout for a block, so a long capture needs a longer
        # timeout.
        rate_hz = self._settings.sample_rate_hz
        fill_s = sample_count / rate_hz
        timeout_s = self.timeout_s + (3 * fill_s if fill_s > self.timeout_s / 8 else 0.0)
        self.attempt(lambda d: d.streams.open_for_one_capture(sample_count, rate_hz), timeout_s)

    def lose(self, error: OSError) -> None:
        """Handle an error of the receiver's thread like any failed call. Raises `RadioLost`."""

        def fail(device: PlutoDevice) -> None:
            raise OSError(*error.args)

        self.attempt(fail, keep_timeout=True)

    def check_receiver(self) -> None:
        """Check that no other client has changed the receiver's settings, and count overflows."""
        self.attempt(PlutoDevice.confirm_hearing)
        self.attempt(self._count_overflows)
        self.attempt(self.bursts.stand_down_if_idle)

    def stand_down(self) -> None:
        if self._device is not None:
            self.attempt(self.bursts.stand_down, keep_timeout=True)

    def tidy(self) -> None:
        """Clean up after an operation. This is a separate job, so it does not delay the result."""
        try:
            if self._device is not None:
                self.attempt(self._rest, keep_timeout=True)
        finally:
            if self._needs_muting and self._reconnect():
                self._disconnect()

    def recover(self) -> bool:
        if self._device is not None:  # the connection is intact; at most a burst was cut or refused
            self.fault = None
            return True
        if self.gate.is_closing or not self._reconnect():
            return False
        try:
            # Do not calibrate here, since the tone could hit a primary user or a quiet period.
            self.set_up()
        except (InputError, RunError) as error:
            self._disconnect()
            self.fault = str(error)
            return False
        self.fault = None
        return True

    def interrupt(self) -> None:
        """Abort any burst or capture, because the radio is closing. Any thread may call this."""
        self.gate.close_for_good()
        if (receiver := self.receiver) is not None:
            receiver.stop()

    def fall_silent(self) -> None:
        """Cut any burst, and refuse new ones. Any thread may call this."""
        self.gate.shut()
        if (device := self._device) is not None:
            device.streams.abort_long_push()

    def shut_down(self) -> None:
        self.bursts.close()
        if self._lock is None:
            return
        try:
            if self._device is not None:
                self.attempt(PlutoDevice.mute)
        except RadioLost:
            pass  # tried again below, over a new connection
        finally:
            if self._needs_muting and not self._reconnect():
                _log.warning(
                    "%s could not be muted. Unplug it, or run `sdrrelay mute` once it answers. %s",
                    self.name,
                    self.fault,
                )
            self._disconnect()
            self._lock.release()
            self._lock = None

    def silenced(self, reason: str, silent_s: float) -> NoReturn:
        self.fault = f"{self.name} {reason}"
        raise Silenced(self.fault, silent_s)

    def _open_buffers(self) -> None:
        self.attempt(lambda device: device.streams.prepare(self._queued_blocks))
        if self.read_mode is not ReadMode.REOPEN:
            self.read_in(self.read_mode)

    def _rest(self, device: PlutoDevice) -> None:
        self.bursts.rest(device)
        if self.read_mode is ReadMode.REOPEN:
            device.streams.close_receiver()
        elif time.monotonic() > self._flag_read_s + 3 * _FLAG_EVERY_S:
            # `check_receiver` has not read the flag lately.
            self._count_overflows(device)

    def _count_overflows(self, device: PlutoDevice) -> None:
        """Count overflows. The FPGA's flag is used only when streaming.

        In the on-demand mode the ring overflows between all captures, so the flag is always set.
        """
        receiver, is_flagged = device.streams.receiver, False
        if receiver is None or self.read_mode is ReadMode.REOPEN:
            return
        if receiver.gaps or time.monotonic() > self._flag_read_s + _FLAG_EVERY_S:
            self._flag_read_s = time.monotonic()
            is_flagged = self.read_mode.streams and device.streams.take_overflow_flag()
        gaps, receiver.gaps = receiver.gaps, 0
        if is_flagged and not gaps:
            receiver.note_unseen_loss()
        if (gaps or is_flagged) and not self.overflows:
            _log.warning("The receive buffer of %s overflowed: %s.", self.name, OVERFLOW_ADVICE)
        self.overflows += bool(gaps or is_flagged)

    def attempt(
        self,
        action: Callable[[PlutoDevice], _Result],
        timeout_s: float | None = None,
        *,
        keep_timeout: bool = False,
    ) -> _Result:
        if self._device is None:
            raise RadioLost(self.fault)
        try:
            if not keep_timeout:
                self._device.streams.set_timeout(timeout_s or self.timeout_s)
            return action(self._device)
        except InputError as error:
            refused, cause = True, str(error)
        except Exception as error:  # pyadi-iio raises plain Exception too
            refused, cause = False, explain(error)
        # Raise outside the `except` block, so that no traceback keeps a buffer or USB interface
        # open.
        if refused:
            raise InputError(cause)
        self._disconnect()
        is_news = self.fault is None and not (self.gate.is_closing or self.gate.is_shut)
        self._needs_muting = True
        self.fault = f"{self.name} ({self.uri}) failed: {cause}"
        if is_news:  # libiio has printed its own error, but that does not name the radio
            _log.warning("%s", self.fault)
        raise RadioLost(self.fault)

    def _reconnect(self) -> bool:
        """Reconnect to the same radio, never a different one, and mute it."""
        self._disconnect()
        serial = self.identity.serial or None
        addresses = [PlutoAddress(self.name, self.uri, serial)]
        if serial and (self._address.uri is None or self.uri.startswith("usb:")):
            addresses.append(PlutoAddress(self.name, None, serial))
        for address in addresses:
            try:
                self._device, self.uri = self._connect_to_the_same(address)
                self.attempt(PlutoDevice.mute)
            except RunError as error:
                self.fault = str(error)
            else:
                self._needs_muting = False
                self.bursts.forget()
                return True
        return False

    def _connect_to_the_same(self, address: PlutoAddress) -> tuple[PlutoDevice, str]:
        """Connect. If the radio has no serial number, compare its model and firmware instead."""
        device, uri = connect(address)
        if not self.identity.serial and device.identity != self.identity:
            device.disconnect()
            raise RadioLost(f"{self.name} is gone: another radio is now at {uri}")
        return device, uri

    def _disconnect(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            device.disconnect()

    def inspect(self, topic: inspection.InspectionTopic) -> inspection.Inspection:
        """Inspect the radio, which radiates nothing. No capture or burst may be under way."""
        if topic is inspection.InspectionTopic.AS_FOUND:
            return inspection.inspect_as_found(self._address)
        rate_hz = self._settings.sample_rate_hz
        found = self.attempt(
            lambda device: inspection.inspect_device(device, topic, rate_hz),
            max(self.timeout_s, _SET_UP_TIMEOUT_S),
        )
        if topic.takes_buffers:
            self.bursts.forget()
            self._open_buffers()
        return found
