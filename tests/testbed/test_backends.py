"""What the layers above learn from a backend and from its radios."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.planning import reused_survey
from sdrrelay.experiment.run import run_scenario
from sdrrelay.radio.base import NoiseFloor, TxGains
from sdrrelay.radio.sim import SimRadio
from sdrrelay.scenario.backends import TRAITS, BackendName
from sdrrelay.scenario.files import load_scenario
from sdrrelay.testbed import backends, simulation
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.preflight import check_scenario
from tests.support.chains import demo, line, read_log, sense
from tests.support.emulator import small_scenario, virtual_bench

STORED = Path(__file__).parents[1] / "stored" / "1"


def test_every_name_has_its_traits_and_its_backend():
    assert set(get_args(BackendName)) == set(TRAITS) == set(backends._BACKENDS)


def reported_gains(scenario):
    backend = backend_of(scenario)
    clock = backend.run_clock()

    async def job():
        async with backend.open_chain(clock) as chain:
            return {chain.tx_gains, *(radio.info.tx_gains for radio in chain.radios)}

    assert clock.virtual != scenario.radio.traits.real_time
    return clock.run(job())


@pytest.mark.parametrize("name", list(TRAITS))
def test_open_radios_report_the_gains_that_their_backend_promised(missing, name):
    scenario = small_scenario(2, {"radio.max_tx_gain_db": -12.1})
    expected = TxGains(min_db=-89.75, cap_db=-12.1, step_db=0.25)
    if TRAITS[name].physical:
        with virtual_bench(missing, scenario) as bench:
            assert reported_gains(bench.scenario) == {backend_of(bench.scenario).tx_gains}
            assert backend_of(bench.scenario).tx_gains == expected
    else:
        scenario = small_scenario(2, {"radio.max_tx_gain_db": -12.1, "radio.backend": name})
        assert reported_gains(scenario) == {backend_of(scenario).tx_gains} == {expected}


def with_reports(monkeypatch, changes_of):
    """Simulated radios that say other things of themselves than a Pluto would."""

    def other_radio(air, node, *arguments):
        radio = SimRadio(air, node, *arguments)
        radio.info = replace(radio.info, **changes_of(node))
        return radio

    monkeypatch.setattr(simulation, "SimRadio", other_radio)
    survey = {"duration_s": 2, "rounds": 30, "prediction_s": 0}
    return {"radio__backend": "sim", "nodes": line(0, 8, 16), "primary_users": [], "survey": survey}


@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])
def test_the_plan_keeps_to_the_range_and_step_that_radios_report(tmp_path, monkeypatch, policy):
    gains = [TxGains(-60.0, -10.0, 1.0), TxGains(-41.0, -31.0, 2.0), TxGains(-60.0, -10.0, 1.0)]
    keys = with_reports(monkeypatch, lambda node: {"tx_gains": gains[node]})
    run_scenario(demo(**keys, duration_s=1, policy__name=policy), tmp_path)
    decided = {row["tx_gain_db"] for row in read_log(tmp_path, "decisions.csv")} - {None}
    sent = {row["tx_gain_db"] for row in read_log(tmp_path, "frames.csv")}
    plan = json.loads((tmp_path / "plan.json").read_text())
    planned = {hop["median_gain_db"] for node in plan["nodes"] for hop in node["hops"]}
    assert -32 in decided and decided | sent <= {-40, -38, -36, -34, -32}
    assert max(planned) == -32 and audit_folder(tmp_path) == []


def test_the_detector_starts_from_the_floor_that_its_radio_reports(monkeypatch):
    floor = NoiseFloor(amplified_dbfs=-130.0, back_end_dbfs=-200.0)
    backend = backend_of(demo(**with_reports(monkeypatch, lambda node: {"noise_floor": floor})))
    clock = backend.run_clock()

    async def job():
        async with backend.open_chain(clock) as chain:
            return (await sense(chain))[0]

    report = clock.run(job())
    assert report.busy and report.floor_dbfs == pytest.approx(-130 + 60)


@pytest.mark.parametrize("surveyed_on", ["sim", "link"])
def test_a_simulated_survey_never_steers_physical_radios(tmp_path, surveyed_on):
    scenario = load_scenario(STORED / "plutos" / "scenario.yaml")
    path = Path(shutil.copy(STORED / "plutos" / "survey.json", tmp_path))
    assert reused_survey(path, scenario).backend == "pluto"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"backend": surveyed_on}))
    with pytest.raises(InputError, match=f"radio.backend was {surveyed_on} and is now pluto"):
        reused_survey(path, scenario)


@pytest.mark.parametrize("step_db", [0.25, 1.0])
def test_a_gain_becomes_the_highest_setting_that_is_not_above_it(step_db):
    gains = TxGains(min_db=-40.0, cap_db=-10.1, step_db=step_db)
    settings_db = np.arange(-40.0, -10.1, step_db)
    asked_db = np.r_[np.random.default_rng(0).uniform(-50, 0, 200), settings_db]
    expected_db = [max(settings_db[settings_db <= db], default=-40.0) for db in asked_db]
    assert list(map(gains.setting_db, asked_db)) == expected_db
    assert gains.settings_db(asked_db).tolist() == expected_db


def test_a_packet_too_long_for_the_duty_cycle_is_named_by_its_direction():
    settings = {
        "duration_s": 0.1,
        "radio.max_duty_cycle": 0.01,
        "traffic.packet_bytes": 16,
        "traffic.reverse.packet_bytes": 1500,
    }
    with pytest.raises(InputError, match=r"to earn the air time.*traffic\.reverse\.packet_bytes"):
        check_scenario(small_scenario(2, settings))
