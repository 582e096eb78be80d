"""Collects the measurements of each radio for a bundle. Nothing is radiated.

A step that fails is recorded and the others go on, since a bundle matters most on a faulty bench.
"""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sdrrelay.agents.crew import Crew
from sdrrelay.agents.hosting import no_node
from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.bench.inspecting import can_inspect, inspect
from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import Capture, NoiseFloor, Radio, capture_now
from sdrrelay.radio.levels import noise_floor
from sdrrelay.radio.pluto.inspection import InspectionTopic
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.results.bundle import BundledFloor, BundledRadio
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed import plutos
from sdrrelay.testbed.calibrations import calibration_of
from sdrrelay.testbed.settings import radio_settings
from sdrrelay.units import to_db

_GAINS_DB = (0.0, 20.0, 40.0, 50.0, 60.0, 70.0)
_FLOOR_SAMPLES = 2**14  # enough to measure the power to 0.03 dB
_FLOOR_LOOKS = 3  # the quietest capture is used, to exclude passing signals
_CAPTURE_SAMPLES = 2**18


class Gathering:
    """Holds an entry for every radio, in the scenario's order, even if it cannot be opened."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._settings = scenario, radio_settings(scenario)
        self._addresses: list[plutos.BenchAddress] = []
        self._measured: set[str] = set()
        self.captures: dict[str, Capture] = {}
        self.radios = {name: BundledRadio(name=name) for name in scenario.node_names}
        if scenario.radio.traits.physical:
            self._addresses = plutos.node_addresses(scenario) + plutos.spare_addresses(scenario)
        for address in self._addresses:
            self.note(address.name, agent=address.agent, uri=address.uri)

    def note(self, name: str, **fields: object) -> None:
        earlier = self.radios.get(name, BundledRadio(name=name))
        self.radios[name] = BundledRadio.model_validate(dict(earlier) | fields)

    def look(self) -> None:
        """Read each Pluto as it is, before anything mutes it or sets it up."""
        for address in self._addresses:
            clock = WallClock()
            with self._step(address.name, "reading it as found"):
                clock.run(self._look_at(address, clock))

    async def measure(self, radios: Sequence[Radio]) -> None:
        """Measure open radios one at a time, and then let all stream at once."""
        for radio in radios:
            await self._measure(radio)
        remote = [radio for radio in radios if isinstance(radio, RemoteRadio)]
        await asyncio.gather(*map(self._stream, remote))

    def measure_the_rest(self) -> None:
        """Measure, by listening only, the Plutos that answered but that `doctor` did not open."""
        for address in self._addresses:
            if address.name not in self._measured and self.radios[address.name].context:
                clock = WallClock()
                with self._step(address.name, "opening it"):
                    clock.run(self._measure_alone(address, clock))

    async def _look_at(self, address: plutos.BenchAddress, clock: WallClock) -> None:
        if address.agent is None:
            load_libraries()  # raises a clear error here; the forked agent would just exit
        placement, options = address.placement(self._scenario), plutos.pluto_options(self._scenario)
        crew = Crew([placement], self._settings, options, clock, no_node)
        try:
            (agent,) = crew.agents
            status = await agent.greet()
            if address.agent:
                self.note(address.name, agent_software={"sdrrelay": status.version})
            await agent.open(status)
            found = await inspect(agent, InspectionTopic.AS_FOUND)
        finally:
            crew.close()
        if address.agent:
            self.note(address.name, agent_software=found.software)
        if found.identity is not None:
            self.note(
                address.name,
                physical=not found.identity.emulated,
                uri=found.uri,
                found_by_scan=not (address.uri or address.agent),
                serial=found.identity.serial,
                firmware=found.identity.firmware,
                context=found.context,
                attributes_as_found=found.attributes,
                left_with=found.left_with,
            )
        if found.fault is not None:
            raise RunError(found.fault)

    async def _measure_alone(self, address: plutos.BenchAddress, clock: WallClock) -> None:
        async with plutos.open_plutos(self._scenario, clock, [address], calibrate=False) as radios:
            await self._measure(radios[0])

    async def _measure(self, radio: Radio) -> None:
        info, is_pluto = radio.info, isinstance(radio, RemoteRadio)
        name = info.name
        self._measured.add(name)
        physical = is_pluto and not info.emulated
        self.note(name, physical=physical, serial=info.serial, firmware=info.firmware)
        with self._step(name, "measuring its noise"):
            await self._listen(radio)
        if not isinstance(radio, RemoteRadio):
            return
        calibration = calibration_of(self._scenario, info.serial).calibration
        if calibration and calibration.level and calibration.level.absolute:
            self.note(name, metered_dbm=calibration.level.power_at_0db_gain_dbm)
        with self._step(name, "reading it once set up"):
            notes = await inspect(radio.agent, InspectionTopic.NOTES)
            self.note(name, uri=radio.agent.facts.uri, calibration_s=notes.calibration_s)
            now = await inspect(radio.agent, InspectionTopic.ATTRIBUTES)
            self.note(name, attributes_set_up=now.attributes, left_with_afterwards=now.left_with)
        with self._step(name, "timing its calls"):
            self.note(name, calls=(await inspect(radio.agent, InspectionTopic.CALLS)).calls)

    async def _stream(self, radio: RemoteRadio) -> None:
        with self._step(radio.info.name, "streaming"):
            inspection = await inspect(radio.agent, InspectionTopic.STREAMING)
            self.note(radio.info.name, streaming=inspection.streaming)

    async def _listen(self, radio: Radio) -> None:
        name, (low_db, high_db) = radio.info.name, radio.info.rx_gain_range_db
        usual_db = await radio.set_rx_gain(self._settings.rx_gain_db)
        self.captures[name] = await capture_now(radio, _CAPTURE_SAMPLES)
        # Compare with the nominal floor. The radio's own `noise_floor` was fitted to what it
        # measured at opening, so it would always agree.
        nominal = noise_floor(self._settings.sample_rate_hz, self._settings.noise_figure_db)
        for gain_db in sorted({usual_db, *(db for db in _GAINS_DB if low_db <= db <= high_db)}):
            floor = await _floor(radio, gain_db, nominal)
            self.note(name, floors=[*self.radios[name].floors, floor])
        await radio.set_rx_gain(usual_db)

    @contextmanager
    def _step(self, name: str, doing: str) -> Iterator[None]:
        try:
            yield
        # A failed check may have left a capture or a burst under way, which causes a RuntimeError.
        except (InputError, RunError, RuntimeError) as error:
            self.note(name, faults=[*self.radios[name].faults, f"{doing}: {error}"])


async def _floor(radio: Radio, gain_db: float, nominal: NoiseFloor) -> BundledFloor:
    await radio.set_rx_gain(gain_db)
    looks = [(await capture_now(radio, _FLOOR_SAMPLES)).samples for _ in range(_FLOOR_LOOKS)]
    quietest = min(looks, key=lambda samples: float(np.var(samples)))
    rssi = None
    if isinstance(radio, RemoteRadio) and can_inspect(radio.agent):
        rssi = (await inspect(radio.agent, InspectionTopic.NOTES)).rssi
    return BundledFloor(
        rx_gain_db=gain_db,
        floor_dbfs=_dbfs(float(np.var(quietest))),
        dc_dbfs=_dbfs(abs(complex(np.mean(quietest))) ** 2),
        nominal_dbfs=nominal.dbfs(gain_db),
        rssi=rssi,
    )


def _dbfs(power: float) -> float | None:
    return round(to_db(power), 2) if power > 0.0 else None
