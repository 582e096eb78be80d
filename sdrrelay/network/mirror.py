"""Numbers the nodes for reverse traffic, which is a second chain over the same nodes.

Policies, plans and tokens number the nodes from their own direction's source, so they work alike in
both directions. The wire, the radios and the logs always use a node's index in the route.
"""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from sdrrelay.engine.policy import Action, Broadcast, Send
from sdrrelay.engine.segments import Segment
from sdrrelay.traffic.direction import Direction

_Value = TypeVar("_Value")


class Mirror:
    """Converts between the two numberings, either way. For forward traffic it changes nothing."""

    def __init__(self, direction: Direction, node_count: int) -> None:
        self.direction, self._last = direction, node_count - 1

    def node(self, node: int) -> int:
        return self._last - node if self.direction else node

    def nodes(self, nodes: Sequence[int]) -> Sequence[int]:
        return [self._last - node for node in nodes] if self.direction else nodes

    def segment(self, segment: Segment) -> Segment:
        if self.direction:
            return Segment(self._last - segment.end, self._last - segment.head)
        return segment

    def by_node(self, values: tuple[_Value, ...]) -> tuple[_Value, ...]:
        return values[::-1] if self.direction else values

    def keys(self, values: Mapping[int, _Value]) -> Mapping[int, _Value]:
        return {self._last - n: value for n, value in values.items()} if self.direction else values

    def action(self, action: Action) -> Action:
        if not self.direction:
            return action
        if costs := action.costs:  # a user's policy may give any object that has `get`
            known = ((n, costs.get(n)) for n in range(self._last + 1))
            action = action._replace(costs=self.keys({n: c for n, c in known if c is not None}))
        if isinstance(action, Send):
            return action._replace(receiver=self.node(action.receiver))
        if isinstance(action, Broadcast):
            return action._replace(listeners=self.nodes(action.listeners))
        return action
