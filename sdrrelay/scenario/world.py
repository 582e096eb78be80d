"""The `primary_users` keys."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from sdrrelay.inputs.section import KeyFaults, Section
from sdrrelay.radio.addresses import check_agent
from sdrrelay.scenario.primary_receiver import PrimaryReceiverSection
from sdrrelay.scenario.quantities import FadingSection, Metres, PowerDbm, Seconds
from sdrrelay.scenario.replay import ReplaySection

SHORTEST_STATE_S = 1e-5

_Faults = Iterator[tuple[tuple[str | int, ...], str]]


class PrimaryUserSection(Section):
    """A licensed transmitter that the chain must not disturb, or a scattering of them."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str | None = Field(None, min_length=1, max_length=200)
    """A label for results; `primary0`, `primary1`, ... by default."""
    position_m: tuple[Metres, Metres] | None = None
    """`[x, y]`."""
    density_per_m2: float | None = Field(None, ge=0.0, le=1e3)
    """In place of a position: scatter such users at random, this many to the square metre."""
    area_m: tuple[tuple[Metres, Metres], tuple[Metres, Metres]] | None = None
    """Opposite corners of the area to scatter over. By default, as far out as a user matters."""
    heard_by: tuple[str, ...] | None = Field(None, min_length=1)
    """In place of a position: the nodes that hear it, by name or by index in the route."""
    received_dbm: PowerDbm | tuple[PowerDbm, ...] | None = None
    """Its power at those nodes: one for all, or one each. By default 10 dB over the noise."""
    power_dbm: PowerDbm | None = None
    """Transmit power. Required with a position or a density."""
    fading: FadingSection | None = None
    """Fading between it and each node; none by default."""

    activity: Literal["markov", "periodic", "scripted", "replay"] = "markov"
    """On and off for exponential times, for fixed times, as `on_s` lists, or as was measured."""
    busy_probability: float = Field(0.15, ge=0.0, le=1.0)
    """Share of the time that it is on."""
    mean_on_s: float = Field(1.0, ge=SHORTEST_STATE_S, le=1e8)
    """Mean length of an on period."""
    first_on_s: Seconds = 0.0
    """For `periodic`: a time at which it comes on."""
    on_s: tuple[tuple[Seconds, Seconds], ...] = ()
    """For `scripted`: `[[start, end], ...]`, where the relay phase starts at 0."""
    repeat_s: float | None = Field(None, ge=1e-4, le=1e8)
    """For `scripted`: the script repeats with this period, backwards in time too."""
    replay: ReplaySection | None = None
    """For `replay`: the measurement that says when it is on."""

    waveform: Literal["noise", "tone", "ofdm", "gmsk", "recording"] = "noise"
    """What it transmits."""
    bandwidth_hz: float | None = Field(None, ge=1e3)
    """By default the sampled band for `noise`, 80% of it for `ofdm` and 25% for `gmsk`."""
    offset_hz: float | None = None
    """Its centre, from the chain's carrier. By default 0, or sample rate / 8 for a `tone`."""
    recording: Path | None = None
    """For `recording`: an IQ file in any format that `sense` reads, played in a loop."""
    recording_format: str | None = Field(None, min_length=1)
    """The format of a raw file whose name does not tell it, such as `ci16` or `cu8`."""
    recording_sample_rate_hz: float | None = Field(None, ge=1e-3, le=1e12)
    """The rate at which it was recorded. By default the file's own, or else the radio's."""
    recording_channel: int | None = Field(None, ge=0)
    """The channel to play, if the file has several; the first, 0, by default."""
    recording_variable: str | None = Field(None, min_length=1)
    """The variable of a .mat or .npz file that holds the samples, or `I,Q` for two."""

    protection_range_m: float | None = Field(None, ge=0.0, le=1e7)
    """Nodes this close must vacate; by default, those that hear it at `sensing.min_snr_db`."""
    interference_limit_dbm: PowerDbm | None = None
    """The mean power that it tolerates from the chain. Sets the range and `sensing.min_snr_db`."""
    receiver: PrimaryReceiverSection | None = None
    """A receiver of its own, whose SINR and outage are reported with and without the chain."""

    uri: str | None = Field(None, min_length=1)
    """The libiio address of a spare Pluto that plays it on a bench."""
    serial: str | None = Field(None, min_length=1)
    """That Pluto's serial number, in place of `uri`."""
    agent: Annotated[str, AfterValidator(check_agent)] | None = None
    """The agent on the host that has that Pluto, written as for a node. KEY is the user's name by
    default."""

    @property
    def played(self) -> bool:
        """Whether it names a spare radio."""
        return bool(self.uri or self.serial or self.agent)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if faults := [*self._place_faults(), *self._activity_faults(), *self._waveform_faults()]:
            raise KeyFaults(faults)
        return self

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) not in (None, ())]

    def _place_faults(self) -> _Faults:
        places = self._given("position_m", "density_per_m2", "heard_by")
        if not places and not self.played:
            yield ("position_m",), "missing; give position_m, density_per_m2 or heard_by"
        for rivals in (
            places,
            self._given("density_per_m2", "uri", "serial"),
            self._given("density_per_m2", "agent"),
            self._given("heard_by", "protection_range_m"),
            self._given("interference_limit_dbm", "protection_range_m"),
        ):
            for key in rivals[1:]:
                yield (key,), f"does not go with {rivals[0]}; remove one of them"
        needing = self._given("position_m", "density_per_m2", "interference_limit_dbm")
        if needing and self.power_dbm is None:
            yield ("power_dbm",), f"missing; {needing[0]} needs the user's transmit power"
        for key, partner in (("area_m", "density_per_m2"), ("received_dbm", "heard_by")):
            if self._given(key) and not self._given(partner):
                yield (key,), f"has no effect without {partner}; add that, or remove this"
        levels, count = self.received_dbm, len(self.heard_by or ())
        if count and isinstance(levels, tuple) and len(levels) != count:
            yield ("received_dbm",), f"give one level, or one for each of the {count} in heard_by"
        if self.receiver is not None and self.position_m is None:
            fix = "give the user one position_m and a power_dbm, or remove this"
            yield ("receiver",), f"needs to know where its user transmits from; {fix}"

    def _activity_faults(self) -> _Faults:
        if self.activity == "replay" and self.replay is None:
            yield ("replay",), "missing; name the measurement, as in `replay: {file: sweep.csv}`"
        if self.activity != "replay" and self.replay is not None:
            yield ("replay",), "has no effect without `activity: replay`; add that, or remove this"
        if self.activity != "scripted":
            for key in self._given("on_s", "repeat_s"):
                yield (key,), "has no effect without `activity: scripted`; add that, or remove this"
            busy = self.busy_probability
            if busy < 1.0 and self.mean_on_s * (1.0 - busy) < SHORTEST_STATE_S * busy:
                problem = f"leaves off periods under {SHORTEST_STATE_S} s; lower it, or make it 1"
                yield ("busy_probability",), problem
        for index, (start_s, end_s) in enumerate(self.on_s):
            if end_s <= start_s:
                yield ("on_s", index), "ends before it starts; write [start, end]"
            elif self.repeat_s is not None and not 0.0 <= start_s < end_s <= self.repeat_s:
                yield ("on_s", index), f"must lie between 0 and repeat_s, {self.repeat_s}"

    def _waveform_faults(self) -> _Faults:
        if self.waveform == "recording" and self.recording is None:
            yield ("recording",), "missing; name the IQ file to play"
        if self.recording is None:
            details = ("format", "sample_rate_hz", "channel", "variable")
            for key in self._given(*(f"recording_{detail}" for detail in details)):
                yield (key,), "has no effect without `recording`; add that, or remove this"
        if self.waveform != "recording" and self.recording is not None:
            yield ("recording",), "is not played without `waveform: recording`; add that"
        if self.waveform in ("tone", "recording") and self.bandwidth_hz is not None:
            yield ("bandwidth_hz",), f"has no effect on a {self.waveform}; remove it"
