"""Progress of a survey, plan or run, on standard error: a live view, or plain lines in a pipe."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live

from sdrrelay.cli.chain_view import chain_lines, figures_line, phase_line, time_done
from sdrrelay.cli.common import console
from sdrrelay.experiment.observer import Observer, Phase
from sdrrelay.network.records import PeriodRecord
from sdrrelay.output.streams import one_line
from sdrrelay.scenario.schema import Scenario

_REFRESHES_PER_S = 4
_RECENT_PERIODS = 20
_LINE_EVERY_S = 10.0


class LiveView(Observer):
    """Stores the job's latest state. Rich draws it from another thread, so the job never waits."""

    def __init__(self, scenario: Scenario, screen: Console, ready: str = "") -> None:
        self._scenario, self._screen, self._ready = scenario, screen, ready
        self._phase: tuple[str, float | None] = ("start", None)
        self._done_s, self._step = 0.0, ""
        self._recent: deque[PeriodRecord] = deque(maxlen=_RECENT_PERIODS + 1)

    def phase(self, name: Phase, total_s: float | None) -> None:
        self._phase, self._done_s, self._step = (name, total_s), 0.0, ""

    def step(self, text: str) -> None:
        self._step = text

    def progress(self, done_s: float) -> None:
        self._done_s = done_s

    def period(self, record: PeriodRecord) -> None:
        if self._ready and not self._recent:
            self._screen.print(self._ready, style="bold", soft_wrap=True)
        self._recent.append(record)

    def note(self, text: str) -> None:
        self._screen.print(one_line(text), soft_wrap=True)

    def warning(self, text: str) -> None:
        self.note(f"warning: {text}")

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        name, total_s = self._phase
        yield phase_line(self._scenario, name, self._done_s, total_s, options, self._step)
        if name == "relay" and self._recent:
            yield from chain_lines(self._scenario, self._recent[0], self._recent[-1], options)


class PlainLines(Observer):
    """Prints a line when a phase begins, and a line of progress every ten seconds."""

    def __init__(
        self, screen: Console, now_s: Callable[[], float] = time.monotonic, ready: str = ""
    ) -> None:
        self._screen, self._now_s, self._ready = screen, now_s, ready
        self._name, self._total_s = "start", 0.0
        self._latest: PeriodRecord | None = None
        self._said_s = now_s()

    def phase(self, name: Phase, total_s: float | None) -> None:
        self._name, self._total_s, self._latest = name, total_s or 0.0, None
        self._say(f"{name}...")

    def step(self, text: str) -> None:
        self._say(f"{self._name}: {text}")

    def progress(self, done_s: float) -> None:
        if self._now_s() - self._said_s >= _LINE_EVERY_S:
            figures = f", {figures_line(self._latest)}" if self._latest else ""
            self._say(f"{self._name}: {time_done(done_s, self._total_s)}{figures}")

    def period(self, record: PeriodRecord) -> None:
        if self._ready and self._latest is None:
            self._say(self._ready)
        self._latest = record

    def note(self, text: str) -> None:
        self._say(text)

    def warning(self, text: str) -> None:
        self._say(f"warning: {text}")

    def _say(self, line: str) -> None:
        self._said_s = self._now_s()
        self._screen.print(one_line(line), soft_wrap=True)


@contextmanager
def watch(scenario: Scenario, ready: str = "") -> Iterator[Observer]:
    """Show progress. `ready` is a line to print after the first sensing period of relaying."""
    screen = console(stderr=True)
    if not screen.is_terminal or screen.is_dumb_terminal:
        yield PlainLines(screen, ready=ready)
        return
    view = LiveView(scenario, screen, ready)
    with Live(view, console=screen, transient=True, refresh_per_second=_REFRESHES_PER_S):
        yield view
