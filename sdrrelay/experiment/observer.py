"""How a job tells its caller what it is doing."""

from typing import Literal

from sdrrelay.network.records import PeriodRecord

Phase = Literal["survey", "plan", "relay", "predict", "compare"]


class Observer:
    """Hears nothing; subclass it. It is called between frames, so it must return at once."""

    def phase(self, name: Phase, total_s: float | None) -> None:
        """A phase begins, and will last this long on the run's clock."""

    def step(self, text: str) -> None:
        """What the phase works on from now on, if it has several parts."""

    def progress(self, done_s: float) -> None:
        """How much of the phase is over."""

    def period(self, record: PeriodRecord) -> None:
        """The state of the chain after each sensing period of the relay phase."""

    def note(self, text: str) -> None:
        """How an input was understood, for the user to check."""

    def warning(self, text: str) -> None:
        """Something that the user should know now; the summary repeats it."""
