"""The envelope around every message: a protocol version, a session id and a counter."""

import itertools
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import msgspec

from sdrrelay.packing import Malformed, Unpacker, pack

_Body = TypeVar("_Body")

# The envelope's layout must never change, so that every release can read this number.
PROTOCOL_VERSION = 1
MOST_PEER_BYTES = 64 * 1024  # control messages only: payload travels as samples
MOST_BYTES = 8 * 2**23 + MOST_PEER_BYTES  # a waveform of 2^23 samples, and its wrapping

_WINDOW = 1024  # messages are reordered only by a reconnection, so this is ample

DropCause = Literal["malformed", "oversized", "replayed", "out_of_date", "version", "unauthorised"]

_read_envelope = Unpacker[tuple[int, bytes, int, msgspec.Raw]](tuple[int, bytes, int, msgspec.Raw])


class MessageRejected(Exception):
    """Raised for a message that must be dropped. Drops are counted by `cause`."""

    def __init__(self, cause: DropCause) -> None:
        self.cause = cause


@dataclass(frozen=True)
class Envelope(Generic[_Body]):
    session: bytes
    counter: int
    body: _Body


class Sealer:
    """Puts one sender's messages in envelopes. `counter` is the number of the latest message."""

    def __init__(self) -> None:
        self._counters = itertools.count(1)
        self.counter = 0

    def __call__(self, session: bytes, body: object) -> bytes:
        self.counter = next(self._counters)
        return pack((PROTOCOL_VERSION, session, self.counter, body))


class Unsealer(Generic[_Body]):
    """Decodes a message of the type `kind`, or raises `MessageRejected`."""

    def __init__(self, kind: Any, most_bytes: int) -> None:
        self._read_body, self._most_bytes = Unpacker[_Body](kind), most_bytes

    def __call__(self, content: bytes) -> Envelope[_Body]:
        if len(content) > self._most_bytes:
            raise MessageRejected("oversized")
        try:
            version, session, counter, body = _read_envelope(content)
            if version != PROTOCOL_VERSION:
                raise MessageRejected("version")
            return Envelope(session, counter, self._read_body(bytes(body)))
        except Malformed:
            raise MessageRejected("malformed") from None


class ReplayWindow:
    """Admits each counter of one session once, as IPsec does (RFC 4303, section 3.4.3)."""

    def __init__(self, session: bytes) -> None:
        self.session = session
        self._highest = 0
        self._seen = 1  # bit k stands for the counter k below the highest

    def admit(self, envelope: Envelope[Any]) -> None:
        age = self._highest - envelope.counter
        if envelope.session != self.session or age >= _WINDOW or envelope.counter < 0:
            raise MessageRejected("out_of_date")
        if age < 0:
            self._seen = (self._seen << min(-age, _WINDOW)) % (1 << _WINDOW)
            self._highest, age = envelope.counter, 0
        if self._seen >> age & 1:
            raise MessageRejected("replayed")
        self._seen |= 1 << age
