"""Opens the radios of a set of agents, and makes sure that they are muted however the job ends."""

import asyncio
import logging
import signal
import threading
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from functools import partial

from sdrrelay.agents.band_watch import BandWatch, WatchRules, patience_deadline_s
from sdrrelay.agents.crew import Crew
from sdrrelay.agents.hosting import NodeFactory, no_node
from sdrrelay.agents.messages import WantedRadio
from sdrrelay.agents.read_modes import bus_findings, by_bus, choose_read_mode
from sdrrelay.agents.remote import Placement, RemoteAgent
from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.agents.steps import all_of, persist
from sdrrelay.agents.tones import calibrate_nodes, calibrate_spares
from sdrrelay.clock import Clock, WallClock
from sdrrelay.errors import InputError
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress, refuse_shared_keys
from sdrrelay.radio.pluto.limits import check_settings
from sdrrelay.radio.pluto.session import PlutoOptions

_log = logging.getLogger(__name__)

_SENDERS_AT_ONCE = 2


@asynccontextmanager
async def open_crew(
    placements: Sequence[Placement],
    settings: RadioSettings,
    options: PlutoOptions,
    clock: Clock,
    make_node: NodeFactory = no_node,
    *,
    calibrate: bool = True,
    sensing: WatchRules | None = None,
) -> AsyncIterator[Crew]:
    """Claim, mute, tune and time the radios. None is tuned unless all can be claimed.

    Each transmitter is calibrated once its radio has found the band free, using `sensing` or the
    default rules. Warnings for the user are left in each agent's `cautions`. If `calibrate` is
    False, nothing is radiated, and the radios should be used only for receiving. `make_node`
    applies to local agents only.
    """
    async with claimed_crew(placements, settings, options, clock, make_node) as crew:
        await tune_crew(crew)
        await all_of(
            persist(partial(choose_read_mode, radios, options.read_mode), partial(_recover, radios))
            for radios in by_bus(crew.radios).values()
        )
        if calibrate:
            crew.agents[0].cautions += [
                f"{finding.text}: {finding.remedy}."
                for finding in bus_findings(crew.radios, settings.sample_rate_hz)
                if finding.remedy and options.read_mode is None
            ]
            _warn(crew.agents, settings)
            crew.watch = await _sense_and_calibrate(crew, settings, sensing)
        # Measure the delays under a run's conditions, where many radios listen at once and few
        # send.
        await all_of(persist(radio.time_captures, radio.recover) for radio in crew.radios)
        for first in range(0, len(placements), _SENDERS_AT_ONCE):
            senders = crew.radios[first : first + _SENDERS_AT_ONCE]
            await all_of(persist(radio.time_bursts, radio.recover) for radio in senders)
        await crew.introduce()
        yield crew


@asynccontextmanager
async def claimed_crew(
    placements: Sequence[Placement],
    settings: RadioSettings,
    options: PlutoOptions,
    clock: Clock,
    make_node: NodeFactory = no_node,
) -> AsyncIterator[Crew]:
    """Connect to, lock and mute these radios. They are all closed however the block ends."""
    if not isinstance(clock, WallClock):
        raise ValueError("Plutos run on the wall clock")
    check_settings(settings)
    refuse_shared_placements(placements)
    instances: dict[bytes, str] = {}

    async def claim(agent: RemoteAgent) -> None:
        status = await agent.greet()
        if (other := instances.setdefault(status.instance, agent.name)) != agent.name:
            raise InputError(f"{other} and {agent.name} name the same agent: give each its own")
        await agent.open(status)
        await persist(agent.claim)

    with _signals_as_interrupts():
        crew = Crew(placements, settings, options, clock, make_node)
        try:
            try:
                await all_of(map(claim, crew.agents))
            finally:
                # Check even after a failure, since two nodes on one radio would otherwise be
                # reported as a radio that another run has locked.
                refuse_shared_keys(
                    (a.name, _bench_wide(a.placement, a.facts.key)) for a in crew.agents
                )
            yield crew
        finally:
            crew.close()


async def tune_crew(crew: Crew) -> None:
    """Tune claimed radios, all at once. Nothing is radiated."""
    await all_of(persist(agent.set_up, agent.claim) for agent in crew.agents)


async def calibrate_spare_crew(crew: Crew) -> None:
    """Calibrate tuned spare radios. The job's nodes sense the band on their behalf."""
    watches = [other.watch for other in crew.companions if other.watch is not None]
    await calibrate_spares(crew.agents, watches, patience_deadline_s())


async def _sense_and_calibrate(
    crew: Crew, settings: RadioSettings, sensing: WatchRules | None
) -> BandWatch:
    rules = sensing or WatchRules.usual(settings)
    watch, deadline_s = BandWatch(crew.agents, rules, settings.rx_gain_db), patience_deadline_s()
    await watch.find_floors(deadline_s)
    await calibrate_nodes(watch, deadline_s)
    return watch


def refuse_shared_placements(placements: Sequence[Placement]) -> None:
    """Refuse two names for one radio, and a local radio that has no address."""
    for placement in placements:
        if placement.endpoint is None:
            pluto_address(placement.radio)
    refuse_shared_keys(
        (placement.radio.name, _bench_wide(placement, key))
        for placement in placements
        for key in (placement.radio.uri, placement.radio.serial)
    )


def pluto_address(radio: WantedRadio) -> PlutoAddress:
    return PlutoAddress(radio.name, radio.uri, radio.serial)


def _bench_wide(placement: Placement, key: str | None) -> str | None:
    """Add the agent's host to a URI, since a URI identifies a radio only on one host."""
    is_uri = key is not None and ":" in key
    return f"{key} on {placement.endpoint.host}" if placement.endpoint and is_uri else key


async def _recover(radios: Sequence[RemoteRadio]) -> None:
    await asyncio.gather(*(radio.recover() for radio in radios))


def _warn(agents: Sequence[RemoteAgent], settings: RadioSettings) -> None:
    _log.warning(
        "Calibrating the transmitters at %g MHz once the band is free. Each Pluto radiates a "
        "short tone during this, which radio.max_tx_gain_db does not limit.%s",
        settings.center_frequency_hz / 1e6,
        " These radios are virtual." if all(agent.facts.emulated for agent in agents) else "",
    )


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into KeyboardInterrupt, or they would end the job without muting."""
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
