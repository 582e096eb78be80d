"""Lets a program tell its user that inner loops are being compiled, which looks like a hang.

This is apart from `jit` so that the command line can ask for the notice without importing numba.
"""

import os
from collections.abc import Callable

_pending: dict[int, Callable[[], None]] = {}
"""By process id, so that a fork does not repeat the notice on streams that it has closed."""


def ask_for(tell: Callable[[], None]) -> None:
    """Have `tell` called once, when this process first has to compile."""
    _pending[os.getpid()] = tell


def give() -> None:
    if tell := _pending.pop(os.getpid(), None):
        tell()
