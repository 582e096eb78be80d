"""Turn-taking between segments that may not be on the air together."""

from sdrrelay.network.mailbox import Mailbox
from sdrrelay.network.messages import AskTurn, Done, Terms, Unable
from sdrrelay.network.node.permit import Permit


class TurnKeeper:
    """Hands out the turns at one node for one round: first come, first served, a frame at a time.

    If a segment never gives its turn back, its rivals are held up only until the round ends.
    """

    def __init__(self, mailbox: Mailbox, permit: Permit) -> None:
        self._mailbox, self._permit = mailbox, permit
        self._on_air: set[int] = set()  # the heads of the segments that have a turn
        self._line: list[tuple[Terms, int, int]] = []

    def on_ask(self, sender: int, number: int, request: AskTurn) -> None:
        if not self._permit.may_listen(request.terms.round):
            return self._mailbox.answer(sender, number, Unable())
        self._on_air.discard(request.terms.segment.head)
        if request.wanted:
            self._line.append((request.terms, sender, number))
        else:
            self._mailbox.answer(sender, number, Done())
        return self._hand_out()

    def end_round(self) -> None:
        while self._line:
            _, sender, number = self._line.pop(0)
            self._mailbox.answer(sender, number, Unable())
        self._on_air.clear()

    def _hand_out(self) -> None:
        ahead = set(self._on_air)
        for entry in list(self._line):
            terms, sender, number = entry
            if terms.rivalry is None or ahead.isdisjoint(terms.rivalry.rivals):
                self._line.remove(entry)
                self._on_air.add(terms.segment.head)
                self._mailbox.answer(sender, number, Done())
            ahead.add(terms.segment.head)
