"""The stored error tables against the modem as it is now, and the means that measure them."""

import json
import math
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from sdrrelay.bench import error_tables
from sdrrelay.bench.error_tables import packet_trial, probe_errors_db, shannon_snr_db
from sdrrelay.bench.waterfall import measure_waterfall
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from sdrrelay.phy import tables
from sdrrelay.phy.mcs import LADDER
from sdrrelay.radio.impairments import DEFAULT_IMPAIRMENTS

STALE = "the tables are stale: run `sdrrelay tables --write sdrrelay/phy/error_tables.json`"


def stored():
    return json.loads(tables.TABLES_PATH.read_text(encoding="utf-8"))


def test_tables_are_for_this_ladder_and_these_radios():
    assert [row["name"] for row in stored()["schemes"]] == [mcs.name for mcs in LADDER], STALE
    assert stored()["impairments"] == asdict(DEFAULT_IMPAIRMENTS), STALE


@pytest.mark.parametrize("size", [48, 1462])
def test_packet_tables_are_not_stale(size):
    """Each scheme runs where its table gives 50% errors, with the count held to a 1e-4 interval.

    That notices about 0.3 dB in one scheme, and the total 0.1 dB in all of them.
    """
    rng, trials, total = np.random.default_rng(size), 30, 0
    low, high = stats.binom.ppf(1e-4, trials, 0.45), stats.binom.isf(1e-4, trials, 0.55)
    for scheme in LADDER:
        trial = packet_trial(scheme.index, size, rng)
        snr_db = tables.required_snr_db(scheme.index, 0.5, size)
        lost = sum(trial(snr_db) for _ in range(trials))
        assert low <= lost <= high, f"{scheme.name}: {STALE}"
        total += lost
    assert total / (trials * len(LADDER)) == pytest.approx(0.5, abs=0.1), STALE


@pytest.mark.parametrize("snr_db", [-10.5, -7.0, 12.0, 43.0])
def test_probe_tables_are_not_stale(snr_db):
    """Within four deviations of 300 probes."""
    errors_db = probe_errors_db(snr_db, 300, np.random.default_rng(1))
    deviation_db = tables.probe_deviation_db(snr_db)
    margin_db = 4 * deviation_db / math.sqrt(len(errors_db)) + 0.1  # and the interpolation's
    found = tables.probe_detection_probability(snr_db)
    assert len(errors_db) / 300 == pytest.approx(found, abs=0.12), STALE
    assert errors_db.mean() == pytest.approx(tables.probe_bias_db(snr_db), abs=margin_db), STALE
    assert errors_db.std() == pytest.approx(deviation_db, rel=0.25), STALE


def test_the_ladder_has_no_wide_step_and_never_beats_shannon():
    needed_db = np.array([tables.required_snr_db(mcs.index, 0.1, 1458) for mcs in LADDER])
    assert ((np.diff(needed_db) > 0.5) & (np.diff(needed_db) <= 3.0)).all()
    assert (needed_db > [shannon_snr_db(mcs.bits_per_symbol) for mcs in LADDER]).all()
    assert (LADDER[0].bits_per_symbol, LADDER[-1].bits_per_symbol) == (0.25, 6.0)
    assert tables.probe_detection_probability(needed_db[0] - 2.0) > 0.99


@pytest.mark.parametrize("size", [1, 333, 8192])
def test_error_rates_fall_from_one_to_zero(size):
    snrs_db = np.array([-np.inf, *np.linspace(-30, 50, 801), np.inf])
    for scheme in LADDER:
        rates = tables.packet_error_rate(scheme.index, snrs_db, size)
        assert (rates[0], rates[-1]) == (1.0, 0.0)
        assert (np.diff(rates) <= 0).all()
        snr_db = tables.required_snr_db(scheme.index, 0.03, size)
        assert tables.packet_error_rate(scheme.index, snr_db, size) == pytest.approx(0.03)


@pytest.mark.parametrize(("median_db", "width_db"), [(-3.0, 0.15), (9.0, 1.0)])
def test_a_known_waterfall_is_recovered(median_db, width_db):
    """600 trials place the median within 0.4 widths and the width within 35% (four deviations)."""
    rng = np.random.default_rng(1)
    fit = measure_waterfall(lambda snr_db: snr_db < rng.normal(median_db, width_db), 3.0, 600)
    assert fit.median_db == pytest.approx(median_db, abs=0.4 * width_db)
    assert fit.width_db == pytest.approx(width_db, rel=0.35)


def test_the_command_writes_tables_of_the_stored_form(tmp_path, monkeypatch):
    monkeypatch.setattr(error_tables, "LADDER", LADDER[8:9])
    monkeypatch.setattr(error_tables, "PACKET_BYTES", (1462,))
    monkeypatch.setattr(error_tables, "PROBE_SNRS_DB", (0, 10))
    path = tmp_path / "tables.json"
    result = CliRunner().invoke(app, ["tables", "--write", str(path), "--trials", "50"])
    assert result.exit_code == 0, result.output
    written = json.loads(path.read_text())
    assert (written.keys(), written["probe"].keys()) == (stored().keys(), stored()["probe"].keys())
    expected_db = tables.required_snr_db(8, 0.5, 1462)
    assert written["schemes"][0]["median_db"] == [pytest.approx(expected_db, abs=0.3)]


def test_the_command_shows_the_ladder_and_refuses_bad_input(tmp_path):
    shown = json.loads(CliRunner().invoke(app, ["tables", "--json"]).stdout)
    assert [row["name"] for row in shown["schemes"]] == [scheme.name for scheme in LADDER]
    assert "256QAM 3/4" in CliRunner().invoke(app, ["tables"]).stdout
    for arguments in (["--packet-bytes", "0"], ["--write", str(tmp_path / "missing" / "t.json")]):
        assert isinstance(CliRunner().invoke(app, ["tables", *arguments]).exception, InputError)
