"""One run at a time on each radio. Over the network the device itself accepts any number."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

# Not tempfile.gettempdir(): all users and shells of a machine must agree on the place.
_FOLDER = Path("/tmp")


class RadioLock:
    """A lock on a serial number, which the system drops if the process is killed."""

    def __init__(self, serial: str) -> None:
        digest = hashlib.sha256(serial.lower().encode()).hexdigest()[:16]
        self._path = _FOLDER / f"sdrrelay-{digest}.lock"
        self._descriptor: int | None = None

    def acquire(self) -> bool:
        """Take the lock, or return False if someone holds it."""
        import fcntl  # POSIX only, and the simulator runs everywhere

        while self._descriptor is None:
            descriptor = self._open()
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(descriptor)
                return False
            if os.fstat(descriptor).st_nlink > 0:
                self._descriptor = descriptor
            else:  # the last holder removed this file as it left
                os.close(descriptor)
        return True

    def release(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):  # the file may be another user's
                self._path.unlink()
            os.close(self._descriptor)
            self._descriptor = None

    def _open(self) -> int:
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        while True:
            # Linux refuses O_CREAT on another user's file in /tmp, even though it exists.
            with suppress(FileNotFoundError):
                return os.open(self._path, flags)
            with suppress(FileExistsError):
                descriptor = os.open(self._path, flags | os.O_CREAT | os.O_EXCL)
                os.fchmod(descriptor, 0o644)
                return descriptor
