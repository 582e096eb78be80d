"""The watchdog's guard process, which mutes the radio if its owner process dies or stalls.

It reads lines from a pipe. An empty line is a keep-alive, and the others are the commands below.
"""

import errno
import gc
import os
import select
import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from sdrrelay.errors import RunError
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.connection import explain
from sdrrelay.radio.pluto.device import PlutoDevice
from sdrrelay.radio.pluto.muting import mute_radio

WATCH, RELEASE, END = b"watch ", b"release", b"end"
# These signals are often sent to a whole process group. The guard ignores them, because it must
# outlive its owner. It ends by itself once the owner has gone.
IGNORED_SIGNALS = (signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP, signal.SIGHUP, signal.SIGTERM)

# Without a keep-alive for this long, the guard acts. That leaves another 0.5 s to connect and
# silence the radio within one second.
_QUIET_S = 0.5
# The system may close a dead process's pipe a moment before it frees its USB interface.
_MUTE_TRIES = 10
_RETRY_S = 0.1
_STDERR = 2


def run_guard(pipe: int, owner_pid: int) -> NoReturn:
    """The main function of the guard. Call it in the child, right after the fork."""
    status = 1
    try:
        uri = _watch(_detach(pipe), owner_pid)
        status = 0 if uri is None or _mute(uri) else 1
    except Exception as error:
        _say(f"ended with {error!r}")
    finally:
        os._exit(status)  # skips the exit handlers and buffered output inherited from the owner


def _detach(pipe: int) -> int:
    """Start a new session and close inherited descriptors. Returns the pipe's new descriptor."""
    # Collecting an inherited object would close its descriptor, whose number may have been reused.
    gc.freeze()
    os.setsid()
    signal.set_wakeup_fd(-1)
    for number in IGNORED_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    os.dup2(pipe, 0)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.closerange(_STDERR + 1, os.sysconf("SC_OPEN_MAX"))
    return 0


def _watch(pipe: int, owner_pid: int) -> str | None:
    """Wait until the owner has ended. Returns the URI of a radio that it left open, or None."""
    uri, unfinished = None, b""
    hushed = complained = False  # each is done only once for each stall
    while True:
        if not select.select([pipe], [], [], _QUIET_S)[0]:
            if os.getppid() != owner_pid:  # the owner died, but one of its children holds the pipe
                return uri
            if uri is not None and not hushed:
                fault = _hush(uri, owner_pid)
                hushed = fault is None
                if fault and not complained:
                    _say(f"process {owner_pid} is stalled, and {uri} is not silenced: {fault}")
                    complained = True
            continue
        if not (received := os.read(pipe, select.PIPE_BUF)):
            return uri
        hushed = complained = False
        *lines, unfinished = (unfinished + received).split(b"\n")
        for line in lines:
            if line == END:
                return uri
            if line == RELEASE:
                uri = None
            elif line.startswith(WATCH):
                uri = line.removeprefix(WATCH).decode()


def _hush(uri: str, owner_pid: int) -> str | None:
    """Silence a radio whose owner has stalled but may resume. Returns any failure as text."""
    device = None
    try:
        device = PlutoDevice(uri)
        device.hush()
    except Exception as error:  # pyadi-iio raises plain Exception too
        busy = isinstance(error, OSError) and error.errno == errno.EBUSY
        if busy and _is_stopped(owner_pid) and os.getppid() == owner_pid:
            # this closes its pipe, so `run_guard` mutes the radio
            os.kill(owner_pid, signal.SIGKILL)
            return "it is stopped and holds the USB interface, so it has been killed to free that"
        return explain(error)
    finally:
        if device is not None:
            device.disconnect()
    return None


def _is_stopped(pid: int) -> bool:
    """Whether a signal or a debugger has stopped the process.

    A process that is merely slow must not be killed, and will silence its radio itself.
    """
    try:
        status = Path(f"/proc/{pid}/stat").read_bytes()
    except OSError:
        return False
    return status.rpartition(b")")[2].split()[0] in (b"T", b"t")


def _mute(uri: str) -> bool:
    for _ in range(_MUTE_TRIES):
        try:
            reason = mute_radio(PlutoAddress("the radio", uri)).reason
        except RunError as error:
            reason = str(error)
        if reason is None:
            return True
        time.sleep(_RETRY_S)
    _say(f"{uri} could not be muted. Unplug it, or run `sdrrelay mute` once it answers. {reason}")
    return False


def _say(text: str) -> None:
    """Write to stderr directly, since inherited log handlers may use closed descriptors."""
    with suppress(OSError):
        os.write(_STDERR, f"sdrrelay watchdog: {text}\n".encode())
