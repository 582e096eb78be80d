"""How a scenario must change to drive virtual Plutos, with the reason for each change."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sdrrelay.bench.agent_processes import AgentProcess
from sdrrelay.radio.virtual.server import Endpoint
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.radio import LEVEL_KEY
from sdrrelay.scenario.schema import Scenario

_LEAST_PERIOD_CALLS = 100  # In call times. One quiet period plus one frame takes nearly this long.
_PERIOD_CALLS = 500  # in call times; enough for several frames between quiet periods
_LONGEST_PERIOD_S = 60.0
_SURVEY_PERIODS = 30


@dataclass(frozen=True)
class SettingChange:
    """A key whose value the emulator changed in the scenario that it writes.

    >>> print(SettingChange("sensing.period_s", 0.1, 0.5, "Frames are slow."))
    sensing.period_s: 0.1 -> 0.5. Frames are slow.
    """

    key: str
    old: object
    new: object
    why: str

    def __str__(self) -> str:
        return f"{self.key}: {_shown(self.old)} -> {_shown(self.new)}. {self.why}"


def _shown(value: object) -> str:
    """Format a value as one line of ASCII, so that it cannot break out of a YAML comment."""
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value)


def level_on_plutos_dbm(scenario: Scenario) -> float:
    """The scenario's power at 0 dB of gain on the `pluto` backend, which the emulator also uses."""
    radio = scenario.radio.model_copy(update={"backend": "pluto"})
    if scenario.overlay.enabled:
        return radio.power_at_0db_gain_dbm
    return radio.bare_power_at_0db_gain_dbm


def driving_scenario(
    scenario: Scenario,
    endpoints: Sequence[Endpoint],
    call_s: float,
    keys: Path | None,
    agents: Sequence[AgentProcess],
) -> tuple[Scenario, list[SettingChange]]:
    """The scenario for these virtual radios, and its changes. New addresses are not listed."""
    settings = [*_radio_settings(scenario), *_pace_settings(scenario, call_s)]
    addresses = list(_addresses(scenario, endpoints, keys, agents))
    driving = with_overrides(scenario, {each.key: each.new for each in settings + addresses})
    told = settings + [address for address in addresses if address.old is not None]
    return driving, [change for change in told if change.old != change.new]


def _radio_settings(scenario: Scenario) -> Iterator[SettingChange]:
    radio = scenario.radio
    why = "Virtual Plutos use the same driver as physical ones."
    yield SettingChange("radio.backend", radio.backend, "pluto", why)
    why = "The scenario does not set this, and a Pluto's bursts have this power at 0 dB of gain."
    yield SettingChange(LEVEL_KEY, radio.power_at_0db_gain_dbm, level_on_plutos_dbm(scenario), why)
    if radio.stated_band_hz is None:
        why = "An earlier release's emulator wrote this band, so it is not one that you stated."
        yield SettingChange("radio.permitted_band_hz", radio.permitted_band_hz, None, why)
        why = "This file cannot drive physical radios until you state radio.permitted_band_hz."
        yield SettingChange("radio.pluto.virtual_only", radio.pluto.virtual_only, True, why)


def _pace_settings(scenario: Scenario, call_s: float) -> Iterator[SettingChange]:
    """Adapt the sensing period and the survey to real time.

    A scenario that is already for Plutos is changed only if no frame would fit in its period.
    """
    period_s, survey_s = scenario.sensing.period_s, scenario.survey.duration_s
    is_rehearsed = scenario.radio.traits.physical
    if period_s < round((_LEAST_PERIOD_CALLS if is_rehearsed else _PERIOD_CALLS) * call_s, 9):
        old_s, period_s = period_s, min(round(_PERIOD_CALLS * call_s, 9), _LONGEST_PERIOD_S)
        need = "no frame would fit" if is_rehearsed else "several frames must fit"
        why = f"A call to a radio takes {call_s * 1e3:g} ms, and {need} between quiet periods."
        yield SettingChange("sensing.period_s", old_s, period_s, why)
    if not is_rehearsed:
        why = f"The survey now takes real time, so it is cut to {_SURVEY_PERIODS} sensing periods."
        shorter_s = min(survey_s, round(_SURVEY_PERIODS * period_s, 9))
        yield SettingChange("survey.duration_s", survey_s, shorter_s, why)


def _addresses(
    scenario: Scenario,
    endpoints: Sequence[Endpoint],
    keys: Path | None,
    agents: Sequence[AgentProcess],
) -> Iterator[SettingChange]:
    """Point each radio at its virtual Pluto.

    The scenario's own agents hold physical radios, so they are always replaced or removed.
    """
    old_keys, why = scenario.wire.keys, "The scenario's own agents are not used."
    yield SettingChange("wire.keys", old_keys and str(old_keys), keys and str(keys), why)
    places = [f"nodes.{index}" for index in range(len(scenario.nodes))] + [
        f"primary_users.{index}" for index, user in enumerate(scenario.primary_users) if user.played
    ]
    entries, why = scenario.radio_entries, "A virtual Pluto takes this radio's place."
    for index, (place, endpoint) in enumerate(zip(places, endpoints, strict=True)):
        address = {
            "uri": endpoint.uri,
            "serial": (endpoint.pluto.serial or None) if place.startswith("nodes") else None,
            "agent": agents[index].address if agents else None,
        }
        for key, value in address.items():
            yield SettingChange(f"{place}.{key}", getattr(entries[place], key), value, why)
