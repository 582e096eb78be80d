"""Naming a Pluto by URI or serial number, and finding those that are attached."""

import ctypes
import logging
import threading
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from types import ModuleType

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.addresses import (
    check_serial,
    check_uri,
    complete_uri,
    one_spelling,
    usable_serial,
)
from sdrrelay.radio.pluto.library import load_libraries

_log = logging.getLogger(__name__)
_scanning = threading.Lock()  # concurrent scans would find each other's radios busy

_SCAN_NEEDS = {"usb": "access to USB devices", "ip": "avahi-daemon to be running"}
# A scan entry is a Pluto or a clone if its description has the Pluto's USB ID or names the chip.
_MARKS = ("0456:b673", "ad936")


@dataclass(frozen=True)
class PlutoAddress:
    """Where to find a radio. If both are given, the radio at `uri` must have that `serial`."""

    name: str
    uri: str | None = None
    serial: str | None = None

    def __post_init__(self) -> None:
        if self.uri is None and self.serial is None:
            raise InputError(
                f"{self.name} has neither a uri nor a serial: `sdrrelay radios` lists both"
            )
        if self.uri is not None:
            object.__setattr__(self, "uri", complete_uri(check_uri(self.uri)))
        if self.serial is not None:
            check_serial(self.serial)


def refuse_shared_keys(names_and_keys: Iterable[tuple[str, str | None]]) -> None:
    """Raise `InputError` if two names have the same key. Empty keys are ignored.

    A key is a serial number or a URI. A URI may be followed by a space and the name of its host.
    """
    owners: dict[tuple[str, str], str] = {}
    for name, key in names_and_keys:
        if not key:
            continue
        radio, _, host = key.partition(" ")
        known = one_spelling(radio), host.lower()
        if known in owners:
            complaint = f"{owners[known]} and {name} are the same radio ({key}): give each its own"
            if ":" not in radio:
                complaint += ". Two radios that report one serial number cannot be used together"
            raise InputError(complaint) from None
        owners[known] = name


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
    """Scan one backend through private calls. The public scan fails if any one backend fails."""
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
    """Scan for Plutos and their clones.

    A radio that answers on both USB and the network is listed once, if it has a serial number.
    """
    contexts = scan_contexts()
    entries = []
    for uri in sorted(contexts, key=lambda uri: (not uri.startswith("usb:"), uri)):
        description, _, serial = contexts[uri].partition(", serial=")
        words = description.lower()
        if "pluto" in words or any(mark in words for mark in _MARKS):
            entries.append(AttachedPluto(serial.strip(), (uri,), description))
    # A radio has one USB address, so a serial number at two of them belongs to two radios.
    on_usb = Counter(entry.serial.lower() for entry in entries if entry.uris[0].startswith("usb:"))
    found: dict[str, AttachedPluto] = {}
    for entry in entries:
        serial = usable_serial(entry.serial).lower()
        key = serial if serial and on_usb[serial] < 2 else entry.uris[0]
        first = found.get(key)
        found[key] = replace(first, uris=first.uris + entry.uris) if first else entry
    return list(found.values())


def distinct_serials(plutos: Iterable[AttachedPluto]) -> set[str]:
    """The serial numbers, in lower case, that belong to exactly one of these radios."""
    counts = Counter(usable_serial(pluto.serial).lower() for pluto in plutos)
    return {serial for serial, count in counts.items() if serial and count == 1}


def find_uri(name: str, serial: str) -> str:
    """Scan for the radio with this serial number, since a USB address changes at each restart."""
    plutos = attached_plutos()
    uris = [pluto.uris[0] for pluto in plutos if pluto.serial.lower() == serial.lower()]
    # Entries with a placeholder serial number are not merged, so one radio may appear on both USB
    # and the network. Prefer USB.
    uris = [uri for uri in uris if uri.startswith("usb:")] or uris
    if len(uris) == 1:
        return uris[0]
    if uris:
        raise RunError(
            f"{name}: {len(uris)} attached radios have serial {serial} ({', '.join(uris)}), so "
            "that number cannot identify one: name each radio by its uri instead"
        )
    seen = ", ".join(pluto.serial for pluto in plutos if pluto.serial) or "none"
    blank = ", ".join(pluto.uris[0] for pluto in plutos if not pluto.serial)
    complaint = (
        f"{name}: no attached Pluto has serial {serial} (found: {seen}). Check its USB cable and "
        "the udev rule, and compare the number with those that `sdrrelay radios` lists"
    )
    if blank:
        complaint += f". A radio that has no serial number must be named by its uri: {blank}"
    raise RunError(complaint)
