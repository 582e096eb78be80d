"""Opening a set of Plutos so that they are muted on every way out, and muting them afterwards."""

import asyncio
import logging
import signal
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass

from sdrrelay.clock import Clock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress, Scanner, scan_contexts
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.limits import check_settings, usb_load_warnings
from sdrrelay.radio.pluto.lock import RadioLock
from sdrrelay.radio.pluto.radio import PlutoRadio
from sdrrelay.radio.pluto.session import PlutoOptions, connect, explain

_log = logging.getLogger(__name__)

_SENDERS_AT_ONCE = 2
_RETRIES = 2


@asynccontextmanager
async def open_radios(
    addresses: Sequence[PlutoAddress],
    settings: RadioSettings,
    clock: Clock,
    options: PlutoOptions | None = None,
    scan: Scanner | None = None,
) -> AsyncIterator[list[PlutoRadio]]:
    """Claim, mute, tune and time the radios. None is tuned unless all can be claimed."""
    if clock.virtual:
        raise ValueError("Plutos run on the wall clock")
    check_settings(settings)
    _refuse_shared([(a.name, a.uri) for a in addresses])
    _refuse_shared([(a.name, a.serial) for a in addresses])
    load_libraries()
    scan = _one_at_a_time(scan or scan_contexts)
    radios = [PlutoRadio(a, settings, options or PlutoOptions(), clock, scan) for a in addresses]
    with _signals_as_interrupts():
        try:
            try:
                await _all(_persist(radio.claim) for radio in radios)
            finally:  # two nodes on one radio would otherwise look like another run's lock
                _refuse_shared([(radio.session.name, radio.session.key) for radio in radios])
            _warn(radios, settings)
            await _all(_persist(radio.set_up, radio.claim) for radio in radios)
            # Timed as they are used: many listen at once, and few send.
            await _all(_persist(radio.time_captures, radio.recover) for radio in radios)
            for first in range(0, len(radios), _SENDERS_AT_ONCE):
                senders = radios[first : first + _SENDERS_AT_ONCE]
                await _all(_persist(radio.time_bursts, radio.recover) for radio in senders)
            yield radios
        finally:
            for radio in radios:  # all at once, before anything can cancel the wait below
                radio.begin_closing()
            for radio in radios:
                await radio.close()


@dataclass(frozen=True)
class MuteReport:
    name: str
    uri: str | None
    serial: str | None
    muted: bool
    emulated: bool = False
    held_by_a_run: bool = False  # which will transmit again
    reason: str | None = None


def mute_radios(addresses: Sequence[PlutoAddress], scan: Scanner | None = None) -> list[MuteReport]:
    """Silence each radio that can be reached, whoever holds it and whatever befalls the others."""
    load_libraries()
    scan = _one_at_a_time(scan or scan_contexts)
    with ThreadPoolExecutor(max(1, len(addresses))) as pool:
        return list(pool.map(lambda address: _mute(address, scan), addresses))


def _mute(address: PlutoAddress, scan: Scanner) -> MuteReport:
    try:
        device, uri = connect(address, scan)
    except RunError as error:
        return MuteReport(address.name, address.uri, address.serial, False, reason=str(error))
    identity, reason = device.identity, None
    try:
        device.mute()
    except (OSError, RunError) as error:
        reason = explain(error)
    device.disconnect()
    lock = RadioLock(identity.serial or uri)
    held = not lock.acquire()
    lock.release()
    return MuteReport(
        address.name, uri, identity.serial, reason is None, identity.emulated, held, reason
    )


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


def _refuse_shared(keys: Sequence[tuple[str, str | None]]) -> None:
    owners: dict[str, str] = {}
    for name, key in keys:
        if key and key.lower() in owners:
            raise InputError(
                f"{owners[key.lower()]} and {name} are the same radio ({key}): give each its own"
            ) from None
        if key:
            owners[key.lower()] = name


def _warn(radios: Sequence[PlutoRadio], settings: RadioSettings) -> None:
    _log.warning(
        "Calibrating the transmitters at %g MHz: a Pluto radiates a short tone as it does so, "
        "whatever max_tx_gain_db says.%s",
        settings.center_frequency_hz / 1e6,
        " These are virtual." if all(r.session.identity.emulated for r in radios) else "",
    )
    for message in usb_load_warnings((r.session.uri for r in radios), settings.sample_rate_hz):
        _log.warning("%s", message)


def _one_at_a_time(scan: Scanner) -> Scanner:
    """Scans that overlap find each other's radios busy."""
    lock = threading.Lock()

    def scan_alone() -> dict[str, str]:
        with lock:
            return dict(scan())

    return scan_alone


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
