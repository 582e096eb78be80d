"""When a band was in use, in the form that `sdrrelay sense --json` prints."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sdrrelay.errors import InputError
from sdrrelay.inputs.section import FormatVersion


class ActivityRecord(BaseModel):
    """Times are whole samples. Keys that a replay does not need are ignored."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: FormatVersion = 1
    recording: str = ""  # the file that was judged
    sample_rate_hz: float = Field(ge=1e-3, le=1e18)
    sample_count: int = Field(gt=0, le=10**18)
    band_hz: tuple[float, float] | None = None  # of sweeps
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
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            fault = error.errors()[0]
            place = "".join(f"{key}: " for key in fault["loc"][:1])
            cause = fault["msg"].removeprefix("Value error, ")
            raise InputError(f"{path}: {place}{cause}; run `sdrrelay sense` again") from None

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
