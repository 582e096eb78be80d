"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba: cached on disk, free of the interpreter lock, and vectorisable.

    The fast-math flags assume finite values, so callers screen out NaN first. The cache
    notices edits to a kernel's own file only, so a kernel calls kernels of its own module.
    """
    compile_ = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
    return cast(_Function, compile_(function))
