"""The limits that an agent's command-line flags set, whatever a coordinator asks for."""

import logging
from dataclasses import dataclass, replace

from sdrrelay.agents.messages import WantedRadio
from sdrrelay.errors import InputError
from sdrrelay.radio.addresses import one_spelling
from sdrrelay.radio.band import occupied_band_hz
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.limits import check_settings
from sdrrelay.radio.pluto.session import PlutoOptions

_log = logging.getLogger(__name__)

_MOST_GUARD_S = 1.0  # the transmitter stays on for this long after each burst
_MOST_TIMEOUT_S = 3600.0


@dataclass(frozen=True)
class AgentRules:
    """A field that is None sets no limit."""

    uri: str | None = None
    serial: str | None = None
    max_tx_gain_db: float | None = None
    permitted_band_hz: tuple[float, float] | None = None
    policy_modules: frozenset[str] | None = frozenset()
    allows_tunnel: bool = False

    def __post_init__(self) -> None:
        if self.uri is not None or self.serial is not None:
            PlutoAddress("the agent", self.uri, self.serial)
        if self.max_tx_gain_db is not None and not MIN_TX_GAIN_DB <= self.max_tx_gain_db <= 0.0:
            raise InputError(
                f"--max-tx-gain-db must be from {MIN_TX_GAIN_DB} to 0, not {self.max_tx_gain_db}"
            )
        if (band_hz := self.permitted_band_hz) is not None and not 0.0 < band_hz[0] < band_hz[1]:
            raise InputError(
                "--permitted-band-hz takes the lower and then the upper edge, such as 902e6 928e6"
            )

    def allows_policy(self, module: str) -> bool:
        return self.policy_modules is None or module in self.policy_modules

    def address(self, wanted: WantedRadio) -> PlutoAddress:
        """The radio to open. An agent started with --uri or --serial refuses any other radio."""
        name = wanted.name
        if self.uri is None and self.serial is None:
            if wanted.uri is None and wanted.serial is None:
                raise InputError(
                    f"{name} has neither a uri nor a serial: give it one in the scenario, or "
                    "start its agent with --uri or --serial"
                )
            return PlutoAddress(name, wanted.uri, wanted.serial)
        for own, asked in ((self.uri, wanted.uri), (self.serial, wanted.serial)):
            if own and asked and one_spelling(own) != one_spelling(asked):
                raise InputError(
                    f"the agent of {name} serves only the radio {own}, not {asked}: correct the "
                    "scenario, or leave the radio's uri and serial out of it"
                )
        return PlutoAddress(name, self.uri, self.serial or wanted.serial)

    def settings(self, name: str, asked: RadioSettings, options: PlutoOptions) -> RadioSettings:
        """The requested settings, with the lower of the two gain caps. May raise `InputError`."""
        check_settings(asked)
        if not (0 <= options.guard_s <= _MOST_GUARD_S and 0 < options.timeout_s <= _MOST_TIMEOUT_S):
            raise InputError(
                f"radio.pluto: guard_s must be from 0 to {_MOST_GUARD_S:g}, and timeout_s above 0 "
                f"and at most {_MOST_TIMEOUT_S:g}"
            )
        low_hz, high_hz = occupied_band_hz(asked.center_frequency_hz, asked.sample_rate_hz)
        band_hz = self.permitted_band_hz
        if band_hz is not None and not (band_hz[0] <= low_hz and high_hz <= band_hz[1]):
            raise InputError(
                f"the agent of {name} permits only {band_hz[0] / 1e6:g} to {band_hz[1] / 1e6:g} "
                f"MHz, but the signal occupies {low_hz / 1e6:.3f} to {high_hz / 1e6:.3f} MHz: move "
                "radio.center_frequency_hz, or change the agent's --permitted-band-hz"
            )
        if self.max_tx_gain_db is None or asked.max_tx_gain_db <= self.max_tx_gain_db:
            return asked
        _log.warning(
            "The agent of %s caps the transmit gain at %g dB, below radio.max_tx_gain_db (%g dB). "
            "All nodes will use the lowest cap of any agent.",
            name,
            self.max_tx_gain_db,
            asked.max_tx_gain_db,
        )
        return replace(asked, max_tx_gain_db=self.max_tx_gain_db)
