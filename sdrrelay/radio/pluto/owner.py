"""A thread for the calls to a radio, which block and must keep their order."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

_Result = TypeVar("_Result")


def promise() -> Future[Any]:
    """A future that cannot be cancelled, because the call to the device continues regardless."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()
    return future


async def outcome(future: Future[_Result]) -> _Result:
    return future.result() if future.done() else await asyncio.wrap_future(future)


class OwnerThread:
    """Runs jobs one after another, in the order given."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], _Result]) -> Future[_Result]:
        future = promise()

        def run() -> None:
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)

        self._jobs.put(run)
        return future

    def stop(self) -> None:
        """End the thread once it has run the jobs that are already queued."""
        self._jobs.put(None)

    def join(self) -> None:
        self._thread.join()

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()
