"""The coordinator's end of the wire. It sends the requests, and knows which nodes are reachable."""

import asyncio
import math
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from sdrrelay.clock import Clock
from sdrrelay.network.mailbox import Answers, Mailbox
from sdrrelay.network.messages import (
    COORDINATOR,
    AllArrived,
    Captured,
    Hello,
    Message,
    Restarted,
    Spent,
)
from sdrrelay.network.wire import Wire

_Answer = TypeVar("_Answer", bound=Message)


class Roster:
    """A node that times out or restarts is *away*, and is asked nothing until it is readmitted."""

    def __init__(
        self,
        wire: Wire,
        clock: Clock,
        node_count: int,
        offset_s: Callable[[int], float] = lambda node: 0.0,
    ) -> None:
        """`offset_s(node)` is how far a node's clock is ahead of the coordinator's."""
        self.clock, self.node_count, self.offset_s = clock, node_count, offset_s
        self.mailbox = Mailbox(COORDINATOR, wire, clock, self._on_notice)
        self.away: set[int] = set()
        # by node; None on `link`, which has no receive gain
        self.rx_gains_db: list[float | None] = [None] * node_count
        self.on_all_arrived: Callable[[AllArrived], None] = lambda notice: None
        self.on_spent: Callable[[int, Spent], None] = lambda node, spent: None
        self.on_captured: Callable[[int, Captured], None] = lambda node, captured: None
        self._back: set[int] = set()
        self._permitted_until_s = self._silent_from_s = -math.inf

    @property
    def present(self) -> list[int]:
        return [node for node in range(self.node_count) if node not in self.away]

    async def ask(
        self, nodes: Iterable[int], request: Message, kind: type[_Answer]
    ) -> dict[int, _Answer]:
        """Send the nodes one request, and return those of their answers that are of this kind."""
        return await self.ask_each(dict.fromkeys(nodes, request), kind)

    async def ask_each(
        self, requests: Mapping[int, Message], kind: type[_Answer]
    ) -> dict[int, _Answer]:
        nodes = {node: request for node, request in requests.items() if node not in self.away}
        if not nodes:
            return {}
        answered: asyncio.Future[Answers] = asyncio.get_running_loop().create_future()
        self.mailbox.ask(
            nodes, lambda given: None if answered.done() else answered.set_result(given)
        )
        answers = await answered
        for node in nodes:
            if node not in answers:
                self.away.add(node)
                self._silent_from_s = self._permitted_until_s
            elif isinstance(answers[node], Restarted):
                self.away.add(node)
        return {node: a for node in nodes if isinstance(a := answers.get(node), kind)}

    def permit_until(self, time_s: float) -> None:
        """Note the time by which every node's present permission to send has expired.

        The timeout is added, because a radio may stall on its last burst for that long before it
        counts as lost.
        """
        self._permitted_until_s = time_s + self.mailbox.timing.patience_s

    def forget_times(self) -> None:
        """Call this when the clock has been restarted."""
        self._permitted_until_s = self._silent_from_s = -math.inf
        self.mailbox.forget_times()

    async def wait_for_away_nodes(self) -> None:
        """Return once no node that is away can still be sending."""
        await self.clock.sleep_until(self._silent_from_s)

    def let_back_in(self) -> list[int]:
        """Readmit and return the away nodes that have echoed `Hello`, and poll the others again."""
        back, self._back = sorted(self._back & self.away), set()
        self.away.difference_update(back)
        for node in sorted(self.away):
            self.mailbox.tell(node, Hello())
        return back

    def _on_notice(self, node: int, number: int, notice: Message) -> None:
        if isinstance(notice, Hello):
            self._back.add(node)
        elif isinstance(notice, AllArrived):
            self.on_all_arrived(notice)
        elif isinstance(notice, Spent):
            self.on_spent(node, notice)
        elif isinstance(notice, Captured):
            self.on_captured(node, notice)
