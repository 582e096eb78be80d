"""The forms of a radio's URI and serial number, which are checked before any driver is loaded."""

import re

from sdrrelay.errors import InputError

_USB_URI = re.compile(r"usb:\d{1,3}\.\d{1,3}(\.\d{1,3})?", re.ASCII)
_IP_URI = re.compile(r"ip:(?:(?:\w[\w.-]*|\[[\w:.%]+\])(?::(\d{1,5}))?|[\w]*:[\w]*:[\w:.%]+)", re.A)
_SERIAL = re.compile(r"\w[\w.-]{0,63}", re.ASCII)


def check_uri(uri: str) -> str:
    """Refuse a URI that does not name exactly one radio.

    Given an empty one, or a bare `ip:` or `usb:`, the libraries take any radio that they find.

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


def check_serial(serial: str) -> str:
    """Refuse text that cannot be a serial number."""
    if not _SERIAL.fullmatch(serial):
        raise InputError(f"{serial!r} is not a serial number: copy it from `sdrrelay radios`")
    return serial
