"""The `wire` keys."""

from pathlib import Path

from pydantic import Field

from sdrrelay.inputs.section import Section


class WireSection(Section):
    """What carries control messages between the nodes and the coordinator."""

    delay_s: float = Field(0.0, ge=0.0, le=1.0)
    """On `sim` and `link`: the time that a message takes, one way."""
    jitter_s: float = Field(0.0, ge=0.0, le=1.0)
    """On `sim` and `link`: a uniform random delay of up to this much is added to `delay_s`."""
    loss: float = Field(0.0, ge=0.0, le=0.5)
    """On `sim` and `link`: the share of messages that are lost."""
    keys: Path | None = None
    """The folder with the coordinator's keys, from `sdrrelay keys`. By default it is
    `~/.config/sdrrelay/keys`."""
