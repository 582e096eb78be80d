"""What runs in the watchdog's guard process. It reads lines, of which an empty one is a feed."""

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
# These often go to a whole group of processes. The guard ends with its owner in any case.
IGNORED_SIGNALS = (signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP, signal.SIGHUP, signal.SIGTERM)

_QUIET_S = 0.5  # leaves half of a second in which to connect and silence the radio
# The system may close a dead process's pipe a moment before it frees its USB interface.
_MUTE_TRIES = 10
_RETRY_S = 0.1
_STDERR = 2


def run_guard(pipe: int, owner_pid: int) -> NoReturn:
    """Be the guard of the process that has just forked this one."""
    status = 1
    try:
        uri = _watch(_detach(pipe), owner_pid)
        status = 0 if uri is None or _mute(uri) else 1
    except Exception as error:
        _say(f"ended with {error!r}")
    finally:
        os._exit(status)  # the owner's exit handlers and buffered output are not ours


def _detach(pipe: int) -> int:
    """Leave the owner's session and drop its descriptors. Returns the pipe's new number."""
    gc.freeze()  # an inherited object, once collected, would close a number that is in new use
    os.setsid()
    signal.set_wakeup_fd(-1)
    for number in IGNORED_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    os.dup2(pipe, 0)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.closerange(_STDERR + 1, os.sysconf("SC_OPEN_MAX"))
    return 0


def _watch(pipe: int, owner_pid: int) -> str | None:
    """Returns when the owner has gone, with the URI of any radio that it left open."""
    uri, unfinished = None, b""
    hushed = complained = False  # each happens once in a quiet spell
    while True:
        if not select.select([pipe], [], [], _QUIET_S)[0]:
            if os.getppid() != owner_pid:  # it died, and a child of its own holds the pipe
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
    """Silence a radio whose owner may yet wake up. Returns what went wrong, if anything."""
    device = None
    try:
        device = PlutoDevice(uri)
        device.hush()
    except Exception as error:  # pyadi-iio raises plain Exception too
        busy = isinstance(error, OSError) and error.errno == errno.EBUSY
        if busy and _is_stopped(owner_pid) and os.getppid() == owner_pid:
            os.kill(owner_pid, signal.SIGKILL)  # its pipe then closes, and the radio is muted
            return "it is stopped and holds the USB interface, so it has been killed to free that"
        return explain(error)
    finally:
        if device is not None:
            device.disconnect()
    return None


def _is_stopped(pid: int) -> bool:
    """By a signal or a debugger. A process that is only slow will silence its radio itself."""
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
    """Not by logging, whose inherited handlers may write to descriptors that are closed."""
    with suppress(OSError):
        os.write(_STDERR, f"sdrrelay watchdog: {text}\n".encode())
