"""The `traffic` keys."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from sdrrelay.inputs.section import KeyFaults, Section
from sdrrelay.scenario.control import MOST_QUEUE_PACKETS
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.tap import MOST_PACKET_BYTES

_MOST_PACKETS_PER_S = 100_000  # a limit, because each packet is a row of packets.csv
_AT_A_RATE = ("constant", "poisson")
_MODELS_BY_KEY = {
    "rate_bps": _AT_A_RATE,
    "size_bytes": _AT_A_RATE,
    "trace": ("trace",),
    "file": ("saturated",),
}

_Faults = Iterator[tuple[tuple[str], str]]


class FlowSection(Section):
    """The traffic in one direction."""

    model: Literal["saturated", "constant", "poisson", "trace", "tunnel"] = "saturated"
    """How packets arrive at the source. `saturated` always has a packet ready, `constant` has equal
    gaps, `poisson` has random gaps, and `trace` follows a file. `tunnel` is set by `sdrrelay
    tunnel`."""
    rate_bps: float | None = Field(None, gt=0.0)
    """For `constant` and `poisson`: the offered load."""
    size_bytes: int | None = Field(None, ge=1, le=MOST_PACKET_BYTES)
    """For `constant` and `poisson`: the size of each offered packet. The default is `packet_bytes`.
    """
    trace: Path | None = None
    """For `trace`: a CSV file with one row per packet, and the columns `time_s` and `bytes`."""
    file: Path | None = None
    """For `saturated`: a file or a pipe to send instead of endless test data."""
    packet_bytes: int = Field(1458, ge=1, le=8000)
    """The largest payload of one packet on the air. Larger offered packets are split, and smaller
    ones are packed together."""
    queue_packets: int = Field(256, ge=1, le=MOST_QUEUE_PACKETS)
    """The capacity of the source's queue for offered packets, in units of `packet_bytes`. A packet
    that does not fit is dropped."""

    @property
    def is_offered(self) -> bool:
        """Whether packets arrive on their own schedule, regardless of what the chain can carry."""
        return self.model != "saturated"

    @property
    def is_live(self) -> bool:
        """Whether the traffic is from a tunnel, a pipe or a device, and cannot be repeated."""
        if self.file is not None and self.file.exists():
            return not (self.file.is_file() or self.file.is_dir())
        return self.model == "tunnel"

    @property
    def offered_bytes(self) -> int:
        return self.size_bytes or self.packet_bytes

    @property
    def unused_keys(self) -> list[str]:
        """The keys that are set, but that this flow's model ignores."""
        keys = (key for key, models in _MODELS_BY_KEY.items() if self.model not in models)
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _fits_its_model(self) -> Self:
        if faults := list(self._faults()):
            raise KeyFaults(faults)
        return self

    def _faults(self) -> _Faults:
        """If `model` is stated, other models' keys are allowed, so that models can be swept."""
        for key in self.unused_keys:
            if key == "file" or "model" not in self.model_fields_set:
                fix = f"set `model` to {' or '.join(_MODELS_BY_KEY[key])}, or set this key to null"
                yield (key,), f"has no effect with `model: {self.model}`; {fix}"
        if self.model in _AT_A_RATE and self.rate_bps is None:
            yield ("rate_bps",), f"missing; `{self.model}` needs the offered load, such as 200e3"
        if self.model == "trace" and self.trace is None:
            yield ("trace",), "missing; name a CSV file with the columns time_s and bytes"
        if (self.rate_bps or 0.0) > (most_bps := 8 * self.offered_bytes * _MOST_PACKETS_PER_S):
            fix = f"lower it to {most_bps:g} or less, or raise size_bytes"
            yield ("rate_bps",), f"is over {_MOST_PACKETS_PER_S:,} packets a second; {fix}"


class TrafficSection(FlowSection):
    """The traffic from the source to the destination."""

    reverse: FlowSection | None = None
    """Traffic from the destination back to the source, with the same keys. By default there is
    none."""

    @property
    def flows(self) -> dict[Direction, FlowSection]:
        """The directions that are in use."""
        back = {} if self.reverse is None else {Direction.REVERSE: self.reverse}
        return {Direction.FORWARD: self, **back}

    @property
    def is_tunnel(self) -> bool:
        return any(flow.model == "tunnel" for flow in self.flows.values())


def traffic_key(direction: Direction) -> str:
    """The section of the scenario that holds this direction's keys."""
    return "traffic.reverse" if direction else "traffic"
