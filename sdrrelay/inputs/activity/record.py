"""When a band was in use, in the form that `sdrrelay sense --json` prints."""

from pathlib import Path
from typing import Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sdrrelay.errors import InputError
from sdrrelay.inputs.section import FormatVersion
from sdrrelay.intervals import union_s

TICKS_PER_S = 1e6  # the nominal sample rate of a record made from sweeps, timed to 1 µs

_Result = TypeVar("_Result", bound=BaseModel)
_Spell = tuple[float, float]


class ActivityRecord(BaseModel):
    """The bursts of one band, in samples. Keys that a replay does not need are ignored."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: FormatVersion = 1
    recording: str = ""  # the file that was judged
    sample_rate_hz: float = Field(ge=1e-3, le=1e18)
    sample_count: int = Field(gt=0, le=10**18)
    band_hz: tuple[float, float] | None = None  # only if the file held sweeps
    noise_floor_db: float | None = None
    threshold_db: float | None = None
    notes: tuple[str, ...] = ()  # doubts about the result, as sentences
    bursts: tuple[tuple[int, int], ...]  # [start, end)

    @model_validator(mode="after")
    def _check(self) -> Self:
        last_end = 0
        for start, end in self.bursts:
            if not last_end <= start < end <= self.sample_count:
                raise ValueError(
                    f"the burst [{start}, {end}] is empty, out of order or outside the "
                    f"{self.sample_count} samples"
                )
            last_end = end
        return self

    @classmethod
    def checked(cls, path: Path, fields: dict[str, object]) -> Self:
        """The record that `sense` left in a file, or `InputError` with its first fault."""
        if "bursts" not in fields:
            raise InputError(
                f"{path} lists no bursts; name what `sdrrelay sense` wrote with --json, --out or "
                "--annotate"
            )
        if fields.get("sample_rate_hz") is None:
            raise InputError(
                f"{path} has no sample rate, so its bursts have no times; run `sdrrelay sense` "
                "again with --sample-rate"
            )
        return validated(cls, path, fields)

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.sample_rate_hz

    @property
    def duty_cycle(self) -> float:
        return sum(end - start for start, end in self.bursts) / self.sample_count

    @property
    def on_s(self) -> list[tuple[float, float]]:
        rate_hz = self.sample_rate_hz
        return [(start / rate_hz, end / rate_hz) for start, end in self.bursts]


class SweptBand(BaseModel):
    """One band of what `sense` finds in sweeps."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    band_hz: tuple[float, float]
    duty_cycle: float = 0.0
    noise_floor_db: float | None = None
    threshold_db: float | None = None
    busy_s: tuple[_Spell, ...]


class SweptRecord(BaseModel):
    """What `sense` finds in sweeps, as far as a replay needs it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: FormatVersion = 1
    recording: str = ""
    band_hz: tuple[float, float]  # the band that was analysed
    duration_s: float = Field(ge=1.0 / TICKS_PER_S, le=1e12)
    notes: tuple[str, ...] = ()
    bands: tuple[SweptBand, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for start_s, end_s in (spell for band in self.bands for spell in band.busy_s):
            if not 0.0 <= start_s <= end_s <= self.duration_s:
                raise ValueError(
                    f"the time [{start_s:g}, {end_s:g}] is out of order or outside the "
                    f"{self.duration_s:g} s"
                )
        return self

    def activity(self, band_hz: tuple[float, float]) -> ActivityRecord:
        """A record that is on whenever any busy band overlaps `band_hz`."""
        spells_s = union_s(
            spell
            for band in self.bands
            if band.band_hz[0] < band_hz[1] and band.band_hz[1] > band_hz[0]
            for spell in band.busy_s
        )
        ticks = [
            (round(on_s * TICKS_PER_S), round(off_s * TICKS_PER_S)) for on_s, off_s in spells_s
        ]
        never = "No busy band overlaps the replayed band, so the primary user is never on."
        return ActivityRecord(
            recording=self.recording,
            sample_rate_hz=TICKS_PER_S,
            sample_count=round(self.duration_s * TICKS_PER_S),
            band_hz=band_hz,
            notes=self.notes if ticks else (*self.notes, never),
            bursts=[(start, end) for start, end in ticks if start < end],
        )


def validated(model: type[_Result], path: Path, fields: dict[str, object]) -> _Result:
    """What `sense` left in a file, or `InputError` with its first fault."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"{key}: " for key in fault["loc"][:1])
        cause = fault["msg"].removeprefix("Value error, ")
        raise InputError(f"{path}: {place}{cause}; run `sdrrelay sense` again") from None
