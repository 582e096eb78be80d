"""Checks and parses radio URIs, serial numbers and agent addresses. No driver is needed."""

import ipaddress
import re
from typing import NamedTuple

from sdrrelay.errors import InputError

_USB_URI = re.compile(r"usb:\d{1,3}\.\d{1,3}(\.\d{1,3})?", re.ASCII)
_IP_URI = re.compile(r"ip:(?:(?:\w[\w.-]*|\[[\w:.%]+\])(?::(\d{1,5}))?|[\w]*:[\w]*:[\w:.%]+)", re.A)
_SERIAL = re.compile(r"\w[\w.-]{0,63}", re.ASCII)
# Boards that were never given a serial number report one of these, so many boards share them.
_PLACEHOLDER = re.compile(r"0+|f+|0?123456789(0|abcdef)?|none|null|unknown|default", re.IGNORECASE)
_PLUTO_INTERFACE = 5
_DEFAULT_PORT = re.compile(r"(ip:(?:[^:]+|\[.*\])):30431")
_KEY_NAME = _SERIAL  # a key's name becomes a file name
_HOST_NAME = re.compile(r"\w[\w.-]{0,252}", re.ASCII)
_PORT = re.compile(r"\d{1,5}", re.ASCII)


class AgentAddress(NamedTuple):
    """Where an agent listens. If `key` is None, the key is named after the node or primary user."""

    key: str | None
    host: str  # in lower case; an IPv6 address has no brackets
    port: int

    @property
    def endpoint(self) -> str:
        """HOST:PORT, with an IPv6 address in brackets."""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def check_uri(uri: str) -> str:
    """Refuse a URI that does not name exactly one radio.

    Given an empty URI, or a bare `ip:` or `usb:`, libiio would open any radio that it finds.

    >>> check_uri("usb:1.4.5")
    'usb:1.4.5'
    """
    network = _IP_URI.fullmatch(uri)
    if _USB_URI.fullmatch(uri) or (network and 0 < int(network[1] or 1) < 65536):
        return uri
    raise InputError(
        f"{uri!r} does not name one radio: write usb:BUS.ADDRESS.INTERFACE, ip:HOST or "
        "ip:HOST:PORT, as `sdrrelay radios` lists them"
    )


def complete_uri(uri: str) -> str:
    """Add the Pluto's interface number to a USB URI that has none, since libiio would use 0.

    >>> complete_uri("usb:001.004"), complete_uri("ip:radio")
    ('usb:1.4.5', 'ip:radio')
    """
    if not _USB_URI.fullmatch(uri):
        return uri
    numbers = [*map(int, uri.removeprefix("usb:").split(".")), _PLUTO_INTERFACE]
    return "usb:{}.{}.{}".format(*numbers)


def one_spelling(key: str) -> str:
    """Normalise a URI or a serial number, so that two spellings of it compare equal.

    >>> one_spelling("ip:Radio:30431")
    'ip:radio'
    """
    plain = _DEFAULT_PORT.fullmatch(key)
    return (plain[1] if plain else complete_uri(key)).lower()


def usable_serial(reported: str) -> str:
    """The reported serial number, or "" if it is a placeholder that other radios may share.

    >>> usable_serial("10aa"), usable_serial("00000000"), usable_serial("not set")
    ('10aa', '', '')
    """
    return reported if _SERIAL.fullmatch(reported) and not _PLACEHOLDER.fullmatch(reported) else ""


def check_serial(serial: str) -> str:
    """Refuse text that cannot be a serial number."""
    if not _SERIAL.fullmatch(serial):
        raise InputError(f"{serial!r} is not a serial number: copy it from `sdrrelay radios`")
    return serial


def parse_agent(text: str) -> AgentAddress:
    """Read HOST:PORT or KEY@HOST:PORT, with or without a leading `tcp://`.

    >>> parse_agent("tcp://roof@[::1]:5600")
    AgentAddress(key='roof', host='::1', port=5600)
    """
    key, at, endpoint = text.removeprefix("tcp://").rpartition("@")
    host, colon, port = endpoint.removeprefix("tcp://").rpartition(":")
    if "://" in f"{key}@{host}":
        problem = "agents are reached over TCP only"
    elif at and not _KEY_NAME.fullmatch(key):
        problem = "a key's name has 1 to 64 letters, digits, dots, dashes or underscores"
    elif not colon or endpoint.endswith("]"):
        problem = "it has no port"
    elif not (_PORT.fullmatch(port) and 0 < int(port) < 65536):
        problem = "the port must be from 1 to 65535"
    elif (known := _host(host)) is None:
        problem = "the host must be a name, an IPv4 address or an IPv6 address in brackets"
    else:
        return AgentAddress(key or None, known, int(port))
    raise InputError(
        f"{text!r} does not name an agent: {problem}; write HOST:PORT or KEY@HOST:PORT"
    )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_agent(text: str) -> str:
    """Refuse text that `parse_agent` cannot read."""
    parse_agent(text)
    return text


def _host(text: str) -> str | None:
    """The host in normalised form, or None if the text is not a valid host."""
    if text.startswith("[") and text.endswith("]"):
        try:
            return str(ipaddress.IPv6Address(text[1:-1]))
        except ValueError:
            return None
    return text.lower() if _HOST_NAME.fullmatch(text) else None
