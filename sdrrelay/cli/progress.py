"""Progress of a survey, plan or run, on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import Progress

from sdrrelay.cli.common import console
from sdrrelay.experiment.observer import Observer, Phase
from sdrrelay.experiment.schema.scenario import Scenario


class _Bar(Observer):
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._task = progress.add_task("start", total=None)

    def phase(self, name: Phase, total_s: float | None) -> None:
        self._progress.remove_task(self._task)
        self._task = self._progress.add_task(name, total=total_s)
        if not self._progress.console.is_terminal:
            self._progress.console.print(f"{name}...")

    def progress(self, done_s: float) -> None:
        self._progress.update(self._task, completed=done_s)

    def warning(self, text: str) -> None:
        self._progress.console.print(f"warning: {text}", soft_wrap=True)


@contextmanager
def watch(scenario: Scenario) -> Iterator[Observer]:
    screen = console(stderr=True)
    with Progress(console=screen, transient=True, disable=not screen.is_terminal) as progress:
        yield _Bar(progress)
