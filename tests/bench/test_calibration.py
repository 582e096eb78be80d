"""Calibration against the simulator's truth, its store, and its use by a chain."""

import json
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from sdrrelay.bench.calibrate import LevelPlan, calibrate_scenario
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.sim import SimRadio
from sdrrelay.results.calibration import Calibration, TransmitLevel
from sdrrelay.scenario.files import with_overrides
from sdrrelay.testbed import calibration_store
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.calibrations import Calibrations
from sdrrelay.testbed.simulation import build_air
from tests.support.chains import sense
from tests.support.desks import UNEQUAL, WEAK_USER, Attendant, desk, radio_info, with_sounder
from tests.support.emulator import virtual_bench

DESK = desk(3, 50, UNEQUAL)
TRUTH = [build_air(DESK).front_end(node) for node in range(3)]
NOW = datetime.now(UTC)


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv(calibration_store.FOLDER_VARIABLE, str(tmp_path / "store"))
    return tmp_path / "store"


def measure(scenario):
    radios = calibrate_scenario(scenario, Attendant())["radios"]
    return [Calibration.model_validate(radio) for radio in radios]


@pytest.fixture(scope="module")
def measured():
    return measure(DESK)


def levels_of(result):
    return [radio["level"] for radio in result["radios"]]


def test_floors_and_crystals_are_the_simulators(measured):
    crystals_ppm = np.array([1e6 * truth.clock_error for truth in TRUTH])
    found_ppm = [calibration.crystal_error_ppm for calibration in measured]
    assert found_ppm == pytest.approx(crystals_ppm - crystals_ppm.mean(), abs=0.1)
    for calibration, truth in zip(measured, TRUTH, strict=True):
        figure_db = 3 + truth.noise_figure_excess_db + truth.rx_level_db
        # Twelve windows of 2048 samples give 0.03 dB.
        assert calibration.noise_figure_db == pytest.approx(figure_db, abs=0.15)
        for gain_db in (35, 45, 60):
            floor = 10 ** ((-174 + 63.01 + figure_db + gain_db) / 10) + 10**-6.7
            assert calibration.floor_dbfs(gain_db) == pytest.approx(10 * np.log10(floor), abs=0.15)
        errors = (*calibration.tx_gain_errors, *calibration.rx_gain_errors)
        assert len(errors) >= 8
        assert max(abs(error.error_db) for error in errors) < 0.3


def test_a_bent_attenuator_shows(monkeypatch):
    start = SimRadio.start

    def bent(radio, samples, gain_db):
        return start(
            radio, samples, gain_db - 2.0 * (gain_db == -30 and radio.info.name == "node0")
        )

    monkeypatch.setattr(SimRadio, "start", bent)
    result = calibrate_scenario(desk(2, 50), Attendant())
    errors_db = {e["gain_db"]: e["error_db"] for e in result["radios"][0]["tx_gain_errors"]}
    assert errors_db == pytest.approx({g: -2.0 * (g == -30) for g in errors_db}, abs=0.3)
    assert result["warnings"][0].startswith("node0 has a nonlinear gain: one setting is")


def test_a_primary_user_is_neither_stored_as_noise_nor_transmitted_over(monkeypatch):
    user = {"heard_by": [0, 1], "activity": "periodic", "busy_probability": 0.5, "mean_on_s": 0.11}
    calibrations = measure(desk(2, 50, {"primary_users": [user]}))
    assert [c.noise_figure_db for c in calibrations] == pytest.approx([3, 3], abs=0.15)

    monkeypatch.setattr(SimRadio, "start", lambda *arguments: pytest.fail("it transmitted"))
    with pytest.raises(RunError, match="did not find the band free"):
        measure(desk(2, 50, {"primary_users": [user | {"busy_probability": 1}]}))


def test_a_floor_that_a_run_would_have_called_busy_gives_a_warning():
    faint = [WEAK_USER["primary_users"][0] | {"received_dbm": -111}]
    warning, _ = calibrate_scenario(desk(2, 50, {"primary_users": faint}), Attendant())["warnings"]
    assert re.match(
        r"node1 has a noise floor 1\.[678] dB above .* taken that level for a primary user", warning
    )


def test_a_comparison_finds_relative_levels_and_one_reading_makes_them_absolute(store):
    truth_dbm = np.array([truth.tx_level_db for truth in TRUTH])
    attendant = Attendant()
    levels = levels_of(calibrate_scenario(DESK, attendant, LevelPlan(compare=True)))
    found_dbm = [level["power_at_0db_gain_dbm"] for level in levels]
    assert found_dbm == pytest.approx(truth_dbm - truth_dbm.mean(), abs=0.15)
    assert {level["source"] for level in levels} == {"relative"}
    assert attendant.instructions[-1] == "Cable the TX port of node0 to the RX port of node1"

    # The first answer leaves out a 30 dB attenuator, and is asked for again.
    attendant = Attendant(truth_dbm[0] - 40, truth_dbm[0] - 10)
    levels = levels_of(calibrate_scenario(DESK, attendant, LevelPlan(meter=True, compare=True)))
    assert [k["power_at_0db_gain_dbm"] for k in levels] == pytest.approx(truth_dbm, abs=0.15)
    assert [level["source"] for level in levels] == ["meter", *["compared with metered"] * 2]
    assert any("Add the loss of any attenuator" in text for text in attendant.heard)
    assert not store.exists()  # simulated radios


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (LevelPlan(compare=True), "needs 3 radios"),
        (LevelPlan({"nobody": -10.0}), "no node 'nobody'"),
        (LevelPlan({"node0": -45.0}), "too far from the -10 dBm"),
    ],
)
def test_bad_plans_are_refused(plan, message):
    with pytest.raises(InputError, match=message):
        calibrate_scenario(desk(2, 50), Attendant(), plan)


ON_PLUTOS = DESK.model_copy(
    update={
        "radio": DESK.radio.model_copy(update={"backend": "pluto", "power_at_0db_gain_dbm": -8.0})
    }
)


def physical(serial):
    return radio_info("source", serial, "v0.38")


@pytest.mark.parametrize(
    ("changes", "used", "fresh", "warning"),
    [
        ({}, True, True, None),
        ({"center_frequency_hz": 920e6}, True, True, None),
        ({"utc": NOW - timedelta(days=31)}, True, False, "stale"),
        ({"utc": NOW + timedelta(days=3)}, True, False, "stale"),
        ({"center_frequency_hz": 2.4e9}, False, False, "calibrated at 2400 MHz and 2 MS/s"),
        ({"sample_rate_hz": 1e6}, False, False, "calibrated at 915 MHz and 1 MS/s"),
        ({"serial": "another"}, False, False, "no calibration"),
    ],
)
def test_a_calibration_counts_at_its_own_settings_and_while_fresh(
    measured, changes, used, fresh, warning
):
    calibration_store.save(measured[0].model_copy(update={"serial": "ABC"} | changes))
    found = Calibrations.of(ON_PLUTOS, [physical("abc")])
    assert (bool(found.files), found.lookups[0].fresh) == (used, fresh)
    assert [warning in text for text in found.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("stated_dbm", "source", "emulated", "warns"),
    [
        (0, None, False, True),
        (0, "relative", False, True),
        (0, "meter", False, False),
        (0, None, True, False),
        (-8, None, False, False),
    ],
)
def test_the_simulators_level_on_unmetered_radios_is_pointed_out(
    measured, stated_dbm, source, emulated, warns
):
    level = source and TransmitLevel(power_at_0db_gain_dbm=-7, source=source, utc=NOW)
    calibration_store.save(measured[0].model_copy(update={"serial": "abc", "level": level}))
    radio = ON_PLUTOS.radio.model_copy(update={"power_at_0db_gain_dbm": stated_dbm})
    info = replace(physical("abc"), emulated=emulated)
    found = Calibrations.of(ON_PLUTOS.model_copy(update={"radio": radio}), [info])
    assert ["8 dB too high" in text for text in found.warnings] == [True] * warns


def test_a_radio_without_a_serial_number_is_not_sent_to_calibrate():
    [warning] = Calibrations.of(ON_PLUTOS, [physical("")]).warnings
    assert "no calibration can be stored" in warning
    assert "sdrrelay calibrate" not in warning


@pytest.mark.parametrize(
    ("damage", "warning"),
    [
        (lambda text: text[:100], "is damaged"),
        (lambda text: "[]", "is damaged at its top level"),
        (lambda text: text.replace('"floor_dbfs": -', '"floor_dbfs": '), "damaged at floors.0"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer sdrrelay"),
        (lambda text: text.replace("sim-0", "sim-9"), "belongs to the radio sim-9"),
    ],
)
def test_a_damaged_file_is_named_and_not_used(measured, damage, warning):
    path = calibration_store.save(measured[0])
    path.write_text(damage(path.read_text()))
    found = Calibrations.of(ON_PLUTOS, [physical("sim-0")])
    assert found.lookups[0].calibration is None
    assert warning in found.warnings[0]
    assert str(path) in found.warnings[0]


def test_a_serial_number_cannot_name_a_place_outside_the_store(measured, store):
    for serial in ("..", "../elsewhere", "/root"):
        path = calibration_store.save(measured[0].model_copy(update={"serial": serial}))
        assert path.resolve().parents[1] == store.resolve()


@pytest.mark.slow
def test_noisy_virtual_plutos_sense_a_free_band_once_calibrated(missing):
    scenario = desk(2, 50, {"radio.noise_figure_db": 6})
    with virtual_bench(missing, scenario) as bench:
        nominal = bench.scenario.radio.model_copy(update={"noise_figure_db": 3.0})
        driving = bench.scenario.model_copy(update={"radio": nominal})

        async def busy(chain):
            return [record.busy for record in await sense(chain)]

        def open_and_sense():
            strict = with_overrides(driving, {"sensing.floor_tolerance_db": 0})
            clock = backend_of(strict).run_clock()

            async def job():
                async with backend_of(strict).open_chain(clock) as chain:
                    return chain, np.array([await busy(chain) for _ in range(5)])

            return clock.run(job())

        chain, patterns = open_and_sense()
        assert np.all(patterns)
        assert not chain.calibrated

        result = calibrate_scenario(driving, Attendant(), LevelPlan({"node0": -8.5, "1": -11.0}))
        chain, patterns = open_and_sense()
        with_sounder(driving, lambda sounder: sounder.wait_until_free([0, 1]))
    assert np.mean(patterns) < 0.3  # false alarms are under 1%
    assert (chain.calibrated, chain.powers_at_0db_gain_dbm) == (True, [1.5, -1.0])
    stored = json.loads(Path(result["radios"][1]["file"]).read_text())
    assert chain.files[0].content()["nodes"]["node1"] == stored
    assert Calibration.model_validate(stored).serial == bench.endpoints[1].pluto.serial
