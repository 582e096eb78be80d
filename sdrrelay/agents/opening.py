"""Opening a set of agents' radios so that they are muted on every way out."""

import asyncio
import logging
import signal
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial

from sdrrelay.agents.crew import Crew
from sdrrelay.agents.hosting import MakeTenant, no_tenant
from sdrrelay.agents.messages import WantedRadio
from sdrrelay.agents.remote import Berth, RemoteAgent
from sdrrelay.clock import Clock, WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress, refuse_shared_keys
from sdrrelay.radio.pluto.limits import check_settings, usb_load_warnings
from sdrrelay.radio.pluto.session import PlutoOptions

_log = logging.getLogger(__name__)

_SENDERS_AT_ONCE = 2
_RETRIES = 2


@asynccontextmanager
async def open_crew(
    berths: Sequence[Berth],
    settings: RadioSettings,
    options: PlutoOptions,
    clock: Clock,
    make_tenant: MakeTenant = no_tenant,
    *,
    calibrate: bool = True,
) -> AsyncIterator[Crew]:
    """Claim, mute, tune and time the radios. None is tuned unless all can be claimed.

    Without `calibrate` nothing is radiated, and the radios are fit for listening only.
    `make_tenant` is for local agents; a named one has its own.
    """
    async with claimed_crew(berths, settings, options, clock, make_tenant) as crew:
        if calibrate:
            _warn(crew.agents, settings)
        await set_up_crew(crew, calibrate=calibrate)
        # Timed as they are used: many listen at once, and few send.
        await _all(_persist(radio.time_captures, radio.recover) for radio in crew.radios)
        for first in range(0, len(berths), _SENDERS_AT_ONCE):
            senders = crew.radios[first : first + _SENDERS_AT_ONCE]
            await _all(_persist(radio.time_bursts, radio.recover) for radio in senders)
        await crew.introduce()
        yield crew


@asynccontextmanager
async def claimed_crew(
    berths: Sequence[Berth],
    settings: RadioSettings,
    options: PlutoOptions,
    clock: Clock,
    make_tenant: MakeTenant = no_tenant,
) -> AsyncIterator[Crew]:
    """Connect to, lock and mute these radios. Every way out of the block closes them all."""
    if not isinstance(clock, WallClock):
        raise ValueError("Plutos run on the wall clock")
    check_settings(settings)
    refuse_shared_berths(berths)
    instances: dict[bytes, str] = {}

    async def claim(agent: RemoteAgent) -> None:
        status = await agent.greet()
        if (other := instances.setdefault(status.instance, agent.name)) != agent.name:
            raise InputError(f"{other} and {agent.name} name the same agent: give each its own")
        await agent.open(status)
        await _persist(agent.claim)

    with _signals_as_interrupts():
        crew = Crew(berths, settings, options, clock, make_tenant)
        try:
            try:
                await _all(map(claim, crew.agents))
            finally:  # two nodes on one radio would otherwise look like another run's lock
                refuse_shared_keys((a.name, _bench_wide(a.berth, a.facts.key)) for a in crew.agents)
            yield crew
        finally:
            crew.close()


async def set_up_crew(crew: Crew, *, calibrate: bool) -> None:
    """Tune claimed radios, all at once."""
    await _all(_persist(partial(a.set_up, calibrate=calibrate), a.claim) for a in crew.agents)


def refuse_shared_berths(berths: Sequence[Berth]) -> None:
    """Refuse two names for one radio, and a local radio that has no address."""
    for berth in berths:
        if berth.doorway is None:
            pluto_address(berth.radio)
    refuse_shared_keys(
        (berth.radio.name, _bench_wide(berth, key))
        for berth in berths
        for key in (berth.radio.uri, berth.radio.serial)
    )


def pluto_address(radio: WantedRadio) -> PlutoAddress:
    return PlutoAddress(radio.name, radio.uri, radio.serial)


def usb_overloads(agents: Sequence[RemoteAgent], sample_rate_hz: float) -> list[str]:
    """A message for each USB bus, on any host, whose radios together outrun it."""
    uris: dict[str, list[str]] = {}
    for agent in agents:
        uris.setdefault(agent.line.doorway.host, []).append(agent.facts.uri)
    return [text for host in uris for text in usb_load_warnings(uris[host], sample_rate_hz)]


def _bench_wide(berth: Berth, key: str | None) -> str | None:
    """A serial number names one radio anywhere, but a URI does so only on one host."""
    is_uri = key is not None and ":" in key
    return f"{key} on {berth.doorway.host}" if berth.doorway and is_uri else key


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


def _warn(agents: Sequence[RemoteAgent], settings: RadioSettings) -> None:
    _log.warning(
        "Calibrating the transmitters at %g MHz: a Pluto radiates a short tone as it does so, "
        "whatever max_tx_gain_db says.%s",
        settings.center_frequency_hz / 1e6,
        " These are virtual." if all(agent.facts.emulated for agent in agents) else "",
    )
    for message in usb_overloads(agents, settings.sample_rate_hz):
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
