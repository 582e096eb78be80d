"""The two ways along a route."""

from enum import IntEnum


class Direction(IntEnum):
    """It indexes whatever is kept for each direction, and logs give its name in lower case."""

    FORWARD = 0
    REVERSE = 1

    def __str__(self) -> str:
        return self.name.lower()

    @property
    def prefix(self) -> str:
        """What begins its keys and columns in results."""
        return "reverse_" if self else ""

    def source(self, node_count: int) -> int:
        """The node at which its packets enter the chain."""
        return node_count - 1 if self else 0
