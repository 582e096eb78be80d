"""What a user's policy is lent and told, and what it must never be shown."""

import csv
import os
import random
import sys
from collections import Counter
from typing import ClassVar

import numpy as np
import pytest
from msgspec.structs import asdict

import sdrrelay
from examples.anyone_ahead import AnyoneAhead
from examples.bandit import MARGINS_DB, Bandit
from examples.farthest_hop import FarthestHop
from sdrrelay import InputError, RunError
from sdrrelay.experiment import isolation
from sdrrelay.scenario.files import load_scenario
from tests.support.campaigns import write_campaign
from tests.support.chains import DEMO, line, read_log
from tests.support.emulator import PATIENT, random_file, small_scenario, virtual_bench

QUICK = {
    "radio.backend": "link",
    "duration_s": 6,
    "survey.duration_s": 30,
    "survey.prediction_s": 0,
}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return sdrrelay.survey(DEMO, tmp_path_factory.mktemp("survey"), overrides=QUICK)["folder"]


@pytest.fixture
def run(survey, tmp_path):
    folders = (tmp_path / str(n) for n in range(100))

    def run(policy, status="complete", **keys):
        overrides = QUICK | {key.replace("__", "."): value for key, value in keys.items()}
        overrides["policy.name"], folder = policy, next(folders)
        reused = None if "nodes" in keys else survey
        summary = sdrrelay.run(DEMO, folder, overrides=overrides, survey=reused, report=False)
        assert summary["status"] == status, summary["reason"]
        return summary | {"folder": folder}

    return run


def rows(result, name="policy.csv"):
    return read_log(result["folder"], name)


class Counting(FarthestHop):
    calls: ClassVar[Counter] = Counter()

    def decide(self, turn, gains_db):
        self.calls[self.is_prediction] += 1
        self.log(now_s=turn.now_s)
        return super().decide(turn, gains_db)


@pytest.mark.slow
def test_a_policy_sees_real_turns_only_and_the_prediction_leaves_no_trace(run, survey, tmp_path):
    Counting.calls.clear()
    result = run(Counting, survey__prediction_s=10)
    assert result["predicted_throughput_bps"] > 0
    frames = sorted(row["frame"] for row in rows(result, "decisions.csv"))
    assert sorted(row["frame"] for row in rows(result)) == frames
    assert Counting.calls == {False: len(frames)}

    overrides = QUICK | {"policy.name": Counting, "survey.prediction_s": 5}
    plan = sdrrelay.plan(DEMO, tmp_path / "plan", overrides=overrides, survey=survey, compare=True)
    assert plan["comparison"]["rows"][0]["predicted_throughput_bps"] > 0
    assert [node["hops"] for node in plan["nodes"]] == [[]] * 5
    assert Counting.calls == {False: len(frames)}


def test_the_prediction_is_marked_and_cannot_reach_open_files(run, tmp_path, capfd):
    with (tmp_path / "notes").open("w", buffering=1) as notes:

        class Writing(FarthestHop):
            def decide(self, turn, gains_db):
                print(self.is_prediction, file=notes)
                print(self.is_prediction)
                print(self.is_prediction, file=sys.stderr)
                (tmp_path / str(self.is_prediction)).touch()
                return super().decide(turn, gains_db)

        run(Writing, survey__prediction_s=1, duration_s=1)
    assert (tmp_path / "True").exists()
    assert set((tmp_path / "notes").read_text().split()) == {"False"}
    assert set("".join(capfd.readouterr()).split()) == {"False"}


def test_the_prediction_reads_open_files_without_moving_them(run, tmp_path):
    (tmp_path / "weights").write_bytes(bytes(range(256)))
    with (tmp_path / "weights").open("rb", buffering=0) as weights:

        class Reading(FarthestHop):
            def __init__(self, plan):
                super().__init__(plan)
                assert weights.read(1)[0] == plan.node + 6 * self.is_prediction

        assert run(Reading, survey__prediction_s=10)["predicted_throughput_bps"] > 0
        assert weights.tell() == 6


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (lambda: 1 / 0, "division by zero"),
        (lambda: os._exit(1), "ended without a result"),
        (lambda: os.read(os.pipe()[0], 1), "no progress"),
    ],
)
def test_a_prediction_that_fails_costs_a_run_only_its_prediction(run, monkeypatch, mishap, cause):
    class Fragile(FarthestHop):
        def probe(self, turn):
            return mishap() if self.is_prediction else super().probe(turn)

    if cause == "no progress":
        monkeypatch.setattr(isolation, "_STALLED_S", 0.2)
    result = run(Fragile, survey__prediction_s=1, duration_s=1)
    assert result["predicted_throughput_bps"] is None and result["delivered_bytes"] > 0
    assert any(cause in warning for warning in result["warnings"])


@pytest.mark.parametrize("base", [FarthestHop, AnyoneAhead])
@pytest.mark.parametrize("keys", [{}, {"traffic__reverse": {}}, {"wire__loss": 0.2}])
def test_each_burst_has_one_outcome_that_agrees_with_the_logs(run, base, keys):
    class Telling(base):
        def on_outcome(self, outcome):
            assert outcome.sender == self.plan.node < outcome.receiver
            assert outcome.acknowledged == sum(outcome.taken.values()) <= outcome.packets
            self.log(**asdict(outcome))

    result = run(Telling, **keys)
    bursts = {row["frame"]: row for row in rows(result, "frames.csv") if row["kind"] == "data"}
    taken = Counter()
    for row in rows(result, "listeners.csv"):
        taken[row["frame"]] += row["taken"]
    assert len(rows(result)) == len(bursts) > 20
    for told in rows(result):
        burst = bursts[told["frame"]]
        receiver = 5 - told["receiver"] if told.get("direction") == "reverse" else told["receiver"]
        assert (told["node"], receiver) == (burst["tx"], burst["rx"])
        assert (told["packets"], told["mcs"]) == (burst["packets"], burst["mcs"])
        assert told["acknowledged"] == taken[told["frame"]]
        energy_mj = 10 ** (burst["tx_power_dbm"] / 10) * burst["airtime_s"]
        assert told["energy_mj"] == pytest.approx(energy_mj)
        lag_s = 1e-3 if "wire__loss" in keys else 1e-8  # a lost order sets a node's clock late
        assert told["time_s"] == pytest.approx(burst["end_s"], abs=lag_s)


class Remembering(FarthestHop):
    def __init__(self, plan):
        super().__init__(plan)
        self.memory["plans"] = self.memory.get("plans", 0) + 1
        self.options["list"].append(plan.node)
        self.log(plans=self.memory["plans"], draw=self.rng.random(), own=self.options["list"])


def test_memory_and_the_generator_outlast_a_new_plan_and_belong_to_one_node(run):
    change = {"time_s": 0, "link": [2, 3], "loss_db": 69}
    keys = {"channel__changes": [change], "primary_users": [], "policy__options": {"list": []}}
    result = run(Remembering, duration_s=20, **keys)
    count = 1 + len(result["replan_times_s"])
    own = [row for row in rows(result) if row["node"] == 2]
    assert count > 1 and [row["plans"] for row in own] == list(range(1, count + 1))
    assert own[-1]["own"] == str([2] * count) and own[0]["time_s"] == 0
    draws = [row["draw"] for row in rows(result)]
    assert len(set(draws)) == len(draws) == 6 * count

    again, other = (run(Remembering, duration_s=0.2, seed=seed, **keys) for seed in (1, 2))
    assert [row["draw"] for row in rows(again)] == draws[:6]
    assert not {row["draw"] for row in rows(other)} & set(draws)


def test_options_keep_their_types_from_yaml_to_the_policy_and_the_stored_scenario(run, tmp_path):
    options = {"rate": 1e-3, "arms": [1, 2.5], "on": True, "word": "007", "deep": {"none": None}}
    given = "{rate: 1e-3, arms: [1, 2.5], on: true, word: '007', deep: {none: null}}"
    assert load_scenario(DEMO, [f"policy.options={given}"]).policy.options == options

    class Checking(FarthestHop):
        def probe(self, turn):
            assert repr(self.options) == repr(options)
            return super().probe(turn)

    result = run(Checking, policy__options=options | {"arms": (np.int64(1), np.float64(2.5))})
    assert load_scenario(result["folder"] / "scenario.yaml").policy.options == options
    with pytest.raises(InputError, match=r"policy\.options\.rate: .*finite"):
        load_scenario(DEMO, ["policy.options.rate=inf"])
    assert "no effect" in run("paper", policy__options=options)["warnings"][0]


BANDIT, EPSILON = "examples.bandit:Bandit", "policy.options.epsilon"


@pytest.mark.parametrize(
    "points",
    [
        {"sweep": {"policy.name": ["paper", BANDIT], EPSILON: [0, 1]}},
        {
            "cases": [
                {"policy.name": "paper"},
                *({"policy.name": BANDIT, EPSILON: e} for e in (0, 1)),
            ]
        },
    ],
)
def test_a_campaign_sweeps_options_and_compares_each_with_its_baseline(tmp_path, points):
    check = {"figure": "throughput_bps", "versus": "paper", "min_ratio": 0.01}
    file = write_campaign(tmp_path, **points, repeats=2, baseline="paper", expect=[check])
    result = sdrrelay.campaign(file, tmp_path / "out", workers=1)
    assert (result["status"], result["missed_expectations"]) == ("complete", [])
    logs = {
        row[EPSILON]: (tmp_path / "out" / row["folder"] / "policy.csv").read_text()
        for row in read_log(tmp_path / "out", "results.csv")
        if row["policy.name"] == BANDIT and row["repeat"] == 0
    }
    assert logs[0] != logs[1]


def test_the_log_grows_columns_and_keeps_text_as_text(run):
    class Chatty(FarthestHop):
        def decide(self, turn, gains_db):
            self.log(node="mine", text='=1,"2"\r3\n4', big=2**70)
            if turn.now_s > 1:
                self.log(**{"+late": np.float32(0.5), "self": np.arange(2000)})
            return super().decide(turn, gains_db)

    with (run(Chatty)["folder"] / "policy.csv").open(newline="") as file:
        header, *table = csv.reader(file)
    assert header == ["time_s", "frame", "node", "policy_node", "text", "big", "'+late", "self"]
    assert table[0][3:] == ["mine", '\'=1,"2"\r3\n4', str(2**70), "", ""]
    assert table[-1][3:] == ["", "", "", "0.5", str(list(range(2000)))]
    assert {len(row) for row in table} == {8}
    assert not (run(FarthestHop)["folder"] / "policy.csv").exists()


def test_endless_new_columns_fail_the_run_with_the_fix(run):
    class Sprawling(FarthestHop):
        def probe(self, turn):
            self.log(**{f"at_{turn.now_s}_{k}": 1 for k in range(100)})
            return super().probe(turn)

    assert "the same names" in run(Sprawling, "failed")["reason"]


@pytest.mark.parametrize("method", ["__init__", "next_sender", "probe", "decide", "on_outcome"])
def test_sys_exit_fails_the_run_with_the_cause(run, method):
    kind = type("Quitting", (FarthestHop,), {method: lambda *arguments: sys.exit("no model")})
    assert "called sys.exit('no model')" in run(kind, "failed")["reason"]


def test_sys_exit_fails_a_plan_and_an_import_too(survey, tmp_path, monkeypatch):
    kind = type("Quitting", (FarthestHop,), {"decide": lambda *arguments: sys.exit(3)})
    overrides = QUICK | {"policy.name": kind, "survey.prediction_s": 1}
    with pytest.raises(RunError, match=r"called sys\.exit\(3\)"):
        sdrrelay.plan(DEMO, tmp_path / "plan", overrides=overrides, survey=survey)
    (tmp_path / "quitting_at_once.py").write_text("raise SystemExit('no model')")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"cannot import.*no model"):
        sdrrelay.run(DEMO, overrides={"policy.name": "quitting_at_once:Own"})


class Diary:
    def log(self, text):
        self.lines.append(text)


class OwnNames(FarthestHop, Diary):
    """As a policy for release 0.1.0 may be written."""

    options = ("near", "far")

    def __init__(self, plan):
        self.rng = random.Random(1)
        super().__init__(plan)
        self.lines = []

    def on_outcome(self, action):
        self.log(action.count(None))
        return action

    def decide(self, turn, gains_db):
        if not hasattr(self, "memory"):
            self.memory = []
        self.memory.append(self.options[self.rng.randint(0, 1)])
        return self.on_outcome(super().decide(turn, gains_db))


class MoreOwnNames(FarthestHop):
    rng = property(lambda self: 4)

    def on_outcome(self, one, other):
        raise AssertionError

    def decide(self, turn, gains_db):
        try:
            self.log.append(self.rng + 1)
        except AttributeError:
            self.log = []
        vars(self).setdefault("memory", []).append(len(self.log))
        return super().decide(turn, gains_db)


def prepare(policy):
    setattr(policy, "memory", [])  # noqa: B010
    policy.log = []


class IndirectOwnNames(FarthestHop):
    def on_outcome(self, count):
        return count + 1

    def decide(self, turn, gains_db):
        if not hasattr(self, "memory"):
            prepare(self)
        if getattr(self, "log", None) is not None:
            self.log.append(getattr(self, "options", {"margin": 3})["margin"])
        self.memory.append(sum(self.on_outcome(k) for k in range(2)))
        return super().decide(turn, gains_db)


def test_a_new_policy_may_use_the_names_as_keys_and_have_default_options(run):
    class New(FarthestHop):
        options: ClassVar = {"a": 1, "b": 2}

        def probe(self, turn):
            self.memory.setdefault("log", []).append(getattr(self, "other", 0))
            self.log(**self.options, has_rng=hasattr(self, "rng"))
            return super().probe(turn)

    for options, b in (({}, 2), ({"b": 7}, 7)):
        row = rows(run(New, policy__options=options))[0]
        assert (row["a"], row["b"], row["has_rng"]) == (1, b, 1)
    assert "not a dictionary" in run(OwnNames, policy__options={"b": 7})["warnings"][1]


class WithDefaults(FarthestHop):
    options: ClassVar = {"margin_db": 1}


def test_a_misspelt_option_is_named_by_a_run_and_once_by_a_campaign(run, tmp_path):
    def unknown(result):
        return [text for text in result["warnings"] if text.startswith("Unknown policy option")]

    assert not unknown(run(WithDefaults, policy__options={"margin_db": 2}))
    assert not unknown(run(FarthestHop, policy__options={"anything": 2}))
    (warning,) = unknown(run(WithDefaults, policy__options={"margn_db": 2}))
    assert warning.endswith("Did you mean margin_db?")
    sweep = {"policy.name": [f"{__name__}:WithDefaults"], "policy.options.margn_db": [1, 2]}
    file = write_campaign(tmp_path, sweep=sweep, repeats=1)
    assert unknown(sdrrelay.campaign(file, tmp_path / "out", workers=1)) == [warning]


def test_a_campaign_tells_two_classes_of_one_function_apart(tmp_path):
    def overrides():
        return {"policy.name": type("Made", (FarthestHop,), {})}

    file, first = write_campaign(tmp_path), overrides()
    for new_runs in (1, 0):
        result = sdrrelay.campaign(file, tmp_path / "out", overrides=first, workers=1, report=False)
        assert (result["status"], result["new_runs"]) == ("complete", new_runs)
    with pytest.raises(InputError, match=r"policy\.name\.source"):
        sdrrelay.campaign(file, tmp_path / "out", overrides=overrides(), workers=1)


@pytest.mark.parametrize("kind", [OwnNames, MoreOwnNames, IndirectOwnNames])
def test_a_policy_keeps_its_own_use_of_the_new_names(run, kind):
    result = run(kind)
    assert result["delivered_bytes"] == run(FarthestHop)["delivered_bytes"] > 0
    assert "not told the outcomes" in result["warnings"][0]


def test_a_policy_may_wrap_another_that_learns(run):
    class Wrapping(sdrrelay.Policy):
        def __init__(self, plan):
            super().__init__(plan)
            self.inner = Bandit(plan)

        def decide(self, turn, gains_db):
            return self.inner.decide(turn, gains_db)

        def on_outcome(self, outcome):
            self.inner.on_outcome(outcome)

    assert rows(run(Wrapping)) == rows(run(Bandit)) != []


def test_a_class_that_only_its_program_has_is_refused_elsewhere():
    with pytest.raises(InputError, match="top level of a module"):
        sdrrelay.run(DEMO, overrides={"policy.name": "elsewhere:<locals>.Own"})


@pytest.mark.slow
def test_the_bandit_settles_on_the_margin_that_carries_most(run, monkeypatch):
    keys = {"nodes": line(0, 15), "primary_users": [], "channel__fading__model": "none"}
    keys |= {"duration_s": 20, "policy__power_budget_dbm": -30}
    exploring, learning = (run(Bandit, policy__options__epsilon=e, **keys) for e in (1, 0.1))
    fixed_bps = {}
    for margin_db in MARGINS_DB:
        monkeypatch.setattr("examples.bandit.MARGINS_DB", (margin_db,))
        fixed_bps[margin_db] = run(Bandit, **keys)["throughput_bps"]
    favourite, _ = Counter(row["margin_db"] for row in rows(learning)).most_common(1)[0]
    assert favourite == max(fixed_bps, key=fixed_bps.get)
    assert learning["throughput_bps"] > 1.2 * exploring["throughput_bps"]


@pytest.mark.slow
def test_a_class_from_a_function_learns_and_logs_in_the_agents_of_virtual_plutos(missing, tmp_path):
    class Local(Bandit):
        def on_outcome(self, outcome):
            self.log(word=self.options["word"], end_s=outcome.end_s, pid=os.getpid())

    with virtual_bench(missing, small_scenario(3, PATIENT)) as bench:
        policy = {"name": Local, "options": {"word": "é"}}
        overrides = {"policy": policy, "traffic.file": random_file(tmp_path, 5000)}
        summary = sdrrelay.run(bench.scenario.model_dump(), tmp_path / "run", overrides=overrides)
    assert summary["status"] == "complete", summary["reason"]
    told = read_log(tmp_path / "run", "policy.csv")
    assert {(row["node"], row["word"]) for row in told} == {(0, "é"), (1, "é")}
    assert os.getpid() not in {row["pid"] for row in told}
    bursts = [row for row in read_log(tmp_path / "run", "frames.csv") if row["kind"] == "data"]
    assert [row["frame"] for row in told] == [row["frame"] for row in bursts]
