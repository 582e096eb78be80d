"""Lets a program tell its user that inner loops are being compiled, which looks like a hang.

This is separate from `jit` so that the command line can ask for the notice without importing numba.
"""

import os
from collections.abc import Callable

_pending: dict[int, Callable[[], None]] = {}
"""The notice that is still to be given. It is keyed by process id, so that a forked child does not
repeat it, perhaps on a stream that the child has closed."""


def ask_for(tell: Callable[[], None]) -> None:
    """Have `tell` called once, when this process first has to compile."""
    _pending[os.getpid()] = tell


def give() -> None:
    """Give the notice, if this process has asked for it and has not had it yet."""
    if tell := _pending.pop(os.getpid(), None):
        tell()
