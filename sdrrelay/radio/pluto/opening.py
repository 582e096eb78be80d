"""Opening a set of Plutos so that they are muted on every way out."""

import asyncio
import logging
import signal
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial

from sdrrelay.clock import Clock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress, refuse_shared, refuse_shared_keys
from sdrrelay.radio.pluto.held import HeldPluto
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.limits import check_settings, usb_load_warnings
from sdrrelay.radio.pluto.radio import PlutoRadio
from sdrrelay.radio.pluto.session import PlutoOptions

_log = logging.getLogger(__name__)

_SENDERS_AT_ONCE = 2
_RETRIES = 2


@asynccontextmanager
async def open_radios(
    addresses: Sequence[PlutoAddress],
    settings: RadioSettings,
    clock: Clock,
    options: PlutoOptions | None = None,
    *,
    calibrate: bool = True,
) -> AsyncIterator[list[PlutoRadio]]:
    """Claim, mute, tune and time the radios. None is tuned unless all can be claimed.

    Without `calibrate` nothing is radiated, and the radios are fit for listening only.
    """
    if clock.virtual:
        raise ValueError("Plutos run on the wall clock")
    check_settings(settings)
    refuse_shared(addresses)
    load_libraries()
    radios = [PlutoRadio(a, settings, options or PlutoOptions(), clock) for a in addresses]
    async with claimed(radios):
        if calibrate:
            _warn(radios, settings)
        await set_up_all(radios, calibrate=calibrate)
        # Timed as they are used: many listen at once, and few send.
        await _all(_persist(radio.time_captures, radio.recover) for radio in radios)
        for first in range(0, len(radios), _SENDERS_AT_ONCE):
            senders = radios[first : first + _SENDERS_AT_ONCE]
            await _all(_persist(radio.time_bursts, radio.recover) for radio in senders)
        yield radios


@asynccontextmanager
async def claimed(plutos: Sequence[HeldPluto]) -> AsyncIterator[None]:
    """Connect to, lock and mute these radios. Every way out of the block closes them all."""
    with _signals_as_interrupts():
        try:
            try:
                await _all(_persist(pluto.claim) for pluto in plutos)
            finally:  # two nodes on one radio would otherwise look like another run's lock
                refuse_shared_keys((pluto.session.name, pluto.session.key) for pluto in plutos)
            yield
        finally:
            for pluto in plutos:  # all at once, before anything can cancel the wait below
                pluto.begin_closing()
            for pluto in plutos:
                await pluto.close()


async def set_up_all(plutos: Sequence[HeldPluto], *, calibrate: bool) -> None:
    """Tune claimed radios, all at once."""
    await _all(_persist(partial(p.set_up, calibrate=calibrate), p.claim) for p in plutos)


async def _persist(
    step: Callable[[], Awaitable[None]], mend: Callable[[], Awaitable[object]] | None = None
) -> None:
    """A passing fault ends no run, even one that is only beginning."""
    for _ in range(_RETRIES):
        with suppress(RadioLost):
            return await step()
        if mend is not None:
            with suppress(RadioLost):
                await mend()
    return await step()


async def _all(jobs: Iterable[Awaitable[None]]) -> None:
    """Let every job finish, then report all that failed."""
    errors = [e for e in await asyncio.gather(*jobs, return_exceptions=True) if e is not None]
    for error in errors:
        if not isinstance(error, InputError | RunError):
            raise error
    if errors:
        kind = InputError if any(isinstance(e, InputError) for e in errors) else RunError
        raise errors[0] if len(errors) == 1 else kind("\n".join(map(str, errors)))


def _warn(radios: Sequence[PlutoRadio], settings: RadioSettings) -> None:
    _log.warning(
        "Calibrating the transmitters at %g MHz: a Pluto radiates a short tone as it does so, "
        "whatever max_tx_gain_db says.%s",
        settings.center_frequency_hz / 1e6,
        " These are virtual." if all(r.session.identity.emulated for r in radios) else "",
    )
    for message in usb_load_warnings((r.session.uri for r in radios), settings.sample_rate_hz):
        _log.warning("%s", message)


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """By default SIGTERM, or a closed terminal, would end the process without muting."""
    fatal = [
        number
        for number in (signal.SIGTERM, signal.SIGHUP)
        if threading.current_thread() is threading.main_thread()
        and signal.getsignal(number) is signal.SIG_DFL
    ]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
