"""What `doctor` can ask of a Pluto beyond the Radio interface. Calls block, and radiate nothing."""

import errno
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.connection import connect, explain
from sdrrelay.radio.pluto.device import Identity, PlutoDevice
from sdrrelay.radio.pluto.leftovers import find_leftovers
from sdrrelay.radio.pluto.lock import RadioLock
from sdrrelay.radio.pluto.readback import PHY_NAME, channel_attribute
from sdrrelay.radio.pluto.software import software_versions
from sdrrelay.radio.pluto.trials import CallTrial, StreamTrial, time_calls, try_streaming

# Reading these attributes either affects the chip, or overflows the Python binding's buffer.
_NOT_READ = ("direct_reg_access", "bist_timing_analysis", "gain_table_config")
# These errors mean that the connection is broken. Any other error concerns only the one read.
_LINK_FAULTS = (errno.EPIPE, errno.ETIMEDOUT, errno.ECONNRESET, errno.ECONNABORTED, errno.EBADF)


class InspectionTopic(StrEnum):
    AS_FOUND = "as found"  # needs an unclaimed radio; all other topics need a radio that is set up
    NOTES = "notes"
    ATTRIBUTES = "attributes"
    CALLS = "calls"
    STREAMING = "streaming"

    @property
    def takes_buffers(self) -> bool:
        """Whether the inspection mutes the radio and closes its buffers, which must be reopened."""
        return self in (InspectionTopic.CALLS, InspectionTopic.STREAMING)


@dataclass(frozen=True)
class Inspection:
    """Each topic fills in the fields that concern it."""

    software: dict[str, str] = field(default_factory=dict)  # on the radio's host
    uri: str = ""
    identity: Identity | None = None
    context: dict[str, str] = field(default_factory=dict)
    attributes: dict[str, str] = field(default_factory=dict)
    # Leftover states. For NOTES they are those that were reset, and otherwise those present now.
    left_with: tuple[str, ...] = ()
    calibration_s: float | None = None
    rssi: str | None = None
    calls: CallTrial | None = None
    streaming: StreamTrial | None = None
    fault: str | None = None  # why the AS_FOUND inspection failed


def inspect_as_found(address: PlutoAddress) -> Inspection:
    """Read all of a radio's attributes without changing any setting."""
    software = software_versions()
    try:
        device, uri = connect(address)
    except (InputError, RunError) as error:
        return Inspection(software, fault=str(error))
    context = {"description": device.context.description, **device.context.attrs}
    lock = RadioLock(device.identity.serial or uri)
    attributes: dict[str, str] = {}
    left_with, fault = [], None
    try:
        if lock.acquire():  # register reads take two calls, so ours could corrupt those of a run
            attributes.update(_read_attributes(device.context))
            left_with = find_leftovers(device.context)
        else:
            fault = "another run holds it"
    except OSError as error:
        fault = explain(error)
    finally:
        device.disconnect()
        lock.release()
    return Inspection(
        software=software,
        uri=uri,
        identity=device.identity,
        context=context,
        attributes=attributes,
        left_with=tuple(left_with),
        fault=fault,
    )


def inspect_device(device: PlutoDevice, topic: InspectionTopic, rate_hz: float) -> Inspection:
    """Inspect a radio that is set up. It stays tuned."""
    if topic is InspectionTopic.ATTRIBUTES:
        attributes = dict(_read_attributes(device.context))
        return Inspection(attributes=attributes, left_with=tuple(find_leftovers(device.context)))
    if topic is InspectionTopic.NOTES:
        phy = device.context.find_device(PHY_NAME)
        rssi = channel_attribute(phy, "voltage0", "rssi", output=False)
        return Inspection(
            left_with=tuple(device.left_with),
            calibration_s=device.calibration_s,
            rssi=rssi and _read(rssi),
        )
    device.mute()  # which also closes both buffers
    if topic is InspectionTopic.CALLS:
        return Inspection(calls=time_calls(device.context, rate_hz))
    return Inspection(streaming=try_streaming(device.context, rate_hz))


def _read_attributes(context: Any) -> Iterator[tuple[str, str]]:
    """Yield each attribute's path, such as `ad9361-phy/out/altvoltage0/powerdown`, and value."""
    for device in context.devices:
        groups = {"": device.attrs, "debug/": device.debug_attrs, "buffer/": device.buffer_attrs}
        for channel in device.channels:
            groups[f"{'out' if channel.output else 'in'}/{channel.id}/"] = channel.attrs
        for group, attributes in groups.items():
            for name, attribute in attributes.items():
                if name not in _NOT_READ:
                    path = f"{device.label or device.name or device.id}/{group}{name}"
                    yield path, _read(attribute)


def _read(attribute: Any) -> str:
    try:
        return str(attribute.value).strip()
    except UnicodeDecodeError:
        return "unreadable: it is not text"
    except OSError as error:
        if error.errno in _LINK_FAULTS:
            raise
        return f"unreadable: {error.strerror}"
