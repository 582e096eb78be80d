"""The `radio`, `nodes` and `overlay` keys."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from sdrrelay.inputs.section import Section
from sdrrelay.radio.addresses import check_agent, check_serial, check_uri
from sdrrelay.radio.band import check_band, tightest_band_hz
from sdrrelay.scenario.backends import TRAITS, BackendName, BackendTraits
from sdrrelay.scenario.simulation import ImpairmentsSection, LatencySection
from sdrrelay.units import noise_power_dbm

LEVEL_KEY = "radio.power_at_0db_gain_dbm"


class PlutoSection(Section):
    """Allowances for Plutos. All other delays are measured as the run goes."""

    timeout_s: float = Field(2.0, ge=0.05, le=600.0)
    """A radio that takes longer to answer counts as lost, and is reconnected."""
    guard_s: float = Field(0.001, ge=0.0, le=1.0)
    """Time for a queued burst to reach the antenna. Raise it if bursts lose their ends."""
    read_mode: Literal["auto", "stream", "stream_long_blocks", "on_demand", "reopen"] = "auto"
    """How received samples are read. `auto` takes the first of the others that keeps up."""
    virtual_only: bool = False
    """Run without `permitted_band_hz`, but refuse any physical radio. `emulate` sets this, and a
    stated band overrides it."""


class RadioSection(Section):
    """Settings that all radios share."""

    backend: BackendName = "sim"
    """`sim` computes IQ samples, `link` draws outcomes from tables, `pluto` drives radios."""
    center_frequency_hz: float = Field(915e6, ge=46.875e6, le=6e9)
    """Carrier frequency."""
    sample_rate_hz: float = Field(2e6, ge=521e3, le=61.44e6)
    """Complex samples per second; the symbol rate is half of it."""
    max_tx_gain_db: float = Field(-10.0, ge=-89.75, le=0.0)
    """Nothing ever transmits above this gain."""
    max_duty_cycle: float = Field(1.0, gt=0.0, le=1.0)
    """The largest share of the time for which each radio is on the air, such as 0.01 for 1%."""
    power_at_0db_gain_dbm: float = Field(0.0, ge=-60.0, le=40.0)
    """A burst's mean power at 0 dB gain, after digital back-off. Nominal until calibrated.
    If it is not stated, it is -8 on `pluto` without an overlay, and 0 otherwise."""
    noise_figure_db: float = Field(3.0, ge=0.0, le=40.0)
    """Receiver noise figure at high gain."""
    rx_gain_db: float | None = Field(None, ge=-10.0, le=73.0)
    """Manual receive gain. Without it the survey picks one for each radio."""
    permitted_band_hz: tuple[float, float] | None = None
    """`[low, high]`: the band in which you may transmit. Required for physical radios."""
    latency: LatencySection = LatencySection()
    """Delays of simulated radios. Those of Plutos are measured."""
    impairments: ImpairmentsSection = ImpairmentsSection()
    """Flaws of simulated radios."""
    pluto: PlutoSection = PlutoSection()
    """Allowances for Plutos."""

    @property
    def traits(self) -> BackendTraits:
        return TRAITS[self.backend]

    @property
    def states_level(self) -> bool:
        """Whether `power_at_0db_gain_dbm` was given, and does not follow from the backend."""
        return "power_at_0db_gain_dbm" in self.model_fields_set

    @property
    def bare_power_at_0db_gain_dbm(self) -> float:
        """What the radios themselves send, even where an overlay imposes a nominal radio."""
        return (self if self.states_level else self.traits).power_at_0db_gain_dbm

    def at_backend_level(self) -> Self:
        """A copy in which an unstated level is the backend's, and is still unstated."""
        radio = self.model_copy()
        object.__setattr__(radio, "power_at_0db_gain_dbm", self.bare_power_at_0db_gain_dbm)
        return radio

    @property
    def virtual_only(self) -> bool:
        """Whether the emulator wrote these settings, and the user has stated no band since."""
        if self.permitted_band_hz is None:
            return self.pluto.virtual_only
        invented_hz = tightest_band_hz(self.center_frequency_hz, self.sample_rate_hz)
        return self.permitted_band_hz == invented_hz

    @property
    def stated_band_hz(self) -> tuple[float, float] | None:
        """`permitted_band_hz`, unless an emulator made it up."""
        return None if self.virtual_only else self.permitted_band_hz

    @property
    def noise_dbm(self) -> float:
        """In the whole sampled band, as the detector has it."""
        return noise_power_dbm(self.sample_rate_hz, self.noise_figure_db)

    @property
    def symbol_noise_dbm(self) -> float:
        """In the symbol-rate bandwidth, as in a link's SNR."""
        return noise_power_dbm(self.sample_rate_hz / 2.0, self.noise_figure_db)

    @field_validator("permitted_band_hz")
    @classmethod
    def _check_band(
        cls, band_hz: tuple[float, float] | None, info: ValidationInfo
    ) -> tuple[float, float] | None:
        if band_hz is not None and not 0.0 <= band_hz[0] < band_hz[1]:
            raise ValueError("write the lower edge first, in Hz, such as [902e6, 928e6]")
        known = info.data.keys() >= {"backend", "center_frequency_hz", "sample_rate_hz"}
        if band_hz is not None and known and TRAITS[info.data["backend"]].physical:
            check_band(info.data["center_frequency_hz"], info.data["sample_rate_hz"], band_hz)
        return band_hz


class NodeSection(Section):
    """One radio of the chain."""

    name: str | None = None
    """A label for tables and reports; `node0`, `node1`, ... by default."""
    position_m: tuple[float, float] | None = None
    """`[x, y]`, for simulated path loss."""
    uri: Annotated[str, AfterValidator(check_uri)] | None = None
    """The Pluto's libiio address, such as `usb:1.4.5`."""
    serial: Annotated[str, AfterValidator(check_serial)] | None = None
    """The Pluto's serial number, in place of `uri`. Given both, they must agree."""
    agent: Annotated[str, AfterValidator(check_agent)] | None = None
    """`HOST:PORT` or `KEY@HOST:PORT` of the agent on the host that has the Pluto. KEY names the
    agent's key, and is the node's name by default. With an agent, `uri` and `serial` are optional.
    """


class OverlaySection(Section):
    """The scenario's channel and primary users, imposed on what Plutos receive."""

    enabled: bool = False
    """Impose them on `pluto`. `sim` and `link` simulate them in any case."""
    headroom_db: float = Field(6.0, ge=0.0, le=30.0)
    """Under fading, a real link must be this much stronger than the mean that is imposed on it."""
