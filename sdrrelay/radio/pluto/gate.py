"""Whether a Pluto may transmit: any thread says so, and the radio's own thread obeys."""

import threading
import time

from sdrrelay.radio.base import RadioLost

# Far more than a burst waits for its radio's thread, unless the process was stopped meanwhile.
_STALE_S = 1.0


class Silenced(RadioLost):
    """A burst was cut or refused on purpose. The radio itself is sound."""

    def __init__(self, message: str, silent_s: float) -> None:
        super().__init__(message)
        self.silent_s = silent_s  # the `time.monotonic()` reading by which it was silent


class SendGate:
    """Shutting it cuts the burst under way, even if it is opened again at once."""

    def __init__(self) -> None:
        self.is_shut = self.is_closing = False
        self.cut = threading.Event()  # the burst under way is to end now

    def shut(self) -> None:
        self.is_shut = True
        self.cut.set()

    def open(self) -> None:
        self.is_shut = False

    def close_for_good(self) -> None:
        """The radio is being closed, which mutes it."""
        self.is_closing = True
        self.cut.set()

    def expect_burst(self) -> None:
        """Call this before `objection`, so that no order to stop is missed."""
        self.cut.clear()
        if self.is_closing:
            self.cut.set()
            raise RadioLost("the radio is closing")

    def objection(self, decided_s: float) -> str | None:
        """Why a burst must not be sent, given the `time.monotonic()` reading when it was chosen."""
        if self.is_shut or self.cut.is_set():
            return "was told to fall silent, and refused a burst"
        if (age_s := time.monotonic() - decided_s) > _STALE_S:
            return f"dropped a burst that had waited {age_s:.1f} s; the host stalled or was stopped"
        return None
