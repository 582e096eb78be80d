"""Fast switching between two threads that take turns thousands of times a second."""

import ctypes
import os
import sys
import weakref
from collections import deque
from contextlib import suppress
from typing import Generic, TypeVar

_Item = TypeVar("_Item")

_current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None


class PipeQueue(Generic[_Item]):
    """A queue from one thread to the other.

    A standard queue wakes its reader while the writer still holds the GIL, which triples the
    context switches. Writing to a pipe releases the GIL first.
    """

    def __init__(self) -> None:
        self._items: deque[_Item] = deque()
        self._reading, self._writing = os.pipe()
        for descriptor in (self._reading, self._writing):
            weakref.finalize(self, os.close, descriptor).atexit = False

    def put(self, item: _Item) -> None:
        self._items.append(item)
        os.write(self._writing, b".")

    def get(self) -> _Item:
        while True:  # a fork of this process shares the pipe, but not the items
            os.read(self._reading, 1)
            if self._items:
                return self._items.popleft()


class SameCore:
    """Within a `with` block, pins the calling thread and the other thread to the caller's CPU core.

    The operating system would otherwise wake the other thread on an idle core, whose caches are
    cold.
    """

    def __init__(self, native_id: int) -> None:
        self._other, self._core = native_id, -1
        self._allowed: set[int] | None = None

    def __enter__(self) -> None:
        if _current_core is not None:
            with suppress(OSError):  # a sandbox may forbid it, and the other thread may have ended
                core, self._allowed = _current_core(), os.sched_getaffinity(0)
                os.sched_setaffinity(0, (core,))
                if core != self._core:
                    os.sched_setaffinity(self._other, (core,))
                    self._core = core

    def __exit__(self, *error: object) -> None:
        if self._allowed is not None:
            with suppress(OSError):
                os.sched_setaffinity(0, self._allowed)
