"""Decodes a burst in stages as it arrives, so that little work is left after its last sample."""

import math
from dataclasses import replace
from typing import NamedTuple

from sdrrelay.phy.modem import Reception

# The last stage gets this much of the burst, to cover the time that the stage before it needs: that
# one waits for its last block of samples, and then decodes for about a tenth of its own length.
_TAIL_S, _TAIL_SHARE = 0.003, 0.1
_LONGEST_STAGE_S = 0.08
"""Listeners that share a host all decode at once, and short stages spread that load over the burst.
Much shorter ones would not pay, since each stage repeats a few milliseconds of work."""
# slack for the header's share in a packet's mean length, and for the filters' tails
_ROOM_SAMPLES = 1024
_PACKETS_SHARE = 0.97  # packets make up at least this share of a long burst, and preambles the rest


class Stage(NamedTuple):
    """Decodes up to packet number `packets`, without the burst's last `tail_samples`."""

    packets: int
    tail_samples: int


def stages_of(sample_count: int, packet_count: int, sample_rate_hz: float) -> list[Stage]:
    """Split a burst into stages. A burst that is too short to gain from that has a single stage.

    >>> stages_of(60_000, 10, 2e6)
    [Stage(packets=7, tail_samples=16436), Stage(packets=10, tail_samples=0)]
    >>> [stage.packets for stage in stages_of(600_000, 100, 2e6)]
    [22, 44, 66, 88, 100]
    """
    each = int(_PACKETS_SHARE * sample_count / packet_count)
    tail = _TAIL_S * sample_rate_hz + _TAIL_SHARE * sample_count
    early = max(packet_count - math.ceil((tail + _ROOM_SAMPLES) / each), 0)
    count = min(math.ceil(early * each / sample_rate_hz / _LONGEST_STAGE_S), early)
    ends = [early * (place + 1) // count for place in range(count)]
    stages = [Stage(end, (packet_count - end) * each - _ROOM_SAMPLES) for end in ends]
    return [*stages, Stage(packet_count, 0)]


class StagedReception:
    """The result of the stages so far, and where the next stage is to look."""

    def __init__(self) -> None:
        self.reception = Reception(detected=False)
        self.lead = 0
        """The samples ahead of the burst, which later stages need not capture again."""
        self.first_lag = 0  # where the next search for a preamble starts, counted after `lead`
        self._done = 0  # the packets that the stages so far have covered

    def slots(self, stage: Stage) -> slice:
        """The packets for this stage to decode. It starts from 0 if no header has been read yet."""
        return slice(self._done, stage.packets)

    def add(self, stage: Stage, new: Reception) -> None:
        """Merge a stage's result, unless it lacks the header that earlier stages found."""
        old, done, skipped = self.reception, self._done, 0
        if old.header is None or old.stats is None:
            self.reception = new if new.detected else replace(old, end_snr_db=None)
        elif new.header != old.header or new.stats is None:
            self.reception = replace(old, end_snr_db=None)
            return
        else:
            self.reception = replace(
                new,
                packets=old.packets[:done] + new.packets[done:],
                soft=old.soft[:done] + new.soft[done:],
                stats=replace(new.stats, iterations=old.stats.iterations + new.stats.iterations),
            )
        if new.header is not None and new.stats is not None:
            self._done = stage.packets
            skipped = max(int(new.stats.start_sample) - _ROOM_SAMPLES, 0)
        self.lead, self.first_lag = self.lead + skipped, max(new.resume_lag - skipped, 0)
