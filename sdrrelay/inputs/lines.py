"""The lines of a text file of any size, read in constant memory."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from sdrrelay.errors import InputError

_LONGEST_LINE = 4_000_000  # a sweep's row of half a million bins


def stream_lines(path: Path, *, name_advice: str, text_advice: str) -> Iterator[str]:
    """The lines of a plain or gzipped file, each with its line end if it has one.

    `name_advice` ends the error if the path is not a regular file, and `text_advice` if the file is
    not text. Undecodable characters are replaced, so the caller must rely only on ASCII.
    """
    try:
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "a pipe or a device, which cannot be read twice"
            raise InputError(f"{path} is {kind}; {name_advice}")
        with path.open("rb") as file:
            data = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            wide = data.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            with io.TextIOWrapper(data, "utf-16" if wide else "utf-8-sig", "replace") as lines:
                while line := lines.readline(_LONGEST_LINE):
                    if "\0" in line or len(line) == _LONGEST_LINE:
                        raise InputError(f"{path} is not a table in text; {text_advice}")
                    yield line
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or incomplete gzip file; fetch it again") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
