"""The requests of iiod's text protocol, as libiio 0.24 to 0.26 send them."""

import errno
import os
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

MAX_LINE_BYTES = 1024

_NUMBER = r"(?P<number>\d{1,10})"
_DEVICE = r"(?P<device>\S+)"
_TARGET = (
    rf"{_DEVICE}(?: (?P<side>INPUT|OUTPUT) (?P<channel>\S+)| (?P<group>DEBUG|BUFFER))?"
    r" (?P<attribute>\S+)"
)
_GRAMMAR = {
    verb: re.compile(f"{verb} {rest}".strip(), re.ASCII | re.IGNORECASE)
    for verb, rest in {
        "PRINT": "",
        "VERSION": "",
        "EXIT": "",
        "TIMEOUT": _NUMBER,
        "READ": _TARGET,
        "WRITE": f"{_TARGET} {_NUMBER}",
        "SET": f"{_DEVICE} BUFFERS_COUNT {_NUMBER}",
        "GETTRIG": _DEVICE,
        "OPEN": rf"{_DEVICE} {_NUMBER} (?P<mask>[0-9a-f]{{8}})(?P<cyclic> CYCLIC)?",
        "READBUF": f"{_DEVICE} {_NUMBER}",
        "WRITEBUF": f"{_DEVICE} {_NUMBER}",
        "CLOSE": _DEVICE,
    }.items()
}


class Refusal(Exception):
    """A request that the device answers with a negative error number."""

    def __init__(self, code: int = errno.EINVAL) -> None:
        super().__init__(os.strerror(code))
        self.code = code


class Target(NamedTuple):
    """Where an attribute lives. `group` is INPUT, OUTPUT, DEBUG, BUFFER or empty."""

    device: str
    group: str = ""
    channel: str = ""
    attribute: str = ""


@dataclass(frozen=True)
class Request:
    verb: str
    target: Target
    number: int = 0  # of bytes, samples, buffers or milliseconds
    mask: int = 0
    cyclic: bool = False


@lru_cache(maxsize=256)  # a stream repeats one line hundreds of times a second
def parse(line: bytes) -> Request:
    """Parse one request line. Unknown requests are refused, and newer clients then fall back.

    >>> parse(b"WRITE iio:device0 OUTPUT altvoltage1 powerdown 2\\r\\n").target
    Target(device='iio:device0', group='OUTPUT', channel='altvoltage1', attribute='powerdown')
    """
    words = [word.decode("latin-1") for word in line.split()]
    verb = words[0].upper() if words else ""
    match = _GRAMMAR[verb].fullmatch(" ".join(words)) if verb in _GRAMMAR else None
    if match is None:
        raise Refusal
    fields = {name: text for name, text in match.groupdict().items() if text is not None}
    target = Target(
        fields.get("device", ""),
        fields.get("side", fields.get("group", "")).upper(),
        fields.get("channel", ""),
        fields.get("attribute", ""),
    )
    number, mask = int(fields.get("number", 0)), int(fields.get("mask", "0"), 16)
    return Request(verb, target, number, mask, "cyclic" in fields)
