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
    """Settings of the Pluto driver. Latencies need no setting, because they are measured during the
    run."""

    timeout_s: float = Field(2.0, ge=0.05, le=600.0)
    """A radio that takes longer than this to answer counts as lost, and is reconnected."""
    guard_s: float = Field(0.001, ge=0.0, le=1.0)
    """The time allowed for a queued burst to reach the antenna. Raise it if the ends of bursts are
    cut off."""
    read_mode: Literal["auto", "stream", "stream_long_blocks", "on_demand", "reopen"] = "auto"
    """How received samples are read from the Pluto. `auto` tries the other modes in the order
    listed, and uses the first that keeps up with the sample rate."""
    virtual_only: bool = False
    """If true, the scenario runs without `radio.permitted_band_hz`, but only on virtual Plutos: a
    physical radio is refused. `sdrrelay emulate` sets this key. It has no effect once you state a
    band."""


class RadioSection(Section):
    """Settings that all radios share."""

    backend: BackendName = "sim"
    """What the nodes run on. `sim` simulates the radios and the air with IQ samples. `link` is
    faster: it has no samples, and draws each packet's success from the modem's error tables.
    `pluto` drives ADALM-Pluto radios, physical or virtual."""
    center_frequency_hz: float = Field(915e6, ge=46.875e6, le=6e9)
    """The carrier frequency, which all nodes share."""
    sample_rate_hz: float = Field(2e6, ge=521e3, le=61.44e6)
    """The rate of complex samples. The symbol rate is half of this."""
    max_tx_gain_db: float = Field(-10.0, ge=-89.75, le=0.0)
    """The cap on every radio's transmit gain, which is never exceeded. 0 dB is full power."""
    max_duty_cycle: float = Field(1.0, gt=0.0, le=1.0)
    """The largest share of the time for which each radio may transmit, such as 0.01 for 1%."""
    power_at_0db_gain_dbm: float = Field(0.0, ge=-60.0, le=40.0)
    """A burst's mean output power at a transmit gain of 0 dB, including the digital back-off. It is
    a nominal value until the radios are calibrated. If you leave it out, it is -8 on `pluto`
    without an overlay, and 0 otherwise."""
    noise_figure_db: float = Field(3.0, ge=0.0, le=40.0)
    """The receivers' noise figure at a high receive gain."""
    rx_gain_db: float | None = Field(None, ge=-10.0, le=73.0)
    """A fixed receive gain for all radios. By default the survey chooses a gain for each radio."""
    permitted_band_hz: tuple[float, float] | None = None
    """The band in which you are permitted to transmit, as `[low, high]`. It is required for
    physical radios."""
    latency: LatencySection = LatencySection()
    """The latencies of simulated radios. On Plutos they are measured instead."""
    impairments: ImpairmentsSection = ImpairmentsSection()
    """The hardware impairments of simulated radios."""
    pluto: PlutoSection = PlutoSection()
    """Settings of the Pluto driver."""

    @property
    def traits(self) -> BackendTraits:
        return TRAITS[self.backend]

    @property
    def states_level(self) -> bool:
        """Whether the scenario states `power_at_0db_gain_dbm`, instead of using the default."""
        return "power_at_0db_gain_dbm" in self.model_fields_set

    @property
    def bare_power_at_0db_gain_dbm(self) -> float:
        """The radios' real output power at 0 dB gain, even if an overlay simulates another."""
        return (self if self.states_level else self.traits).power_at_0db_gain_dbm

    def at_backend_level(self) -> Self:
        """A copy with the backend's default for `power_at_0db_gain_dbm`, unless the key is stated.

        Bypassing pydantic keeps the key out of `model_fields_set`, so it still counts as unstated.
        """
        radio = self.model_copy()
        object.__setattr__(radio, "power_at_0db_gain_dbm", self.bare_power_at_0db_gain_dbm)
        return radio

    @property
    def virtual_only(self) -> bool:
        """Whether these settings are for virtual Plutos only, and the user has stated no band.

        A band that equals `tightest_band_hz` was written by an emulator, and is no permission.
        """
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
        """The noise power in the whole sampled band, which is what the detector sees."""
        return noise_power_dbm(self.sample_rate_hz, self.noise_figure_db)

    @property
    def symbol_noise_dbm(self) -> float:
        """The noise power in the symbol-rate bandwidth, to which the SNR of a link refers."""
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
    """The node's position as `[x, y]`, from which path loss is simulated. `sim` and `link` need it,
    unless `channel.links` is given."""
    uri: Annotated[str, AfterValidator(check_uri)] | None = None
    """The Pluto's libiio address, such as `usb:1.4.5`."""
    serial: Annotated[str, AfterValidator(check_serial)] | None = None
    """The Pluto's serial number, as an alternative to `uri`. If you give both, they must name the
    same radio."""
    agent: Annotated[str, AfterValidator(check_agent)] | None = None
    """The address of the agent (the `sdrrelay agent` process) on the host to which the Pluto is
    attached, as `HOST:PORT` or `KEY@HOST:PORT`. KEY is the name of the agent's encryption key,
    which is the node's name by default. With an agent, `uri` and `serial` are optional."""


class OverlaySection(Section):
    """The overlay, which applies the scenario's simulated channel and primary users to the samples
    that Plutos receive. Radios on one desk then behave as if they were spread over the site."""

    enabled: bool = False
    """If true, the overlay is used on `pluto`. `sim` and `link` always simulate the channel and the
    primary users, so they need no overlay."""
    headroom_db: float = Field(6.0, ge=0.0, le=30.0)
    """With fading, each real link must be at least this much stronger than the mean of the
    simulated link, to leave room for the fading's peaks."""
