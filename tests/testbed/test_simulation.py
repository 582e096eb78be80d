import math
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from sdrrelay.errors import InputError
from sdrrelay.scenario.files import dump_scenario, load_scenario, with_overrides
from sdrrelay.testbed.primary_users import (
    place_users,
    protection_range_m,
    with_interference_limits,
)
from sdrrelay.testbed.simulation import build_air, build_world
from sdrrelay.testbed.user_waveforms import build_waveforms
from sdrrelay.units import to_db

DEMO = load_scenario(Path(__file__).parents[2] / "configs" / "demo.yaml")
NEAR = {"position_m": [0, 1], "power_dbm": -50}


def with_user(**keys):
    return with_overrides(DEMO, {"primary_users": [keys]})


def test_path_loss_follows_distance_and_nodes_may_share_a_place():
    world = build_world(with_overrides(DEMO, ["nodes.2.position_m=[8, 0]"]))
    assert world.mean_path_gain_db(0, 1) == pytest.approx(-31.7 - 30 * math.log10(8))
    assert world.mean_path_gain_db(1, 2) == -31.7


def test_a_scripted_change_sets_one_links_loss_both_ways():
    change = "channel.changes=[{time_s: 2, link: [relay1, 2], loss_db: 120}]"
    world = build_world(with_overrides(DEMO, [change, "channel.fading.model=none"]))
    assert to_db(world.link_gain(1, 2, 1.99)) == pytest.approx(world.mean_path_gain_db(1, 2))
    assert [to_db(world.link_gain(1, 2, 2)), to_db(world.link_gain(2, 1, 9))] == [-120, -120]
    assert to_db(world.link_gain(0, 1, 9)) == pytest.approx(world.mean_path_gain_db(0, 1))


@pytest.mark.parametrize(("link", "cause"), [("[0, 6]", "no node '6'"), ("[0, source]", "twice")])
def test_a_change_needs_two_real_nodes(link, cause):
    changes = f"channel.changes=[{{time_s: 2, link: {link}, loss_db: 120}}]"
    with pytest.raises(InputError, match=f"channel.changes.0.link.*{cause}"):
        build_world(with_overrides(DEMO, [changes]))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"busy_probability": 0}, []),
        ({"busy_probability": 1}, [(-2, 3)]),
        (
            {"activity": "periodic", "busy_probability": 0.25, "first_on_s": 2.5},
            [(-1.5, -0.5), (2.5, 3)],
        ),
        ({"activity": "scripted", "on_s": [[1, 2], [-5, -1]]}, [(-2, -1), (1, 2)]),
        ({"activity": "scripted", "on_s": [[0, 1], [2, 3]], "repeat_s": 3}, [(-1, 1), (2, 3)]),
    ],
)
def test_activity(keys, expected):
    (user,) = build_world(with_user(**NEAR, **keys)).users
    assert list(user.activity.intervals(-2.0, 3.0)) == expected


@pytest.mark.parametrize(
    ("keys", "low_hz", "high_hz", "kurtosis"),
    [
        ({}, -990e3, 990e3, 2.0),
        ({"bandwidth_hz": 200e3, "offset_hz": -300e3}, -399e3, -201e3, 2.0),
        ({"waveform": "tone"}, 250e3, 250e3, 1.0),
        ({"waveform": "ofdm"}, -790e3, 790e3, 2.0),
        ({"waveform": "gmsk"}, -228e3, 228e3, 1.0),  # 99% of BT 0.3 lies in 0.91 bit rates
    ],
)
def test_waveforms_have_their_power_band_and_envelope(keys, low_hz, high_hz, kurtosis):
    (waveform,) = build_waveforms(with_user(**NEAR, **keys))
    samples = waveform.samples(-100_000, 200_000, 2e6)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1.0, abs=0.02)
    assert np.mean(np.abs(samples) ** 4) == pytest.approx(kurtosis, abs=0.1)
    frequencies_hz, density = signal.welch(
        samples, 2e6, nperseg=2048, detrend=False, return_onesided=False
    )
    shares = np.cumsum(np.fft.fftshift(density)) / density.sum()
    edges_hz = np.fft.fftshift(frequencies_hz)[np.searchsorted(shares, [0.005, 0.995])]
    assert edges_hz == pytest.approx([low_hz, high_hz], abs=15e3)


def test_a_recording_is_played_at_its_own_rate_and_the_users_power(tmp_path):
    (0.01 * np.exp(2j * np.pi * 0.1 * np.arange(1000))).astype("<c8").tofile(
        tmp_path / "a.sigmf-data"
    )
    (tmp_path / "a.sigmf-meta").write_text(
        '{"global": {"core:datatype": "cf32_le", "core:sample_rate": 5e5}, "captures": []}'
    )
    recording = str(tmp_path / "a.sigmf-meta")
    air = build_air(
        with_user(**NEAR, busy_probability=1, waveform="recording", recording=recording)
    )
    samples = air.capture(0, 0.0, 20_000, 60.0)
    assert to_db(np.mean(np.abs(samples) ** 2)) == pytest.approx(-50 - 31.7 + 60, abs=0.05)
    peak_hz = np.argmax(np.abs(np.fft.fft(samples))) * 100.0
    assert peak_hz == pytest.approx(50e3 - air.front_end(0).clock_error * 915e6, abs=100)


def test_a_silent_recording_is_refused(tmp_path):
    (tmp_path / "a.cf32").write_bytes(bytes(800))
    with pytest.raises(InputError, match=r"primary_users\.0\.recording.*silent"):
        build_air(with_user(**NEAR, waveform="recording", recording=str(tmp_path / "a.cf32")))


def test_scattered_users_free_a_node_as_often_as_the_poisson_formula_says():
    scenario = with_user(
        density_per_m2=0.01, power_dbm=-80, protection_range_m=8, busy_probability=0.3
    )
    free = []
    for seed in range(200):
        users = [placed.user for placed in place_users(scenario.model_copy(update={"seed": seed}))]
        busy = {node for u in users if u.activity.span(0.0).on for node in u.protected_from}
        free += [node not in busy for node in (0, 2, 5)]  # too far apart to share a user
    assert np.mean(free) == pytest.approx(math.exp(-0.01 * 0.3 * math.pi * 64), abs=4 * 0.02)


def test_an_interference_limit_sets_the_range_and_the_sensing_target():
    scenario = with_user(position_m=[0, 1], power_dbm=-50, interference_limit_dbm=-86.7)
    # The budget of -25 dBm falls to the limit over 61.7 dB, which is 10 m.
    assert protection_range_m(scenario, scenario.primary_users[0]) == pytest.approx(10.0)
    assert place_users(scenario)[0].user.protected_from == (0, 1)
    derived = with_interference_limits(scenario)
    assert derived.sensing.min_snr_db == pytest.approx(-50 - 61.7 + 108, abs=0.11)
    assert with_interference_limits(derived) == derived
    assert with_interference_limits(DEMO) is DEMO
    with pytest.raises(InputError, match=r"interference_limit_dbm.*at -17\.0 dB"):
        with_interference_limits(with_user(**NEAR, interference_limit_dbm=-100))


def test_by_default_a_user_is_protected_from_the_nodes_that_must_detect_it():
    assert [placed.user.protected_from for placed in place_users(DEMO)] == [(k,) for k in range(6)]
    assert place_users(with_user(serial="spare"))[0].user.protected_from == tuple(range(6))


def test_a_user_with_a_radio_is_left_to_it_on_request():
    scenario = with_user(**NEAR, busy_probability=1, serial="spare")
    for by_radio, level_dbfs in ((False, -21.7), (True, -47.9)):
        samples = build_air(scenario, played_by_radios=by_radio).capture(0, 0.0, 20_000, 60.0)
        assert to_db(np.var(samples)) == pytest.approx(level_dbfs, abs=0.2)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"power_dbm": 0}, "position_m: missing"),
        ({"position_m": [0, 0]}, "power_dbm: missing"),
        ({**NEAR, "heard_by": [0]}, "heard_by: does not go with position_m"),
        ({"heard_by": [0, 1], "received_dbm": [-80]}, "one for each of the 2"),
        ({"heard_by": ["roof"]}, "no node 'roof'"),
        ({**NEAR, "on_s": [[0, 1]]}, "activity: scripted"),
        ({**NEAR, "activity": "scripted", "on_s": [[2, 1]]}, "ends before"),
        ({**NEAR, "activity": "scripted", "on_s": [[2, 5]], "repeat_s": 4}, "between 0 and"),
        ({**NEAR, "busy_probability": 1 - 1e-9}, "off periods"),
        ({**NEAR, "waveform": "recording"}, "recording: missing"),
        ({**NEAR, "offset_hz": 1e5}, "leaves the sampled band"),
        ({"density_per_m2": 1, "power_dbm": 0}, "more than 2000 users"),
    ],
)
def test_a_bad_user_gets_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        build_air(with_user(**keys))


def test_the_keys_survive_a_dump(tmp_path):
    scenario = with_user(
        heard_by=[0, "relay1"], received_dbm=[-80, -90], fading={"model": "rician"}
    )
    (tmp_path / "s.yaml").write_text(dump_scenario(scenario))
    assert load_scenario(tmp_path / "s.yaml") == scenario
