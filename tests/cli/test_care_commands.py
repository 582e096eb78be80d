"""`doctor`, `calibrate` and `linktest`, as a user runs them."""

import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from sdrrelay.bench import checks
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.impairments import FrontEnd
from sdrrelay.radio.sim import SimRadio
from sdrrelay.scenario.files import dump_scenario, with_overrides
from sdrrelay.testbed.calibration_store import FOLDER_VARIABLE
from tests.support.desks import WEAK_USER, desk, radio_info
from tests.support.emulator import MUTED, small_scenario, transmitter_state, virtual_bench


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "store"))
    monkeypatch.chdir(tmp_path)

    def invoke(name, scenario, *arguments, typed=None):
        (tmp_path / "bench.yaml").write_text(dump_scenario(scenario))
        return CliRunner().invoke(app, [name, "bench.yaml", *arguments], input=typed)

    return invoke


def checks_of(result):
    return {check["subject"]: check for check in json.loads(result.stdout)["checks"]}


def test_doctor_passes_a_sound_bench(command):
    result = command("doctor", small_scenario(3))
    assert result.exit_code == 0
    assert "ok   node1 to node2: path loss 62 dB, SNR 39 dB at the highest gain" in result.stdout
    assert "backend sim" in result.stdout


@pytest.mark.parametrize(
    ("scenario", "subject", "status", "remedy"),
    [
        (desk(2, 150), "node0 to node1", "failed", "TX port of node0"),
        (desk(2, 107), "node0 to node1", "failed", "reduce the attenuation"),
        (desk(2, 100), "node0 to node1", "warning", "reduce the attenuation"),
        (desk(2, 20), "node0 to node1", "warning", "add attenuation"),
        (desk(2, 60, {"radio.latency.start_s": 0.06}), "latency", "failed", "sensing.period_s"),
        (
            desk(2, 60, {"primary_users": [{"heard_by": [1], "busy_probability": 1}]}),
            "node1 noise",
            "failed",
            "Switch off any nearby transmitter",
        ),
    ],
)
def test_doctor_names_each_fault_and_its_remedy(command, scenario, subject, status, remedy):
    result = command("doctor", scenario, "--json")
    assert isinstance(result.exception, RunError) == (status == "failed")
    assert checks_of(result)[subject]["status"] == status
    assert remedy in checks_of(result)[subject]["remedy"]


@pytest.fixture
def no_transmission(monkeypatch):
    monkeypatch.setattr(SimRadio, "start", lambda *arguments: pytest.fail("it transmitted"))


@pytest.mark.parametrize("excess_db", [2.0, 12.0])
def test_doctor_measures_a_noisy_radio_by_listening(
    command, monkeypatch, no_transmission, excess_db
):
    draw = FrontEnd.draw
    monkeypatch.setattr(
        FrontEnd, "draw", lambda *given: replace(draw(*given), noise_figure_excess_db=excess_db)
    )
    found = checks_of(command("doctor", desk(2, 60), "--json"))
    noise = found["node0 noise"]
    assert noise["status"] == "failed" and "sdrrelay calibrate" in noise["remedy"]
    assert float(noise["finding"].split(", ")[1].split()[0]) == pytest.approx(excess_db, abs=0.25)
    assert found["node0 to node1"]["finding"] == "not tested"


@pytest.mark.parametrize("arguments", [("doctor",), ("linktest", "0", "1")])
def test_nothing_is_sent_over_a_weak_steady_user(command, no_transmission, arguments):
    result = command(arguments[0], desk(2, 60, WEAK_USER), *arguments[1:])
    assert isinstance(result.exception, RunError)


@pytest.mark.slow
def test_doctor_goes_on_past_an_unplugged_pluto_and_leaves_the_rest_muted(command, missing):
    with virtual_bench(missing, small_scenario(3)) as bench:
        bench.endpoints[2].unplug()
        result = command(
            "doctor", with_overrides(bench.scenario, ["sensing.period_s=60"]), "--json"
        )
        assert [transmitter_state(e.uri) for e in bench.endpoints[:2]] == [MUTED] * 2
    found = checks_of(result)
    assert str(result.exception) == "checks failed: node2"
    assert found["node0 to node1"]["finding"].startswith("path loss 62 dB")
    assert found["node1 to node2"]["finding"] == "not tested"
    assert found["node0 calibration"]["remedy"] == "run `sdrrelay calibrate`"


def test_doctor_without_libiio_fails_only_a_pluto_bench(command, monkeypatch):
    def absent():
        raise RunError("install it")

    monkeypatch.setattr(checks, "load_libraries", absent)
    assert CliRunner().invoke(app, ["doctor"]).exit_code == 0
    changes = {f"nodes.{node}.uri": f"ip:127.0.0.1:{node + 1}" for node in range(2)}
    changes |= {"radio.backend": "pluto", "radio.permitted_band_hz": [902e6, 928e6]}
    result = command("doctor", small_scenario(2, changes), "--json")
    assert str(result.exception) == "checks failed: libiio"


@pytest.mark.parametrize(
    ("serial", "firmware", "status"),
    [("1", "v0.38", "ok"), ("1", "v0.29-dirty", "warning"), ("", "v0.38", "warning")],
)
def test_old_firmware_and_a_missing_serial_are_noted(serial, firmware, status):
    assert checks.check_identity(radio_info("a", serial, firmware)).status == status


def test_calibrate_takes_readings_as_people_type_them(command):
    typed = "\nten\n−8,5 dBm\ns\n"
    result = command("calibrate", desk(2, 50), "--meter", "--json", typed=typed)
    first, second = json.loads(result.stdout)["radios"]
    assert (first["level"]["power_at_0db_gain_dbm"], second["level"]) == (1.5, None)
    table = command("calibrate", desk(2, 50), "--power-dbm", "node1=-12").stdout
    assert "-2.0  meter" in table
    assert "input ended" in str(command("calibrate", desk(2, 50), "--meter").exception)


@pytest.mark.slow
def test_linktest_agrees_with_the_link_budget_and_the_error_tables(command, tmp_path):
    options = ("--mcs", "4", "--mcs", "12", "--out", "out", "--json")
    content = json.loads(command("linktest", small_scenario(2), "node0", "1", *options).stdout)
    assert (content["backend"], content["findings"]) == ("sim", [])
    *linear, _ = content["gains"]
    for point in linear:  # 111 dB over the noise less 61.7 dB of loss; a probe reads to 0.4 dB
        assert point["snr_db"] - point["tx_gain_db"] == pytest.approx(49.3, abs=1.0)
    for mcs in (4, 12):
        below, _, above, highest = (point for point in content["errors"] if point["mcs"] == mcs)
        for point, lost in ((below, 12), (above, 0), (highest, 0)):
            assert (point["lost"], round(point["predicted_lost"])) == (lost, lost)
    assert (tmp_path / "out" / "linktest.png").stat().st_size > 20_000


@pytest.fixture
def views(monkeypatch):
    """What would be drawn, without the time that drawing takes."""
    drawn = []
    draw = "sdrrelay.bench.linktest.draw_link"
    monkeypatch.setattr(draw, lambda stem, title, probes, errors, view, size: drawn.append(view))
    return drawn


def test_linktest_finds_clipping_and_shows_the_constellation_below_it(command, views):
    gains = ("--gain-db", "-45", "--gain-db", "-10", "--mcs", "4", "--packets", "2")
    result = command("linktest", desk(2, 40, {"radio.rx_gain_db": 60}), "0", "1", *gains)
    assert "clips at transmit gains of -10 dB and above" in result.stdout
    (view,) = views
    assert (view.tx_gain_db, len(view.symbols)) == (-45, 4000)
    # QPSK at 26 dB of SNR: each axis deviates by 0.035.
    assert abs(abs(view.symbols.view("float32")) - 0.5**0.5).max() < 0.2
    middle = (abs(view.frequencies_hz) > 50e3) & (abs(view.frequencies_hz) < 300e3)
    rise_db = (view.burst_dbfs_per_hz - view.quiet_dbfs_per_hz)[middle].mean()
    assert rise_db == pytest.approx(26.0, abs=0.5)


def test_linktest_tells_cut_bursts_from_a_dead_link(command, views, monkeypatch):
    result = command("linktest", desk(2, 150), "0", "1", "--mcs", "8", "--packets", "1")
    assert "No probe arrives" in result.stdout
    assert isinstance(result.exception, RunError)

    start = SimRadio.start
    monkeypatch.setattr(SimRadio, "start", lambda radio, x, db: start(radio, x[:10_000], db))
    result = command("linktest", desk(2, 60), "0", "1", "--mcs", "8", "--gain-db", "-25")
    assert "lost at ample SNR" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("linktest", "0", "0"), "two different nodes"),
        (("linktest", "0", "nobody"), "no node 'nobody'"),
        (("linktest", "0", "1", "--gain-db", "-5"), "max_tx_gain_db"),
        (("linktest", "0", "1", "--gain-db", "nan"), "max_tx_gain_db"),
        (("linktest", "0", "1", "--mcs", "99"), "from 0 to 16"),
        (("linktest", "0", "1", "--packets", "0"), "1 or more"),
        (("calibrate", "--power-dbm", "node0"), "such as source=-11.5"),
        (("doctor", "--set", "radio.backend=link"), "has no radios"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(command, tmp_path, arguments, message):
    result = command(arguments[0], desk(2, 60), *arguments[1:])
    assert isinstance(result.exception, InputError)
    assert message in str(result.exception)
    assert [path.name for path in tmp_path.iterdir()] == ["bench.yaml"]
