"""The coordinator's part in medium access: it gives each segment a token and some energy credit."""

from collections.abc import Collection, Mapping, Sequence

from msgspec.structs import replace

from sdrrelay.engine.segments import Overlap, Segment, find_segments
from sdrrelay.network.coordinator.purse import Purse
from sdrrelay.network.coordinator.quiet import Availability
from sdrrelay.network.messages import Course, Readiness, Rivalry, Silent, Terms, Token
from sdrrelay.network.mirror import Mirror
from sdrrelay.network.sharing import Stint


class Tokens:
    """Issues each round's tokens, and afterwards charges the energy that they spent."""

    def __init__(self, purse: Purse, mirrors: Sequence[Mirror]) -> None:
        """`mirrors` are by direction."""
        self._purse, self._mirrors = purse, mirrors
        self._returned: dict[Segment, Token | None] = {}  # the tokens as the last round left them
        self._issued: list[Token] = []
        self._next_frame = 1

    def issue(
        self,
        round: int,
        plan_version: int,
        sensed: Availability,
        may_overlap: Overlap,
        may_wake: Collection[int] = (),
    ) -> list[tuple[int, Token]]:
        """Return each token with its first holder. The tokens share the credit equally.

        A segment gets a token if it has packets, or if it contains a source that may get packets
        during the round. `may_wake` lists those sources.
        """
        self._returned = {s: self._returned.get(s) for s in find_segments(sensed.busy)}
        courses = {s: [self._course(s, m, sensed) for m in self._mirrors] for s in self._returned}
        active = [
            segment
            for segment, own in courses.items()
            if any(c.readiness is Readiness.OPEN for c in own)
            or any(n in may_wake for n in segment)
        ]
        rivals = {s: [o for o in active if o != s and not may_overlap(s, o)] for s in active}
        keeper = next((segment.head for segment in active if rivals[segment]), 0)
        allowance, claim = self._purse.part(max(len(active), 1))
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
            earlier = self._returned[segment]
            token = Token(
                terms=terms,
                allowance=allowance,
                courses=tuple(courses[segment]),
                frame=self._next_frame + place,
                stint=earlier.stint if earlier else Stint(),
                claim=claim,
            )
            issued.append((token.courses[0].holder, token))
        self._issued = [token for _, token in issued]
        return issued

    def _course(self, segment: Segment, mirror: Mirror, sensed: Availability) -> Course:
        """A direction goes on where the last round left it, with the queues as they are now."""
        answers = mirror.by_node(tuple(map(sensed.answers.get, range(len(sensed.busy)))))
        queues = tuple([a.queues[mirror.direction] if a else 0 for a in answers])
        room = tuple([a.room[mirror.direction] if a else 0 for a in answers])
        (head, end), earlier = mirror.segment(segment), self._returned[segment]
        readiness = Readiness.OPEN if any(queues[head:end]) else Readiness.IDLE
        if earlier is None:
            return Course(queues=queues, room=room, holder=head, readiness=readiness)
        course = earlier.courses[mirror.direction]
        return replace(course, queues=queues, room=room, readiness=readiness, resume_s=0.0, wakes=0)

    def settle(self, reports: Mapping[int, Silent], now_s: float) -> None:
        """Charge what the nodes have spent to the energy account.

        If a node of a segment did not report, all the credit of that segment's token counts as
        spent.
        """
        for token in self._issued:
            segment = token.terms.segment
            nodes = range(segment.head, segment.end + 1)
            known: Sequence[Silent] = [reports[node] for node in nodes if node in reports]
            if len(known) == len(nodes):
                self._purse.spend(sum([e.spent_mj for r in known for e in r.work.efforts]))
            else:
                self._purse.spend(max(token.allowance.credit_mj(now_s), 0.0))
            self._returned[segment] = next((r.token for r in known if r.token), None)
        self._issued = []
        for report in reports.values():
            for records in (report.work.frames, report.work.decisions):
                if records:
                    self._next_frame = max(self._next_frame, records[-1].frame + 1)
