"""Runs jobs in worker processes on this machine.

The standard library's process pool is not used, because it fails all of its jobs when one worker
dies, and its workers live on if the parent is killed.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from sdrrelay import compile_notice
from sdrrelay.campaigns.jobs import Job, perform
from sdrrelay.errors import RunError
from sdrrelay.output.streams import guard_streams
from sdrrelay.results.campaign import RunOutcome
from sdrrelay.results.summary import Status


class _WorkerNews(Enum):
    """What a worker sends besides the outcomes of its jobs."""

    STARTED = auto()
    COMPILING = auto()


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalWorkers:
    """Up to `count` processes, each started when it is first needed."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: dict[Connection, BaseProcess] = {}
        self._started: set[Connection] = set()
        self._busy: dict[Connection, Job] = {}

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, RunOutcome]]:
        waiting = iter(jobs)
        self._hand_out(waiting)
        while self._busy:
            ready = wait(list(self._busy))
            ended = [self._receive(pipe) for pipe in list(self._busy) if pipe in ready]
            self._hand_out(waiting)  # first, so that no core idles while results are stored
            yield from filter(None, ended)

    def close(self) -> None:
        for pipe in list(self._processes):
            self._remove(pipe)

    def _hand_out(self, waiting: Iterator[Job]) -> None:
        while len(self._busy) < self._count and (job := next(waiting, None)):
            pipe = next((p for p in self._processes if p not in self._busy), None) or self._start()
            self._busy[pipe] = job
            with suppress(ConnectionError):  # a dead worker shows when its answer is read
                pipe.send(job)

    def _receive(self, pipe: Connection) -> tuple[Job, RunOutcome] | None:
        try:
            outcome: RunOutcome | _WorkerNews = pipe.recv()
        except (EOFError, ConnectionError):
            if pipe not in self._started:
                raise RunError(
                    "a worker process did not start; in a script, start the campaign under "
                    '`if __name__ == "__main__":`, or use one worker'
                ) from None
            reason = f"its process died with exit code {self._remove(pipe)}"
            outcome = RunOutcome(status=Status.FAILED, reason=reason)
        if isinstance(outcome, RunOutcome):
            return self._busy.pop(pipe), outcome
        if outcome is _WorkerNews.STARTED:
            self._started.add(pipe)
        else:
            compile_notice.give()
        return None

    def _start(self) -> Connection:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with _interrupts_ignored():
            process.start()
            self._processes[ours] = process
        theirs.close()
        return ours

    def _remove(self, pipe: Connection) -> int | None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """A worker started in here inherits this, so Ctrl-C and a hang-up reach only the parent."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {n: signal.signal(n, signal.SIG_IGN) for n in (signal.SIGINT, signal.SIGHUP)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _serve(pipe: Connection) -> None:
    guard_streams()  # a user's policy may print
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        pipe.send(_WorkerNews.STARTED)
        compile_notice.ask_for(lambda: pipe.send(_WorkerNews.COMPILING))
        while True:
            pipe.send(perform(pipe.recv()))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
