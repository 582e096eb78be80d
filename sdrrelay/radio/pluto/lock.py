"""A lock that allows one run at a time on each radio. A Pluto itself accepts many clients."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

# Not tempfile.gettempdir(), because all users and shells on a host must use the same folder.
_FOLDER = Path("/tmp")


class RadioLock:
    """A file lock for one serial number. The system releases it if the process is killed."""

    def __init__(self, serial: str) -> None:
        digest = hashlib.sha256(serial.lower().encode()).hexdigest()[:16]
        self._path = _FOLDER / f"sdrrelay-{digest}.lock"
        self._descriptor: int | None = None

    def acquire(self) -> bool:
        """Take the lock, or return False if someone holds it."""
        import fcntl  # imported late because Windows lacks it, and the simulator must run there

        while self._descriptor is None:
            descriptor = self._open()
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(descriptor)
                return False
            if os.fstat(descriptor).st_nlink > 0:
                self._descriptor = descriptor
            else:  # the last holder deleted this file after we opened it, so try again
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
