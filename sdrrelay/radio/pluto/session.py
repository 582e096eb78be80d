"""A Pluto from claim to release, across lost connections. Calls block; one thread makes them."""

import errno
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from sdrrelay.clock import Clock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import Capture, Emission, RadioLost, RadioSettings
from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.pluto.address import PlutoAddress, find_uri
from sdrrelay.radio.pluto.device import Identity, PlutoDevice
from sdrrelay.radio.pluto.lock import RadioLock

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

_SET_UP_TIMEOUT_S = 5.0  # a change of sample rate recalibrates the whole chip
_HINTS = {
    errno.EBUSY: "another program is using it",
    errno.EACCES: "install the udev rule from hardware/ and plug it in again",
    errno.ECONNREFUSED: "check the address and port, and that iiod or the emulator is running",
}
_GENERAL_HINT = "check its cable and address; if it comes and goes, use a powered USB hub"


@dataclass(frozen=True)
class PlutoOptions:
    """Allowances for what cannot be measured from the host."""

    timeout_s: float = 2.0  # a radio that takes longer to answer counts as lost
    guard_s: float = 0.001  # from a block's being queued to its first sample on the air


@dataclass(frozen=True)
class Sent:
    """A finished burst, with `time.monotonic()` readings for the latency estimates."""

    emission: Emission
    left_s: float  # the earliest that its last sample can have left
    silent_s: float


def explain(error: Exception) -> str:
    """The cause of a failed call, and what usually mends it."""
    if isinstance(error, OSError):
        return f"{error.strerror or error}; {_HINTS.get(error.errno or 0, _GENERAL_HINT)}"
    if isinstance(error, KeyError):
        return f"it lacks the attribute {error}; update its firmware"
    return str(error)


def connect(address: PlutoAddress) -> tuple[PlutoDevice, str]:
    """Open the radio at an address, changing nothing on it, and say at which URI it was."""
    uri = address.uri or find_uri(address.name, address.serial or "")
    try:
        device = PlutoDevice(uri)
    except OSError as error:
        cause = explain(error)
    else:
        serial = device.identity.serial
        if address.serial is None or serial.lower() == address.serial.lower():
            return device, uri
        device.disconnect()
        cause = (
            f"the radio there has serial {serial}, not {address.serial}. USB addresses change "
            "at each restart, and each radio on the network needs a subnet of its own"
        )
    raise RadioLost(f"cannot open {address.name} at {uri}: {cause}")


class PlutoSession:
    """Any failure discards the connection, since its replies may now be one behind."""

    identity: Identity  # known once `claim` has reached the radio
    rx_gain_range_db: tuple[float, float]  # known after `set_up`

    def __init__(
        self, address: PlutoAddress, settings: RadioSettings, options: PlutoOptions, clock: Clock
    ) -> None:
        self.name = address.name
        self.uri = address.uri or ""
        self.key = ""  # what tells this radio from all others; empty until it is reached
        self.timeout_s = options.timeout_s
        self.fault: str | None = f"{self.name} is not open"
        self._address, self._settings, self._clock = address, settings, clock
        self._guard_s = options.guard_s
        self._device: PlutoDevice | None = None
        self._lock: RadioLock | None = None
        self._closing = threading.Event()
        self._needs_muting = False  # lost, in a state that nobody has seen
        self._rx_gain_db = settings.rx_gain_db
        self._tx_gain_db = MIN_TX_GAIN_DB
        self._began_s = self._leaves_s = 0.0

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
                f"{self.name} ({self.key}) is held by another run: wait for that one, or stop it"
            )
        self._lock, self._device, self.fault = lock, device, None
        self._attempt(PlutoDevice.mute, _SET_UP_TIMEOUT_S)

    def set_up(self, *, calibrate: bool) -> None:
        def configure(device: PlutoDevice) -> None:
            device.tune(self._settings)
            self.rx_gain_range_db = low_db, high_db = device.rx_gain_range_db()
            if not low_db <= self._rx_gain_db <= high_db:
                raise InputError(
                    f"rx_gain_db must be from {low_db:g} to {high_db:g} at this frequency, "
                    f"not {self._rx_gain_db:g}"
                )
            self._rx_gain_db = device.set_rx_gain(self._rx_gain_db)
            if calibrate and not self._closing.is_set():
                device.calibrate_transmitter()

        try:
            self._attempt(configure, max(self.timeout_s, _SET_UP_TIMEOUT_S))
        except InputError as error:
            raise InputError(f"{self.name} ({self.uri}): {error}") from None
        self._attempt(lambda device: device.streams.prepare())

    def set_rx_gain(self, gain_db: float) -> float:
        if gain_db != self._rx_gain_db:
            self._rx_gain_db = self._attempt(lambda device: device.set_rx_gain(gain_db))
        return self._rx_gain_db

    def begin_capture(self, sample_count: int) -> None:
        # The device gives up on a block after half the timeout.
        fill_s = sample_count / self._settings.sample_rate_hz
        timeout_s = self.timeout_s + (3 * fill_s if fill_s > self.timeout_s / 8 else 0.0)
        self._attempt(lambda device: device.streams.begin_capture(sample_count), timeout_s)

    def end_capture(self, start_s: float) -> Capture:
        samples = self._attempt(lambda device: device.streams.read_capture(), keep_timeout=True)
        return Capture(samples, start_s, self._clock.now_s(), self._rx_gain_db)

    def begin_burst(self, block: bytearray, gain_db: float, *, radiate: bool) -> float:
        """Queue a block, and return the `time.monotonic()` reading by which it was queued."""

        def send(device: PlutoDevice) -> float:
            device.streams.make_room(block)
            self._began_s = self._clock.now_s()
            if radiate:
                device.power_up()  # first, so that the LO has two round trips in which to settle
            else:
                device.write_tx_gain(MIN_TX_GAIN_DB)  # as many round trips as a real burst
            self._tx_gain_db = gain_db
            device.write_tx_gain(gain_db)
            device.streams.push(block)
            return time.monotonic()

        if self._closing.is_set():
            raise RadioLost(f"{self.name} is closing")
        queued_s = self._attempt(send)
        self._leaves_s = queued_s + len(block) / 4 / self._settings.sample_rate_hz
        return queued_s

    def end_burst(self) -> Sent:
        """Timed from the device's own word that the block is queued, so lateness cuts nothing."""
        self._attempt(lambda device: device.confirm_tx_gain(self._tx_gain_db))
        self._closing.wait(max(0.0, self._leaves_s + self._guard_s - time.monotonic()))
        self._attempt(PlutoDevice.power_down)
        emission = Emission(self._began_s, self._clock.now_s(), self._tx_gain_db)
        return Sent(emission, self._leaves_s, time.monotonic())

    def tidy(self) -> None:
        """What must follow each operation, but need not delay its result."""
        try:
            if self._device is not None:
                self._attempt(self._rest, keep_timeout=True)
        finally:
            if self._needs_muting and self._reconnect():
                self._disconnect()

    def recover(self) -> bool:
        if self.fault is None:
            return True
        if self._closing.is_set() or not self._reconnect():
            return False
        try:
            # No calibration: its tone could fall on a primary user, or in a quiet period.
            self.set_up(calibrate=False)
        except (InputError, RunError) as error:
            self._disconnect()
            self.fault = str(error)
            return False
        self.fault = None
        return True

    def interrupt(self) -> None:
        """Cut short what the radio is waiting for. Any thread may call this."""
        self._closing.set()
        if (device := self._device) is not None:
            device.streams.abort_capture()

    def shut_down(self) -> None:
        if self._lock is None:
            return
        try:
            if self._device is not None:
                self._attempt(PlutoDevice.mute)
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

    def _rest(self, device: PlutoDevice) -> None:
        device.streams.close_receiver()
        if self._tx_gain_db != MIN_TX_GAIN_DB:
            device.write_tx_gain(MIN_TX_GAIN_DB)
            self._tx_gain_db = MIN_TX_GAIN_DB

    def _attempt(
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
        # Raised out here, so that no traceback keeps a buffer or a USB interface open.
        if refused:
            raise InputError(cause)
        self._disconnect()
        is_news = self.fault is None and not self._closing.is_set()
        self._needs_muting = True
        self.fault = f"{self.name} ({self.uri}) failed: {cause}"
        if is_news:  # libiio has printed a line of its own, which names no radio
            _log.warning("%s", self.fault)
        raise RadioLost(self.fault)

    def _reconnect(self) -> bool:
        """Reach the same radio again, and no other, and mute it."""
        serial = self.identity.serial or None
        addresses = [PlutoAddress(self.name, self.uri, serial)]
        if serial and (self._address.uri is None or self.uri.startswith("usb:")):
            addresses.append(PlutoAddress(self.name, None, serial))
        for address in addresses:
            try:
                self._device, self.uri = connect(address)
                self._attempt(PlutoDevice.mute)
            except RunError as error:
                self.fault = str(error)
            else:
                self._needs_muting, self._tx_gain_db = False, MIN_TX_GAIN_DB
                return True
        return False

    def _disconnect(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            device.disconnect()
