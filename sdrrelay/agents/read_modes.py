"""Chooses, for each USB bus, the fastest read mode in which its radios keep up."""

import asyncio
from collections.abc import Awaitable, Sequence
from typing import NamedTuple, TypeVar

from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.radio.pluto.reading import SAMPLE_BYTES, ReadMode

_Result = TypeVar("_Result")


class _Trial(NamedTuple):
    """A mode is chosen after `passes` passes in a row, and rejected after `failures` failures."""

    passes: int
    failures: int
    pause_s: float  # after a failure


# A host's speed varies, and both wrong decisions about STREAM are costly, so it is tested most. If
# it is chosen wrongly, almost nothing is delivered. If it is rejected wrongly, the long blocks can
# halve the throughput.
_TRIALS = {
    ReadMode.STREAM: _Trial(passes=3, failures=4, pause_s=0.25),
    ReadMode.STREAM_LONG_BLOCKS: _Trial(passes=1, failures=2, pause_s=0.25),
    ReadMode.ON_DEMAND: _Trial(passes=1, failures=2, pause_s=0.0),
}
_EXPLAINED = {
    ReadMode.STREAM: ("stream without a pause, which is the fastest way to read them", None),
    ReadMode.STREAM_LONG_BLOCKS: (
        "stream in long blocks, which can halve the throughput",
        "reduce the load on the host and the USB bus, or use `usb:` addresses, which are faster",
    ),
    ReadMode.ON_DEMAND: (
        "are read on demand, which makes frames several times slower than streaming",
        "a USB 2 bus carries about 35 MB/s, so spread the radios over more USB controllers or "
        "hosts, lower radio.sample_rate_hz, or reduce the load on the host",
    ),
    ReadMode.REOPEN: (
        "get a new buffer for each capture, which is the slowest way to read them",
        "one radio's USB connection carries about 5 MS/s, so lower radio.sample_rate_hz, or reduce "
        "the load on the host",
    ),
}


def by_bus(radios: Sequence[RemoteRadio]) -> dict[str, list[RemoteRadio]]:
    """Group the radios by the bus that they may share. The keys are names for messages.

    An `ip:` address does not reveal its bus, so all such radios on one host form one group.
    """
    buses: dict[str, list[RemoteRadio]] = {}
    for radio in radios:
        uri, endpoint = radio.agent.facts.uri, radio.agent.placement.endpoint
        bus = f"USB bus {uri[4:].split('.')[0]}" if uri.startswith("usb:") else "`ip:` addresses"
        buses.setdefault(f"{bus} of {endpoint.host}" if endpoint else bus, []).append(radio)
    return buses


async def choose_read_mode(radios: Sequence[RemoteRadio], forced: ReadMode | None = None) -> None:
    """Set one read mode for all radios of a bus.

    They all get the same mode, since a few streaming radios would leave no capacity for the rest.
    """
    for mode in [forced] if forced else ReadMode:
        await _together([radio.read_in(mode) for radio in radios])
        if forced or mode is ReadMode.REOPEN or await _passes_trial(radios, mode):
            return


async def _passes_trial(radios: Sequence[RemoteRadio], mode: ReadMode) -> bool:
    trial, passes, failures = _TRIALS[mode], 0, 0
    while passes < trial.passes:
        if mode.streams:
            verdicts = await _together([radio.keeps_up() for radio in radios])
        else:  # on demand, only one radio receives a burst, so each is tested alone
            verdicts = [await radio.keeps_up() for radio in radios]
        if all(verdicts):
            passes += 1
            continue
        passes, failures = 0, failures + 1
        if failures == trial.failures:
            return False
        await asyncio.sleep(trial.pause_s)
    return True


async def _together(jobs: Sequence[Awaitable[_Result]]) -> list[_Result]:
    """Like `all_of`, but raises the first error unchanged, so that `persist` can retry."""
    results = await asyncio.gather(*jobs, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return [result for result in results if not isinstance(result, BaseException)]


class BusFinding(NamedTuple):
    text: str
    remedy: str | None  # None if the fastest mode is in use


def bus_findings(radios: Sequence[RemoteRadio], sample_rate_hz: float) -> list[BusFinding]:
    """How the radios of each bus are read, and what would help."""
    findings = []
    for bus, sharing in by_bus(radios).items():
        how, remedy = _EXPLAINED[sharing[0].read_mode]
        load_mb = len(sharing) * SAMPLE_BYTES * sample_rate_hz / 1e6
        text = f"{len(sharing)} radio(s) on {bus}, with {load_mb:.3g} MB/s in all, {how}"
        findings.append(BusFinding(text, remedy))
    return findings
