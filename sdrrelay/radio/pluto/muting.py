"""Mutes Plutos over a new connection, even if another process has them open."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.pluto.address import PlutoAddress, attached_plutos, distinct_serials, find_uri
from sdrrelay.radio.pluto.connection import connect, explain
from sdrrelay.radio.pluto.device import PlutoDevice
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.lock import RadioLock

_TRIES = 3


@dataclass(frozen=True)
class MuteReport:
    name: str
    uri: str | None
    serial: str | None
    muted: bool
    emulated: bool = False
    held_by_a_run: bool = False  # that run may transmit again
    reason: str | None = None


def mute_radios(addresses: Sequence[PlutoAddress]) -> list[MuteReport]:
    """Mute every radio that can be reached. A failure on one does not stop the others."""
    load_libraries()
    # Two addresses may lead to one radio, and over USB it takes one client at a time.
    turns: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
    turns_lock = threading.Lock()

    def mute(address: PlutoAddress) -> MuteReport:
        try:
            uri = address.uri or find_uri(address.name, address.serial or "")
            with turns_lock:
                turn = turns[uri]
            with turn:
                return mute_radio(replace(address, uri=uri))
        except (InputError, RunError) as error:
            return MuteReport(address.name, address.uri, address.serial, False, reason=str(error))

    with ThreadPoolExecutor(max(1, len(addresses))) as pool:
        reports = list(pool.map(mute, addresses))
    return [replace(report, held_by_a_run=_is_held(report)) for report in reports]


def mute_the_rest(done: Sequence[MuteReport]) -> list[MuteReport]:
    """Scan, and silence the radios that these reports do not show as muted."""
    known = {key.lower() for r in done if r.muted for key in (r.uri, r.serial) if key}
    plutos = attached_plutos()
    distinct = distinct_serials(plutos)
    addresses = []
    for pluto in plutos:
        name = pluto.serial if pluto.serial.lower() in distinct else pluto.uris[0]
        if known.isdisjoint(key.lower() for key in (name, *pluto.uris)):
            addresses.append(PlutoAddress(name, pluto.uris[0]))
    return mute_radios(addresses)


def mute_radio(address: PlutoAddress) -> MuteReport:
    """Mute one radio. Each retry reconnects, since a failure can leave stale replies behind."""
    device, uri = connect(address)
    identity = device.identity
    reason = _mute_and_disconnect(device)
    for _ in range(_TRIES - 1):
        if reason is None:
            break
        try:
            reason = _mute_and_disconnect(connect(address)[0])
        except RunError as error:
            reason = str(error)
    return MuteReport(
        address.name, uri, identity.serial, reason is None, identity.emulated, reason=reason
    )


def _mute_and_disconnect(device: PlutoDevice) -> str | None:
    """Returns the text of the failure, or None on success."""
    try:
        device.mute()
    except Exception as error:  # pyadi-iio raises plain Exception too
        return explain(error)
    finally:
        device.disconnect()
    return None


def _is_held(report: MuteReport) -> bool:
    lock = RadioLock(report.serial or report.uri or "")
    held = not lock.acquire()
    lock.release()
    return held
