"""A primary user's receiver, against closed forms and brute force."""

import csv
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import sdrrelay
from sdrrelay.errors import InputError
from sdrrelay.experiment import protection, reception
from sdrrelay.experiment.protection import protection_figures
from sdrrelay.results import log_reader
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.testbed.primary_users import place_users
from tests.experiment.test_protection import scenario_of, write_logs

CONFIG = Path(__file__).parents[2] / "configs" / "receiver.yaml"
RAYLEIGH = {"model": "rayleigh", "coherence_time_s": 0.01}


def mw(level_dbm):
    return 10.0 ** (level_dbm / 10.0)


def receiver_of(scenario, folder):
    return protection_figures(scenario, folder).users[0].receiver


@pytest.mark.parametrize(("backend", "budget_dbm"), [("link", -12), ("link", -4), ("sim", -12)])
def test_outage_matches_the_closed_form_for_one_interferer(tmp_path, backend, budget_dbm):
    duration_s = 2 if backend == "sim" else 10
    overrides = {
        "radio.backend": backend,
        "duration_s": duration_s,
        "policy.power_budget_dbm": budget_dbm,
        "primary_users.0.receiver.fading.coherence_time_s": 1e-4,
    }
    summary = sdrrelay.run(CONFIG, tmp_path / "run", overrides=overrides, report=False)
    (user,) = summary["protection"]["users"]
    signal_mw, noise_mw, needed = mw(-30 - 61.7), mw(-111), mw(6)
    alone = 1 - np.exp(-needed * noise_mw / signal_mw)
    added_s = 0.0
    with (tmp_path / "run" / "frames.csv").open() as file:
        for row in csv.DictReader(file):
            assert row["tx"] == "0"
            interference_mw = mw(float(row["tx_power_dbm"]) - 91.7)
            outage = 1 - (1 - alone) / (1 + needed * interference_mw / signal_mw)
            added_s += (outage - alone) * float(row["airtime_s"])
    expected = alone + added_s / user["on_s"]
    assert expected > 3 * alone

    def four_deviations(share):  # there is about one independent fade in two coherence times
        return 4 * np.sqrt(share * (1 - share) * 2e-4 / duration_s)

    found = user["receiver"]
    assert found["outage_share"] == pytest.approx(expected, abs=four_deviations(expected))
    assert found["outage_without_chain_share"] == pytest.approx(alone, abs=four_deviations(alone))
    # The mean logarithm of an exponential variable is minus Euler's constant.
    mean_db = 10 * np.log10(signal_mw / noise_mw) - 10 * np.euler_gamma / np.log(10)
    assert found["mean_sinr_without_chain_db"] == pytest.approx(mean_db, abs=0.3)


def test_a_receiver_changes_nothing_else(tmp_path):
    user = {"position_m": [0, 1.5], "power_dbm": -63, "mean_on_s": 0.5, "fading": RAYLEIGH}
    user |= {"busy_probability": 0.5}

    def outcome(name, **receiver):
        overrides = {"duration_s": 3, "primary_users": [user | receiver]}
        summary = sdrrelay.run(CONFIG, tmp_path / name, overrides=overrides, report=False)
        logs = {path.name: path.read_text() for path in (tmp_path / name).glob("*.csv")}
        return summary["protection"]["users"][0], summary["throughput_bps"], logs

    plain, *rest = outcome("plain")
    watched, *watched_rest = outcome("watched", receiver={"position_m": [0, 2]})
    assert watched_rest == rest and watched | {"receiver": None} == plain
    assert watched["receiver"]["added_outage_share"] > 0


def test_concurrent_senders_add_up_and_the_limit_holds_at_the_receiver(tmp_path):
    """Nodes 0 and 1 are 5 m from the receiver, and neither alone puts it in outage."""
    receiver = {"position_m": [0, 24**0.5], "min_sinr_db": 10, "noise_dbm": -200}
    scenario = scenario_of(
        activity="scripted",
        on_s=[[1, 5]],
        receiver=receiver,
        protection_range_m=None,
        interference_limit_dbm=-70,
    )
    write_logs(tmp_path, [(0, 3, 0, -72), (2, 4, 1, -72)], [(0, 0.01, 0, 0), (9.99, 10, 0, 0)])
    (user,) = protection_figures(scenario, tmp_path).users
    each_mw = mw(-72 - 30) / 5**3
    assert user.receiver.outage_share == user.receiver.added_outage_share == pytest.approx(0.25)
    assert user.receiver.outage_without_chain_share == 0
    assert mw(user.receiver.mean_interference_dbm) == pytest.approx(each_mw, rel=1e-9, abs=0)
    assert user.interference_to_limit_ratio == pytest.approx(each_mw / mw(-70))
    assert user.mean_interference_dbm == pytest.approx(-102)  # at the transmitter, as ever


def test_random_logs_agree_with_brute_force_in_any_size_of_block(tmp_path, monkeypatch):
    rng = np.random.default_rng(2)
    receiver = {"position_m": [3, 0], "min_sinr_db": 3, "noise_dbm": -115}
    scenario = scenario_of(busy_probability=0.4, mean_on_s=0.05, receiver=receiver)
    frames = [
        (start_s, start_s + rng.exponential(0.1), rng.integers(3), rng.uniform(-70, -55))
        for start_s in rng.uniform(0, 9, 200)
    ]
    write_logs(tmp_path, sorted(frames, key=lambda f: f[1]), [(0, 0.01, 0, 0), (9.99, 10, 0, 0)])
    grid_s = np.arange(0, 10, 2e-5)
    spells_s = place_users(scenario)[0].user.activity.intervals(0.0, 10.0)
    grid_s = grid_s[np.searchsorted(np.ravel(list(spells_s)), grid_s) % 2 == 1]
    interference_mw = sum(
        mw(power_dbm - 30) / (4, 2, 7)[tx] ** 3 * ((start_s <= grid_s) & (grid_s < end_s))
        for start_s, end_s, tx, power_dbm in frames
    )
    sinrs_db = 10 * np.log10(mw(-90) / 27 / (mw(-115) + interference_mw))
    for block in (1024, 3):
        monkeypatch.setattr(reception, "_BLOCK", block)
        found = receiver_of(scenario, tmp_path)
        assert 0.2 < found.outage_share == pytest.approx(np.mean(sinrs_db < 3), abs=1e-3)
        assert found.mean_sinr_db == pytest.approx(np.mean(sinrs_db), abs=0.01)


def test_the_fades_follow_the_seed_and_not_the_chain(tmp_path):
    receiver = {"position_m": [3, 0], "noise_dbm": -118}
    scenario = scenario_of(busy_probability=0.5, mean_on_s=0.1, fading=RAYLEIGH, receiver=receiver)
    span = [(0, 0.01, 0, 0), (4.99, 5, 0, 0)]
    write_logs(tmp_path, [], span)
    silent = receiver_of(scenario, tmp_path)
    assert 0 < silent.outage_share == silent.outage_without_chain_share < 1
    assert receiver_of(with_overrides(scenario, {"seed": 2}), tmp_path) != silent
    write_logs(tmp_path, [(k / 400, k / 400 + 0.001, k % 3, -60) for k in range(1900)], span)
    busy = receiver_of(scenario, tmp_path)
    assert busy.outage_without_chain_share == pytest.approx(silent.outage_share, rel=1e-9)
    assert busy.mean_sinr_without_chain_db == pytest.approx(silent.mean_sinr_db, rel=1e-9)
    assert busy.added_outage_share > 0.1


def test_two_senders_fade_independently(tmp_path):
    """Each Rayleigh interferer then multiplies the chance of no outage by 1 / (1 + θI/S)."""
    fading = RAYLEIGH | {"coherence_time_s": 1e-4}
    receiver = {"position_m": [0, 0], "min_sinr_db": 0, "noise_dbm": -200, "fading": fading}
    write_logs(tmp_path, [(0, 5, 0, -60), (0, 5, 1, -60)], [])
    found = receiver_of(scenario_of(busy_probability=1, receiver=receiver), tmp_path)
    assert found.outage_share == pytest.approx(1 - 1 / 4, abs=0.012)


def test_a_wall_shields_the_receiver(tmp_path):
    scenario = scenario_of(busy_probability=1, receiver={"position_m": [0, 1]})
    wall = {"from_m": [5, -5], "to_m": [5, 5], "loss_db": 12}
    write_logs(tmp_path, [(0, 1, 2, -20)], [])
    in_the_open = receiver_of(scenario, tmp_path)
    behind = receiver_of(with_overrides(scenario, {"channel.walls": [wall]}), tmp_path)
    assert behind.mean_interference_dbm == pytest.approx(in_the_open.mean_interference_dbm - 12)
    assert behind.mean_sinr_without_chain_db == in_the_open.mean_sinr_without_chain_db


@pytest.mark.parametrize(("backend", "busy_probability"), [("pluto", 1), ("sim", 0)])
def test_unknown_powers_or_a_silent_user_give_no_figures(tmp_path, backend, busy_probability):
    receiver = {"position_m": [0, 1], "min_sinr_db": 7}
    scenario = scenario_of(backend, busy_probability=busy_probability, receiver=receiver)
    write_logs(tmp_path, [(0, 1, 2, -20)], [])
    found = receiver_of(scenario, tmp_path).content()
    assert found.pop("min_sinr_db") == 7 and set(found.values()) == {None}


def test_memory_does_not_grow_with_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(protection, "_REORDER_ROWS", 64)
    monkeypatch.setattr(reception, "_BLOCK", 64)
    monkeypatch.setattr(log_reader, "_ROWS_PIECE_BYTES", 1024)
    receiver = {"position_m": [0, 1], "fading": {"coherence_time_s": 1}}
    scenario = scenario_of(busy_probability=1, receiver=receiver)

    def peak_bytes(count):
        write_logs(tmp_path, [(k / 8, k / 8 + 0.0625, k % 3, 0) for k in range(count)], [])
        tracemalloc.start()
        protection_figures(scenario, tmp_path)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    peak_bytes(10)  # loads the compiled fading
    assert peak_bytes(600) + 30_000 > peak_bytes(3000)


@pytest.mark.parametrize(
    ("user", "message"),
    [
        ({"heard_by": ["source"]}, r"receiver: .*position_m"),
        ({"density_per_m2": 0.01, "power_dbm": -50}, r"receiver: .*position_m"),
        ({"position_m": [0, 0]}, r"power_dbm: missing"),
    ],
)
def test_a_receiver_needs_a_placed_user_with_a_power(user, message):
    with pytest.raises(InputError, match=message):
        load_scenario(CONFIG, {"primary_users": [user | {"receiver": {"position_m": [1, 1]}}]})
