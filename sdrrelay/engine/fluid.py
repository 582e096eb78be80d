"""A fluid model of a chain: what it delivers under a given record of primary-user activity.

Packets are a fluid, and a hop takes the same time on every link. The model knows nothing of fades
or power, so its one rate must be fitted to real relaying. In return it is quick enough to be run
on a thousand records of activity.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.units import Floats

Busy = NDArray[np.bool_]
"""[period, node]: which nodes are silenced."""


class Manner(IntEnum):
    """How a policy uses a segment."""

    TO_THE_END = 0  # packets go straight to the segment's end, and stop when its queue is full
    FILLING = 1  # as above, but the relays before the end then fill up too
    OWN_SHARES = 2  # each neighbour link has a fixed share of the time
    WHOLE_ROUTE = 3  # packets move only while every node is free


@dataclass(frozen=True)
class FluidChain:
    manner: Manner
    takes_turns: bool  # whether segments share the time, instead of sending at once
    queue_packets: int
    reserve_packets: int
    hops_per_period: float

    def carry(self, busy: Busy) -> Floats:
        """[period, 2]: by each period's end, the packets delivered, and the hops made.

        A packet that skips a relay counts as two hops.
        """
        room, rate = float(self.queue_packets), self.hops_per_period
        reserve = float(min(self.reserve_packets, self.queue_packets))
        return _carry(busy, int(self.manner), self.takes_turns, room, reserve, rate)


@kernel
def _carry(
    busy: Busy, manner: int, takes_turns: bool, room: float, reserve: float, rate: float
) -> Floats:
    periods, count = busy.shape
    last = count - 1
    totals, queues, hops = np.empty((periods, 2)), np.zeros(count), 0.0
    heads, ends = np.empty(count, np.int64), np.empty(count, np.int64)
    queues[0] = 1e18
    for period in range(periods):
        found = head = 0
        for node in range(count + 1):
            if node == count or busy[period, node]:
                end = node - 1
                is_stalled = manner == Manner.TO_THE_END and end < last and queues[end] >= room
                has_work = end > head and not is_stalled
                if has_work and queues[head:end].sum() > 0.0:
                    heads[found], ends[found] = head, end
                    found += 1
                head = node + 1
        for place in range(found):
            head, end = heads[place], ends[place]
            left = rate / found if takes_turns else rate
            if manner == Manner.OWN_SHARES:
                for node in range(head, end):
                    hops += _move(queues, node, node + 1, rate / last, room, 0.0)
            elif manner == Manner.WHOLE_ROUTE:
                hops += _move(queues, 0, last, rate * (end - head == last), room, 0.0)
            else:
                for target in range(end, head if manner == Manner.FILLING else end - 1, -1):
                    for holder in range(target - 1, head - 1, -1):
                        kept = reserve if holder > head and queues[head] > 0.0 else 0.0
                        made = _move(queues, holder, target, left, room, kept)
                        left, hops = left - made, hops + made
                    if left <= 1e-9:
                        break
        totals[period, 0], totals[period, 1] = queues[last], hops
    return totals


@kernel
def _move(queues: Floats, sender: int, target: int, hops: float, room: float, kept: float) -> float:
    """Move as many packets as `hops` pays for, and return the hops that were used."""
    packets = min(hops / (target - sender), queues[sender] - kept)
    if target < len(queues) - 1:
        packets = min(packets, room - queues[target])
    packets = max(packets, 0.0)
    queues[sender] -= packets
    queues[target] += packets
    return float(packets * (target - sender))
