"""`doctor --bundle`, as a user runs it, and the verdicts that it draws."""

import json
import zipfile

import pytest
from typer.testing import CliRunner

from sdrrelay.bench import doctor
from sdrrelay.bench.bundle.assumptions import BenchFacts, judge_assumptions
from sdrrelay.bench.bundle.digest import statement
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.pluto import device
from sdrrelay.radio.virtual.usb import UsbLink
from sdrrelay.results.bundle import Bundle, BundledRadio
from sdrrelay.scenario.files import dump_scenario, load_scenario, with_overrides
from sdrrelay.testbed.calibration_store import FOLDER_VARIABLE
from tests.support.emulator import (
    MUTED,
    emulator_process,
    read_air_log,
    small_scenario,
    transmitter_state,
    virtual_bench,
)

RX_LO_SWITCH = "ad9361-phy/out/altvoltage0/powerdown"
PATIENT = ["sensing.period_s=60"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "store"))
    monkeypatch.chdir(tmp_path)

    def invoke(scenario, *arguments):
        (tmp_path / "bench.yaml").write_text(dump_scenario(scenario))
        arguments = arguments or ("--bundle", "day.zip")
        return CliRunner().invoke(app, ["doctor", "bench.yaml", *arguments])

    return invoke


@pytest.fixture
def unpack(tmp_path):
    def read():
        with zipfile.ZipFile(tmp_path / "day.zip") as archive:
            archive.extractall(tmp_path / "day")
        return Bundle.read(tmp_path / "day" / Bundle.NAME)

    return read


def by_name(entries):
    return {entry.name: entry for entry in entries}


@pytest.mark.slow
def test_a_bundle_of_virtual_plutos_has_it_all_and_confirms_nothing(run, unpack, missing, tmp_path):
    link = UsbLink(call_s=0.0, bytes_per_s=1e12, reopen_s=0.2)
    with virtual_bench(missing, small_scenario(), link=link) as bench:
        bench.endpoints[1].pluto.leave_behind("rx-lo-down")
        scenario = with_overrides(bench.scenario, PATIENT)
        result = run(scenario)
        assert [transmitter_state(e.uri) for e in bench.endpoints] == [MUTED] * 2
    assert "node1 state: it was left with its receive LO powered down by another" in result.stdout
    assert "nothing about hardware is confirmed" in result.stdout
    bundle = unpack()
    assert bundle.backend == "pluto" and bundle.software["libiio"].startswith("0.2")
    assert load_scenario(tmp_path / "day" / "scenario.yaml") == scenario
    clean, deaf = bundle.radios
    assert clean.faults == deaf.faults == clean.left_with == deaf.left_with_afterwards == []
    assert deaf.context["hw_serial"] == deaf.serial == bench.endpoints[1].pluto.serial
    assert (deaf.attributes_as_found[RX_LO_SWITCH], deaf.attributes_set_up[RX_LO_SWITCH]) == (
        "1",
        "0",
    )
    assert clean.attributes_as_found["ad9361-phy/out/voltage0/hardwaregain"].startswith("-10.0")
    assert clean.calls.buffer_reopen.median_s >= 0.15 and clean.streaming.samples_per_s > 0
    assert clean.calls.overflow_flag_after_stall and clean.calibration_s > 0
    assert len(deaf.floors) >= 6 and all(floor.rssi.endswith("dB") for floor in deaf.floors)
    assert all(abs(floor.floor_dbfs - floor.nominal_dbfs) < 3 for floor in deaf.floors)

    assumptions = by_name(bundle.assumptions)
    assert all(a.verdict == "not checked" and a.would_take for a in bundle.assumptions)
    rehearsed = {name: assumptions[name].on_virtual_radios for name in assumptions}
    assert rehearsed["reopening"] == "refuted" and rehearsed["leftover states"] == "confirmed"
    assert "power meter" in assumptions["burst level"].would_take
    sensed = CliRunner().invoke(app, ["sense", str(tmp_path / "day" / deaf.capture)])
    assert sensed.exit_code == 0, sensed.exception


@pytest.mark.slow
def test_a_floor_far_from_nominal_refutes_that_assumption(run, unpack, missing):
    with virtual_bench(missing, small_scenario(), leftovers=("low-rx-scale",)) as bench:
        bench.endpoints[1].pluto.remove_attributes("hw_serial")
        run(with_overrides(bench.scenario, [*PATIENT, "nodes.1.serial=null"]))
    bundle = unpack()
    remedies = [check.remedy for check in bundle.checks if check.subject.endswith(" noise")]
    assert ["sdrrelay calibrate" in remedy for remedy in remedies] == [True, False]
    assert by_name(bundle.assumptions)["noise floor"].on_virtual_radios == "refuted"
    highest = bundle.radios[0].floors[-1]
    assert highest.floor_dbfs - highest.nominal_dbfs == pytest.approx(-14, abs=1.5)


@pytest.mark.slow
def test_doctor_points_out_the_simulators_level_on_physical_radios(run, missing, monkeypatch):
    stated = {"radio.power_at_0db_gain_dbm": 0, "radio.permitted_band_hz": [902e6, 928e6]}
    with virtual_bench(missing, small_scenario()) as bench:
        monkeypatch.setattr(device, "VIRTUAL_ATTRIBUTE", "no_such_attribute")
        result = run(with_overrides(with_overrides(bench.scenario, PATIENT), stated))
    assert "transmit level: radio.power_at_0db_gain_dbm is 0" in result.stdout


@pytest.mark.slow
def test_a_failed_bench_is_bundled_and_only_doctor_radiates(run, unpack, missing, tmp_path):
    log = tmp_path / "air.jsonl"
    with virtual_bench(missing, small_scenario(), log=log) as bench:
        bench.endpoints[0].pluto.remove_attributes("hw_serial", "sampling_frequency_available")
        bench.endpoints[1].unplug()
        result = run(with_overrides(bench.scenario, [*PATIENT, "nodes.0.serial=null"]))
    assert isinstance(result.exception, RunError)
    bundle = unpack()
    present, absent = bundle.radios
    assert not bundle.passed and ("node1", "failed") in [
        (c.subject, c.status) for c in bundle.checks
    ]
    assert absent.physical is None and "cannot open node1" in absent.faults[0]
    assert present.faults == [] and present.calls and present.capture and present.serial == ""
    rehearsed = {a.name: a.on_virtual_radios for a in bundle.assumptions}
    assert rehearsed["serial number"] == rehearsed["FPGA filter"] == "refuted"
    # The bundle's own measurements begin with the floor at the lowest gain.
    events = [event for event in read_air_log(log) if event.node == 0]
    began_s = min(e.start_s for e in events if e.kind == "capture" and e.gain_db == 0.0)
    assert [e for e in events if e.kind != "capture" and e.end_s > began_s] == []


@pytest.mark.slow
def test_named_agents_give_their_versions_and_no_key(run, unpack, missing, tmp_path):
    (tmp_path / "plain.yaml").write_text(dump_scenario(small_scenario()))
    with emulator_process(missing, tmp_path / "plain.yaml", tmp_path / "named.yaml", "--agents"):
        scenario = load_scenario(tmp_path / "named.yaml", PATIENT)
        keys = [path.read_bytes().strip() for path in scenario.wire.keys.rglob("secret.key")]
        run(scenario)
    bundle = unpack()
    assert [radio.faults for radio in bundle.radios] == [[], []]
    assert all(radio.agent and radio.agent_software == bundle.software for radio in bundle.radios)
    saved = b"".join(path.read_bytes() for path in (tmp_path / "day").rglob("*.*"))
    assert keys and not any(key in saved for key in keys)


def test_a_simulation_is_bundled_and_may_replace_its_own_bundle(run, unpack, tmp_path):
    assert run(small_scenario(3)).exit_code == 0
    result = run(small_scenario(2), "--bundle", "day.zip", "--json")
    assert json.loads(result.stdout)["passed"]
    bundle = unpack()
    assert bundle.backend == "sim" and [radio.physical for radio in bundle.radios] == [False] * 2
    assert all(radio.floors and radio.capture and not radio.calls for radio in bundle.radios)
    assert {assumption.verdict for assumption in bundle.assumptions} == {"not checked"}
    assert "nothing about hardware is confirmed" in (tmp_path / "day" / "summary.txt").read_text()


def test_the_bundle_is_saved_when_an_error_or_ctrl_c_ends_the_checks(run, unpack, monkeypatch):
    result = run(small_scenario(2, {"radio.backend": "link"}))
    assert isinstance(result.exception, InputError) and "has no radios" in unpack().stopped_by

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(doctor, "make_sounder", interrupt)
    assert run(small_scenario()).exit_code != 0
    assert (unpack().stopped_by, unpack().passed) == ("KeyboardInterrupt", False)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bench.yaml", "not an earlier bundle"),
        ("other.zip", "not an earlier bundle"),
        (".", "is a folder"),
        ("absent/day.zip", "cannot write"),
    ],
)
def test_a_bad_path_is_refused_before_any_check(run, tmp_path, name, words):
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr(Bundle.NAME, '{"format_version": 1}')
    before = (tmp_path / "other.zip").read_bytes()
    result = run(small_scenario(), "--bundle", name)
    assert isinstance(result.exception, InputError) and words in str(result.exception)
    assert result.stdout == "" and (tmp_path / "other.zip").read_bytes() == before


def test_a_bundle_needs_a_scenario(tmp_path):
    result = CliRunner().invoke(app, ["doctor", "--bundle", str(tmp_path / "day.zip")])
    assert "name one" in str(result.exception)


def calls(in_time=False, after_stall=True, **medians_s):
    names = "attribute_read attribute_write lo_power_up buffer_open buffer_reopen block_read"
    medians_s = dict.fromkeys([*names.split(), "block_push"], 0.001) | medians_s
    times = {
        k: {"median_s": s, "least_s": s, "most_s": s, "count": 1} for k, s in medians_s.items()
    }
    flags = {"overflow_flag_in_time": in_time, "overflow_flag_after_stall": after_stall}
    return {"calls": {**times, **flags, "block_samples": 1}}


def stream(samples_per_s, overflowed):
    return {"streaming": {"samples_per_s": samples_per_s, "overflowed": overflowed}}


def floor(floor_dbfs):
    levels = {"floor_dbfs": floor_dbfs, "dc_dbfs": None, "nominal_dbfs": -48.0}
    return {"floors": [{"rx_gain_db": 60.0, "rssi": None, **levels}]}


def verdict(name, *radios):
    usual = {"physical": True, "uri": "usb:1.4.5"}
    entries = [BundledRadio(name=f"n{k}", **usual | fields) for k, fields in enumerate(radios)]
    return by_name(judge_assumptions(BenchFacts(entries, 2e6, 60.0)))[name].verdict


LEFT = {"left_with": ["its loopback on"], **floor(-48.0)}


@pytest.mark.parametrize(
    ("name", "bears_out", "contradicts"),
    [
        ("call time", calls(), calls(attribute_write=0.01)),
        ("reopening", calls(buffer_reopen=0.04), calls(buffer_reopen=0.002)),
        ("overflow flag", calls(), calls(in_time=True)),
        ("overflow flag", calls(), calls(after_stall=False)),
        ("LO switch", calls(), calls(lo_power_up=0.005)),
        ("sustained rate", stream(2e6, False), stream(2e6, True)),
        ("sustained rate", stream(2e6, None), stream(1e6, None)),
        ("noise floor", floor(-49.0), floor(-61.0)),
        ("burst level", {"metered_dbm": -7.0}, {"metered_dbm": 0.0}),
        ("calibration tone", {"calibration_s": 0.05}, {"calibration_s": 1.0}),
        (
            "leftover states",
            LEFT | {"left_with_afterwards": []},
            LEFT | {"faults": ["cannot be reset"]},
        ),
    ],
)
def test_a_verdict_follows_the_measurements_of_physical_radios(name, bears_out, contradicts):
    assert verdict(name, bears_out) == "confirmed"
    assert verdict(name, bears_out, contradicts) == "refuted"
    assert verdict(name, bears_out, contradicts | {"physical": False}) == "confirmed"
    assert verdict(name, {}) == verdict(name, bears_out | {"physical": False}) == "not checked"


def test_a_measurement_that_could_not_have_failed_confirms_nothing():
    assert verdict("bus", *[stream(2e6, False)] * 2) == "not checked"
    assert verdict("bus", *[stream(2e6, False)] * 4) == "confirmed"
    assert verdict("bus", *[stream(1.2e6, True)] * 4) == "refuted"
    assert verdict("reopening", calls(buffer_reopen=0.04) | {"uri": "ip:a"}) == "not checked"
    assert verdict("overflow flag", calls(in_time=None)) == "not checked"
    assert verdict("leftover states", {"left_with_afterwards": [], **floor(-48.0)}) == "not checked"


def test_a_mixed_bench_names_its_virtual_radios():
    radios = [BundledRadio(name="a", physical=True), BundledRadio(name="b", physical=False)]
    assert statement(radios).endswith("These are virtual: b.")
