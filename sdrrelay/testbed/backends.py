"""The backends. Each supplies a clock, and opens a scenario's radios and nodes on it."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, nullcontext
from dataclasses import dataclass
from typing import ClassVar

from sdrrelay.clock import Clock, PacedClock, VirtualClock, WallClock
from sdrrelay.errors import InputError
from sdrrelay.network.coordinator.survey import OVERTIME_PERIODS
from sdrrelay.phy import modem
from sdrrelay.radio import levels
from sdrrelay.radio.base import Radio, RadioTiming, TxGains
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.backends import BackendName, Medium
from sdrrelay.scenario.measurements import replayed_records
from sdrrelay.scenario.schema import Scenario
from sdrrelay.taps.ends import TunnelEnds
from sdrrelay.taps.opening import open_taps
from sdrrelay.testbed.agent_chain import open_agent_chain
from sdrrelay.testbed.chain import Chain, link_transceivers, sim_transceivers, simulated_chain
from sdrrelay.testbed.channels import WorldChannel
from sdrrelay.testbed.link_limits import check_link, link_warnings, table_warnings
from sdrrelay.testbed.plutos import open_plutos
from sdrrelay.testbed.settings import (
    configured_latency,
    listening_design,
    radio_settings,
    wire_timing,
)
from sdrrelay.testbed.simulation import build_air, build_sim_radios, build_world
from sdrrelay.transceiver.base import turnaround_s
from sdrrelay.transceiver.notes import OnCapture


@dataclass(frozen=True)
class Backend(ABC):
    """A scenario's backend. Creating one opens nothing.

    However a block of `open_radios` or `open_chain` ends, the radios are muted.
    """

    scenario: Scenario
    packages: ClassVar[Sequence[str]] = ()  # further packages whose versions its results record

    @property
    def tx_gains(self) -> TxGains:
        """The transmit gains that the radios will have, for planning without opening them."""
        return levels.tx_gains(radio_settings(self.scenario))

    def medium(self, radios: Sequence[Radio]) -> Medium:
        """What a result from these open radios was measured on."""
        virtual = all(radio.info.emulated for radio in radios)
        return self.scenario.radio.traits.medium or (
            Medium.VIRTUAL_PLUTOS if virtual else Medium.RADIOS
        )

    def run_clock(self) -> Clock:
        """The clock for a run. It starts far enough below zero for any survey to end by then.

        The relay phase can thus always begin at time zero, and meets the same fading and activity
        whatever the backend and however long the survey took.
        """
        scenario = self.scenario
        probe_s = turnaround_s(configured_latency(scenario).timing, scenario.radio.sample_rate_hz)
        wire = wire_timing(scenario)
        # A generous bound on the overrun: the periods that a survey may add, and 30 more for each
        # node, all at twice the length of a period with a probe and its messages.
        slowest_s = 2 * (scenario.sensing.period_s + probe_s + wire.quiet_s + 2 * wire.exchange_s)
        overtime_s = (OVERTIME_PERIODS + 30 * len(scenario.nodes)) * slowest_s
        return self._clock(-float(math.ceil(scenario.survey.duration_s + overtime_s)))

    def bench_clock(self) -> Clock:
        """The clock for a job that uses radios without nodes. `InputError` if it cannot run."""
        listening_design(self.scenario)  # raises if no detector meets the sensing targets
        return self._clock(0.0)

    def _clock(self, start_s: float) -> Clock:
        if self.scenario.radio.traits.real_time:
            return WallClock(time.monotonic() - start_s)
        return PacedClock(start_s) if self.scenario.traffic.is_tunnel else VirtualClock(start_s)

    def check(self) -> RadioTiming:
        """Raise `InputError` for faults that show without opening a radio.

        Return the shortest delays that the radios can have.
        """
        build_world(self.scenario)
        return configured_latency(self.scenario).timing

    def warnings(self) -> list[str]:
        """Warnings about settings that this backend, or its predictions, cannot model."""
        return table_warnings(self.scenario)

    @abstractmethod
    def open_radios(self, clock: Clock) -> AbstractAsyncContextManager[Sequence[Radio]]:
        """Open the nodes' radios alone: without nodes, and without any overlay."""

    @abstractmethod
    def open_chain(
        self,
        clock: Clock,
        survey: Survey | None = None,
        on_capture: OnCapture | None = None,
        ends: TunnelEnds | None = None,
    ) -> AbstractAsyncContextManager[Chain]:
        """Open the radios, and start a node on each.

        An earlier `survey` supplies the receive gains and noise floors. Each of a tunnel's `ends`
        is opened in the process that runs its node.
        """


class LinkBackend(Backend):
    """Draws the outcome of every frame from the modem's error tables."""

    _NO_RADIOS = "the `link` backend has no radios; add --set radio.backend=sim"

    def check(self) -> RadioTiming:
        check_link(self.scenario)
        return super().check()

    def warnings(self) -> list[str]:
        return link_warnings(self.scenario)

    def bench_clock(self) -> Clock:
        raise InputError(self._NO_RADIOS)

    def open_radios(self, clock: Clock) -> AbstractAsyncContextManager[Sequence[Radio]]:
        raise InputError(self._NO_RADIOS)

    @asynccontextmanager
    async def open_chain(
        self,
        clock: Clock,
        survey: Survey | None = None,
        on_capture: OnCapture | None = None,
        ends: TunnelEnds | None = None,
    ) -> AsyncIterator[Chain]:
        scenario, latency = self.scenario, configured_latency(self.scenario)
        radio, world = scenario.radio, build_world(scenario)
        channel = WorldChannel(world, radio.power_at_0db_gain_dbm, radio.noise_dbm)
        transceivers = link_transceivers(scenario, clock, channel, latency.timing, latency.jitter_s)
        with open_taps(ends or {}) as taps:
            yield simulated_chain(scenario, clock, transceivers, taps=taps)


class SimBackend(Backend):
    """Sends the modem's samples through simulated radios and air."""

    def open_radios(self, clock: Clock) -> AbstractAsyncContextManager[Sequence[Radio]]:
        modem.warm_up()
        return nullcontext(build_sim_radios(self.scenario, build_air(self.scenario), clock))

    @asynccontextmanager
    async def open_chain(
        self,
        clock: Clock,
        survey: Survey | None = None,
        on_capture: OnCapture | None = None,
        ends: TunnelEnds | None = None,
    ) -> AsyncIterator[Chain]:
        async with AsyncExitStack() as stack:
            radios = await stack.enter_async_context(self.open_radios(clock))
            transceivers = await sim_transceivers(self.scenario, clock, radios, survey, on_capture)
            for transceiver in transceivers:
                stack.callback(transceiver.stop)
            taps = stack.enter_context(open_taps(ends or {}))
            yield simulated_chain(self.scenario, clock, transceivers, radios, taps)


class PlutoBackend(Backend):
    """Drives Plutos, real or virtual, with spare ones as primary users and an optional overlay."""

    packages = ("pyadi-iio", "pylibiio")

    def check(self) -> RadioTiming:
        replayed_records(self.scenario)  # raises if a measurement cannot be read
        return RadioTiming(arm_s=0.0, start_s=0.0, stop_s=0.0)

    def open_radios(self, clock: Clock) -> AbstractAsyncContextManager[Sequence[Radio]]:
        modem.warm_up()
        return open_plutos(self.scenario, clock)

    def open_chain(
        self,
        clock: Clock,
        survey: Survey | None = None,
        on_capture: OnCapture | None = None,
        ends: TunnelEnds | None = None,
    ) -> AbstractAsyncContextManager[Chain]:
        return open_agent_chain(self.scenario, clock, survey, on_capture, ends or {})


_BACKENDS: dict[BackendName, type[Backend]] = {
    "sim": SimBackend,
    "link": LinkBackend,
    "pluto": PlutoBackend,
}


def backend_of(scenario: Scenario) -> Backend:
    return _BACKENDS[scenario.radio.backend](scenario)
