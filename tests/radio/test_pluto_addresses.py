"""What is settled before any radio is touched. Scans are canned."""

import ctypes
import errno
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from sdrrelay.bench.checks import check_identity
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.addresses import check_uri
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.pluto import address, device, muting
from sdrrelay.radio.pluto.address import PlutoAddress, attached_plutos, find_uri
from sdrrelay.radio.pluto.connection import explain
from sdrrelay.radio.pluto.latency import DelayEstimate, StartDelayEstimate
from sdrrelay.radio.pluto.limits import check_settings
from sdrrelay.radio.pluto.lock import RadioLock
from sdrrelay.radio.pluto.muting import MuteReport
from tests.support.desks import radio_info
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


CLONES = {
    "ip:libre.invalid": "192.0.2.1 (LibreSDR Rev.5 (Z7020-AD9361)), serial=",
    "ip:plain.invalid": "192.0.2.2 (ad9361-phy,xadc,cf-ad9361-dds-core-lpc,cf-ad9361-lpc)",
    "ip:scope.invalid": "192.0.2.3 (Analog Devices M2k Rev.D (Z7010)), serial=10cc",
    "usb:1.4.5": "0456:b673 (Maker SDR), serial=",
    "usb:1.5.5": USB,
    "usb:1.6.5": USB + "0000000000",
    "usb:1.7.5": USB + "0000000000",
    "usb:2.1.5": USB + "twin",
    "usb:2.2.5": USB + "twin",
}


@pytest.fixture
def clones(monkeypatch):
    monkeypatch.setattr(address, "scan_contexts", lambda: CLONES)


def test_a_scan_lists_every_clone_apart(clones):
    listed = sorted(pluto.uris for pluto in attached_plutos())
    assert listed == [(uri,) for uri in CLONES if "scope" not in uri]


@pytest.mark.parametrize("serial", ["twin", "0000000000"])
def test_a_serial_that_two_radios_have_finds_neither(clones, serial):
    with pytest.raises(
        RunError, match=r"2 attached radios have serial .*name each radio by its uri"
    ):
        find_uri("relay", serial)


def test_a_serial_that_is_not_found_points_to_the_radios_without_one(clones):
    with pytest.raises(RunError, match=r"no serial number.*usb:1\.4\.5, usb:1\.5\.5"):
        find_uri("relay", "10aa")


def test_muting_all_reaches_each_of_two_radios_with_one_serial(clones, monkeypatch):
    monkeypatch.setattr(muting, "mute_radios", lambda addresses: [a.uri for a in addresses])
    done = [MuteReport("a", "usb:2.1.5", "twin", True), MuteReport("b", "usb:1.4.5", "", True)]
    rest = set(CLONES) - {"usb:2.1.5", "usb:1.4.5", "ip:scope.invalid"}
    assert set(muting.mute_the_rest(done)) == rest


def test_the_listing_says_how_to_name_a_radio_without_a_serial(clones):
    listing = CliRunner().invoke(app, ["radios"]).stdout
    assert "ip:libre.invalid" in listing and "by its uri" in listing


def test_a_usb_uri_without_an_interface_gets_that_of_a_pluto(monkeypatch):
    class Binding:
        def Context(self, uri):
            raise OSError(errno.ENODEV, f"asked for {uri}")

    monkeypatch.setattr(device, "load_libraries", lambda: (Binding(), None))
    assert PlutoAddress("relay", "usb:1.4").uri == "usb:1.4.5"
    assert PlutoAddress("relay", "usb:1.4.2").uri == "usb:1.4.2"
    with pytest.raises(OSError, match=r"asked for usb:1\.4\.5"):
        device.PlutoDevice("usb:1.4")


@pytest.mark.parametrize(
    "uris", [("usb:1.4", "usb:1.4.5"), ("usb:001.004", "usb:1.4.5"), ("ip:A", "ip:a:30431")]
)
@pytest.mark.parametrize("where", ["", " on lab.invalid"])
def test_two_spellings_of_a_uri_are_one_radio(uris, where):
    with pytest.raises(InputError, match="a and b are the same radio"):
        address.refuse_shared_keys(zip("ab", (uri + where for uri in uris), strict=True))
    address.refuse_shared_keys([("a", "usb:1.4"), ("b", "usb:1.45"), ("c", ""), ("d", "")])


def test_no_message_advises_new_firmware():
    texts = [explain(KeyError("powerdown"))]
    for serial, firmware in (("", "v0.38"), ("10aa", "v0.29")):
        texts.append(check_identity(radio_info("a", serial, firmware)).remedy)
    assert [text for text in texts if "update" in text] == []
