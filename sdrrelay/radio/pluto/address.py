"""Naming a Pluto by URI or serial number, and finding those that are attached."""

import ctypes
import logging
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from types import ModuleType

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.addresses import check_serial, check_uri
from sdrrelay.radio.pluto.library import load_libraries

_log = logging.getLogger(__name__)
_scanning = threading.Lock()  # scans that overlap find each other's radios busy

_SCAN_NEEDS = {"usb": "access to USB devices", "ip": "avahi-daemon to be running"}


@dataclass(frozen=True)
class PlutoAddress:
    """Where to find a radio. Given both, the radio at `uri` must have that `serial`."""

    name: str
    uri: str | None = None
    serial: str | None = None

    def __post_init__(self) -> None:
        if self.uri is None and self.serial is None:
            raise InputError(
                f"{self.name} has neither a uri nor a serial: `sdrrelay radios` lists both"
            )
        if self.uri is not None:
            check_uri(self.uri)
        if self.serial is not None:
            check_serial(self.serial)


def refuse_shared(addresses: Iterable[PlutoAddress]) -> None:
    """Refuse two names for one URI or one serial number."""
    refuse_shared_keys((a.name, key) for a in addresses for key in (a.uri, a.serial))


def refuse_shared_keys(names_and_keys: Iterable[tuple[str, str | None]]) -> None:
    """The same for any keys that tell radios apart. An empty one tells nothing."""
    owners: dict[str, str] = {}
    for name, key in names_and_keys:
        if key and key.lower() in owners:
            raise InputError(
                f"{owners[key.lower()]} and {name} are the same radio ({key}): give each its own"
            ) from None
        if key:
            owners[key.lower()] = name


@dataclass(frozen=True)
class AttachedPluto:
    """A radio that a scan found."""

    serial: str  # empty if the scan did not give one
    uris: tuple[str, ...]  # USB first: it is faster, and needs no subnet of its own
    description: str


def scan_contexts() -> Mapping[str, str]:
    """Ask libiio for every device on USB and on the local network; either may fail alone.

    Returns a description for each URI.
    """
    iio, _ = load_libraries()
    found: dict[str, str] = {}
    faults = []
    with _scanning:
        for backend, need in _SCAN_NEEDS.items():
            try:
                found |= _scan_backend(iio, backend)
            except OSError as error:
                faults.append(f"`{backend}:` ({error.strerror}), which needs {need}")
    complaint = (
        f"libiio could not scan {', nor '.join(faults)}. Radios that are named by uri need no scan"
    )
    if len(faults) == len(_SCAN_NEEDS):
        raise RunError(complaint)
    if faults:
        _warn_once(complaint)
    return found


def _scan_backend(iio: ModuleType, backend: str) -> dict[str, str]:
    """The binding's public scan takes all backends, and gives nothing if any of them fails."""
    context = iio._create_scan_context(backend.encode(), 0)
    try:
        entries = ctypes.POINTER(iio._ContextInfoPtr)()
        count = iio._get_context_info_list(context, ctypes.byref(entries))
        found = {}
        for entry in entries[:count]:
            uri = iio._context_info_get_uri(entry).decode(errors="replace")
            found[uri] = iio._context_info_get_description(entry).decode(errors="replace")
        iio._context_info_list_free(entries)
        return found
    finally:
        iio._destroy_scan_context(context)


@cache
def _warn_once(text: str) -> None:
    _log.warning("%s.", text)


def attached_plutos() -> list[AttachedPluto]:
    """The Plutos in a scan, each once even if it answers on both USB and the network."""
    found: dict[str, AttachedPluto] = {}
    contexts = scan_contexts()
    for uri in sorted(contexts, key=lambda uri: (not uri.startswith("usb:"), uri)):
        description, _, serial = contexts[uri].partition(", serial=")
        if "pluto" not in description.lower():
            continue
        serial = serial.strip()
        key = serial.lower() or uri
        first = found.get(key, AttachedPluto(serial, (), description))
        found[key] = AttachedPluto(first.serial, (*first.uris, uri), first.description)
    return list(found.values())


def find_uri(name: str, serial: str) -> str:
    """Where the radio with this serial number is now; a USB address changes at each restart."""
    plutos = attached_plutos()
    for pluto in plutos:
        if pluto.serial.lower() == serial.lower():
            return pluto.uris[0]
    seen = ", ".join(pluto.serial for pluto in plutos if pluto.serial) or "none"
    raise RunError(
        f"{name}: no attached Pluto has serial {serial} (found: {seen}). Check its cable and "
        "the udev rule, and compare with `sdrrelay radios`"
    )
