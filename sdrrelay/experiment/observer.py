"""How a job tells its caller what it is doing."""

from typing import Literal

from sdrrelay.network.records import PeriodRecord

Phase = Literal["survey", "plan", "relay", "predict", "compare"]


class Observer:
    """Receives a job's progress. Every method does nothing until you override it.

    The methods are called between frames, so they must return quickly.
    """

    def phase(self, name: Phase, total_s: float | None) -> None:
        """A phase begins. It will last `total_s` on the run's clock, or None if that is unknown."""

    def step(self, text: str) -> None:
        """A phase that has several parts begins the part that `text` describes."""

    def progress(self, done_s: float) -> None:
        """`done_s` seconds of the present phase are over."""

    def period(self, record: PeriodRecord) -> None:
        """The state of the chain after each sensing period of the relay phase."""

    def note(self, text: str) -> None:
        """A note on how an input file was interpreted, for the user to check."""

    def warning(self, text: str) -> None:
        """A warning that the user should see now. The summary repeats it."""
