"""Standard output and error, made so that neither their reader nor their text can do harm.

Writing to a closed pipe or terminal is no error, and control characters in a name are shown instead
of being obeyed.
"""

import errno
import io
import os
import re
import select
import sys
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
    r"""For text that is a single line or cell, so that a name in it cannot begin another.

    >>> print(one_line("a\nb"))
    a\nb
    """
    return text.replace("\n", r"\n")


class VisibleStream:
    """Writes `visible` text to another stream, and is that stream in all else."""

    def __init__(self, stream: Any) -> None:
        self.rich_proxied_file = stream  # under this name, rich finds the way for its own colours

    def write(self, text: str) -> int:
        self.rich_proxied_file.write(visible(text))
        return len(text)

    def writelines(self, lines: list[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rich_proxied_file, name)


class Outlet(io.FileIO):
    """A descriptor to which writing never fails."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self.fault: OSError | None = None
        """Why text was lost that somebody still wants, as in a file on a full disk."""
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
    """Replace `sys.stdout` and `sys.stderr` for good, and return the outlet of the first."""
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # the next file to be opened would take its number, and receive the text
            _discard(descriptor)
    results, messages = Outlet(1), Outlet(2)
    sys.stdout, sys.stderr = _stream(results, sys.stdout), _stream(messages, sys.stderr)
    return results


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
    """From now on, what is written there goes nowhere, whoever writes it."""
    if (null := os.open(os.devnull, os.O_RDWR)) != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)
