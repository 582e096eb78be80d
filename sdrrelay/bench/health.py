"""The check of the radios that comes before each run."""

from collections.abc import Mapping

from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import capture_now
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.plutos import node_addresses, open_plutos, spare_addresses

_SAMPLES = 4096


class Health:
    """Remembers which radio was at which address, since a USB address changes with a dropout."""

    def __init__(self) -> None:
        self._serials: dict[str, str] = {}
        self._has_failed = False

    def locate(self, scenario: Scenario) -> Scenario:
        """The scenario with its radios named as they can be found now."""
        return by_serial(scenario, self._serials) if self._has_failed else scenario

    def serials(self, scenario: Scenario) -> list[str]:
        """Of the radios whose calibrated levels a run uses. Under an overlay, no node's is used."""
        nodes = [] if scenario.overlay.enabled else node_addresses(scenario)
        radios = nodes + spare_addresses(scenario)
        known = (a.serial or self._serials.get(a.agent or a.uri or "") for a in radios)
        return list(filter(None, known))

    def check(self, scenario: Scenario) -> str | None:
        """Take a capture from every radio and leave all muted, or say what failed.

        Nothing is radiated: no transmitter is calibrated.
        """
        clock = WallClock()
        try:
            clock.run(self._capture(self.locate(scenario), clock))
        except InputError:
            return None  # waiting does not mend a setting; the run itself fails and says why
        except RunError as error:
            self._has_failed = True
            return str(error)
        return None

    async def _capture(self, scenario: Scenario, clock: WallClock) -> None:
        addresses = node_addresses(scenario) + spare_addresses(scenario)
        async with open_plutos(scenario, clock, addresses, calibrate=False) as radios:
            for address, radio in zip(addresses, radios, strict=True):
                if place := address.agent or address.uri:  # a URI may recur on another host
                    self._serials[place] = radio.info.serial
                await capture_now(radio, _SAMPLES)


def radios_of(scenario: Scenario) -> list[tuple[str, str | None, str | None]]:
    """The key, `uri` and `serial` of each node and primary user."""
    return [(f"nodes.{i}", node.uri, node.serial) for i, node in enumerate(scenario.nodes)] + [
        (f"primary_users.{i}", u.uri, u.serial) for i, u in enumerate(scenario.primary_users)
    ]


def by_serial(scenario: Scenario, serials: Mapping[str, str]) -> Scenario:
    """Name each USB radio by its serial number: its own, or else the one seen there before."""
    changes: dict[str, object] = {}
    for place, entry in scenario.radio_entries.items():
        known = entry.serial or serials.get(entry.agent or entry.uri or "")
        if entry.uri and entry.uri.startswith("usb:") and known:
            changes |= {f"{place}.uri": None, f"{place}.serial": known}
    return with_overrides(scenario, changes)
