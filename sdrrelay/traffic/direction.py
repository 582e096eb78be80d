"""The two directions of traffic along a route."""

from enum import IntEnum


class Direction(IntEnum):
    """It also serves as an index into tuples. Logs give its name in lower case."""

    FORWARD = 0
    REVERSE = 1

    def __str__(self) -> str:
        return self.name.lower()

    @property
    def prefix(self) -> str:
        """The prefix of this direction's keys and columns in the results."""
        return "reverse_" if self else ""

    def source(self, node_count: int) -> int:
        """The node at which its packets enter the chain."""
        return node_count - 1 if self else 0
