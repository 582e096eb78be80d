"""The settings that can disconnect a virtual Pluto's converters from its antenna ports."""

from dataclasses import dataclass
from enum import IntEnum

ENSM_MODES = ("sleep", "wait", "alert", "fdd", "pinctrl", "pinctrl_fdd_indep")
RX_PORTS = (
    *(f"{port}_BALANCED" for port in "ABC"),
    *(f"{port}_{pin}" for port in "ABC" for pin in "NP"),
    *(f"TX_MONITOR{monitors}" for monitors in ("1", "2", "1_2")),
)
TX_PORTS = ("A", "B")


class Injection(IntEnum):
    """Where a built-in self-test (BIST) signal replaces the samples."""

    OFF = 0
    TX = 1
    RX = 2


class Loopback(IntEnum):
    OFF = 0
    TX_TO_RX = 1
    RX_TO_TX = 2


@dataclass(frozen=True)
class Switches:
    """The defaults are the boot settings, which are also the ones that normal use needs."""

    rx_lo_down: bool = False
    ensm_mode: str = "fdd"  # of the chip's enable state machine
    rx_port: str = RX_PORTS[0]
    tx_port: str = TX_PORTS[0]
    loopback: Loopback = Loopback.OFF
    bist_prbs: Injection = Injection.OFF
    bist_tone: Injection = Injection.OFF
    bist_tone_hz: int = 0
    bist_tone_attenuation_db: int = 0

    @property
    def receiver_runs(self) -> bool:
        return self.ensm_mode == "fdd" and not self.rx_lo_down

    @property
    def transmitter_radiates(self) -> bool:
        return self.ensm_mode == "fdd" and self.tx_port == TX_PORTS[0]

    @property
    def replaces_dac(self) -> bool:
        injected = Injection.TX in (self.bist_tone, self.bist_prbs)
        return injected or self.loopback == Loopback.RX_TO_TX
