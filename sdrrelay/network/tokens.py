"""The coordinator's part in medium access: a token for each segment, and the energy account."""

from collections.abc import Mapping, Sequence

from sdrrelay.engine.budget import EnergyAccount
from sdrrelay.engine.segments import Overlap, Segment, find_segments
from sdrrelay.network.messages import Rivalry, Silent, Terms, Token
from sdrrelay.network.quiet import Availability


class Tokens:
    """Issues each round's tokens, and settles what they carried."""

    def __init__(self, account: EnergyAccount) -> None:
        self._account = account
        self._holders: dict[Segment, int | None] = {}  # as the last round left them
        self._issued: list[Token] = []
        self._next_frame = 1

    def issue(
        self, round: int, plan_version: int, sensed: Availability, may_overlap: Overlap
    ) -> list[tuple[int, Token]]:
        """Each token with its first holder. Those that have packets share the account equally."""
        answers = [sensed.answers.get(node) for node in range(len(sensed.busy))]
        queues = tuple([answer.queue if answer else 0 for answer in answers])
        room = tuple([answer.room if answer else 0 for answer in answers])
        self._holders = {s: self._holders.get(s) for s in find_segments(sensed.busy)}
        # Segments share no node, so one without packets stays so until the next quiet period.
        active = [s for s in self._holders if any(queues[s.head : s.end])]
        rivals = {s: [o for o in active if o != s and not may_overlap(s, o)] for s in active}
        keeper = next((segment.head for segment in active if rivals[segment]), 0)
        issued = []
        for place, segment in enumerate(active):
            heads = tuple([rival.head for rival in rivals[segment]])
            terms = Terms(
                round=round,
                plan_version=plan_version,
                segment=segment,
                frame_step=len(active),
                shared=len(heads) < len(active) - 1,
                rivalry=Rivalry(keeper=keeper, rivals=heads) if heads else None,
            )
            holder = self._holders[segment]
            token = Token(
                terms=terms,
                allowance=self._account.allowance(len(active)),
                queues=queues,
                room=room,
                frame=self._next_frame + place,
                resumed=holder is not None,
            )
            issued.append((segment.head if holder is None else holder, token))
        self._issued = [token for _, token in issued]
        return issued

    def settle(self, reports: Mapping[int, Silent], now_s: float) -> None:
        """Charge what the nodes have spent. If one of a segment's nodes cannot say, all that the
        segment's token carried counts as spent."""
        for token in self._issued:
            segment = token.terms.segment
            nodes = range(segment.head, segment.end + 1)
            known: Sequence[Silent] = [reports[node] for node in nodes if node in reports]
            if len(known) == len(nodes):
                self._account.spend(sum([report.work.spent_mj for report in known]))
            else:
                self._account.spend(max(token.allowance.credit_mj(now_s), 0.0))
            holders = (node for node in nodes if node in reports and reports[node].holds_token)
            self._holders[segment] = next(holders, None)
        self._issued = []
        for report in reports.values():
            self._account.starved(report.work.starved_s)
            for records in (report.work.frames, report.work.decisions):
                if records:
                    self._next_frame = max(self._next_frame, records[-1].frame + 1)
