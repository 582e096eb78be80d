"""A node's permission to send.

The permission follows from the node's own sensing, and expires by the node's own clock, whatever
messages arrive or are lost. Under a duty cycle limit, each transmission also needs air time credit.
"""

import math

from sdrrelay.clock import Clock
from sdrrelay.engine.duty_cycle import AirtimeBucket, DutyCycle
from sdrrelay.network.messages import Sense

BLIND_AFTER_PERIODS = 1.1
"""A transmission breaks the rules if it ends more than this many sensing periods after its node
last sensed. The extra tenth allows for a last burst that starts a little late, or is reported
late."""


class Permit:
    def __init__(self, clock: Clock, period_s: float, max_duty_cycle: float = 1.0) -> None:
        self.order = Sense(round=0, time_s=0.0, deadline_s=-math.inf)
        """The message that began the present round."""
        self.deadline_s = -math.inf  # in run time
        self.origin_s = 0.0  # the reading of the node's clock at run time zero
        self.silent_by_s = -math.inf  # on the node's clock: one period after its last sensing
        self.is_open = False  # the round has not been ended
        self.airtime = AirtimeBucket(DutyCycle(max_duty_cycle), clock.now_s())
        self._clock, self.period_s, self._is_free = clock, period_s, False

    def run_time_s(self) -> float:
        """The node's estimate of the coordinator's time.

        It is never ahead, because `Sense` took time to arrive. So energy credit that is computed
        from it has certainly been earned.
        """
        return self._clock.now_s() - self.origin_s

    def begin(self, order: Sense) -> None:
        self.order, self.origin_s = order, self._clock.now_s() - order.time_s
        self.deadline_s = min(order.deadline_s, order.time_s + self.period_s + 1e-9)
        self.is_open, self._is_free = True, False
        # air time that was saved during the survey does not carry over into the relay phase
        if order.plan_version:
            self.airtime.forfeit_before(self.origin_s)

    def sensed(self, is_free: bool, end_s: float) -> None:
        self._is_free, self.silent_by_s = is_free, end_s + self.period_s

    def claim_airtime(self, airtime_s: float) -> bool:
        """Count a transmission that is about to begin. False if it must be withheld."""
        return self.airtime.claim(airtime_s, self._clock.now_s())

    def end(self) -> None:
        self.is_open = False

    def may_listen(self, round: int) -> bool:
        return self.is_open and round == self.order.round

    def may_send(self, round: int) -> bool:
        return (
            self._is_free
            and self.is_open
            and round == self.order.round
            and self._clock.now_s() - self.origin_s <= self.deadline_s
        )
