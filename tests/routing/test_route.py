"""Route choice, against exhaustive search and on real tables."""

import json
import math
import shutil
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from sdrrelay.cli.app import app
from sdrrelay.engine.plan import Problem
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.engine.statistics import QUANTILE_COUNT, UNHEARD_DB, Statistics
from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.routing.job import choose_route
from sdrrelay.routing.paths import best_paths
from sdrrelay.scenario.files import load_scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.preflight import radio_limits
from sdrrelay.testbed.settings import configured_latency

NOISE_DBM = -111.0  # -174 dBm/Hz over 1 MHz, and a noise figure of 3 dB
DIAMOND = {"ab": 70, "bd": 70, "ac": 72, "cd": 72}


@pytest.fixture
def table(tmp_path):
    """Writes path losses given as {"ab": dB}; with `both`, in either direction."""

    def write(losses_db, both=True):
        rows = [f"{a},{b},{loss_db}" for (a, b), loss_db in losses_db.items()]
        rows += [f"{b},{a},{loss_db}" for (a, b), loss_db in losses_db.items() if both]
        (tmp_path / "links.csv").write_text("\n".join(["tx,rx,path_loss_db", *rows]))
        return tmp_path / "links.csv"

    return write


@pytest.mark.parametrize(("join", "fold"), [(np.add, sum), (np.maximum, max)])
@pytest.mark.parametrize("most_nodes", [2, 3, 4, 6])
def test_best_paths_match_brute_force(join, fold, most_nodes):
    for hops in np.random.default_rng(1).random((10, 6, 6)) ** 3:

        def cost(route, hops=hops):
            return fold(hops[hop] for hop in pairwise(route))

        relays = (r for size in range(most_nodes - 1) for r in permutations(range(1, 5), size))
        least = min(cost((0, *between, 5)) for between in relays)
        found = best_paths(hops, (0, 5), most_nodes, join)
        assert found.costs[5] == pytest.approx(least) == cost(found.routes[-1])
        assert len(set(found.routes[-1])) == len(found.routes[-1]) <= most_nodes


@pytest.mark.parametrize("limit", [0.01, 1])
def test_a_route_says_that_it_leaves_out_a_duty_cycle(table, caplog, limit):
    choose_route(table(DIAMOND), "a", "d", overrides={"radio.max_duty_cycle": limit})
    assert ("leave out radio.max_duty_cycle" in caplog.text) == (limit < 1)


def test_the_route_is_within_two_percent_of_exhaustive_search(table, tmp_path):
    losses_db = {"ab": 71, "ac": 83, "ad": 92, "bc": 74, "bd": 80, "be": 97, "cd": 66, "ce": 84}
    losses_db["de"] = 79
    result = choose_route(table(losses_db), "a", "e", write=tmp_path / "route.yaml")
    scenario = load_scenario(tmp_path / "route.yaml")
    fades_db = 10 * np.log10(-np.log1p(-(np.arange(QUANTILE_COUNT) + 0.5) / QUANTILE_COUNT))

    def throughput_bps(route):
        pairs = [["".join(sorted(tx + rx)) for rx in route] for tx in route]
        mean_db = -NOISE_DBM - np.array([[losses_db.get(p, math.inf) for p in r] for r in pairs])
        gains_db = np.maximum(mean_db[:, :, None] + fades_db, UNHEARD_DB)
        statistics = Statistics(gains_db, 0.2, {(False,) * len(route): 1000.0}, 1.0)
        limits = radio_limits(
            scenario, configured_latency(scenario).timing, backend_of(scenario).tx_gains
        )
        problem = Problem(statistics, limits, 10 ** (result["power_budget_dbm"] / 10), "guarded")
        return 8 * 1458 * PLANNERS["paper"](problem).packets_per_s

    relays = (between for size in range(4) for between in permutations("bcd", size))
    rates_bps = {("a", *r, "e"): throughput_bps(("a", *r, "e")) for r in relays}
    assert scenario.node_names == tuple(result["route"])
    assert result["model_throughput_bps"] == pytest.approx(rates_bps[scenario.node_names], rel=1e-3)
    assert rates_bps[scenario.node_names] >= 0.98 * max(rates_bps.values())
    # The weakest unavoidable hop loses 79 dB; the budget gives it 15 dB, with 10 dB of headroom.
    assert (scenario.policy.power_budget_dbm, scenario.radio.max_tx_gain_db) == (-17, -7)


def test_a_relay_beside_a_busy_primary_user_is_avoided(table, tmp_path):
    links, file = table(DIAMOND), tmp_path / "route.yaml"
    assert choose_route(links, "a", "d", max_nodes=3)["route"] == ["a", "b", "d"]
    users = [{"heard_by": ["B"], "busy_probability": 0.5}]
    users.append({"heard_by": ["b", "c"], "received_dbm": [-80, -90], "busy_probability": 0.02})
    result = choose_route(links, "a", "d", overrides={"primary_users": users}, write=file)
    assert result["route"] == ["a", "c", "d"]
    (user,) = load_scenario(file).primary_users
    assert (user.heard_by, user.received_dbm) == (("c",), (-90,))


def test_a_relay_that_no_reading_joins_to_the_route_is_never_offered():
    links = Path(__file__).with_name("unlinked_relay.csv")
    result = choose_route(links, "a", "z", tx_power_dbm=8)
    assert [candidate["route"] for candidate in result["candidates"]] == [["a", "z"]]


@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])
@pytest.mark.parametrize(
    "others", ["a,q,60", "q,z,60\nq,a,60", "a,q,140\nq,z,140", "a,q,75\nq,z,75"]
)
def test_a_relay_that_the_plan_does_not_use_is_not_proposed(tmp_path, others, policy):
    """Its steady links would hide from the planner that the direct link fades."""
    fading = (f"a,z,{loss_db:.1f}" for loss_db in np.random.default_rng(1).normal(53, 4, 100))
    (links := tmp_path / "links.csv").write_text("\n".join(["tx,rx,loss_db", *fading, others]))
    assert choose_route(links, "a", "z", overrides={"policy.name": policy})["route"] == ["a", "z"]


def test_a_link_that_is_never_heard_does_not_count_as_static():
    quantiles_db = np.full((3, 3, QUANTILE_COUNT), UNHEARD_DB)
    quantiles_db[0, 2] = 10 * np.log10([100, 300] * (QUANTILE_COUNT // 2))
    assert Statistics(quantiles_db, 0.2, {}, 1.0).fading_depth == pytest.approx(0.5)


def test_columns_settle_a_file_for_the_route_and_for_its_runs(tmp_path, caplog):
    links, base, file = (tmp_path / name for name in ("log.csv", "base.yaml", "route.yaml"))
    links.write_text("me,peer,level\nb,a,1e-6\nb,a,\n")
    base.write_text("channel: {links: {columns: {sender: me, snr: level}}}")

    def invoke(*words):
        return CliRunner().invoke(app, list(map(str, words)))

    route = ["route", links, "--from", "a", "--to", "b", "--tx-power-dbm", 8]
    assert "--columns sender=COLUMN,receiver=COLUMN" in str(invoke(*route).exception)
    flags = [
        "--base",
        base,
        "--columns",
        "tx=peer,rssi_mw=3",
        "--set",
        "channel.links.columns.rx=1",
    ]
    result = json.loads(invoke(*route, *flags, "--write", file, "--json").stdout)
    assert result["hops"][0]["path_loss_db"] == 68
    assert result["table"]["columns"][2] == {"role": "rssi", "column": "'level'", "unit": "mW"}
    assert caplog.text.count("1 row without a value (line 3)") == 1
    said = "2 nodes, 1 link, 1 measurement; 'peer' sends to 'me'; rssi from 'level' in mW"
    assert said in invoke(*route, *flags).stdout
    quick = ["duration_s=0.2", "radio.backend=link", "survey.duration_s=1", "survey.prediction_s=0"]
    for job in ("run", "survey", "plan"):
        done = invoke(job, file, "--out", tmp_path / job, *(f"--set={key}" for key in quick))
        assert done.exit_code == 0 and said in done.output and "(line 3)" in done.output
    columns = {"from": 2, "to": "me", "rssi_mw": "level", "time": None}
    assert choose_route(links, "a", "b", tx_power_dbm=8, columns=columns)["hops"] == result["hops"]


def test_a_bench_lends_its_radios_and_keeps_its_gain_cap(table, tmp_path):
    base, file = tmp_path / "bench.yaml", tmp_path / "route.yaml"
    radio = {"backend": "pluto", "permitted_band_hz": [902e6, 928e6]}
    nodes = [{"name": name, "serial": f"serial-{name}"} for name in "dca"]
    base.write_text(json.dumps({"radio": radio, "nodes": nodes}))
    links = table({pair: loss_db + 20 for pair, loss_db in DIAMOND.items()})
    choose_route(links, "a", "d", base=base, write=file)
    scenario = load_scenario(file)
    assert [node.serial for node in scenario.nodes] == ["serial-a", "serial-c", "serial-d"]
    assert (scenario.radio.max_tx_gain_db, scenario.policy.power_budget_dbm) == (-10, -18)
    with pytest.raises(InputError, match="'b' has no radio"):
        choose_route(links, "a", "b", base=base)


@pytest.mark.parametrize(
    ("losses_db", "options", "message"),
    [
        ({"ab": 60, "cd": 60}, {}, r"'a' reaches \(a, b\) and those that reach 'd' \(c, d\); meas"),
        ({"ab": 60, "db": 60}, {}, r"reaches \(a, b\) .* \(d\); .*mirror=true"),
        ({"ab": 60, "bc": 130, "cd": 60, "ad": 140}, {}, "between 'b' and 'c': .* 130.0 dB"),
        ({"ab": 60, "bd": 90}, {"overrides": ["radio.max_tx_gain_db=-40"]}, "between 'b' and 'd'"),
        ({"ab": 60, "bc": 60, "cd": 60}, {"max_nodes": 3}, "the shortest has 4: a, b, c, d"),
        ({"ab": 60}, {}, "has no node 'd'"),
        ({"ad": 60}, {"max_nodes": 1}, "too few"),
        ({"ad": 60}, {"overrides": ["primary_users=[{heard_by: [z]}]"]}, "heard_by: .* node 'z'"),
        (
            {"ab": 60, "bd": 60},
            {"overrides": ["primary_users=[{heard_by: [b], busy_probability: 1}]"]},
            "always silence b",
        ),
        ({"ab": 60, "bd": 60}, {"overrides": ["policy.name=direct"]}, "`direct` delivers nothing"),
    ],
)
def test_a_refusal_says_where_the_gap_is(table, tmp_path, losses_db, options, message):
    with pytest.raises(InputError, match=message):
        choose_route(table(losses_db, False), "a", "d", write=tmp_path / "route.yaml", **options)
    assert not (tmp_path / "route.yaml").exists()


def test_the_command_overwrites_only_when_asked_and_never_the_links(tmp_path):
    (tmp_path / "site").mkdir()
    links, file = tmp_path / "site" / "links.csv", tmp_path / "site" / "route.yaml"
    links.write_text("tx,rx,rssi_dbm\n[red]a,b,-60\n")
    file.write_text("mine")

    def route(*arguments):
        words = ["route", links, "--from", "[red]a", "--to", "b", *arguments]
        return CliRunner().invoke(app, list(map(str, words)))

    assert "--tx-power-dbm" in str(route().exception)
    assert "--overwrite" in str(route("--tx-power-dbm", 8, "--write", file).exception)
    assert "holds the measurements" in str(route("--write", links, "--overwrite").exception)
    assert file.read_text() == "mine"
    assert "Route: [red]a > b" in route("--tx-power-dbm", 8).stdout
    result = json.loads(route("--tx-power-dbm", 8, "--write", file, "--overwrite", "--json").stdout)
    assert result["hops"] == [
        {"sender": "[red]a", "receiver": "b", "path_loss_db": 68, "snr_db": 15}
    ]
    moved = shutil.move(tmp_path / "site", tmp_path / "moved")
    assert load_scenario(moved / "route.yaml", check_files=True).node_names == ("[red]a", "b")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ends", "tx_power_dbm", "max_nodes"),
    [
        ("shepherd_2025-03-11.txt", (1, 11), 8, 5),
        ("grenoble.k7.gz", (23, 38), 0, 9),  # no two of its nodes are more hops apart
    ],
)
def test_routes_through_real_tables_deliver_a_file_on_sim(
    test_data, tmp_path, name, ends, tx_power_dbm, max_nodes
):
    file, sent = tmp_path / "route.yaml", tmp_path / "sent.bin"
    sent.write_bytes(np.random.default_rng(1).bytes(6000))
    links = test_data / "links" / name
    choose_route(links, *ends, tx_power_dbm=tx_power_dbm, max_nodes=max_nodes, write=file)
    quick = {"survey.duration_s": 2, "survey.rounds": 12, "survey.prediction_s": 0}
    summary = run_scenario(
        load_scenario(file, quick | {"traffic.file": sent}), tmp_path / "run"
    ).content()
    assert (summary["status"], summary["backend"]) == ("complete", "sim")
    assert (tmp_path / "run" / "received.bin").read_bytes() == sent.read_bytes()
