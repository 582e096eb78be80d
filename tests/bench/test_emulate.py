"""The scenario that the emulator writes: what differs in it, and what it may drive."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sdrrelay.bench.emulate import emulate, write_scenario
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.radio.pluto import device
from sdrrelay.radio.virtual.bench import BenchOptions
from sdrrelay.radio.virtual.description import PHY
from sdrrelay.radio.virtual.protocol import Target
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.testbed.settings import radio_settings
from sdrrelay.testbed.simulation import build_world
from tests.support.emulator import (
    INSTANT,
    PATIENT,
    emulator_process,
    read_air_log,
    require_libiio,
    small_scenario,
    virtual_bench,
)

CONFIGS = Path(__file__).parents[2] / "configs"
RELEASED = Path(__file__).parents[1] / "stored/1/plutos/scenario.yaml"
BAND = {"radio.permitted_band_hz": [902e6, 928e6]}
LEVEL = "radio.power_at_0db_gain_dbm"


def changes_of(bench):
    return {change.key: (change.old, change.new) for change in bench.changes}


@pytest.mark.parametrize(("name", "level_dbm"), [("demo", 0), ("desk", -8), ("bench3", -8)])
def test_the_air_and_the_written_scenario_agree_on_the_level(missing, name, level_dbm):
    with virtual_bench(missing, load_scenario(CONFIGS / f"{name}.yaml")) as bench:
        assert bench.air.settings.power_at_0db_gain_dbm == level_dbm
        simulated = with_overrides(bench.scenario, {"radio.backend": "sim"})
        assert simulated.radio.power_at_0db_gain_dbm == level_dbm
        assert changes_of(bench).get(LEVEL) == ((0, -8) if name == "desk" else None)


@pytest.mark.parametrize(
    ("name", "call_s", "period_s", "survey_s"),
    [
        ("demo", 0.001, (0.1, 0.5), (60, 15)),
        ("demo", 0.0, None, (60, 3)),
        ("bench6", 0.001, None, None),
        ("bench6", 0.0025, None, None),
        ("bench6", 0.005, (0.25, 2.5), None),
    ],
)
def test_a_scenario_for_plutos_keeps_its_pace_if_a_frame_can_fit(
    missing, name, call_s, period_s, survey_s
):
    scenario = load_scenario(CONFIGS / f"{name}.yaml")
    with virtual_bench(missing, scenario, link=replace(INSTANT, call_s=call_s)) as bench:
        for key, change in (("sensing.period_s", period_s), ("survey.duration_s", survey_s)):
            assert changes_of(bench).get(key) == change
            (old,), (new,) = (s.values_of([key]).values() for s in (scenario, bench.scenario))
            assert (old, new) == (change or (old, old))


@pytest.mark.slow
def test_every_change_is_told_on_the_terminal_in_json_and_in_the_file(missing, tmp_path, capfd):
    file = tmp_path / "bench.yaml"
    arguments = ("--json", "--set", "nodes.0.serial=10aa")
    with emulator_process(missing, CONFIGS / "desk.yaml", file, *arguments) as process:
        process.terminate()
        changes = {change.pop("key"): change for change in json.load(process.stdout)["changes"]}
    assert changes.keys() == {
        *("radio.backend", LEVEL, "radio.pluto.virtual_only", "nodes.0.serial"),
        *("sensing.period_s", "survey.duration_s"),
    }
    assert (changes["sensing.period_s"]["old"], changes["sensing.period_s"]["new"]) == (0.1, 0.5)
    line = f"sensing.period_s: 0.1 -> 0.5. {changes['sensing.period_s']['why']}"
    assert line in capfd.readouterr().err and f"#   {line}\n" in file.read_text()
    assert load_scenario(file).sensing.period_s == 0.5


@pytest.fixture
def physical(monkeypatch):
    """Call it to make the driver overlook the mark of a virtual Pluto."""
    return lambda: monkeypatch.setattr(device, "VIRTUAL_ATTRIBUTE", "no_such_attribute")


@pytest.mark.parametrize("band_hz", [None, load_scenario(RELEASED).radio.permitted_band_hz])
def test_a_written_scenario_tunes_no_physical_radio(missing, tmp_path, physical, band_hz):
    log, file = tmp_path / "air.jsonl", tmp_path / "bench.yaml"
    with virtual_bench(missing, small_scenario(2, PATIENT), log=log) as bench:
        write_scenario(bench.scenario, file)
        assert load_scenario(file).radio.permitted_band_hz is None
        as_released = {"radio.permitted_band_hz": band_hz, "radio.pluto.virtual_only": False}
        scenario = load_scenario(file, as_released if band_hz else ())
        physical()
        for folder in (tmp_path / "first", tmp_path / "again"):
            with pytest.raises(InputError, match=r"physical radio.*permitted_band_hz"):
                survey_scenario(scenario, folder)
            scenario = load_scenario(folder / "scenario.yaml")
        tuning = Target(PHY, "OUTPUT", "altvoltage1", "frequency")
        assert [round(float(e.pluto.read(tuning)), -6) for e in bench.endpoints] == [2450e6] * 2
    # The carrier that a Pluto leaks from its boot until it is muted is all that the air carried.
    assert {(e.kind, round(e.frequency_hz, -6)) for e in read_air_log(log)} <= {("carrier", 2450e6)}


def test_a_stated_band_lifts_the_guard_and_other_scenarios_need_one_at_once(missing, tmp_path):
    with virtual_bench(missing, load_scenario(RELEASED)) as bench:
        assert changes_of(bench)["radio.permitted_band_hz"][1] is None
        assert radio_settings(bench.scenario).virtual_only
        stated = radio_settings(with_overrides(bench.scenario, BAND))
        assert (stated.virtual_only, stated.permitted_band_hz) == (False, (902e6, 928e6))
        plain = with_overrides(bench.scenario, {"radio.pluto.virtual_only": False})
        with pytest.raises(InputError, match="only within a band that you state"):
            survey_scenario(plain, tmp_path / "plain")
        assert [endpoint.first_client_s for endpoint in bench.endpoints[:2]] == [None] * 2


@pytest.mark.slow
def test_what_a_rehearsal_measured_steers_no_physical_radio(missing, tmp_path, physical):
    survey, log = tmp_path / "survey", tmp_path / "air.jsonl"
    with virtual_bench(missing, small_scenario(2, PATIENT | BAND), log=log) as bench:
        survey_scenario(with_overrides(bench.scenario, {"nodes.*.serial": None}), survey)
        sent = sum(event.kind == "burst" for event in read_air_log(log))
        physical()
        for reused in (survey, survey / "survey.json"):
            with pytest.raises(InputError, match="virtual Plutos, and node0 is a physical radio"):
                run_scenario(bench.scenario, tmp_path / f"run{reused.suffix}", survey=reused)
        addresses = {f"nodes.{k}.uri": e.uri for k, e in enumerate(bench.endpoints)}
        twin = load_scenario(survey / "twin.yaml", addresses | {"radio.backend": "pluto"})
        with pytest.raises(InputError, match="only within a band that you state"):
            survey_scenario(twin, tmp_path / "twin")
    assert sum(event.kind == "burst" for event in read_air_log(log)) == sent


def emulate_with(tmp_path, *arguments):
    command = ["emulate", str(CONFIGS / "bench3.yaml"), "--write", str(tmp_path / "bench.yaml")]
    return CliRunner().invoke(app, [*command, *arguments])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("--reopen-s", "nan"), "not nan"),
        (("--reopen-s", "-1"), "--reopen-s must be from 0 to 10 s, not -1"),
        (("--reopen-s", "40"), "--reopen-s must be from 0 to 10 s, not 40"),
        *((("--bus-bytes-per-s", bad), "such as 35e6") for bad in ("nan", "inf", "0", "-1", "35")),
        (("--leftover", "rx-lo"), "rx-lo-down: the receive LO"),
    ],
)
def test_bad_costs_and_states_are_refused(tmp_path, arguments, complaint):
    error = emulate_with(tmp_path, *arguments).exception
    assert isinstance(error, InputError) and complaint in str(error)
    assert not list(tmp_path.iterdir())


def test_the_flags_reach_the_virtual_plutos(tmp_path, monkeypatch):
    served = []

    def serve(air, radios, options, record, names):
        served.append(
            (options.link.reopen_s, options.bus_bytes_per_s, options.leftovers, options.clone)
        )
        raise KeyboardInterrupt

    monkeypatch.setattr("sdrrelay.bench.emulate.serve_bench", serve)
    emulate_with(tmp_path)
    leftovers = ("--leftover", "tones", "--leftover", "rx-lo-down", "--leftover", "tones")
    emulate_with(tmp_path, "--reopen-s", "0", "--bus-bytes-per-s", "35e6", "--clone", *leftovers)
    assert served == [(0.04, None, (), False), (0.0, 35e6, ("tones", "rx-lo-down"), True)]


def test_a_clone_is_named_by_its_address_alone(missing):
    scenario = load_scenario(CONFIGS / "bench3.yaml", PATIENT)
    with virtual_bench(missing, scenario, clone=True) as bench:
        assert changes_of(bench)["nodes.0.serial"] == ("SERIAL-OF-SOURCE", None)


@pytest.mark.slow
def test_a_survey_and_its_twin_have_a_pluto_s_level(missing, tmp_path):
    with virtual_bench(missing, load_scenario(CONFIGS / "bench3.yaml", PATIENT)) as bench:
        survey = survey_scenario(bench.scenario, tmp_path / "survey")
    (link,) = (link for link in survey.links if (link.tx, link.rx) == (0, 1))
    assert link.mean_gain_db == pytest.approx(-8 - 61.7 + 111, abs=1.5)
    twin = load_scenario(tmp_path / "survey" / "twin.yaml")
    assert twin.radio.power_at_0db_gain_dbm == -8
    assert build_world(twin).mean_path_gain_db(0, 1) == pytest.approx(-61.7, abs=1.5)


@pytest.mark.slow
def test_a_named_agent_s_own_band_does_not_lift_the_guard(missing, tmp_path):
    require_libiio(missing)
    log, flags = tmp_path / "air.jsonl", ("--permitted-band-hz", "902e6", "928e6")
    scenario, options = small_scenario(2, PATIENT), BenchOptions(link=INSTANT)
    with emulate(scenario, options, log, agents=True, agent_flags=flags) as bench:
        for endpoint in bench.endpoints:
            endpoint.pluto.remove_attributes(device.VIRTUAL_ATTRIBUTE)
        with pytest.raises(InputError, match=r"physical radio.*permitted_band_hz"):
            survey_scenario(bench.scenario, tmp_path / "survey")
    assert {(e.kind, round(e.frequency_hz, -6)) for e in read_air_log(log)} <= {("carrier", 2450e6)}
