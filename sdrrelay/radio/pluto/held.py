"""The base class of every open Pluto. It owns the radio's thread, and mutes it on closing."""

import atexit
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from sdrrelay.radio.pluto.owner import OwnerThread, outcome
from sdrrelay.radio.pluto.session import PlutoSession

_Result = TypeVar("_Result")


class HeldPluto:
    """Call `claim` and then `set_up` to open it. If nobody closes it, it is closed at exit."""

    def __init__(self, session: PlutoSession) -> None:
        self.session = session
        self._owner = OwnerThread(f"pluto {session.name}")
        self._closed: Future[None] | None = None
        atexit.register(self._close_at_exit)

    async def claim(self) -> None:
        """Connect, lock and mute."""
        await outcome(self._owner.submit(self.session.claim))

    async def set_up(self) -> None:
        """Tune. Nothing is radiated."""
        await self._run(self.session.set_up)

    async def calibrate(self) -> None:
        """Calibrate the transmitter, which radiates a tone."""
        await self._run(self.session.calibrate)

    def fall_silent(self) -> None:
        """Cut any burst under way, and refuse new ones until `allow_sending`. It does not block.

        Any thread may call this. A burst that is cut or refused raises `RadioLost`, and the
        radio then needs `recover`; otherwise it carries on, and it can listen throughout.
        """
        self.session.fall_silent()

    def allow_sending(self) -> None:
        self.session.gate.open()

    def begin_closing(self) -> Future[None]:
        """Start to mute and release the radio. This completes even if the event loop stops."""
        if self._closed is None:
            self.session.interrupt()
            self._closed = self._owner.submit(self.session.shut_down)
            self._owner.stop()
        return self._closed

    async def close(self) -> None:
        await outcome(self.begin_closing())
        atexit.unregister(self._close_at_exit)

    def _close_at_exit(self) -> None:
        self.begin_closing()
        self._owner.join()

    def _submit(self, job: Callable[[], _Result]) -> Future[_Result]:
        future = self._owner.submit(job)
        self._owner.submit(self.session.tidy)
        return future

    async def _run(self, job: Callable[[], _Result]) -> _Result:
        return await outcome(self._submit(job))
