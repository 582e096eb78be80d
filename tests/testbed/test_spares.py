"""A virtual Pluto plays a primary user. Only the order of events is judged."""

import asyncio
import csv
import json
import subprocess
import sys
import threading

import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.files import dump_scenario, with_overrides
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.spares import find_roles, open_spares
from tests.support.chains import sense
from tests.support.emulator import (
    MUTED,
    PATIENCE_S,
    read_air_log,
    small_scenario,
    transmitter_state,
    virtual_bench,
    watchers,
)

pytestmark = pytest.mark.slow

SPARE = {"uri": "ip:127.0.0.1:1", "heard_by": [0], "received_dbm": -90, "power_dbm": -20}
PATIENT = {"duration_s": PATIENCE_S, "sensing.period_s": 0.5, "survey.prediction_s": 0}

FORGETFUL = """
import asyncio, sys
from sdrrelay.clock import WallClock
from sdrrelay.scenario.files import load_scenario
from sdrrelay.testbed.spares import find_roles, open_spares

async def forget():
    sys.set_asyncgen_hooks(None, None)
    scenario = load_scenario(sys.argv[1])
    forget.kept = open_spares(scenario, find_roles(scenario), WallClock())
    (spare,) = await forget.kept.__aenter__()
    spare.begin()
    while not spare.player.played_s:
        await asyncio.sleep(0.005)

asyncio.run(forget())
"""


class UntilVacated(Observer):
    """Ends the run once the source has sent, and then been busy twice."""

    busy_count = 0

    def period(self, record):
        self.busy_count += record.busy[0] and record.delivered_bytes > 0
        if self.busy_count == 2:
            raise KeyboardInterrupt


def test_a_node_stops_after_the_played_user_starts(missing, tmp_path):
    user = SPARE | {"activity": "scripted", "on_s": [[1.2, 2.7]], "repeat_s": 4}
    scenario = small_scenario(2, {"primary_users": [user], "survey.duration_s": 0.5} | PATIENT)
    folder, log = tmp_path / "run", tmp_path / "air.jsonl"
    with virtual_bench(missing, scenario, log=log) as bench:
        summary = run_scenario(bench.scenario, folder, observer=UntilVacated()).content()
        assert transmitter_state(bench.endpoints[2].uri) == MUTED
    assert summary["status"] == "interrupted"

    origin_s = summary["provenance"]["monotonic_origin_s"]
    bursts = [event for event in read_air_log(log) if event.kind == "burst"]
    # Muting lowers the gain first, so the log may end with the rest of a block at that gain.
    while (bursts[-1].node, bursts[-1].gain_db) == (2, MUTED["gain_db"]):
        bursts.pop()
    played_s, sent_s = (
        [(b.start_s - origin_s, b.end_s - origin_s) for b in bursts if b.node == radio]
        for radio in (2, 0)
    )
    assert {burst.gain_db for burst in bursts if burst.node == 2} == {-20.0}
    with (folder / "sensing.csv").open() as file:
        windows = [
            (float(row["start_s"]), float(row["end_s"]), row["busy"] == "1")
            for row in csv.DictReader(file)
            if row["node"] == "0"
        ]

    def on_air_s(start_s, end_s):
        return sum(max(min(end_s, b) - max(start_s, a), 0.0) for a, b in played_s)

    covered = [k for k, (a, b, _) in enumerate(windows) if on_air_s(a, b) > b - a - 2e-4]
    assert covered
    assert any(0 < start_s < windows[covered[-1]][0] for start_s, _ in sent_s)
    for k in covered:
        next_quiet_s = windows[k + 1][0] if windows[k + 1 :] else float("inf")
        assert windows[k][2]
        assert not [a for a, b in sent_s if b > windows[k][0] and a < next_quiet_s]

    # The schedule counts from the start of relaying, and the log tells what the air carried.
    (logged,) = json.loads((folder / "played.json").read_text())["users"]
    assert logged["tx_gain_db"] == -20.0
    assert logged["on_s"][-1][0] >= 1.2
    for start_s, end_s, _ in (windows[k] for k in covered):
        assert any(a < end_s and b > start_s for a, b in logged["on_s"])


def test_the_user_plays_before_time_zero_comes_back_when_lost_and_is_muted_by_a_failure(missing):
    scenario = small_scenario(2, {"primary_users": [SPARE | {"busy_probability": 1}]})
    chains = []

    async def until_heard(chain):
        async with asyncio.timeout(PATIENCE_S):
            while (await sense(chain))[0].energy_db < 10:
                await asyncio.sleep(0.02)

    async def job(bench, clock):
        async with backend_of(bench.scenario).open_chain(clock) as chain:
            chains.append(chain)
            await until_heard(chain)
            bench.endpoints[2].unplug()
            bench.endpoints[2].plug_in()
            await until_heard(chain)
            raise ZeroDivisionError

    with virtual_bench(missing, scenario) as bench:
        clock = backend_of(bench.scenario).run_clock()
        with pytest.raises(ZeroDivisionError):
            clock.run(job(bench, clock))
        assert transmitter_state(bench.endpoints[2].uri) == MUTED

    (chain,) = chains
    assert chain.truth_known
    assert "primary0 was lost" in chain.warnings[-1]
    (user,) = chain.truth(bench.scenario).primary_users
    assert user.activity == "scripted"
    assert user.on_s[0][0] < 0


def test_a_spare_is_held_to_the_gain_cap(missing, tmp_path):
    scenario = small_scenario(2, {"primary_users": [SPARE | {"power_dbm": -5}]} | PATIENT)
    with virtual_bench(missing, scenario, log=tmp_path / "air.jsonl") as bench:
        with pytest.raises(InputError, match=r"power_dbm: .* -89\.75 to -10 dBm, not -5"):
            run_scenario(bench.scenario, tmp_path / "run")
        assert transmitter_state(bench.endpoints[2].uri) == MUTED
    assert "burst" not in {event.kind for event in read_air_log(tmp_path / "air.jsonl")}


def test_a_spare_that_nobody_closes_is_muted_at_exit(missing, tmp_path):
    scenario = small_scenario(2, {"primary_users": [SPARE | {"busy_probability": 1}]})
    with virtual_bench(missing, scenario) as bench:
        (tmp_path / "bench.yaml").write_text(dump_scenario(bench.scenario))
        subprocess.run([sys.executable, "-c", FORGETFUL, tmp_path / "bench.yaml"], check=True)
        assert transmitter_state(bench.endpoints[2].uri) == MUTED


def test_spares_survive_a_fault_as_they_open_and_close_all_at_once(missing):
    scenario = small_scenario(2, {"primary_users": [SPARE, SPARE | {"uri": "ip:127.0.0.1:2"}]})
    meeting = threading.Barrier(2, timeout=PATIENCE_S)

    def drop_once(request):
        if request.target.attribute == "calib_mode":
            watchers(bench.endpoints[2]).clear()
            raise ConnectionResetError

    async def job():
        async with open_spares(bench.scenario, find_roles(bench.scenario), clock):
            for endpoint in bench.endpoints[2:]:  # neither is muted before the other has begun
                watchers(endpoint).append(
                    lambda request: request.target.attribute == "loopback" and meeting.wait()
                )

    with virtual_bench(missing, scenario) as bench:
        watchers(bench.endpoints[2]).append(drop_once)
        clock = backend_of(bench.scenario).run_clock()
        clock.run(job())
    assert not meeting.broken


def test_a_node_cannot_double_as_a_primary_user():
    scenario = small_scenario(2, {"primary_users": [SPARE]})
    uris = {"nodes.0.uri": "ip:127.0.0.1:2", "nodes.1.uri": SPARE["uri"]}
    with pytest.raises(InputError, match="node1 and primary0 are the same radio"):
        find_roles(with_overrides(scenario, uris))
