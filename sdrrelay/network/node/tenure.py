"""Mutable copies of the token and its courses, which a node works on while it holds the token."""

from sdrrelay.engine.budget import Allowance
from sdrrelay.network.messages import Course, Readiness, Token
from sdrrelay.traffic.direction import Direction


class Heading:
    """A mutable `Course`: one direction's part of the token."""

    __slots__ = (
        "came_from",
        "holder",
        "is_new",
        "queues",
        "readiness",
        "resume_s",
        "room",
        "wakes",
    )

    def __init__(self, course: Course) -> None:
        self.queues, self.room = list(course.queues), list(course.room)
        self.holder, self.came_from = course.holder, course.came_from
        self.readiness = course.readiness
        self.is_new, self.resume_s, self.wakes = course.is_new, course.resume_s, course.wakes

    def move(self, holder: int, readiness: Readiness, came_from: int | None) -> None:
        self.holder, self.readiness, self.came_from = holder, readiness, came_from
        self.is_new, self.resume_s = True, 0.0

    def course(self) -> Course:
        return Course(
            queues=tuple(self.queues),
            room=tuple(self.room),
            holder=self.holder,
            readiness=self.readiness,
            came_from=self.came_from,
            is_new=self.is_new,
            resume_s=self.resume_s,
            wakes=self.wakes,
        )


class Tenure:
    """A mutable `Token`. `token` freezes it again, to be passed on."""

    __slots__ = (
        "allowance",
        "claim",
        "frame",
        "has_turn",
        "headings",
        "is_broken",
        "stint",
        "terms",
    )

    def __init__(self, token: Token) -> None:
        self.terms, self.allowance, self.frame = token.terms, token.allowance, token.frame
        self.headings = [Heading(course) for course in token.courses]
        self.stint, self.claim, self.has_turn = token.stint, token.claim, token.has_turn
        # a node or radio of the segment is lost, so nothing more is sent in this round
        self.is_broken = False

    def allowance_of(self, direction: Direction) -> Allowance:
        """The allowance, less what is set aside for the other direction."""
        reserved_mj = self.claim.against_mj(direction)
        return self.allowance.less(reserved_mj) if reserved_mj else self.allowance

    def spend(self, direction: Direction, energy_mj: float) -> None:
        self.allowance = self.allowance.less(energy_mj)
        if self.claim.reverse_mj:
            self.claim = self.claim.after(direction, energy_mj)

    def token(self) -> Token:
        return Token(
            terms=self.terms,
            allowance=self.allowance,
            courses=tuple([heading.course() for heading in self.headings]),
            frame=self.frame,
            stint=self.stint,
            claim=self.claim,
            has_turn=self.has_turn,
        )
