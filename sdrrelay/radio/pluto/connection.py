"""Reaching a Pluto, and saying why it could not be reached."""

import errno

from sdrrelay.radio.base import RadioLost
from sdrrelay.radio.pluto.address import PlutoAddress, find_uri
from sdrrelay.radio.pluto.device import PlutoDevice

_HINTS = {
    errno.EBUSY: "another program is using it",
    errno.EACCES: "install hardware/53-sdrrelay-pluto.rules for udev, and replug the radio",
    errno.ECONNREFUSED: "check the address and port, and that iiod or the emulator is running",
}
_GENERAL_HINT = (
    "check its cable and address. If it keeps dropping out, use a powered USB hub and reduce the "
    "load on the host"
)


def explain(error: Exception) -> str:
    """The cause of a failed call, and its usual remedy."""
    if isinstance(error, OSError):
        return f"{error.strerror or error}; {_HINTS.get(error.errno or 0, _GENERAL_HINT)}"
    if isinstance(error, KeyError):
        return (
            f"it lacks the attribute {error}, which sdrrelay cannot do without; use another "
            "radio, or ask its maker for firmware that has the attribute"
        )
    return str(error)


def connect(address: PlutoAddress) -> tuple[PlutoDevice, str]:
    """Open a radio without changing any setting. Returns the device and its URI."""
    uri = address.uri or find_uri(address.name, address.serial or "")
    try:
        device = PlutoDevice(uri)
    except OSError as error:
        cause = explain(error)
    else:
        serial = device.identity.reported_serial
        if address.serial is None or serial.lower() == address.serial.lower():
            return device, uri
        device.disconnect()
        cause = (
            f"the radio there has serial {serial}, not {address.serial}. USB addresses change "
            "at each restart, and each radio on the network needs a subnet of its own"
            if serial
            else f"the radio there has no serial number, and {address.serial} was expected. If it "
            "is the right radio, name it by its uri alone"
        )
    raise RadioLost(f"cannot open {address.name} at {uri}: {cause}")
