"""Checks that all radios answer before each run of a campaign."""

from collections.abc import Mapping

from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import capture_now
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.plutos import node_addresses, open_plutos, spare_addresses

_SAMPLES = 4096


class Health:
    """Remembers the serial number at each address, since USB addresses change after a dropout."""

    def __init__(self) -> None:
        self._serials: dict[str, str] = {}
        self._has_failed = False

    def locate(self, scenario: Scenario) -> Scenario:
        """The scenario to use now. After a failure, its USB radios are named by serial number."""
        return by_serial(scenario, self._serials) if self._has_failed else scenario

    def serials(self, scenario: Scenario) -> list[str]:
        """Serial numbers of the radios whose calibrated levels a run uses.

        Under an overlay, only the levels of the spare radios are used.
        """
        nodes = [] if scenario.overlay.enabled else node_addresses(scenario)
        radios = nodes + spare_addresses(scenario)
        known = (a.serial or self._serials.get(a.agent or a.uri or "") for a in radios)
        return list(filter(None, known))

    def check(self, scenario: Scenario) -> str | None:
        """Take a capture from every radio and leave all muted. Returns any failure as text.

        Nothing is radiated, because no transmitter is calibrated.
        """
        clock = WallClock()
        try:
            clock.run(self._capture(self.locate(scenario), clock))
        except InputError:
            return None  # waiting cannot fix a wrong setting, so let the run fail and report it
        except RunError as error:
            self._has_failed = True
            return str(error)
        return None

    async def _capture(self, scenario: Scenario, clock: WallClock) -> None:
        addresses = node_addresses(scenario) + spare_addresses(scenario)
        async with open_plutos(scenario, clock, addresses, calibrate=False) as radios:
            for address, radio in zip(addresses, radios, strict=True):
                if place := address.agent or address.uri:  # the same URI may exist on several hosts
                    self._serials[place] = radio.info.serial
                await capture_now(radio, _SAMPLES)


def by_serial(scenario: Scenario, serials: Mapping[str, str]) -> Scenario:
    """Name each USB radio by serial number, from the scenario or else from `serials`."""
    changes: dict[str, object] = {}
    for place, entry in scenario.radio_entries.items():
        known = entry.serial or serials.get(entry.agent or entry.uri or "")
        if entry.uri and entry.uri.startswith("usb:") and known:
            changes |= {f"{place}.uri": None, f"{place}.serial": known}
    return with_overrides(scenario, changes)
