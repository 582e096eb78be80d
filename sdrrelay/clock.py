"""Clocks for the event loop: virtual time in simulation, and the wall clock on radios.

- `WallClock` is real time.
- `VirtualClock` jumps from one timer to the next, as fast as the host allows.
- `PacedClock` is a virtual clock that waits for the wall clock, for a tunnel through a simulation.
"""

import asyncio
import math
import selectors
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from heapq import heappop, heappush
from typing import Any, Protocol, TypeVar

from sdrrelay.errors import RunError

_Result = TypeVar("_Result")
_Events = list[tuple[selectors.SelectorKey, int]]
_Select = Callable[[float | None], _Events]

_MOST_LAG_S = 0.1
"""The most lag that a paced clock catches up on. It covers the decoding of a long burst. With much
more, applications would see the chain run too fast after a stall."""
_POLL_S = 0.001  # while a paced clock lags, it looks at its sockets this often


def utc_now() -> str:
    """The time of day as results record it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


class Clock(Protocol):
    """Seconds since the clock was made, and an event loop that runs on them."""

    virtual: bool

    def now_s(self) -> float: ...

    async def sleep_until(self, time_s: float) -> None: ...

    def call_at(self, time_s: float, callback: Callable[..., None], *arguments: Any) -> None:
        """Set a timer. It never fires within this call, and an error in it ends the job."""
        ...

    async def compute(self, work: Callable[[], _Result]) -> _Result:
        """Do heavy work without holding up other tasks. It takes no virtual time."""
        ...

    async def compute_aside(self, work: Callable[[], _Result]) -> _Result:
        """Like `compute`, for background work. A paced clock keeps running meanwhile."""
        ...

    async def restart(self) -> None:
        """Make the present time zero. A virtual clock must not be past zero yet."""
        ...

    def run(self, job: Coroutine[Any, Any, _Result]) -> _Result:
        """Run a job to its end. The clock is not reset between calls."""
        ...


class WallClock:
    """Real time. `origin_s` is the `time.monotonic()` reading of time zero."""

    virtual = False

    def __init__(self, origin_s: float | None = None) -> None:
        self.origin_s = time.monotonic() if origin_s is None else origin_s

    def now_s(self) -> float:
        return time.monotonic() - self.origin_s

    async def sleep_until(self, time_s: float) -> None:
        while (left_s := time_s - self.now_s()) > 0.0:
            await asyncio.sleep(left_s)

    def call_at(self, time_s: float, callback: Callable[..., None], *arguments: Any) -> None:
        asyncio.get_running_loop().call_later(max(time_s - self.now_s(), 0.0), callback, *arguments)

    async def compute(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.to_thread(work)

    compute_aside = compute

    async def restart(self) -> None:
        self.origin_s = time.monotonic()

    def run(self, job: Coroutine[Any, Any, _Result]) -> _Result:
        return _run(job, asyncio.new_event_loop())


class VirtualClock:
    """Time that jumps to the next timer whenever every task waits, so runs repeat exactly."""

    virtual = True

    def __init__(self, start_s: float = 0.0) -> None:
        self._now_s = start_s
        self._loop: _VirtualLoop | None = None
        # These timers bypass asyncio's own, whose overhead would take most of a `link` run's time.
        self._timers: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        # This count breaks ties, so that simultaneous timers fire in the order that they were set.
        self._timers_set = 0
        # Timers whose time had already come when they were set. They need no place in the heap.
        self._due: deque[tuple[Callable[..., None], tuple[Any, ...]]] = deque()

    def now_s(self) -> float:
        return self._now_s

    async def sleep_until(self, time_s: float) -> None:
        if time_s <= self._now_s:
            return
        # If nothing else is due before then, jump there without a pass through the event loop.
        has_timers = self._due or (self._timers and self._timers[0][0] <= time_s + 1e-9)
        is_alone = not has_timers and self._may_skip_to(time_s)
        if self._loop is None or not is_alone or self._loop.has_work_until(time_s):
            await asyncio.sleep(time_s - self._now_s)
        if time_s > self._now_s:  # asyncio fires timers up to a nanosecond early
            self._now_s = time_s

    def call_at(self, time_s: float, callback: Callable[..., None], *arguments: Any) -> None:
        if time_s <= self._now_s:
            self._due.append((callback, arguments))
        else:
            self._timers_set += 1
            heappush(self._timers, (time_s, self._timers_set, callback, arguments))

    async def compute(self, work: Callable[[], _Result]) -> _Result:
        return work()

    async def compute_aside(self, work: Callable[[], _Result]) -> _Result:
        return work()

    async def restart(self) -> None:
        if self._now_s > 0.0:
            raise RuntimeError("a virtual clock cannot go back")
        await self.sleep_until(0.0)
        self._now_s = 0.0  # exactly zero, despite any rounding errors

    def run(self, job: Coroutine[Any, Any, _Result]) -> _Result:
        self._loop = _VirtualLoop(self)
        self._timers.clear()
        self._due.clear()
        return _run(job, self._loop)

    def _may_skip_to(self, time_s: float) -> bool:
        """Whether the clock may jump to this time without waiting."""
        return True

    def _pace(self, time_s: float, select: _Select) -> _Events:
        """Called before time moves on. If it returns I/O events, they are handled first."""
        return []

    def _wait_without_timer(self, select: _Select) -> _Events:
        raise RunError("deadlock: every task waits and no timer is set")

    def _advance(self, loop: "_VirtualLoop", duration_s: float, select: _Select) -> _Events:
        """Fire timers until this much time has passed, or a task can go on."""
        timers, due, until_s, woken = self._timers, self._due, self._now_s + duration_s, loop._ready
        while True:
            if due:
                callback, arguments = due.popleft()
            elif timers and timers[0][0] <= until_s:
                if timers[0][0] > self._now_s:
                    if events := self._pace(timers[0][0], select):
                        return events
                    self._now_s = timers[0][0]
                _, _, callback, arguments = heappop(timers)
            else:
                break
            try:
                callback(*arguments)
            except Exception as error:
                loop.call_exception_handler({"exception": error, "handle": callback})
            if woken:
                return []
        if math.isinf(until_s):
            return self._wait_without_timer(select)
        if not (events := self._pace(until_s, select)):
            self._now_s = until_s
        return events


class PacedClock(VirtualClock):
    """A virtual clock that never runs ahead of the wall clock after time zero, and serves sockets.

    If the host is too slow, the clock lags and catches up later. Any lag beyond `_MOST_LAG_S` is
    not made up, and is added to `lost_s`.
    """

    def __init__(self, start_s: float = 0.0) -> None:
        super().__init__(start_s)
        self.lost_s = 0.0
        self._origin_s = -math.inf  # the `time.monotonic()` reading that corresponds to time zero
        self._polled_s = 0.0

    async def compute_aside(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.to_thread(work)

    async def restart(self) -> None:
        await super().restart()
        self._origin_s = time.monotonic()

    def _may_skip_to(self, time_s: float) -> bool:
        return time_s <= time.monotonic() - self._origin_s

    def _pace(self, time_s: float, select: _Select) -> _Events:
        """Wait until the wall clock reaches `time_s`, or until a socket is ready."""
        if math.isinf(due_s := time.monotonic() - self._origin_s):
            return []  # pacing begins only at `restart`
        if (excess_s := due_s - time_s - _MOST_LAG_S) > 0:
            self._origin_s += excess_s
            self.lost_s += excess_s
            due_s -= excess_s
        if time_s <= due_s < self._polled_s + _POLL_S:
            return []
        events = select(max(time_s - due_s, 0.0))
        self._polled_s = due_s = time.monotonic() - self._origin_s
        if events:
            self._now_s = max(min(due_s, time_s), self._now_s)
        return events

    def _wait_without_timer(self, select: _Select) -> _Events:
        """Here this is no deadlock, because a socket or a thread may still wake a task."""
        return select(None)


async def _supervised(job: Coroutine[Any, Any, _Result]) -> _Result:
    """Run a job, and raise any error from a callback, which asyncio would only log."""
    errors: list[BaseException] = []
    task = asyncio.current_task()

    def on_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if task is None or not {"handle", "exception"} <= context.keys():
            loop.default_exception_handler(context)
        elif not errors:
            errors.append(context["exception"])
            task.cancel()

    asyncio.get_running_loop().set_exception_handler(on_error)
    try:
        return await job
    except asyncio.CancelledError:
        if not errors:
            raise
    raise errors[0]


def _run(job: Coroutine[Any, Any, _Result], loop: asyncio.AbstractEventLoop) -> _Result:
    def run_here() -> _Result:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(_supervised(job))

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _run_aside(run_here, loop)
    return run_here()


def _run_aside(run: Callable[[], _Result], loop: asyncio.AbstractEventLoop) -> _Result:
    """Run the loop in another thread, because the caller (such as a notebook) already has a loop.

    Event loops cannot be nested. Ctrl-C is passed on, so that it still ends the job cleanly.
    """

    def interrupt() -> None:
        raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(run)
        try:
            return result.result()
        except KeyboardInterrupt:
            if not result.done():
                loop.call_soon_threadsafe(interrupt)
            raise


class _SkippingSelector(selectors.SelectSelector):
    """A selector that advances the virtual clock where a real one would block."""

    def __init__(self, advance: Callable[[float, _Select], _Events]) -> None:
        super().__init__()
        self._advance, self._select_really = advance, super().select

    def select(self, timeout: float | None = None) -> _Events:
        if timeout == 0:
            return []
        return self._advance(math.inf if timeout is None else timeout, self._select_really)


class _VirtualLoop(asyncio.SelectorEventLoop):
    _ready: Sequence[asyncio.Handle]  # the base class's callbacks to run now
    _scheduled: Sequence[asyncio.TimerHandle]  # and its heap of timers

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__(_SkippingSelector(partial(clock._advance, self)))
        self._clock = clock

    def time(self) -> float:
        return self._clock.now_s()

    def has_work_until(self, time_s: float) -> bool:
        timers = self._scheduled
        return bool(self._ready or (timers and timers[0].when() <= time_s + 1e-9))
