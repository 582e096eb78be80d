"""What virtual Plutos hear as they are opened: it decides on their tones and their floors."""

import json
import re
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.bench.calibrate import calibrate_scenario
from sdrrelay.bench.doctor import examine
from sdrrelay.bench.linktest import LinkSweep, linktest_scenario
from sdrrelay.errors import RunError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.network.messages import FitRxGain, Fitted
from sdrrelay.radio.impairments import FrontEnd
from sdrrelay.scenario.files import with_overrides
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.calibration_store import FOLDER_VARIABLE, store_folder
from tests.support.chains import sense
from tests.support.desks import Attendant, desk
from tests.support.emulator import PATIENT, random_file, read_air_log, virtual_bench

pytestmark = pytest.mark.slow

NOISE_DBM = -108.0
SPARE = {"uri": "ip:127.0.0.1:1", "position_m": [0, 5], "power_dbm": -30, "busy_probability": 0}


def user(nodes, snr_db, waveform="noise"):
    level = {"received_dbm": NOISE_DBM + snr_db, "waveform": waveform}
    return {"heard_by": nodes, "busy_probability": 1, **level}


@pytest.fixture
def bench_with(missing, monkeypatch, tmp_path):
    """Two radios whose receive scale is off by `scale_db`. Gives the scenario that drives them."""
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "store"))
    monkeypatch.setattr("sdrrelay.agents.band_watch.PATIENCE_S", 0.3)
    draw = FrontEnd.draw

    @contextmanager
    def make(scale_db=0.0, users=(), **options):
        monkeypatch.setattr(
            FrontEnd, "draw", lambda *given: replace(draw(*given), rx_level_db=scale_db)
        )
        log = tmp_path / "air.jsonl"
        scenario = desk(2, 50, PATIENT | {"primary_users": list(users)})
        with virtual_bench(missing, scenario, log=log, **options) as bench:
            played = [entry for entry in bench.scenario.primary_users if entry.played]
            yield (
                bench.scenario if played else with_overrides(bench.scenario, {"primary_users": []})
            )

    return make


@pytest.fixture
def events(tmp_path):
    return lambda kind: [e for e in read_air_log(tmp_path / "air.jsonl") if e.kind == kind]


def open_and_sense(scenario):
    """The chain's warnings, and whether each node was busy in most of five quiet periods."""
    backend = backend_of(scenario)
    clock = backend.run_clock()

    async def job():
        async with backend.open_chain(clock) as chain:
            busy = [[record.busy for record in await sense(chain)] for _ in range(5)]
        return " ".join(chain.warnings), (np.mean(busy, axis=0) > 0.5).tolist()

    return clock.run(job())


def test_every_tone_follows_sensing_by_the_nodes_and_falls_in_no_capture(
    bench_with, events, monkeypatch
):
    captures, arm, collect = [], RemoteRadio.arm, RemoteRadio.collect
    armed_s = {}

    async def noted_arm(radio, count):
        armed_s[radio] = time.monotonic()
        await arm(radio, count)

    async def noted_collect(radio):
        capture = await collect(radio)
        captures.append((radio.agent.name, armed_s[radio], time.monotonic()))
        return capture

    monkeypatch.setattr(RemoteRadio, "arm", noted_arm)
    monkeypatch.setattr(RemoteRadio, "collect", noted_collect)
    with bench_with(users=[SPARE], leftovers=("slow-calibration",)) as scenario:
        assert open_and_sense(scenario) == ("", [False, False])
    tones = events("calibration")
    assert {tone.node for tone in tones} == {0, 1, 2}
    for tone in tones:
        heard = {name for name, _, end_s in captures if end_s < tone.start_s}
        assert heard == {"node0", "node1"}
        assert not any(
            start_s < tone.end_s and tone.start_s < end_s for _, start_s, end_s in captures
        )


def test_no_tone_is_sent_by_a_radio_that_hears_a_user_nor_by_a_spare(bench_with, events, caplog):
    with bench_with(users=[user([1], 20), SPARE]) as scenario:
        warnings, busy = open_and_sense(scenario)
    assert [tone.node for tone in events("calibration")] == [0]
    assert busy == [False, True]
    assert "transmitter of node1 is not calibrated" in warnings and "IQ image" in warnings
    assert "transmitter of primary1 is not calibrated" in caplog.text


def test_the_tone_waits_for_a_user_to_leave(bench_with, events, monkeypatch):
    monkeypatch.setattr("sdrrelay.agents.band_watch.PATIENCE_S", 60.0)
    periodic = {"activity": "periodic", "busy_probability": 0.5, "mean_on_s": 0.4}
    with bench_with(users=[user([0, 1], 20) | periodic]) as scenario:
        warnings, _ = open_and_sense(scenario)
    assert sorted(tone.node for tone in events("calibration")) == [0, 1]
    assert "not calibrated" not in warnings


@pytest.mark.parametrize("scale_db", [-16, 8])
def test_uncalibrated_radios_with_another_floor_work_and_are_told_to_calibrate(
    bench_with, events, tmp_path, scale_db
):
    sent = random_file(tmp_path, 3000)
    with bench_with(scale_db) as scenario:
        diagnosis = examine(scenario)
        assert diagnosis.passed
        assert "deaf" not in json.dumps(diagnosis.content())
        checks = {check.subject: check for check in diagnosis.checks}
        assert checks["node0 noise"].status == "warning"
        assert "sdrrelay calibrate" in checks["node0 noise"].remedy
        assert len(events("calibration")) == 2
        loss_db = float(checks["node0 to node1"].finding.split()[2])
        assert scale_db > 0 or loss_db == pytest.approx(50, abs=1)

        sweep = LinkSweep([-35.0], [4], 4)
        assert linktest_scenario(scenario, ("0", "1"), tmp_path / "link", sweep).delivered_packets

        summary = run_scenario(with_overrides(scenario, {"traffic.file": sent}), tmp_path / "run")
        assert (tmp_path / "run" / "received.bin").read_bytes() == sent.read_bytes()
        assert any("sdrrelay calibrate" in text for text in summary.warnings)

        radios = calibrate_scenario(scenario, Attendant())["radios"]
        assert [r["noise_figure_db"] for r in radios] == pytest.approx([3 + scale_db] * 2, abs=0.5)
        assert open_and_sense(scenario) == ("", [False, False])


@pytest.mark.parametrize("clone", [False, True])
def test_the_advice_for_very_noisy_radios_frees_them(bench_with, clone):
    with bench_with(15, clone=clone) as scenario:
        warnings, busy = open_and_sense(scenario)
        assert busy == [True, True] and ("sdrrelay calibrate" in warnings) != clone
        excess_db = int(re.search(r"raise radio.noise_figure_db by (\d+)", warnings)[1])
        advised = with_overrides(scenario, {"radio.noise_figure_db": 3 + excess_db})
        assert open_and_sense(advised)[1] == [False, False]


@pytest.mark.parametrize("scale_db", [-16, 8])
def test_the_receive_gain_is_fitted_to_the_real_scale(bench_with, scale_db):
    """A signal 45 dB over the noise in half of the band is to read -14 dBFS at most."""

    async def job():
        async with backend.open_chain(clock) as chain:
            request = {0: FitRxGain(strongest_snr_db=45.0, weakest_snr_db=45.0)}
            fitted = (await chain.roster.ask_each(request, Fitted))[0]
            return fitted.rx_gain_db or 60, [(await sense(chain))[0].busy for _ in range(5)]

    with bench_with(scale_db) as scenario:
        backend = backend_of(scenario)
        gain_db, busy = (clock := backend.run_clock()).run(job())
    assert gain_db == pytest.approx(min(60, -14 - (NOISE_DBM - 3 + 45 + scale_db)), abs=1)
    assert sum(busy) < 3


@pytest.mark.parametrize(
    ("heard", "busy", "reason"),
    [
        (user([0, 1], 10, "gmsk"), [True, True], "not flat"),
        (user([1], 10), [False, True], "than another radio"),
    ],
)
def test_a_user_under_the_nominal_floor_is_not_learned_where_it_can_be_told(
    bench_with, events, heard, busy, reason
):
    with bench_with(-16, [heard]) as scenario:
        warnings, found = open_and_sense(scenario)
    assert found == busy and reason in warnings
    assert [tone.node for tone in events("calibration")] == [0] * (not busy[0])


@pytest.mark.parametrize("heard", [user([0, 1], 10), user([1], 16)])
def test_a_user_that_cannot_be_told_from_noise_is_warned_of(bench_with, heard):
    with bench_with(-16, [heard]) as scenario:
        warnings, _ = open_and_sense(scenario)
    assert "node1 has no calibration" in warnings
    assert "would not be detected" in warnings and "sdrrelay calibrate" in warnings


def test_calibrate_sends_nothing_over_a_user_that_is_under_the_nominal_floor(
    bench_with, events, monkeypatch
):
    monkeypatch.setattr("sdrrelay.testbed.sounder._PATIENCE_S", 0.3)
    with (
        bench_with(-16, [user([0, 1], 12, "tone")]) as scenario,
        pytest.raises(RunError, match="did not find the band free"),
    ):
        calibrate_scenario(scenario, Attendant())
    assert [e for e in events("calibration") + events("burst") if e.gain_db > -89] == []


def test_a_calibrated_floor_stays_strict(bench_with):
    with bench_with() as scenario:
        calibrate_scenario(scenario, Attendant())
        stored = next(iter(sorted(store_folder().rglob("*.json"))))
        content = json.loads(stored.read_text())
        for floor in content["floors"]:
            floor["floor_dbfs"] -= 3
        stored.write_text(json.dumps(content))
        assert open_and_sense(scenario)[1] == [True, False]

        for floor in content["floors"]:
            floor["floor_dbfs"] += 17
        stored.write_text(json.dumps(content))
        assert open_and_sense(scenario)[1] == [True, False]
        noise = next(c for c in examine(scenario).checks if c.subject == "node0 noise")
        assert noise.status == "failed" and "deaf" in noise.remedy

        calibrate_scenario(scenario, Attendant())
        assert open_and_sense(scenario) == ("", [False, False])


def test_a_clone_that_reads_low_throughout_works_and_is_not_told_to_change_firmware(
    missing, monkeypatch, tmp_path
):
    """Its converter's noise is low too, and the short link makes the run lower its receive gain."""
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "store"))
    sent = random_file(tmp_path, 3000)
    scenario = desk(2, 30, PATIENT | {"traffic.file": sent})
    with virtual_bench(missing, scenario, leftovers=("low-rx-scale",), clone=True) as bench:
        run_scenario(bench.scenario, tmp_path / "run")
        warnings = " ".join(calibrate_scenario(bench.scenario, Attendant())["warnings"])
    assert (tmp_path / "run" / "received.bin").read_bytes() == sent.read_bytes()
    nodes = json.loads((tmp_path / "run" / "survey.json").read_text())["nodes"]
    assert all(node["rx_gain_db"] < 60 for node in nodes)
    assert "no serial number" in warnings and "firmware" not in warnings
