"""Sends one burst on a Pluto: LO on, set the gain, push the samples, LO off.

A "push" transfers a block of samples to the radio's transmit queue. Calls block, and run on the
radio's own thread unless their docstring says otherwise.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, NoReturn, Protocol, TypeVar

from sdrrelay.clock import Clock
from sdrrelay.errors import RunError
from sdrrelay.radio.base import Emission
from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.pluto.connection import explain
from sdrrelay.radio.pluto.device import PlutoDevice
from sdrrelay.radio.pluto.gate import SendGate
from sdrrelay.radio.pluto.latency import PushEstimate
from sdrrelay.radio.pluto.owner import OwnerThread

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

# Setting the gain and powering the LO up take two calls. If the push takes longer than
# `_OVERLAP_CALLS` calls plus `_LEAST_SPARE_S`, they run in parallel with it. Should the power-up
# still finish late, only that one burst is lost.
_OVERLAP_CALLS, _LEAST_SPARE_S = 4, 0.001
_NOTABLE_S = 0.02  # leakage shorter than this gets no warning; any power-down takes a few ms
_HELD_UP = (
    "A burst of %s was held up on its way to the radio, and was muted because its sensing period "
    "had ended. If this happens often, reduce the load on the host and on its USB bus."
)
_LEAKED = (
    "%s answered late, so its burst was dropped, and its carrier may have leaked for %.2f s after "
    "its sensing period. If this happens often, reduce the load on the host and on its USB bus."
)


class BurstHost(Protocol):
    """What a `BurstSender` needs from its `PlutoSession`, which owns the connection."""

    name: str
    gate: SendGate

    def attempt(self, action: Callable[[PlutoDevice], _Result]) -> _Result: ...

    def silenced(self, reason: str, silent_s: float) -> NoReturn: ...


@dataclass(frozen=True, kw_only=True)
class BurstOrder:
    """One burst to send. Times are `time.monotonic()` readings."""

    block: bytearray
    gain_db: float
    decided_s: float  # when the caller chose to send
    silent_by_s: float = math.inf
    radiate: bool = True  # if False, the LO stays off and the calls are only timed
    split: bool = False  # a long burst may begin before all of it has reached the radio
    # Leave the gain set after the LO is off, so that the next burst at this gain can start sooner.
    keeps_gain: bool = False


_Calls = Callable[[BurstOrder, PlutoDevice], None]


class Queued(NamedTuple):
    earliest_s: float  # no part of the burst can have been sent before this
    queued_s: float  # the whole burst was in the radio by this time
    leaves_s: float  # when its last sample is sent, not counting `guard_s`


@dataclass(frozen=True)
class Sent:
    """A finished burst, with `time.monotonic()` readings for the latency estimates."""

    emission: Emission
    left_s: float
    silent_s: float


class BurstSender:
    def __init__(self, host: BurstHost, clock: Clock, rate_hz: float, guard_s: float) -> None:
        self.gain_db = MIN_TX_GAIN_DB  # the gain that the radio may be set to now
        self._standby_db = MIN_TX_GAIN_DB  # the gain to return to once the LO is off
        self._host, self._gate, self._clock = host, host.gate, clock
        self._rate_hz, self._guard_s = rate_hz, guard_s
        self.pushes = PushEstimate(rate_hz)
        self._is_powered = self._is_dropped = self._has_sent = False
        self._began_s = self._leaves_s = 0.0
        self._silent_by_s = self._muted_s = math.inf
        self._push_lock = threading.Lock()
        self._pushing_to: PlutoDevice | None = None
        self._aside = OwnerThread(f"{host.name} aside")  # writes attributes during a push
        self._errands: list[Future[str | None]] = []

    def close(self) -> None:
        self._aside.stop()

    def forget(self) -> None:
        """Record that the radio has been muted."""
        self.gain_db = self._standby_db = MIN_TX_GAIN_DB
        self._is_powered = False

    def stand_down_if_idle(self, device: PlutoDevice) -> None:
        """Call `stand_down` if no burst has been sent since the last call of this method."""
        if not self._has_sent:
            self.stand_down(device)
        self._has_sent = False

    def stand_down(self, device: PlutoDevice) -> None:
        """Return to the minimum gain, even if `keeps_gain` left a higher one set."""
        self._standby_db = MIN_TX_GAIN_DB
        self.rest(device)

    def begin(self, order: BurstOrder) -> Queued | None:
        """Queue a burst. Returns None if it is dropped because it could not end by its deadline."""
        self._gate.expect_burst()
        self._host.attempt(lambda device: device.streams.make_room(order.block))
        self._silent_by_s, self._muted_s = order.silent_by_s, math.inf
        if not self._may_go(order):
            return None
        self._has_sent = True
        is_set = order.keeps_gain and self.gain_db == order.gain_db
        self._began_s, self.gain_db, self._is_powered = self._clock.now_s(), order.gain_db, True
        push_s = self.pushes.usual_s(self._first_part(order))
        overlaps = (
            order.split and push_s > _OVERLAP_CALLS * 2 * self.pushes.one_way_s + _LEAST_SPARE_S
        )
        if not overlaps:
            self._host.attempt(partial(_lo_up if is_set else _power_up, order))
            if order.keeps_gain:
                self._standby_db = order.gain_db
            if not self._may_go(order):  # check again, since the radio may have answered late
                return None
        beside: _Calls | None = None
        if overlaps:
            beside = _gain_and_lo
        elif is_set:  # write a kept gain again, because another client may have changed it
            beside = _gain
        queued = self._host.attempt(lambda device: self._push(device, order, beside))
        self._obey_cut()
        self._leaves_s = queued.leaves_s
        return queued

    def end(self) -> Sent:
        """Wait for the burst to end, and power the LO down.

        The wait counts from the radio's reply that the block is queued, so a late push is not cut
        short unless it passes the deadline.
        """
        if self._is_dropped:
            was_powered = self._is_powered
            self._host.attempt(self.rest)
            now_s, silent_s = self._clock.now_s(), time.monotonic()
            if was_powered and silent_s > self._silent_by_s + _NOTABLE_S:
                _log.warning(_LEAKED, self._host.name, silent_s - self._silent_by_s)
            return Sent(Emission(now_s, now_s, MIN_TX_GAIN_DB), silent_s, silent_s)
        over_s = self._leaves_s + self._guard_s
        self._wait_until(min(over_s, self._silent_by_s))
        asked_s = time.monotonic()
        self._host.attempt(self._power_down)
        silent_s, now_s = time.monotonic(), self._clock.now_s()
        # Read the gain back only after the power-down, because a late reply would keep the LO on.
        self._host.attempt(lambda device: device.confirm_tx_gain(self.gain_db))
        # Even if the power-down was answered late, the burst ended when its samples ran out.
        end_s = min(silent_s, self._muted_s, max(over_s, self._silent_by_s, asked_s))
        emission = Emission(self._began_s, now_s - (silent_s - end_s), self.gain_db)
        if over_s > self._silent_by_s:
            _log.warning(_HELD_UP, self._host.name)
            self._wait_until(over_s)  # or the rest of it would be sent with the next burst
        return Sent(emission, self._leaves_s, silent_s)

    def mute_if_pushing(self) -> None:
        """Power the LO down if a push is still under way at the deadline.

        Any thread may call this, and it does not block. Attribute writes have their own connection
        to the radio, so this works while a push is stuck, unless an attribute write is stuck too.
        """
        with self._push_lock:
            if (device := self._pushing_to) is not None:
                self._errands.append(self._run_aside(self._mute_aside, device))

    def rest(self, device: PlutoDevice) -> None:
        if self._is_powered:
            self._power_down(device)
        if self.gain_db != self._standby_db:
            device.write_tx_gain(self._standby_db)
            self.gain_db = self._standby_db

    def _may_go(self, order: BurstOrder) -> bool:
        count = len(order.block) // 4
        takes_s = self.pushes.usual_s(self._first_part(order)) + count / self._rate_hz
        self._is_dropped = time.monotonic() + takes_s + self._guard_s > order.silent_by_s
        may_radiate = order.radiate and not self._is_dropped
        if may_radiate and (objection := self._gate.objection(order.decided_s)):
            self._abandon(objection)
        return not self._is_dropped

    def _first_part(self, order: BurstOrder) -> int:
        count = len(order.block) // 4
        return self.pushes.first_part(count) if order.split else count

    def _power_down(self, device: PlutoDevice) -> None:
        device.power_down()
        self._is_powered = False

    def _push(self, device: PlutoDevice, order: BurstOrder, beside: _Calls | None) -> Queued:
        """Push the burst, while `beside` runs on the second thread.

        This waits for that thread's jobs, so that none uses a connection that is being closed.
        """
        self._errands = [self._run_aside(partial(beside, order), device)] if beside else []
        self._pushing_to = device
        try:
            queued = self._push_parts(device, order)
        finally:
            with self._push_lock:
                self._pushing_to = None
            failures = [errand.result() for errand in self._errands]
            self._errands = []
        for failure in filter(None, failures):
            raise RunError(failure)
        return queued

    def _push_parts(self, device: PlutoDevice, order: BurstOrder) -> Queued:
        queued_s = leaves_s = time.monotonic()
        done, left, count = 0, len(order.block) // 4, self._first_part(order)
        earliest_s = queued_s + self.pushes.least_s(count)
        while left and not self._gate.cut.is_set() and queued_s <= order.silent_by_s:
            began_s = queued_s
            device.streams.push(order.block[4 * done : 4 * (done + count)])
            queued_s = time.monotonic()
            self.pushes.add(queued_s - began_s, count)
            if done:
                self.pushes.note_later_part(in_time=queued_s < leaves_s)
            leaves_s = max(leaves_s, queued_s) + count / self._rate_hz
            done, left = done + count, left - count
            count = self.pushes.next_part(left, leaves_s - queued_s)
        return Queued(earliest_s, queued_s, leaves_s)

    def _run_aside(
        self, action: Callable[[PlutoDevice], None], device: PlutoDevice
    ) -> Future[str | None]:
        """Run an action on the second thread. The result is None, or the text of its failure.

        An exception's traceback would keep the USB interface claimed, so only the text is kept.
        """

        def run() -> str | None:
            try:
                action(device)
            except Exception as error:  # pyadi-iio raises plain Exception too
                return explain(error)
            return None

        return self._aside.submit(run)

    def _mute_aside(self, device: PlutoDevice) -> None:
        device.power_down()
        self._muted_s = time.monotonic()

    def _wait_until(self, time_s: float) -> None:
        self._gate.cut.wait(max(0.0, time_s - time.monotonic()))
        self._obey_cut()

    def _obey_cut(self) -> None:
        if self._gate.cut.is_set() and not self._gate.is_closing:
            self._abandon("was told to fall silent, and cut its burst")

    def _abandon(self, reason: str) -> NoReturn:
        """Silence the transmitter, empty its queue and raise `Silenced`. The connection stays."""
        self._host.attempt(PlutoDevice.hush)
        silent_s = time.monotonic()
        self.forget()
        self._host.attempt(lambda device: device.streams.discard_queued())
        self._host.silenced(reason, silent_s)


def _power_up(order: BurstOrder, device: PlutoDevice) -> None:
    """The LO is switched on first, so that it can settle during the next two round trips."""
    _lo_up(order, device)
    _gain(order, device)


def _gain_and_lo(order: BurstOrder, device: PlutoDevice) -> None:
    """Runs during a push. The gain is set first, so no sample is ever sent at a wrong gain."""
    _gain(order, device)
    _lo_up(order, device)


def _lo_up(order: BurstOrder, device: PlutoDevice) -> None:
    if order.radiate:
        device.power_up()
    else:  # a harmless write, so that a timing trial makes as many calls as a real burst
        device.write_tx_gain(MIN_TX_GAIN_DB)


def _gain(order: BurstOrder, device: PlutoDevice) -> None:
    device.write_tx_gain(order.gain_db)
