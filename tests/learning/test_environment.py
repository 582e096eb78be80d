"""The Gymnasium environment, against its checker and against runs."""

import gc
import math
import os
import threading
import warnings

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv

import sdrrelay
from examples import trained_agent
from sdrrelay import InputError
from sdrrelay.learning import environment
from sdrrelay.learning.episode import Episode
from sdrrelay.scenario.files import load_scenario
from tests.support.chains import DEMO, line, read_log
from tests.support.emulator import PATIENT, breaches, random_file, virtual_bench

QUICK = {"radio.backend": "link", "duration_s": 2, "survey.duration_s": 5, "survey.prediction_s": 0}
WEIGHTS = [-0.2, 0.8, -0.1]


@pytest.fixture(scope="module")
def env():
    with sdrrelay.make_env(DEMO, overrides=QUICK) as env:
        yield env


def agent(observation, mask):
    return trained_agent.choose(WEIGHTS, observation, mask)


def play(env, seed, act=agent):
    """Each step's observation, mask, action, and what `step` returned."""
    observation, info = env.reset(seed=seed)
    steps, is_over = [], False
    while not is_over:
        mask = info["action_mask"]
        assert observation in env.observation_space and (env.action_masks() == mask).all()
        result = env.step(action := act(observation, mask))
        steps.append((observation, mask, action, *result[1:]))
        observation, _, terminated, truncated, info = result
        is_over = terminated or truncated
    return steps


def test_it_passes_gymnasiums_checker_without_a_warning(env):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"radio.backend": "sim", "duration_s": 0.6, "survey.duration_s": 1, "primary_users": []},
        {"traffic": {"reverse": {}}, "policy.csi": "reverse"},
    ],
)
def test_an_episode_is_the_run_of_the_same_agent_and_seed(tmp_path, keys):
    seen = []

    class Agent(sdrrelay.EnvPolicy):
        def act(self, observation, action_mask):
            seen.append(observation)
            return agent(observation, action_mask)

    with sdrrelay.make_env(DEMO, QUICK | keys, energy_price_per_mj=500) as env:
        steps = play(env, seed=7)
    survey = sdrrelay.survey(DEMO, tmp_path / "survey", overrides=QUICK | keys)["folder"]
    overrides = QUICK | keys | {"seed": 7, "policy.name": Agent}
    run = sdrrelay.run(DEMO, tmp_path / "run", overrides=overrides, survey=survey, report=False)
    assert np.array_equal(seen, [step[0] for step in steps])
    assert len(read_log(tmp_path / "run", "decisions.csv")) == len(steps) > 20
    packets = (run["delivered_bytes"] + (run["reverse_delivered_bytes"] or 0)) / 1458
    energy_mj = 10 ** (run["mean_power_dbm"] / 10) * run["air_s"]
    assert packets > 0
    assert sum(step[3] for step in steps) == pytest.approx(packets - 500 * energy_mj)
    assert steps[-1][4:6] == (False, True)


@pytest.mark.slow
def test_a_seed_repeats_a_series_of_episodes(env):
    def series(seed):
        return [[step[3] for step in play(env, s)] for s in (seed, None, None)]

    first = series(3)
    assert series(3) == first and first[0] != first[1] != first[2] != series(4)[2]
    unseeded = [sdrrelay.make_env(DEMO, QUICK) for _ in range(2)]
    assert len({each.reset()[1]["seed"] for each in unseeded}) == 2
    for each in unseeded:
        each.close()
    assert env.reset(seed=2**64)[1]["seed"] <= 10**18


def test_a_legal_action_sends_as_it_says_and_any_other_waits():
    keys = QUICK | {"primary_users": [], "duration_s": 4}  # one segment, so outcomes come at once
    rng, tried = np.random.default_rng(0), set()
    with sdrrelay.make_env(DEMO, keys) as env:
        steps = play(env, 1, lambda *_: rng.integers(env.action_space.n))
    for observation, mask, action, _, _, _, info in steps:
        hop, gain = divmod(action - 1, 7)
        assert mask[0] and not mask[1 + 7 * int(observation[1]) :].any()
        assert (mask[action] and action) or not info["outcomes"]
        for outcome in info["outcomes"]:
            tried.add(action)
            assert (outcome.sender, outcome.receiver) == (observation[0], observation[0] + hop + 1)
            wanted_db = -25 + observation[3] + env.gain_offsets_db[gain]
            assert outcome.gain_db == pytest.approx(min(wanted_db, -10), abs=0.26)
    assert len(tried) > 12


def test_observations_hold_nothing_from_beyond_the_segment(env):
    cut = [o for seed in range(3) for o, *_ in play(env, seed) if o[0] + o[1] < 5]
    assert cut
    for observation in cut:
        snrs_db, means_db, fills = observation[4:].reshape(3, 5)[:, int(observation[1]) :]
        assert {*snrs_db, *means_db} == {-20} and {*fills} == {1}


def test_the_usual_price_is_the_slope_of_throughput_on_one_steady_link():
    """At a high SNR, Shannon's rate gains 1/ln 2 bits a symbol for each neper of power."""
    keys = {"nodes": line(0, 15), "primary_users": [], "channel.fading.model": "none"}
    env = sdrrelay.make_env(DEMO, QUICK | keys | {"policy.power_budget_dbm": -30})
    shannon_per_mj = 1e6 / math.log(2) / (8 * 1458) / 1e-3
    assert 0.6 * shannon_per_mj < env.energy_price_per_mj < shannon_per_mj


def test_a_file_ends_the_episode_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    sent = random_file(tmp_path, 10 * 1458)
    with sdrrelay.make_env(DEMO, QUICK | {"traffic.file": sent, "duration_s": 60}) as env:
        steps = play(env, 1)
        with pytest.raises(ResetNeeded):
            env.step(0)
    assert steps[-1][4:6] == (True, False)
    assert sum(step[-1]["delivered_packets"] for step in steps) == 10
    assert list(tmp_path.iterdir()) == [sent]


def test_an_episode_without_a_decision_ends_at_its_first_step():
    user = {"heard_by": [0], "activity": "scripted", "on_s": [[-0.1, 9]]}
    with sdrrelay.make_env(DEMO, QUICK | {"primary_users": [user]}) as env:
        ((_, mask, _, *result, _),) = play(env, 1)
    assert (mask.sum(), *result) == (1, 0, False, True)


@pytest.mark.slow
def test_environments_side_by_side_keep_apart_and_leave_no_threads(env):
    alone = [step[3] for step in play(env, 6)][:30]
    envs = SyncVectorEnv([lambda: sdrrelay.make_env(DEMO, QUICK)] * 2)
    (observations, infos), rewards = envs.reset(seed=5), []
    for _ in alone:
        actions = list(map(agent, observations, infos["action_mask"]))
        observations, reward, _, _, infos = envs.step(actions)
        rewards.append(reward[1])
    assert rewards == alone
    envs.envs[0].close()
    episodes = [thread for thread in threading.enumerate() if isinstance(thread, Episode)]
    assert len(episodes) == 1
    del envs
    gc.collect()
    episodes[0].join(120)
    assert not episodes[0].is_alive()


def test_bad_input_is_refused_with_the_fix(env, tmp_path, monkeypatch):
    env.reset(seed=1)
    for action in (36, -1, 1.5, "1", [1], None):
        with pytest.raises(InputError, match="integer from 0 to 35"):
            env.step(action)
    assert env.step(np.array(0))[-1]["time_s"] > 0
    os.mkfifo(tmp_path / "pipe")
    for keys, advice in [
        (
            {"radio.backend": "pluto", "nodes": [{"serial": "a"}, {"serial": "b"}]},
            "train on `link`",
        ),
        ({"traffic.file": tmp_path / "pipe"}, "use a plain file"),
        ({"traffic.file": "/dev/zero"}, "or a device"),
        ({"traffic.model": "tunnel"}, "use a plain file"),
    ]:
        with pytest.raises(InputError, match=advice):
            sdrrelay.make_env(DEMO, QUICK | keys)
    with pytest.raises(InputError, match="from 0 up"):
        sdrrelay.make_env(DEMO, energy_price_per_mj=math.nan)
    monkeypatch.setattr(environment, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"sdrrelay\[gymnasium\]"):
        sdrrelay.make_env(DEMO)


def test_an_agent_that_returns_no_action_fails_the_run(tmp_path):
    kind = type("Lost", (sdrrelay.EnvPolicy,), {"act": lambda self, observation, mask: mask})
    summary = sdrrelay.run(DEMO, tmp_path, overrides=QUICK | {"policy.name": kind}, report=False)
    assert summary["status"] == "failed" and "integers from 0 to 35" in summary["reason"]


@pytest.fixture(scope="module")
def trained():
    return {"name": trained_agent.TrainedAgent, "options": {"weights": trained_agent.train(DEMO)}}


@pytest.mark.slow
def test_the_example_beats_per_node_reuse_on_unseen_seeds(trained):
    for seed in trained_agent.UNSEEN_SEEDS[:3]:
        baseline_bps = trained_agent.throughput_bps(DEMO, {"name": "per-node-reuse"}, seed)
        assert trained_agent.throughput_bps(DEMO, trained, seed) > baseline_bps


@pytest.mark.slow
def test_the_trained_agent_delivers_a_file_on_virtual_plutos(missing, trained, tmp_path):
    log, sent = tmp_path / "air.jsonl", random_file(tmp_path, 20_000)
    with virtual_bench(missing, load_scenario(DEMO, PATIENT), log=log) as bench:
        overrides = {"policy": trained, "traffic.file": sent}
        summary = sdrrelay.run(bench.scenario.model_dump(), tmp_path / "run", overrides=overrides)
    assert (summary["status"], summary["backend"]) == ("complete", "pluto"), summary["reason"]
    assert (tmp_path / "run" / "received.bin").read_bytes() == sent.read_bytes()
    assert breaches(tmp_path / "run", log) == []
