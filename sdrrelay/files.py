"""Helpers that write files atomically, and whose errors name the path, the cause and the fix."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_NO_ROOM = {
    errno.ENOSPC: "free some space, or write to another disk",
    errno.EDQUOT: "free some of your quota, or write to another disk",
    errno.EFBIG: "raise the limit on a file's size (ulimit -f), or write to another disk",
}
_WRITE_FIXES = _NO_ROOM | {errno.EROFS: "write to another disk"}
_OTHER_FIXES = {
    errno.EACCES: "change its permissions, or name another place",
    errno.EPERM: "change its permissions, or name another place",
    errno.EIO: "check the disk, or name a place on another",
    errno.ENOENT: "check the path, and that nothing else has removed it",
}


def explain(error: OSError) -> str:
    """Turn an operating-system error into a message for the user.

    >>> explain(OSError(errno.EROFS, "Read-only file system", "runs/a"))
    'cannot write runs/a: Read-only file system; write to another disk'
    """
    path = error.filename2 or error.filename
    if fix := _WRITE_FIXES.get(error.errno or 0):
        return f"cannot write {path or 'a file'}: {error.strerror}; {fix}"
    if path is None:
        return str(error)
    fix = _OTHER_FIXES.get(error.errno or 0, "name another place")
    return f"cannot use {path}: {error.strerror}; {fix}"


def tells_of_no_room(message: str) -> bool:
    """Whether an error message reports a full disk, a full quota or a limit on file size."""
    return any(os.strerror(code) in message for code in _NO_ROOM)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Attach this path to any `OSError` that is raised inside the block.

    An error from `write` has no path, and the path of a temporary file would mislead the user.
    """
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which then replaces `path` atomically.

    No reader ever sees a half-written file, and the old file survives if the disk is full.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with naming(path):
            yield draft
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_whole(path: Path, text: str) -> None:
    """Write or replace a text file atomically."""
    with drafting(path) as draft:
        draft.write_bytes(_encoded(text))


def write_new(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Create a file, or raise `FileExistsError`. If writing fails, the partial file is removed."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with naming(path), os.fdopen(descriptor, "wb") as file:
            file.write(content)
    except OSError:
        path.unlink()
        raise


def write_in_place(path: Path, text: str) -> bool:
    """Overwrite a file without growing it, which works even on a full disk.

    Returns False if the text does not fit or cannot be written.
    """
    content = _encoded(text)
    with suppress(OSError), path.open("r+b") as file:
        if len(content) <= path.stat().st_size:
            file.write(content)
            file.truncate()
            return True
    return False


class NamedFile(io.FileIO):
    """An unbuffered file that writes all that it is given, or raises an error with its path."""

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        with naming(str(self.name)):
            while left:
                left = left[super().write(left) :]
        return size


class _NamedText(io.TextIOWrapper):
    """A buffered text file whose errors name its path.

    It does not wrap a `NamedFile`, because a Ctrl-C in Python code below the buffer could make the
    buffer write the same text twice.
    """

    def write(self, text: str) -> int:
        try:
            return super().write(text)
        except OSError:
            with naming(self.name):
                raise

    def flush(self) -> None:
        with naming(self.name):
            super().flush()

    def close(self) -> None:
        with naming(self.name):
            super().close()


def open_log(path: Path, *, append: bool = False) -> io.TextIOWrapper:
    """Open a text file that grows during a run. Its write errors name its path."""
    file = path.open("ab" if append else "wb")
    return _NamedText(file, encoding="utf-8", errors="replace", newline="")


def _encoded(text: str) -> bytes:
    """Encode as UTF-8. Characters that are not valid Unicode, as in some file names, become `?`."""
    return text.encode(errors="replace")
