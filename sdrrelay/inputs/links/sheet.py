"""The lines of one table, from a text file or a workbook, and the limits on their size."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.text import Line

MAX_TEXT_BYTES = 100_000_000
MAX_MEASUREMENTS = 2_000_000
_SPARE_LINES = 10_000  # for titles, headings and comments
_LONGEST_LINE = 200_000  # a matrix row with the most nodes allowed, at 100 characters each
_HEAD_LINES = text.HEADER_LINES + 40  # enough rows below any header to tell the layout
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    lines: Callable[[], Iterator[Line]]  # starts again at each call, so no line is kept in memory
    name: str | None = None  # in a workbook
    delimiters: tuple[str, ...] = text.DELIMITERS

    @cached_property
    def head(self) -> list[Line]:
        """The first lines, from which the layout is worked out."""
        return list(islice(self.lines(), _HEAD_LINES))

    def below(self, index: int) -> Iterator[Line]:
        """The lines from this place in `head` on."""
        return islice(self.lines(), index, None)

    def label(self, path: object) -> str:
        return str(path) if self.name is None else f"{path}, sheet {self.name!r}"

    def place(self, line: int | None) -> str:
        """The file, sheet and line, as an error message names them."""
        within = "" if line is None else f", {'line' if self.name is None else 'row'} {line}"
        return self.label(self.path) + within

    def fault(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self.place(line)}: {message}")


def text_sheet(path: Path) -> Sheet:
    """A plain or gzipped file in UTF-8, UTF-16 or Windows-1252."""
    encoding = _checked_encoding(path)

    def texts() -> Iterator[str]:
        with _opened(path) as data, io.TextIOWrapper(data, encoding, "replace", "") as file:
            after_return = False
            while line := file.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise InputError(
                        f"{path} has a line of over {_LONGEST_LINE:,} characters; give each "
                        "measurement a line of its own"
                    )
                if not (after_return and line == "\r\n"):  # Windows programs can write \r\r\n
                    yield line.rstrip("\r\n")
                after_return = line[-1] == "\r"

    return Sheet(path, lambda: text.numbered(texts()))


@contextmanager
def _opened(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or incomplete gzip file; fetch it again") from error


def _checked_encoding(path: Path) -> str:
    """Check the file's size and find its encoding, reading only one block at a time."""
    size = lines = 0
    decoder = codecs.getincrementaldecoder("utf-8")()
    with _opened(path) as data:
        is_wide = data.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        encoding = "utf-16" if is_wide else "utf-8"
        while block := data.read(_BLOCK_BYTES):
            size += len(block)
            letters = np.frombuffer(block.replace(b"\0", b"") if is_wide else block, np.uint8)
            ends = (letters == 10) | (letters == 13)
            lines += int(np.count_nonzero(ends[1:] & ~ends[:-1]))
            if not letters.all():
                raise InputError(f"{path} is not a text file; save it as CSV in UTF-8, or as .xlsx")
            if size > MAX_TEXT_BYTES:
                raise oversized(path, f"{MAX_TEXT_BYTES // 10**6} MB of text")
            if lines > MAX_MEASUREMENTS + _SPARE_LINES:
                raise oversized(path, f"{MAX_MEASUREMENTS:,} rows")
            try:
                if encoding == "utf-8":
                    decoder.decode(block, final=len(block) < _BLOCK_BYTES)
            except UnicodeDecodeError:
                encoding = "cp1252"
    return encoding


def oversized(path: Path, limit: str) -> InputError:
    return InputError(f"{path} holds over {limit}; keep fewer nodes or fewer readings of each link")
