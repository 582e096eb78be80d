"""The `wire` keys."""

from pathlib import Path

from pydantic import Field

from sdrrelay.inputs.section import Section


class WireSection(Section):
    """The wire: the wired network that carries control messages, such as ACKs and SNR reports,
    among the nodes and the coordinator. The simulated wire is ideal by default."""

    delay_s: float = Field(0.0, ge=0.0, le=1.0)
    """On `sim` and `link`: the one-way delay of a message."""
    jitter_s: float = Field(0.0, ge=0.0, le=1.0)
    """On `sim` and `link`: a uniform random delay of up to this much is added to `delay_s`."""
    loss: float = Field(0.0, ge=0.0, le=0.5)
    """On `sim` and `link`: the share of messages that are lost."""
    keys: Path | None = None
    """For agents on other hosts: the folder with the coordinator's encryption keys, which `sdrrelay
    keys` creates. The default is `~/.config/sdrrelay/keys`."""
