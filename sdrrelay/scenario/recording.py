"""The `recording` keys."""

from typing import Literal

from pydantic import Field

from sdrrelay.inputs.section import Section


class RecordingSection(Section):
    """Which captures a run saves, as SigMF."""

    captures: Literal["none", "all", "sensing", "failed"] = "none"
    """`sensing` saves the quiet periods; `failed` the probes and data frames that failed."""
    max_bytes: int = Field(100_000_000, ge=10_000)
    """Saving stops before samples and metadata together pass this size."""
