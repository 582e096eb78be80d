"""Makes standard output and standard error safe to write to.

Writing to a closed pipe or terminal raises no error, so it cannot end a run. Control characters in
users' names are printed as escapes, so the terminal does not act on them.
"""

import errno
import io
import os
import re
import select
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

_CONTROLS = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f"  # C0 and C1, except the tab and the line feed
    "\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069"  # these reorder or break a line
    "\ud800-\udfff]"  # bytes of a file name that are not UTF-8
)
_READER_GONE = (errno.EPIPE, errno.ECONNRESET, errno.EBADF)


def visible(text: str) -> str:
    r"""The text with each control character written as its escape.

    >>> print(visible("a\x1b[2J\rb\u202e"))
    a\x1b[2J\rb\u202e
    """
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def one_line(text: str) -> str:
    r"""Escape line feeds, so that a user's name cannot split a line or a table's cell in two.

    >>> print(one_line("a\nb"))
    a\nb
    """
    return text.replace("\n", r"\n")


class VisibleStream:
    """Wraps a text stream, and escapes the control characters in all that is written to it."""

    def __init__(self, stream: Any) -> None:
        self.rich_proxied_file = stream  # rich looks for this name, to send its colours unescaped

    def write(self, text: str) -> int:
        self.rich_proxied_file.write(visible(text))
        return len(text)

    def writelines(self, lines: list[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rich_proxied_file, name)


class Outlet(io.FileIO):
    """A file descriptor whose `write` never raises an error."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self.fault: OSError | None = None
        """The error that lost some text, such as a full disk. A reader that left is no fault."""
        self._is_terminal = self.isatty()

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left:
                if (count := super().write(left)) is None:  # a parent may have made it non-blocking
                    select.select([], [self], [])
                left = left[count or 0 :]
        except OSError as error:
            if self._is_terminal or error.errno in _READER_GONE:
                _discard(self.fileno())
            else:
                self.fault = error
        return size


def guard_streams() -> Outlet:
    """Replace `sys.stdout` and `sys.stderr` permanently, and return standard output's outlet."""
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # it is closed, so the next file opened would take its number and its text
            _discard(descriptor)
    results, messages = Outlet(1), Outlet(2)
    sys.stdout, sys.stderr = _stream(results, sys.stdout), _stream(messages, sys.stderr)
    return results


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send to standard error all that this process and its new children print meanwhile."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _stream(outlet: Outlet, earlier: TextIO | None) -> Any:
    if earlier not in (None, sys.__stdout__, sys.__stderr__):  # a caller has redirected it
        return earlier
    is_unbuffered = getattr(earlier, "write_through", False)
    text = io.TextIOWrapper(
        outlet if is_unbuffered else io.BufferedWriter(outlet),
        encoding=getattr(earlier, "encoding", None),
        errors="backslashreplace",  # a name need not fit the terminal's encoding
        line_buffering=True,
        write_through=is_unbuffered,
    )
    return VisibleStream(text)


def _discard(descriptor: int) -> None:
    """Point the descriptor at the null device, for this process and its children."""
    if (null := os.open(os.devnull, os.O_RDWR)) != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)
