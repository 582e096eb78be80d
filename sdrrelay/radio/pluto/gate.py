"""Permission for a Pluto to transmit. Any thread may withdraw it; the radio's thread obeys."""

import threading
import time

from sdrrelay.radio.base import RadioLost

# A burst that has waited this long is dropped. It normally waits far less for the radio's thread,
# unless the process was stopped in between.
_STALE_S = 1.0


class Silenced(RadioLost):
    """A burst was cut or refused on purpose. The radio itself has no fault."""

    def __init__(self, message: str, silent_s: float) -> None:
        super().__init__(message)
        self.silent_s = silent_s  # the `time.monotonic()` reading by which it was silent


class SendGate:
    """Shutting the gate cuts the burst under way, even if the gate is reopened at once."""

    def __init__(self) -> None:
        self.is_shut = self.is_closing = False
        self.cut = threading.Event()  # set when the burst under way must end now

    def shut(self) -> None:
        self.is_shut = True
        self.cut.set()

    def open(self) -> None:
        self.is_shut = False

    def close_for_good(self) -> None:
        """Refuse all further bursts, because the radio is being closed."""
        self.is_closing = True
        self.cut.set()

    def expect_burst(self) -> None:
        """Prepare for a new burst. Call it before `objection`, so that no `shut` is missed."""
        self.cut.clear()
        if self.is_closing:
            self.cut.set()
            raise RadioLost("the radio is closing")

    def objection(self, decided_s: float) -> str | None:
        """Why a burst must not be sent, or None. `decided_s` is a `time.monotonic()` reading."""
        if self.is_shut or self.cut.is_set():
            return "was told to fall silent, and refused a burst"
        if (age_s := time.monotonic() - decided_s) > _STALE_S:
            return f"dropped a burst that had waited {age_s:.1f} s; the host stalled or was stopped"
        return None
