import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import sdrrelay
from sdrrelay.reports.campaign.page import campaign_page
from sdrrelay.reports.run.page import run_page
from sdrrelay.reports.tested import describe
from sdrrelay.reports.tested.control import POLICIES
from sdrrelay.reports.tested.subject import AirKind, Subject
from sdrrelay.reports.tested.sweep import sweep_words
from sdrrelay.scenario.control import POLICY_NAMES
from sdrrelay.scenario.files import load_scenario
from sdrrelay.testbed.primary_users import place_users
from tests.support.chains import read_log
from tests.support.reports import BUDGET, BUSY, store_campaign

STORED = Path(__file__).parents[1] / "stored" / "1"
SITE = {
    "nodes": [{"name": name, "position_m": [10 * k, 0]} for k, name in enumerate("abc")],
    "channel": {
        "fading": {"model": "rician"},
        "shadowing_db": 4,
        "walls": [{"from_m": [5, -1], "to_m": [5, 1], "loss_db": 6}],
    },
    "primary_users": [
        {
            "name": "tv",
            "position_m": [20, 1],
            "power_dbm": -60,
            "protection_range_m": 11,
            "receiver": {"position_m": [20, 2]},
        },
        {"name": "wifi", "density_per_m2": 0.0, "power_dbm": -70},
    ],
    "sensing": {"window_s": 0.002, "hold_off_s": 1},
    "traffic": {"model": "poisson", "rate_bps": 1e5, "reverse": {}},
    "policy": {"name": "mine:Bandit", "options": {"epsilon": 0.1, "weights": [0.5] * 999}},
}
OTHER_VALUES = {
    "nodes.-1.position_m": [30, 0],
    "nodes.0.name": "z",
    "nodes": [{"position_m": [0, 0]}, {"position_m": [1, 0]}],
    "radio.sample_rate_hz": 1e6,
    "radio.max_duty_cycle": 0.5,
    "channel.path_loss_exponent": 2,
    "channel.fading.model": "none",
    "channel.fading.k_factor_db": 9,
    "channel.fading.coherence_time_s": 3,
    "channel.walls.0.loss_db": 9,
    "channel.shadowing_db": 0,
    "primary_users": [],
    "primary_users.*.busy_probability": 1,
    "primary_users.*.mean_on_s": 3,
    "primary_users.*.activity": "periodic",
    "primary_users.0.power_dbm": -50,
    "primary_users.0.waveform": "tone",
    "primary_users.0.receiver.min_sinr_db": 3,
    "primary_users.1.density_per_m2": 0.01,
    "primary_users.1.interference_limit_dbm": -90,
    "sensing.period_s": 0.2,
    "sensing.window_s": 0.004,
    "sensing.detector": "mine:Detector",
    "sensing.min_snr_db": 0,
    "sensing.hold_off_s": 0,
    "traffic.model": "constant",
    "traffic.rate_bps": 2e5,
    "traffic.packet_bytes": 100,
    "traffic.reverse": None,
    "policy.options.epsilon": 0.2,
    "policy.power_budget_dbm": -30,
}


def text_of(overrides=(), air=AirKind.SIMULATED, **known):
    subject = Subject(load_scenario(SITE, overrides), frozenset({air}), **known)
    return " ".join(text for _, text in describe(subject))


def test_a_site_in_sentences():
    text = text_of(users=place_users(load_scenario(SITE)))
    for part in (
        "A chain of 3 radios leads from “a” to “c”",
        "The ends are 20 m apart, and neighbours 10 m.",
        "1 wall. A wall adds 6 dB",
        "σ = 4 dB",
        "Rician fading (K = 6 dB)",
        "“tv” sends noise at -60 dBm, and is on 15% of the time",
        "“tv” silences b and c.",
        "scattered at random, 0 to the square metre, which made 0 here",
        "Every 100 ms, all nodes stop sending and listen for 2 ms",
        "at random (Poisson) times, 100 kbit/s in all. Back to the source",
        "“mine:Bandit” is the experimenter’s own. Its options include epsilon = 0.1 and weights",
    ):
        assert part in text
    assert len(text) < 1800


def test_every_built_in_policy_is_explained():
    assert tuple(POLICIES) == POLICY_NAMES


@pytest.mark.parametrize(("key", "value"), OTHER_VALUES.items())
def test_what_is_swept_is_never_stated_as_fixed(key, value):
    assert text_of({key: value}) != text_of()
    swept = {key: ["one value", "another"]}
    assert text_of({key: value}, swept=swept) == text_of(swept=swept)


def test_a_section_that_only_some_cases_have_is_not_stated():
    swept = {"traffic.reverse.packet_bytes": [None, 1458]}
    assert text_of({"traffic.reverse": None}, swept=swept) == text_of(swept=swept)


def test_real_air_has_neither_the_scenarios_channel_nor_its_unplayed_users():
    text = text_of(air=AirKind.REAL)
    assert "the channel is the real one" in text
    assert not any(word in text for word in ("Path loss", "fading", "“tv”"))
    played = text_of({"primary_users.0.serial": "1234"}, air=AirKind.REAL)
    assert "“tv” sends noise at -60 dBm from a spare Pluto" in played


def test_measured_links_and_a_tunnel():
    tunnel = {"model": "tunnel", "reverse": {"model": "tunnel"}}
    text = text_of({"channel.links.file": "hall.csv", "traffic": tunnel})
    assert "the measured ones in hall.csv" in text
    assert "Path loss is" not in text
    assert text.count("applications put into the tunnel") == 2


@pytest.mark.parametrize(
    ("name", "topic", "part"),
    [
        ("run", "Run", "The chain relayed for 300 ms."),
        ("survey", "Survey", "No traffic was relayed"),
        ("plan", "Plan", "its figures are predictions"),
        ("plutos", "Channel", "Between virtual Plutos, the channel is simulated"),
        ("overlay", "Channel", "the overlay imposes this channel"),
    ],
)
def test_the_folders_of_the_first_release(name, topic, part):
    tested = dict(run_page(STORED / name).tested)
    assert part in tested[topic]
    assert ("Policy" in tested) == (name != "survey")


def test_a_campaign_says_what_it_swept_and_how_often(tmp_path):
    sweep = {"policy.name": ["direct", "per-node"], BUDGET: [-50, -40], BUSY: [0.3]}
    folder = store_campaign(tmp_path, sweep=sweep, repeats=3)
    tested = dict(campaign_page(folder).tested)
    assert f"{BUDGET} (-50 and -40), which makes 4 points. Each is run 3 times" in tested["Sweep"]
    assert "on 30% of the time" in tested["Primary users"]
    assert all(POLICIES[name] in tested["Policy"] for name in sweep["policy.name"])
    assert "dBm" not in tested["Policy"]
    shutil.rmtree(folder / "runs")
    assert [topic for topic, _ in campaign_page(folder).tested] == ["Sweep"]


def test_a_user_silences_the_nodes_that_sense_it_and_not_only_those_in_range(tmp_path):
    user = {"name": "tv", "position_m": [0, 5], "power_dbm": -57, "protection_range_m": 1}
    user |= {"fading": {"model": "rician"}, "mean_on_s": 0.5, "busy_probability": 0.5}
    scenario = {"nodes": SITE["nodes"], "primary_users": [user], "radio": {"backend": "link"}}
    sdrrelay.run(scenario | {"survey": {"duration_s": 3, "prediction_s": 0}}, tmp_path)
    page, rows = (tmp_path / "report.html").read_text(), read_log(tmp_path, "sensing.csv")
    shares = [sum(row["busy"] for row in rows[node::3]) / len(rows[::3]) for node in range(3)]
    assert shares[0] > 0.3 > 0.1 > shares[1] >= shares[2]
    assert "“tv” silences a." in page and "between users and nodes have Rician fading" in page


def test_keys_that_move_in_step_are_named():
    def words(*pairs):
        points = [SimpleNamespace(values={"x": x, "y": y}, repeats=1) for x, y in pairs]
        return sweep_words(SimpleNamespace(points=points, swept_keys=("x", "y")), None)

    assert "Not every combination of x and y" in words((1, 1), (2, 2))
    assert "Not every" not in words((1, 1), (1, 2), (2, 1), (2, 2))
