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
    """A primary user: a licensed transmitter that the chain must not disturb. Place it with one of
    `position_m`, `density_per_m2` or `heard_by`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str | None = Field(None, min_length=1, max_length=200)
    """A label for results; `primary0`, `primary1`, ... by default."""
    position_m: tuple[Metres, Metres] | None = None
    """The position of its transmitter, as `[x, y]`."""
    density_per_m2: float | None = Field(None, ge=0.0, le=1e3)
    """Instead of one position: place many such users at random (a Poisson process), with this mean
    number per square metre."""
    area_m: tuple[tuple[Metres, Metres], tuple[Metres, Metres]] | None = None
    """For `density_per_m2`: two opposite corners of the area in which users are placed. By default
    the area reaches as far from the nodes as a user can have an effect."""
    heard_by: tuple[str, ...] | None = Field(None, min_length=1)
    """Instead of a position: the nodes that receive this user, by name or by index in `nodes` (from
    0)."""
    received_dbm: PowerDbm | tuple[PowerDbm, ...] | None = None
    """For `heard_by`: the power that those nodes receive, as one value for all or a list with one
    for each. The default is 10 dB above the noise."""
    power_dbm: PowerDbm | None = None
    """Its transmit power. It is required with `position_m`, `density_per_m2` or
    `interference_limit_dbm`."""
    fading: FadingSection | None = None
    """The fading between this user and each node. By default there is none."""

    activity: Literal["markov", "periodic", "scripted", "replay"] = "markov"
    """When it transmits. `markov` has random (exponential) on and off times, `periodic` has fixed
    ones, `scripted` follows `on_s`, and `replay` follows a measurement."""
    busy_probability: float = Field(0.15, ge=0.0, le=1.0)
    """For `markov` and `periodic`: the share of the time for which it is on."""
    mean_on_s: float = Field(1.0, ge=SHORTEST_STATE_S, le=1e8)
    """For `markov` and `periodic`: the mean time for which it stays on."""
    first_on_s: Seconds = 0.0
    """For `periodic`: the start of one of its on periods, which sets the phase of the cycle."""
    on_s: tuple[tuple[Seconds, Seconds], ...] = ()
    """For `scripted`: its on periods, as `[[start, end], ...]`. The relay phase starts at 0, and
    the survey has negative times."""
    repeat_s: float | None = Field(None, ge=1e-4, le=1e8)
    """For `scripted`: `on_s` repeats with this period, also during the survey."""
    replay: ReplaySection | None = None
    """For `replay`: the measurement that says when it is on."""

    waveform: Literal["noise", "tone", "ofdm", "gmsk", "recording"] = "noise"
    """The signal that it transmits."""
    bandwidth_hz: float | None = Field(None, ge=1e3)
    """The signal's bandwidth. The default is the whole sampled band for `noise`, 80% of it for
    `ofdm`, and 25% of it for `gmsk`."""
    offset_hz: float | None = None
    """The offset of the signal's centre from the chain's carrier. The default is 0, or an eighth of
    the sample rate for a `tone`."""
    recording: Path | None = None
    """For `waveform: recording`: an IQ file in any format that `sdrrelay sense` reads. It is played
    in a loop."""
    recording_format: str | None = Field(None, min_length=1)
    """The sample format of a raw recording, such as `ci16` or `cu8`, if its file name does not show
    it."""
    recording_sample_rate_hz: float | None = Field(None, ge=1e-3, le=1e12)
    """The recording's sample rate. The default is the rate stored in the file, or else
    `radio.sample_rate_hz`."""
    recording_channel: int | None = Field(None, ge=0)
    """The channel to play, if the recording has several. The default is the first, which is 0."""
    recording_variable: str | None = Field(None, min_length=1)
    """The variable that holds the samples in a .mat or .npz recording. If I and Q are separate
    variables, write their names as `I,Q`."""

    protection_range_m: float | None = Field(None, ge=0.0, le=1e7)
    """Nodes within this distance are expected to be silent while the user is on, and the protection
    figures count only them. By default they are the nodes that receive it at `sensing.min_snr_db`
    or more."""
    interference_limit_dbm: PowerDbm | None = None
    """The mean interference that it tolerates from the chain. The protection range is computed from
    this, and `sensing.min_snr_db` is lowered if nodes at that range could not detect the user."""
    receiver: PrimaryReceiverSection | None = None
    """The receiver that it transmits to. The run reports that receiver's SINR and outage, with and
    without the chain."""

    uri: str | None = Field(None, min_length=1)
    """The libiio address of a spare Pluto that transmits this user's signal on a bench."""
    serial: str | None = Field(None, min_length=1)
    """The spare Pluto's serial number, as an alternative to `uri`."""
    agent: Annotated[str, AfterValidator(check_agent)] | None = None
    """The address of the agent on the spare Pluto's host, written as for a node. KEY is this user's
    name by default."""

    @property
    def played(self) -> bool:
        """Whether a spare radio transmits this user's signal."""
        return bool(self.uri or self.serial or self.agent)

    def label(self, entry: int) -> str:
        """Its name in results, given its place in the list of `primary_users`."""
        return self.name or f"primary{entry}"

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
