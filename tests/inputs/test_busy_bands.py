"""`sense` on power sweeps: which bands were busy, and when."""

import gzip
import json
import tracemalloc

import numpy as np
import pytest
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from sdrrelay.inputs.activity import bin_noise, spectrum
from tests.support.sweeps import row, rtl_power


def noise(sweeps, bins, averaged=200, seed=0):
    return np.random.default_rng(seed).gamma(averaged, 1e-4 / averaged, (sweeps, bins))


def swept(powers, bin_hz=500e3, low_hz=914e6, per_row=4, *, hackrf=False):
    """One sweep a second. hackrf_sweep writes its rows out of the order of frequency."""
    firsts = range(0, powers.shape[1], per_row)
    return "".join(
        row(time_s, start_hz, start_hz + per_row * bin_hz, sweep[k : k + per_row], hackrf=hackrf)
        for time_s, sweep in enumerate((10 * np.log10(powers)).tolist())
        for k in ([*firsts[::2], *firsts[1::2]] if hackrf else firsts)
        for start_hz in [low_hz + k * bin_hz]
    )


def found(path, **options):
    bands = sdrrelay.sense(path, **options)["bands"]
    return {tuple(hz / 1e6 for hz in band["band_hz"]): band["busy_s"] for band in bands}


def sense(*arguments):
    return CliRunner().invoke(app, ["sense", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def minute(write):
    powers = noise(60, 4)
    powers[20:35, 2] += 1e-2
    return write(swept(powers))


def test_the_busy_band_is_found_with_no_options(minute, tmp_path):
    assert "915.0 to 915.5 MHz is busy from 20 to 35 s of 60 s" in sense(minute).stdout
    result = json.loads(sense(minute, "--json", "--out", tmp_path / "out").stdout)
    assert (
        result == sdrrelay.sense(minute) == json.loads((tmp_path / "out/bursts.json").read_text())
    )
    assert (result["duration_s"], result["duty_cycle"], result["notes"]) == (60, 0.25, [])
    (band,) = result["bands"]
    assert (band["busy_s"], band["duty_cycle"]) == ([[20, 35]], 0.25)
    assert band["noise_floor_db"] == pytest.approx(-40, abs=0.2)
    cells = np.loadtxt(tmp_path / "out/waterfall.csv", delimiter=",", skiprows=1)
    assert cells[cells[:, 2] > -30, :2].tolist() == [[time_s, 915e6] for time_s in range(20, 35)]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--band", "914.5M:916M"], "914.5 to 916.0 MHz is busy from 20 to 35 s"),
        (["--band", "914-915 MHz"], "914 to 915 MHz is never busy"),
        (["--threshold-db", -10], "No band is busy"),
        (["--threshold-db", -50], "914 to 916 MHz is busy from 0 to 60 s"),
    ],
)
def test_a_band_and_a_threshold_can_be_chosen(minute, options, said):
    assert said in sense(minute, *options).stdout


def test_options_for_the_other_kind_of_file_are_refused(minute, tmp_path):
    np.ones(999, "c8").tofile(samples := tmp_path / "a.cf32")
    for path, options, said in (
        (minute, ["--format", "cu8", "--window", 64], "remove --format and --window"),
        (minute, ["--annotate", tmp_path / "copy"], "remove --annotate"),
        (minute, ["--band", "915"], "two frequencies"),
        (minute, ["--band", "433M:434M"], "covers 0% .* as --band LOW:HIGH"),
        (samples, ["--threshold-db", 0], "remove --threshold-db"),
    ):
        with pytest.raises(InputError, match=said):
            sense(path, *options)
    with pytest.raises(InputError, match="remove floor_db"):
        sdrrelay.sense(minute, floor_db=0)
    with pytest.raises(InputError, match="remove band_hz"):
        sdrrelay.sense(samples, band_hz=(1, 2))


@pytest.mark.parametrize("block_levels", [100, 2**20])
def test_neighbours_are_one_band_only_if_they_switch_together(write, monkeypatch, block_levels):
    monkeypatch.setattr(spectrum, "_BLOCK_LEVELS", block_levels)
    powers = noise(100, 32) * np.tile([0.5, 1, 1, 0.5], 8)  # each tuning droops at its edges
    powers[20:60, 2:6] += 1e-2
    powers[40:90, 6:8] += 1e-3
    powers[:, 12] += 1e-2
    powers[::2, 20] += 1e-3
    powers[10:, 30:] += 1e-3
    path = write(gzip.compress(swept(powers).encode()))
    assert found(path) == {
        (915, 917): [[20, 60]],
        (917, 918): [[40, 90]],
        (920, 920.5): [[0, 100]],
        (924, 924.5): [[k, k + 1] for k in range(0, 100, 2)],
        (929, 930): [[10, 100]],
    }
    assert found(path, band_hz=(920e6, 921e6)) == {(920, 921): [[0, 100]]}
    assert "920.0 to 920.5 MHz" in sdrrelay.sense(path)["notes"][0]


def test_a_signal_that_fades_from_bin_to_bin_is_one_band(write):
    powers = noise(200, 100, averaged=1)
    powers[50:120, 27:47] *= 300
    path = write(swept(powers, 1e6, 2400e6, 5, hackrf=True))
    assert found(path) == {(2427, 2447): [[50, 120]]}


@pytest.mark.parametrize("averaged", [1, 8, 500])
@pytest.mark.parametrize("sweeps", [4, 20, 30, 100])
def test_noise_alone_has_no_busy_band(write, sweeps, averaged):
    assert found(write(swept(noise(sweeps, 500, averaged), per_row=50))) == {}


def test_soapy_power_writes_every_digit_and_may_write_linear_powers(write):
    def soapy(levels):
        return "".join(
            f"2025-03-11, 12:00:{time_s:02}, 914000000.0, 915000000.0, {1e6 / 3}, 1638400, "
            + ", ".join(map(str, sweep))
            + "\n"
            for time_s, sweep in enumerate(levels.tolist())
        )

    powers = noise(40, 3)
    powers[5:9, 0] *= 10
    assert list(found(write(soapy(10 * np.log10(powers)))).values()) == [[[5, 9]]]
    with pytest.raises(InputError, match="linear powers"):
        found(write(soapy(powers)))


def test_lost_rows_and_empty_bins_invent_nothing(write):
    lines = rtl_power([(3, 6)]).replace(" -40.00\n", " nan\n").splitlines(keepends=True)
    lines[2] = lines[2].replace("-40.00", "-inf")
    path = write("".join(lines[:9] + lines[10:]))
    assert found(path) == {(915, 915.5): [[3, 6]]}
    assert "1 sweep(s) are incomplete" in sdrrelay.sense(path)["notes"][0]


def test_memory_does_not_grow_with_sweeps_times_bins(write, monkeypatch):
    monkeypatch.setattr(spectrum, "_BLOCK_LEVELS", 10_000)
    monkeypatch.setattr(bin_noise, "_SAMPLE_LEVELS", 10_000)
    monkeypatch.setattr("sdrrelay.inputs.activity.busy_bands._WATERFALL_CELLS", (10, 10))
    powers = noise(600, 1000)
    path, job = write(swept(powers, 1e3, per_row=1000)), sdrrelay.sense
    tracemalloc.start()
    result = job(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result["sweep_count"] == 600
    assert peak_bytes < 2 * powers.size
