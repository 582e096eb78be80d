"""Files of rtl_power and hackrf_sweep: their levels, their times, and when the band was in use."""

import gzip
import math
import re
import tracemalloc
from datetime import datetime

import numpy as np
import pytest
from scipy.stats import gamma

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity import sweep_times
from sdrrelay.inputs.activity.occupancy import judge_sweeps, noise_and_threshold_db
from sdrrelay.inputs.activity.sweeps import read_band_levels
from tests.support.sweeps import LOUD_DB, QUIET_DB, row, rtl_power

BAND_HZ = (914e6, 916e6)
PLAIN = rtl_power([(3, 5)])
LINES = PLAIN.splitlines(keepends=True)
HEADER = "date, time, Hz low, Hz high, Hz step, samples, dB\n"


FORMS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "powershell": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "titles": f"\ufeffRoof antenna\n{HEADER}{''.join(LINES[:6])}\n{HEADER}{''.join(LINES[6:])}",
    "german": PLAIN.replace(", ", ";").replace(".", ",").replace("2025-03-11", "11.03.2025"),
    "twelve hours": re.sub(r"12(:00:0\d)", r"1\1 PM", PLAIN),
    "no last line end": PLAIN.rstrip(),
    "new year": rtl_power([(3, 5)], start=datetime(2024, 12, 31, 23, 59, 56)),
    "begun in mid-sweep": rtl_power([], [-1]).splitlines(keepends=True)[1] + PLAIN,
    "a lost row": "".join(LINES[:8] + LINES[9:]),
    "rows in either order": "".join(LINES[k ^ (k // 2 % 2)] for k in range(len(LINES))),
    "summer time": PLAIN.replace("12:00:08", "13:00:08").replace("12:00:09", "13:00:09"),
    "winter time": PLAIN.replace("12:00:08", "11:00:08").replace("12:00:09", "11:00:09"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_times(write, form):
    record = judge_sweeps(write(FORMS[form]), BAND_HZ)
    assert (record.on_s, record.duration_s) == ([(3.0, 5.0)], 10.0)
    assert record.noise_floor_db == QUIET_DB
    assert ["at line 17" in note for note in record.notes] == [True] * form.endswith(" time")


def test_a_file_cut_anywhere_in_its_last_row_invents_no_burst(write):
    for kept in range(1, len(LINES[-1])):
        record = judge_sweeps(write("".join(LINES[:-1]) + LINES[-1][:kept]), (914e6, 917e6))
        assert record.on_s == [(3.0, 5.0)]
        assert record.duration_s in (9.0, 10.0)


def test_the_level_is_the_mean_power_over_the_band(write):
    levels_db = np.random.default_rng(1).uniform(-60, -20, (3, 16)).round(2)
    text = "".join(
        row(time_s, low_hz, low_hz + 2e6, list(part))
        for time_s, sweep in enumerate(levels_db)
        for low_hz, part in zip((913e6, 915e6), np.split(sweep, 2), strict=True)
    )
    each_khz = 10 ** (np.repeat(levels_db, 250, axis=1) / 10)
    for low_khz, high_khz in ((0, 4000), (1100, 2630), (10, 20), (3900, 4000)):
        band = read_band_levels(write(text), (913e6 + 1e3 * low_khz, 913e6 + 1e3 * high_khz))
        expected_db = 10 * np.log10(each_khz[:, low_khz:high_khz].mean(axis=1))
        assert band.levels_db == pytest.approx(expected_db)


def test_narrow_bins_whose_width_was_rounded_are_read(write):
    levels_db = [QUIET_DB] * 32768 + [LOUD_DB] * 32768  # of 30.5176 Hz, written as 30.52
    path = write("".join(row(time_s, *BAND_HZ, levels_db) for time_s in range(2)))
    assert read_band_levels(path, (915.01e6, 916e6)).levels_db == pytest.approx([LOUD_DB] * 2)


@pytest.mark.parametrize("rows_per_stamp", [1, 2, 4, 32])
def test_hackrf_rows_come_out_of_order_and_share_their_times(write, rows_per_stamp):
    lines = []
    for sweep in range(64):
        for low_hz in (900e6, 910e6, 905e6, 915e6):
            time_s = len(lines) // rows_per_stamp * rows_per_stamp * 625e-6
            levels_db = [LOUD_DB if low_hz == 915e6 and 13 <= sweep < 30 else QUIET_DB] * 5
            lines.append(row(time_s, low_hz, low_hz + 5e6, levels_db, hackrf=True))
    record = judge_sweeps(write("".join(lines)), BAND_HZ)
    assert (record.on_s, record.duration_s) == ([(13 * 2500 / 1e6, 30 * 2500 / 1e6)], 0.16)


def test_nan_is_left_out_and_minus_infinity_is_no_power(write):
    sweeps_db = [[-30, math.nan], [-30, -math.inf], [math.nan] * 2, [-math.inf] * 2, [-20, -20]]
    text = "".join(row(k, *BAND_HZ, levels_db) for k, levels_db in enumerate(sweeps_db))
    for nan in ("nan", "-nan", "-nan(ind)", "-1.#J"):
        band = read_band_levels(write(text.replace("nan", nan)), BAND_HZ)
        assert band.levels_db == pytest.approx([-30, -30 - 10 * math.log10(2), -math.inf, -20])
        assert band.edges_s.tolist() == [0, 1, 3, 4, 5]


@pytest.mark.parametrize(
    ("band_hz", "threshold_db", "on_s", "note"),
    [
        ((915e6, 915.5e6), -21, [(3, 5)], None),
        (BAND_HZ, -21, [], "between -40.0 and -25.9 dB, .* never on.$"),
        (BAND_HZ, -41, [(0, 10)], "always on"),
        ((913e6, 915e6), None, [], "never on. If a signal is on throughout, give threshold_db"),
        ((915e6, 918e6), None, [(3, 5)], "covers only 67%"),
    ],
)
def test_band_and_threshold_can_be_chosen(write, band_hz, threshold_db, on_s, note):
    record = judge_sweeps(write(PLAIN), band_hz, threshold_db)
    assert record.on_s == on_s
    assert re.search(note or "^$", " ".join(record.notes))


@pytest.mark.parametrize("averaged", [1, 4, 40])
@pytest.mark.parametrize("busy_share", [0.0, 0.3, 0.9])
def test_the_threshold_lies_in_the_far_tail_of_any_noise(averaged, busy_share):
    noise = gamma(averaged, scale=1 / averaged)
    powers = noise.rvs(20_000, random_state=1)
    powers[: int(busy_share * len(powers))] += 300
    floor_db, threshold_db = noise_and_threshold_db(10 * np.log10(powers))
    assert floor_db == pytest.approx(10 * math.log10(noise.median()), abs=0.3)
    assert 1e-12 < noise.sf(10 ** (threshold_db / 10)) < 1e-5


def test_a_few_sweeps_that_lie_close_by_chance_are_not_taken_for_all_the_noise():
    levels_db = np.r_[-46.2, -46.1, -46.0, -45.6, -45.2, np.linspace(-44.7, -36, 40)]
    assert noise_and_threshold_db(levels_db)[1] > -36


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "no row of the form `date, time"),
        ("time_s,bytes\n0,40\n", "no row of the form"),
        (b"\x00\x01" * 50, "not a table in text"),
        (gzip.compress(PLAIN.encode())[:-20], "damaged or incomplete gzip"),
        (LINES[0][:60], "no whole row"),
        ("".join(LINES[:2]), r"has 1 whole sweep\(s\)"),
        ("".join(LINES[::2] + LINES[1::2]), "keep the rows in the order"),
        ("".join(LINES[:2] * 3), "have the same time"),
        ("".join(LINES[::-1]), "line 3: the time runs backwards"),
        (PLAIN.replace("-20.00", "loud"), "line 8: 'loud' is not a level"),
        (PLAIN.replace("12:00:04", "noon"), "line 9: 'noon' is not a time of day"),
        (PLAIN.replace("2025-03-11", "today"), "the date 'today' cannot be read"),
        (PLAIN.replace("500000.00", "0", 1), "line 1: .* a bin width in Hz"),
        (LINES[0][:66] + "\n" + PLAIN, r"line 1: it has 1 level\(s\) for 4 bin"),
        (LINES[0][:66] + PLAIN, r"line 1: it has 12 level\(s\) for 4 bin"),
        (PLAIN.replace(", 91", ", 43"), "runs from 433 to 437 MHz, and covers 0% .* 914 to 916"),
        (PLAIN.replace("-40.00", "-inf").replace("-20.00", "-inf"), "no power at all"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_its_cause(write, content, said):
    with pytest.raises(InputError, match=said):
        judge_sweeps(write(content), BAND_HZ)


def test_memory_does_not_grow_with_the_bins_and_the_sweeps_are_limited(write, monkeypatch):
    path = write("".join(row(k, 905e6, 925e6, [QUIET_DB] * 1000) for k in range(500)))
    tracemalloc.start()
    count = len(read_band_levels(path, BAND_HZ).levels_db)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 500
    assert peak_bytes < path.stat().st_size / 5
    monkeypatch.setattr(sweep_times, "MOST_SWEEPS", 499)
    with pytest.raises(InputError, match="over 499 sweeps"):
        read_band_levels(path, BAND_HZ)
