"""A Pluto from claim to release, across lost connections. Calls block; one thread makes them."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn, TypeVar

from sdrrelay.clock import Clock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import Capture, Emission, RadioLost, RadioSettings
from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.connection import connect, explain
from sdrrelay.radio.pluto.device import Identity, PlutoDevice
from sdrrelay.radio.pluto.gate import SendGate, Silenced
from sdrrelay.radio.pluto.lock import RadioLock

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

_SET_UP_TIMEOUT_S = 5.0  # a change of sample rate recalibrates the whole chip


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
        self.gate = SendGate()
        self._address, self._settings, self._clock = address, settings, clock
        self._guard_s = options.guard_s
        self._device: PlutoDevice | None = None
        self._lock: RadioLock | None = None
        self._closing = threading.Event()
        self._needs_muting = False  # lost, in a state that nobody has seen
        self._rx_gain_db = settings.rx_gain_db
        self._tx_gain_db = MIN_TX_GAIN_DB
        self._began_s = self._leaves_s = 0.0

    @property
    def is_at_rest(self) -> bool:
        """Its last burst is known to be over. That may be so in spite of a `fault`."""
        return not self._needs_muting and self._tx_gain_db == MIN_TX_GAIN_DB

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
            if calibrate and not (self._closing.is_set() or self.gate.is_shut):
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

    def begin_burst(
        self, block: bytearray, gain_db: float, *, radiate: bool, decided_s: float
    ) -> float:
        """Queue a block, and return the `time.monotonic()` reading by which it was queued.

        `decided_s` is that reading when the caller chose to send.
        """

        def send(device: PlutoDevice) -> float:
            self._tx_gain_db = gain_db
            device.write_tx_gain(gain_db)
            if not self.gate.cut.is_set():
                device.streams.push(block)
            return time.monotonic()

        self.gate.cut.clear()  # before the checks, so that no order to stop is missed
        if self._closing.is_set():
            raise RadioLost(f"{self.name} is closing")
        self._attempt(lambda device: device.streams.make_room(block))
        if radiate and (objection := self.gate.objection(decided_s)):
            self._drop_burst(objection)
        self._began_s = self._clock.now_s()
        if radiate:  # first, so that the LO has two round trips in which to settle
            self._attempt(PlutoDevice.power_up)
        else:  # as many round trips as a real burst
            self._attempt(lambda device: device.write_tx_gain(MIN_TX_GAIN_DB))
        queued_s = self._attempt(send)
        self._obey_cut()
        self._leaves_s = queued_s + len(block) / 4 / self._settings.sample_rate_hz
        return queued_s

    def end_burst(self) -> Sent:
        """Timed from the device's own word that the block is queued, so lateness cuts nothing."""
        if self.fault is not None:
            raise RadioLost(self.fault)
        self._attempt(lambda device: device.confirm_tx_gain(self._tx_gain_db))
        self.gate.cut.wait(max(0.0, self._leaves_s + self._guard_s - time.monotonic()))
        self._obey_cut()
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
        if self._device is not None:  # it never failed, or only dropped a burst
            self.fault = None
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
        self.gate.cut.set()
        if (device := self._device) is not None:
            device.streams.abort_capture()

    def fall_silent(self) -> None:
        """Shut the gate. Any thread may call this."""
        self.gate.shut()
        if (device := self._device) is not None:
            device.streams.abort_long_push()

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

    def _obey_cut(self) -> None:
        if self.gate.cut.is_set() and not self._closing.is_set():
            self._drop_burst("was told to fall silent, and cut its burst")

    def _drop_burst(self, reason: str) -> NoReturn:
        """Silence the transmitter and empty its queue. The connection stays, for `recover`."""
        self._attempt(PlutoDevice.hush)
        silent_s, self._tx_gain_db = time.monotonic(), MIN_TX_GAIN_DB
        self._attempt(lambda device: device.streams.discard_queued())
        self.fault = f"{self.name} {reason}"
        raise Silenced(self.fault, silent_s)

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
        is_news = self.fault is None and not (self._closing.is_set() or self.gate.is_shut)
        self._needs_muting = True
        self.fault = f"{self.name} ({self.uri}) failed: {cause}"
        if is_news:  # libiio has printed a line of its own, which names no radio
            _log.warning("%s", self.fault)
        raise RadioLost(self.fault)

    def _reconnect(self) -> bool:
        """Reach the same radio again, and no other, and mute it."""
        self._disconnect()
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
