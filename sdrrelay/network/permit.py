"""A node's permission to send. It follows from the node's own sensing, and runs out on its own
clock, whatever else the node is told."""

import math

from sdrrelay.clock import Clock
from sdrrelay.network.messages import Sense


class Permit:
    def __init__(self, clock: Clock, period_s: float) -> None:
        self.order = Sense(round=0, time_s=0.0, deadline_s=-math.inf)
        """What began the present round."""
        self.deadline_s = -math.inf  # in run time
        self.origin_s = 0.0  # run time zero, on the node's clock
        self.is_open = False  # the round has not been ended
        self._clock, self._period_s, self._is_free = clock, period_s, False

    def run_time_s(self) -> float:
        """Never ahead of the coordinator's, because its order took time to arrive. So credit that
        is reckoned by it has surely been earned."""
        return self._clock.now_s() - self.origin_s

    def begin(self, order: Sense) -> None:
        self.order, self.origin_s = order, self._clock.now_s() - order.time_s
        self.deadline_s = min(order.deadline_s, order.time_s + self._period_s + 1e-9)
        self.is_open, self._is_free = True, False

    def sensed(self, is_free: bool) -> None:
        self._is_free = is_free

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
