"""The `traffic` keys."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from sdrrelay.inputs.section import KeyFaults, Section
from sdrrelay.scenario.control import MOST_QUEUE_PACKETS
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.tap import MOST_PACKET_BYTES

_MOST_PACKETS_PER_S = 100_000  # each is a row of packets.csv
_AT_A_RATE = ("constant", "poisson")
_MODELS_BY_KEY = {
    "rate_bps": _AT_A_RATE,
    "size_bytes": _AT_A_RATE,
    "trace": ("trace",),
    "file": ("saturated",),
}

_Faults = Iterator[tuple[tuple[str], str]]


class FlowSection(Section):
    """What is sent in one direction."""

    model: Literal["saturated", "constant", "poisson", "trace", "tunnel"] = "saturated"
    """When packets come. A `saturated` source never runs dry. `sdrrelay tunnel` sets `tunnel`."""
    rate_bps: float | None = Field(None, gt=0.0)
    """The offered load of `constant` and `poisson`."""
    size_bytes: int | None = Field(None, ge=1, le=MOST_PACKET_BYTES)
    """The size of each packet of `constant` and `poisson`; by default, `packet_bytes`."""
    trace: Path | None = None
    """For `trace`, a CSV file with the columns `time_s` and `bytes`, relative to the scenario."""
    file: Path | None = None
    """For `saturated`, a file or a pipe to send instead of test data, relative to the scenario."""
    packet_bytes: int = Field(1458, ge=1, le=8000)
    """The most payload in one packet on the air. Larger ones are split, and smaller ones joined."""
    queue_packets: int = Field(256, ge=1, le=MOST_QUEUE_PACKETS)
    """Room for offered packets at the source, in units of `packet_bytes`. The rest are dropped."""

    @property
    def is_offered(self) -> bool:
        """Whether packets come at times of their own, however many the chain can carry."""
        return self.model != "saturated"

    @property
    def offered_bytes(self) -> int:
        return self.size_bytes or self.packet_bytes

    @property
    def unused_keys(self) -> list[str]:
        """Those that are set, and that its model ignores."""
        keys = (key for key, models in _MODELS_BY_KEY.items() if self.model not in models)
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _fits_its_model(self) -> Self:
        if faults := list(self._faults()):
            raise KeyFaults(faults)
        return self

    def _faults(self) -> _Faults:
        """Under a stated model, the keys of other loads may stay, so that models can be swept."""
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
    """What the source sends."""

    reverse: FlowSection | None = None
    """The same keys, for traffic from the destination to the source. Without it there is none."""

    @property
    def flows(self) -> dict[Direction, FlowSection]:
        """The directions that are in use."""
        back = {} if self.reverse is None else {Direction.REVERSE: self.reverse}
        return {Direction.FORWARD: self, **back}

    @property
    def is_tunnel(self) -> bool:
        return any(flow.model == "tunnel" for flow in self.flows.values())


def traffic_key(direction: Direction) -> str:
    """Where a direction's keys are."""
    return "traffic.reverse" if direction else "traffic"
