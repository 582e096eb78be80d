"""The decorator that compiles all of sdrrelay's inner loops, which are called *kernels*."""

import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from sdrrelay import compile_notice

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function with numba. It is cached on disk, releases the GIL and uses fast math.

    Fast math assumes finite values, so callers must screen out NaN first. The cache notices edits
    only to a kernel's own file, so a kernel must not call kernels of another module.

    Numba compiles every NumPy function that a kernel calls, which lengthens the first run:
    `np.median` costs two seconds, and `max` or `np.searchsorted` most of one. Prefer a plain loop.
    """
    compile_ = numba.njit(
        cache=True, nogil=True, fastmath=True, error_model="numpy", no_cfunc_wrapper=True
    )
    return cast(_Function, compile_(function))


class _Compiling(event.Listener):  # type: ignore[misc]
    """Numba calls this around each compilation, but not when it loads a kernel from its cache.

    Compiling makes millions of Python objects. The garbage collector would add a tenth to the time
    by searching through them, so it is paused.
    """

    def __init__(self) -> None:
        self._outermost: object = None  # a kernel's callees are compiled in the middle of it
        self._was_collecting = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        is_ours = (dispatcher.py_func.__module__ or "").startswith("sdrrelay.")
        if is_ours and self._outermost is None:
            compile_notice.give()
            self._outermost, self._was_collecting = dispatcher, gc.isenabled()
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._outermost:
            self._outermost = None
            if self._was_collecting:
                gc.enable()


event.register("numba:compile", _Compiling())
