"""The bytes of a file or a pipe that is to be sent."""

import io
import os
import select
import stat
import time
from pathlib import Path

from sdrrelay.errors import RunError


class Supply:
    """Reads a file or a pipe from start to end.

    A file ends at the size that it had when it was opened. A pipe ends when its last writer closes
    it.
    """

    def __init__(self, path: Path, patience_s: float = 0.0) -> None:
        """A read waits up to `patience_s` of wall time for a pipe's writer."""
        # Opening a pipe would otherwise block until it has a writer.
        self._file = io.FileIO(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
        status = os.fstat(self._file.fileno())
        self.is_pipe = not stat.S_ISREG(status.st_mode)
        # a pipe's size is known only once it has ended
        self.size_bytes = None if self.is_pipe else status.st_size
        self._path, self._patience_s, self._read_bytes = path, patience_s, 0

    @property
    def left_bytes(self) -> int | None:
        return None if self.size_bytes is None else self.size_bytes - self._read_bytes

    def close(self) -> None:
        self._file.close()

    def read(self, most_bytes: int) -> bytes:
        content, until_s = bytearray(), time.monotonic() + self._patience_s
        wanted = most_bytes if self.left_bytes is None else min(most_bytes, self.left_bytes)
        while len(content) < wanted and self._is_readable(until_s):
            if piece := self._file.read(wanted - len(content)):
                content += piece
            elif not self.is_pipe:
                raise RunError(f"{self._path} shrank while it was being sent; send a copy of it")
            elif piece is not None:
                self.size_bytes = self._read_bytes + len(content)
                break
        self._read_bytes += len(content)
        return bytes(content)

    def _is_readable(self, until_s: float) -> bool:
        return bool(select.select([self._file], [], [], max(until_s - time.monotonic(), 0.0))[0])
