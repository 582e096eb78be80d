"""How a node spends its air time under a duty cycle limit.

A node *rests* until it has the credit for a probe and for a burst like the last one that its policy
chose. So it probes only when it can act on the reading, and does not use up its credit on probes.
"""

from collections.abc import Sequence

from sdrrelay.clock import Clock
from sdrrelay.engine.frames import FrameModel
from sdrrelay.network.node.permit import Permit


class Ration:
    def __init__(self, permit: Permit, clock: Clock, model: FrameModel) -> None:
        self._permit, self._clock, self._bucket = permit, clock, permit.airtime
        self._probe_s, self._burst_s = model.probe_s, float(model.burst_s[-1])
        self._held_until_s = clock.now_s()

    def rests_until_s(self) -> float:
        """The run time from which the node may begin a frame."""
        return max(self._ready_at_s(self._probe_s), self._held_until_s) - self._permit.origin_s

    def can_spare_pilot(self) -> bool:
        """Whether the node could send a pilot and still have the air time for a frame.

        Without this check, the pilots that nodes upstream ask for could keep it from ever
        forwarding their packets.
        """
        return self._ready_at_s(2 * self._probe_s) <= self._clock.now_s()

    def await_pilot(self, least_s: float) -> None:
        """Rest until a node that has refused a pilot has earned the air time for one."""
        earning_s = self._probe_s / self._bucket.limit.rate
        self._held_until_s = self._clock.now_s() + max(earning_s, least_s)

    def packets_within(self, airtimes_s: Sequence[float], wanted: int) -> int:
        """How many of the wanted packets the node can send now. `airtimes_s` is by packet count."""
        self._burst_s, credit_s = airtimes_s[wanted], self._bucket.credit_s(self._clock.now_s())
        return next((n for n in range(wanted, 0, -1) if airtimes_s[n] <= credit_s), 0)

    def _ready_at_s(self, probes_s: float) -> float:
        return self._bucket.ready_at_s(min(probes_s + self._burst_s, self._bucket.limit.depth_s))
