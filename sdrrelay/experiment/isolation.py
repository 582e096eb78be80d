"""Runs a function in a forked process, so that it cannot change any state of this process."""

import os
import pickle
import signal
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn, TypeVar

from sdrrelay.agents.forking import leave_the_parent
from sdrrelay.errors import RunError

_Result = TypeVar("_Result")
_Tell = Callable[[float], None]

_STALLED_S = 60.0
"""The time without progress after which the fork is given up. A fork has none of its parent's
threads, so it may wait for one for ever. The limit leaves time to compile the inner loops."""


class IsolationError(RunError):
    """The forked process itself failed, as opposed to the function that it ran."""


def in_isolation(work: Callable[[_Tell], _Result], on_progress: _Tell) -> _Result:
    """Return the result of `work`, or raise its error.

    `work` gets a function through which it reports progress. What it prints is discarded, and it
    cannot write to the files that this process has open.
    """
    if not hasattr(os, "fork"):
        raise IsolationError("this system cannot copy a process")
    near, far = Pipe(duplex=False)
    with far, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        if (pid := os.fork()) == 0:
            _work_and_exit(work, far)
    try:
        while near.poll(_STALLED_S):
            kind, value = near.recv()
            if kind == "error":
                raise value
            if kind == "result":
                result: _Result = value
                return result
            on_progress(value)
        raise IsolationError(
            f"it made no progress for {_STALLED_S:g} s, perhaps because it waited for a thread, "
            "and a copy of a process lacks the original's other threads"
        )
    except EOFError:
        raise IsolationError("its process ended without a result") from None
    finally:
        near.close()
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def _work_and_exit(work: Callable[[_Tell], object], line: Connection) -> NoReturn:
    try:
        leave_the_parent({line.fileno(), *_reopen_files_for_reading()})
        for printing in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), printing)
        line.send(("result", work(lambda done: line.send(("progress", done)))))
    except BaseException as error:
        line.send(("error", _portable(error)))
    finally:
        os._exit(0)


def _reopen_files_for_reading() -> list[int]:
    """Reopen the files that are open for reading, and return their descriptors.

    A fork shares each file's position with its parent, so reading would otherwise move both.
    """
    import fcntl  # not available on Windows

    kept = []
    for path in list(Path("/dev/fd").iterdir()):
        with suppress(OSError):
            number = int(path.name)
            if path.is_file() and fcntl.fcntl(number, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
                with path.open("rb", buffering=0) as own:
                    own.seek(os.lseek(number, 0, os.SEEK_CUR))
                    kept.append(os.dup2(own.fileno(), number))
    return kept


def _portable(error: BaseException) -> Exception:
    """A copy of the error that survives pickling, with its traceback attached as a note."""
    portable: Exception = RunError(f"{type(error).__name__}: {error}")
    with suppress(Exception):
        if isinstance(copy := pickle.loads(pickle.dumps(error)), Exception):
            portable = copy
    portable.add_note("".join(traceback.format_exception(error)))
    return portable
