"""Writing files so that they appear whole, and so that a failure names its path, cause and fix."""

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
    """An error of the system, as a message for the user.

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
    return any(os.strerror(code) in message for code in _NO_ROOM)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Give an `OSError` this path. One from a write has none, and a draft's would mislead."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A file to write, which then replaces `path` in one step.

    No reader ever sees half of it, and if the disk is full the old file stays.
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
    with drafting(path) as draft:
        draft.write_bytes(_encoded(text))


def write_new(path: Path, content: bytes, mode: int = 0o666) -> None:
    """`FileExistsError` if it is there. A file that could not be finished is removed again."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with naming(path), os.fdopen(descriptor, "wb") as file:
            file.write(content)
    except OSError:
        path.unlink()
        raise


def write_in_place(path: Path, text: str) -> bool:
    """Use the room that the file has, as a full disk still allows. False if that is too little."""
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
    """Not on a `NamedFile`: an interrupt in Python code beneath a buffer could double its text."""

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
    """A text file that is written bit by bit."""
    file = path.open("ab" if append else "wb")
    return _NamedText(file, encoding="utf-8", errors="replace", newline="")


def _encoded(text: str) -> bytes:
    """Text from a file name need not be valid Unicode, and such a letter is stored as `?`."""
    return text.encode(errors="replace")
