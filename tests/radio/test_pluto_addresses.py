"""What is settled before any radio is touched. Scans are canned."""

import ctypes
import errno
import subprocess
import sys

import pytest

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.addresses import check_uri
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.pluto import address
from sdrrelay.radio.pluto.address import PlutoAddress, attached_plutos, find_uri
from sdrrelay.radio.pluto.latency import DelayEstimate, StartDelayEstimate
from sdrrelay.radio.pluto.limits import check_settings, usb_load_warnings
from sdrrelay.radio.pluto.lock import RadioLock
from tests.support.emulator import require_libiio

USB = "0456:b673 (Analog Devices Inc. PlutoSDR (ADALM-PLUTO)), serial="
SCAN = {
    "ip:radio-a.invalid": "radio-a (Analog Devices PlutoSDR Rev.C (Z7010-AD9363A)), serial=10aa",
    "local:": "(coretemp on a laptop)",
    "usb:1.9.5": USB + "10aa",
    "usb:3.2.5": USB + "10bb",
    "usb:3.4.5": "0456:b672 (Analog Devices Inc. M2k (ADALM-2000)), serial=10cc",
}


@pytest.mark.parametrize(
    "uri",
    ["", " ", "ip:", "usb:", "usb:1", "local:", "ip:a b", "ip:a:0", "ip:a:70000", "ip:é", "a"],
)
def test_a_uri_must_name_one_radio(uri):
    with pytest.raises(InputError, match="does not name one radio"):
        PlutoAddress("relay", uri)


@pytest.mark.parametrize("uri", ["usb:1.4.5", "ip:lab-pi.invalid", "ip:127.0.0.1:30432", "ip:::1"])
def test_usb_and_network_uris_are_taken(uri):
    assert check_uri(uri) == uri


def test_an_address_needs_a_uri_or_a_serial():
    for serial in (None, "", "../x"):
        with pytest.raises(InputError, match="sdrrelay radios"):
            PlutoAddress("relay", None, serial)


def test_a_scan_lists_each_pluto_once_and_usb_first(monkeypatch):
    monkeypatch.setattr("sdrrelay.radio.pluto.address.scan_contexts", lambda: SCAN)
    assert [(pluto.serial, pluto.uris) for pluto in attached_plutos()] == [
        ("10aa", ("usb:1.9.5", "ip:radio-a.invalid")),
        ("10bb", ("usb:3.2.5",)),
    ]
    assert find_uri("relay", "10AA") == "usb:1.9.5"
    with pytest.raises(RunError, match=r"relay: .* serial 10a \(found: 10aa, 10bb\)"):
        find_uri("relay", "10a")


class CannedBinding:
    """pylibiio's scan calls. A scan fails whole if it takes in a broken backend."""

    _ContextInfoPtr = ctypes.c_int

    def __init__(self, *broken):
        self._broken, self.open_count = broken, 0
        self._entries = (ctypes.c_int * len(SCAN))()

    def _create_scan_context(self, backend, flags):
        self.open_count += 1
        return backend.decode()

    def _get_context_info_list(self, backend, entries):
        if backend in self._broken:
            raise OSError(errno.ETXTBSY, "Text file busy")
        found = [index for index, uri in enumerate(SCAN) if uri.startswith(backend)]
        self._entries[: len(found)] = found
        entries._obj.contents = ctypes.c_int.from_buffer(self._entries)
        return len(found)

    def _context_info_get_uri(self, index):
        return list(SCAN)[index].encode()

    def _context_info_get_description(self, index):
        return list(SCAN.values())[index].encode()

    def _context_info_list_free(self, entries):
        pass

    def _destroy_scan_context(self, context):
        self.open_count -= 1


def test_usb_radios_are_found_when_the_network_cannot_be_scanned(monkeypatch, caplog):
    def uris(*broken):
        binding = CannedBinding(*broken)
        monkeypatch.setattr(address, "load_libraries", lambda: (binding, None))
        found = [pluto.uris for pluto in attached_plutos()]
        assert binding.open_count == 0
        return found

    assert uris() == [("usb:1.9.5", "ip:radio-a.invalid"), ("usb:3.2.5",)]
    assert uris("ip") == uris("ip") == [("usb:1.9.5",), ("usb:3.2.5",)]
    assert caplog.text.count("avahi-daemon") == 1
    with pytest.raises(RunError, match=r"could not scan `usb:` .* nor `ip:`"):
        uris("usb", "ip")


def test_the_real_binding_has_the_calls_of_the_canned_one(missing):
    iio, _ = require_libiio(missing)
    assert [n for n in vars(CannedBinding) if n[1] != "_" and not hasattr(iio, n)] == []


def test_the_whole_signal_must_lie_in_a_stated_band():
    def check(band_hz):
        check_settings(RadioSettings(1e9, 2e6, -10.0, permitted_band_hz=band_hz))

    check((998.975e6, 1001.025e6))  # half the sample rate and 25 ppm, either side
    for band_hz in (None, (998.976e6, 2e9), (0, 1001.024e6), (2e9, 0), (float("nan"), 2e9)):
        with pytest.raises(InputError, match="permitted_band_hz"):
            check(band_hz)


def test_usb_load_is_added_up_for_each_bus():
    uris = [f"usb:1.{n}.5" for n in range(4)] + [f"usb:2.{n}.5" for n in range(3)] + ["ip:a"] * 9
    (warning,) = usb_load_warnings(uris, 2e6)
    assert "bus 1 carries 4" in warning
    assert usb_load_warnings(uris, 1e6) == []


def test_latency_ignores_a_stall_follows_a_slow_spell_and_forgets_it():
    latency, seen_s = DelayEstimate(), []
    for spell in ([0.002] * 8 + [3.0], [0.02] * 10, [0.002] * 50):
        for delay_s in spell:
            latency.add(delay_s)
        seen_s.append(latency.upper_s)
    assert seen_s == pytest.approx([0.0025, 0.025, 0.0025])


def test_start_latency_separates_round_trips_from_transfer():
    latency = StartDelayEstimate()
    for count, stall_s in [(500, 0.0)] * 8 + [(40_000, 0.3), (100_000, 0.0), (60_000, 0.0)]:
        latency.add(0.004 + 2e-7 * count + stall_s, count)
    assert latency.s_per_sample == pytest.approx(2e-7, rel=0.01)
    assert latency.fixed.upper_s == pytest.approx(1.25 * 0.004, rel=0.05)


def test_a_lock_has_one_holder_at_a_time(tmp_path):
    first, second = RadioLock(str(tmp_path)), RadioLock(str(tmp_path).upper())
    assert first.acquire() and not second.acquire()
    first.release()
    assert second.acquire()
    second.release()


@pytest.mark.parametrize(
    "binding",
    [
        "raise AttributeError('undefined symbol: iio_get_backends_count')",
        "raise FileNotFoundError('libiio 1.x')",
        "raise TypeError('no DLL')",
        "version = (1, 0, 'v1')",
    ],
)
def test_a_missing_or_mismatched_libiio_is_explained(binding, tmp_path):
    (tmp_path / "iio.py").write_text(binding)
    code = "from sdrrelay.radio.pluto.library import load_libraries as load; load()"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "RunError" in done.stderr and "apt install libiio0" in done.stderr
