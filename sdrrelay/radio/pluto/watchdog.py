"""Starts a guard process that mutes a Pluto if the process driving it dies or is stopped.

A Pluto keeps its gain and LO settings when its client disappears, and no handler runs on SIGKILL or
SIGSTOP. So the driving process writes keep-alives to a pipe, and the guard acts when they stop.
"""

import os
import signal
import threading
from contextlib import suppress
from typing import Self

from sdrrelay.errors import RunError
from sdrrelay.radio.addresses import check_uri
from sdrrelay.radio.pluto import guard
from sdrrelay.radio.pluto.library import load_libraries

_FEED_S = 0.1  # the guard acts after five missed keep-alives


class Watchdog:
    """The watched process's end of the pipe. Made by `start`."""

    def __init__(self, pid: int, pipe: int) -> None:
        self.pid = pid  # of the guard
        self._pipe = pipe
        self._closed = threading.Event()
        self._feeder = threading.Thread(target=self._feed, name="watchdog", daemon=True)
        self._feeder.start()

    @classmethod
    def start(cls) -> Self:
        """Fork the guard. Call this before starting threads, whose locks it would inherit."""
        load_libraries()  # now, because the guard would not have time to load them when it must act
        owner_pid = os.getpid()
        reading, writing = os.pipe()
        # Block these signals until the guard ignores them, or our handlers could run in the child.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, guard.IGNORED_SIGNALS)
        try:
            if (pid := os.fork()) == 0:
                guard.run_guard(reading, owner_pid)
        except OSError as error:
            os.close(writing)
            raise RunError(
                f"cannot start the radio's watchdog ({error.strerror}); free some memory or "
                "processes"
            ) from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            os.close(reading)
        os.set_blocking(writing, False)
        return cls(pid, writing)

    def watch(self, uri: str) -> None:
        """Guard the radio at this URI from now on. Raises `RunError` if the guard has ended."""
        if not self._tell(guard.WATCH + check_uri(uri).encode()):
            raise RunError(
                f"the watchdog has ended, so nothing would mute {uri} if this process died; "
                "start the program again"
            )

    def release(self) -> None:
        """Stop guarding, once the radio is muted and closed."""
        self._tell(guard.RELEASE)

    def close(self) -> None:
        """End the guard and wait for it. It first mutes a radio that has not been released."""
        if self._closed.is_set():
            return
        self._tell(guard.END)  # closing the pipe is not enough, as a forked child may hold it open
        self._closed.set()
        self._feeder.join()
        os.close(self._pipe)
        with suppress(ChildProcessError):
            os.waitpid(self.pid, 0)

    def _feed(self) -> None:
        while not self._closed.wait(_FEED_S):
            self._tell(b"")

    def _tell(self, line: bytes) -> bool:
        """Send one line to the guard. Short pipe writes are atomic, so any thread may call this."""
        if not self._closed.is_set():
            with suppress(BrokenPipeError, BlockingIOError):
                return os.write(self._pipe, line + b"\n") > 0
        return False
