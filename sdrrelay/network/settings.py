"""What all nodes of a chain are told before the first round."""

from dataclasses import dataclass
from enum import StrEnum


class Load(StrEnum):
    """Where a direction's packets come from."""

    ENDLESS = "endless"  # test packets, as many as can be sent
    FILE = "file"  # a file or a pipe, which the coordinator feeds to the source
    OFFERED = "offered"  # test packets, at times that the coordinator gives
    TUNNEL = "tunnel"  # applications, through the end nodes' taps


@dataclass(frozen=True, kw_only=True)
class FlowSettings:
    load: Load
    packet_bytes: int
    backlog_bytes: int


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    period_s: float
    sample_rate_hz: float
    flows: tuple[FlowSettings, ...]  # by direction
    queue_packets: int
    token_pass_s: float
    powers_at_0db_gain_dbm: tuple[float, ...]  # by node
    max_duty_cycle: float = 1.0

    @property
    def node_count(self) -> int:
        return len(self.powers_at_0db_gain_dbm)
