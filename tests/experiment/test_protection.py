import json
import tracemalloc

import numpy as np
import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment import protection
from sdrrelay.experiment.protection import protection_figures
from sdrrelay.results import log_reader
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.primary_users import place_users
from sdrrelay.units import to_db


def scenario_of(backend="sim", **activity):
    """Nodes 0 and 1 are 1 m from the user, in range; node 2 is 10 m away, at 30 dB more loss."""
    places = ([-1, 0], [1, 0], [10, 0])
    user = {"name": "tv", "position_m": [0, 0], "power_dbm": -60, "protection_range_m": 2}
    scenario = Scenario.model_validate(
        {
            "nodes": [{"position_m": place} for place in places],
            "channel": {"loss_at_1m_db": 30},
            "primary_users": [user | activity],
        }
    )
    return scenario.model_copy(
        update={"radio": scenario.radio.model_copy(update={"backend": backend})}
    )


def write_logs(folder, frames, sensing):
    for name, header, rows in (
        ("frames.csv", "start_s,end_s,tx,tx_power_dbm", frames),
        ("sensing.csv", "start_s,end_s,node,busy,detected", [(*row, row[-1]) for row in sensing]),
    ):
        (folder / name).write_text(
            "".join(f"{row}\n" for row in [header, *(",".join(map(str, r)) for r in rows)])
        )


SCRIPT = {"activity": "scripted", "on_s": [[-1, 0.5], [1, 2], [3, 4], [9.99, 12]]}
FRAMES = [
    (0.1, 0.2, 0, -20),  # over a user whose onset the run did not see
    (1.02, 1.06, 1, -20),
    (0.95, 1.05, 0, -20),  # logged out of order, and partly at the same time
    (3.5, 3.6, 0, -10),  # late
    (3.7, 3.8, 2, 0),  # out of range
    (5.0, 6.0, 0, 0),
]
SENSING = [
    (0.0, 0.01, 0, 1),
    (0.0, 0.01, 1, 0),  # a miss
    (0.0, 0.01, 2, 1),  # a false alarm: this node is out of range
    (0.995, 1.005, 0, 0),  # not judged
    (2.5, 2.51, 0, 0),
    (2.5, 2.51, 1, 0),
    (9.99, 10.0, 2, 0),
]


def test_a_worked_example(tmp_path):
    write_logs(tmp_path, FRAMES, SENSING)
    figures = json.loads(
        json.dumps(protection_figures(scenario_of(**SCRIPT), tmp_path).content(), allow_nan=False)
    )
    assert (figures["misses"], figures["occupied_windows"]) == (1, 2)
    assert (figures["false_alarms"], figures["free_windows"]) == (1, 4)
    expected = {"count": 4, "overlapped": 3, "late": 1, "deadline_s": 0.11}
    expected |= {"within_deadline_share": 0.75, "median_s": 0.05, "p90_s": 0.6, "p99_s": 0.6}
    assert figures["vacate"] == pytest.approx(expected | {"max_s": 0.6}, rel=1.1e-3)
    (user,) = figures["users"]
    assert (user["on_s"], user["onsets"]) == pytest.approx((2.51, 2))
    assert user["overlap_share"] == figures["overlap_share"] == pytest.approx(0.26 / 2.51)
    energy_mj = 0.19 * 1e-5 + 0.1 * 1e-4 + 0.1 * 1e-6
    assert user["mean_interference_dbm"] == pytest.approx(to_db(energy_mj / 2.51))
    assert user["peak_interference_dbm"] == pytest.approx(-40.0)


def test_on_a_bench_the_interference_is_unknown(tmp_path):
    write_logs(tmp_path, FRAMES, SENSING)
    (user,) = protection_figures(scenario_of("pluto", **SCRIPT), tmp_path).content()["users"]
    assert user["mean_interference_dbm"] is None and user["overlap_share"] > 0.1


def test_random_logs_agree_with_brute_force(tmp_path):
    rng = np.random.default_rng(1)
    scenario = scenario_of(busy_probability=0.4, mean_on_s=0.2)
    starts_s = rng.uniform(0, 19, 150)
    frames = [(s, s + rng.exponential(0.1), rng.integers(3), -20) for s in starts_s]
    write_logs(tmp_path, sorted(frames, key=lambda f: f[1]), [(0, 0.01, 0, 0), (19.99, 20, 0, 0)])
    figures = protection_figures(scenario, tmp_path).content()

    intervals = list(place_users(scenario)[0].user.activity.intervals(0.0, 20.0))
    grid_s = np.arange(0, 20, 1e-4)
    on = np.any([(a <= grid_s) & (grid_s < b) for a, b in intervals], axis=0)
    sending = np.any([(a <= grid_s) & (grid_s < b) for a, b, tx, _ in frames if tx < 2], axis=0)
    assert figures["overlap_share"] == pytest.approx((on & sending).sum() / on.sum(), abs=1e-3)
    times_s = [
        max(
            [min(end, b) - a for s, end, tx, _ in frames if tx == node and s < b and end > a] or [0]
        )
        for a, b in intervals
        for node in (0, 1)
        if 0 < a < 20 - 0.11
    ]
    vacate = figures["vacate"]
    assert (vacate["count"], vacate["late"]) == (len(times_s), sum(t > 0.11 for t in times_s))
    assert vacate["p90_s"] == pytest.approx(
        np.quantile(times_s, 0.9, method="inverted_cdf"), rel=1.1e-3
    )


def test_memory_does_not_grow_with_the_logs(tmp_path, monkeypatch):
    monkeypatch.setattr(protection, "_REORDER_ROWS", 64)
    monkeypatch.setattr(log_reader, "_ROWS_PIECE_BYTES", 1024)
    scenario = scenario_of(activity="periodic", busy_probability=0.5, mean_on_s=0.25)

    def peak_bytes(count):
        rows = [(k / 8, k / 8 + 0.0625, k % 3, 0) for k in range(count)]
        write_logs(tmp_path, rows, rows)
        tracemalloc.start()
        protection_figures(scenario, tmp_path)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_bytes(600) + 30_000 > peak_bytes(3000)


def test_empty_and_cut_logs_have_nothing_to_count(tmp_path):
    write_logs(tmp_path, [], [])
    (tmp_path / "frames.csv").write_text("start_s,end_s,tx,tx_power_dbm\n0.1,0.")
    figures = protection_figures(scenario_of(), tmp_path).content()
    assert figures["miss_share"] is figures["overlap_share"] is figures["vacate"]["max_s"] is None


def test_a_damaged_or_absent_log_gets_its_cause(tmp_path):
    with pytest.raises(InputError, match=r"sensing\.csv cannot be read"):
        protection_figures(scenario_of(), tmp_path)
    write_logs(tmp_path, [(0, 1, 7, 0)], [])
    with pytest.raises(InputError, match=r"frames\.csv is damaged at line 2"):
        protection_figures(scenario_of(), tmp_path)
