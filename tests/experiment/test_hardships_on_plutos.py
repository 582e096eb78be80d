"""Runs on virtual Plutos whose radios answer late, go deaf, lose samples or share a bus."""

import threading
import time
from pathlib import Path
from unittest import mock

import pytest

from sdrrelay.bench.checks import Verdict
from sdrrelay.bench.doctor import examine
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.network.coordinator.pace import Pace
from sdrrelay.radio.pluto.bursts import BurstSender
from sdrrelay.radio.virtual.description import PHY
from sdrrelay.radio.virtual.protocol import Target
from sdrrelay.results.log_reader import LogReader
from sdrrelay.results.logs import FRAMES_FILE, SENSING_FILE
from sdrrelay.scenario.files import load_scenario, with_overrides
from tests.support.emulator import (
    PATIENT,
    Script,
    breaches,
    emulator_process,
    random_file,
    small_scenario,
    virtual_bench,
    watchers,
)

pytestmark = pytest.mark.slow

CONFIGS = Path(__file__).parents[2] / "configs"
BRIEF = PATIENT | {"duration_s": 4}


def once(endpoint, is_wanted, action):
    """A `Script` that has the first such request of the relay phase followed by the action."""
    done = threading.Event()

    def watch(request):
        if is_wanted(request):
            watchers(endpoint).remove(watch)
            action()
            done.set()

    return done, Script(lambda count: count == 1 and watchers(endpoint).append(watch))


def is_push(request):
    return request.verb == "WRITEBUF"


def is_lo_write(request):
    return (request.verb, request.target.attribute) == ("WRITE", "powerdown")


@pytest.mark.parametrize("is_wanted", [is_lo_write, is_push], ids=["LO", "samples"])
def test_a_reply_that_comes_after_the_period_makes_no_node_send_blind(missing, tmp_path, is_wanted):
    log = tmp_path / "air.jsonl"
    with virtual_bench(missing, small_scenario(2, BRIEF), log=log) as bench:
        done, script = once(bench.endpoints[0], is_wanted, lambda: time.sleep(1.6))
        summary = run_scenario(bench.scenario, tmp_path / "run", observer=script)
    assert done.is_set() and summary.status == "complete" and summary.radios_lost == 0
    assert breaches(tmp_path / "run", log) == []


def test_a_burst_that_cannot_be_muted_in_time_is_warned_of_and_fails_the_audit(missing, tmp_path):
    """The order to mute is held up just as the samples are."""
    unable = mock.patch.object(BurstSender, "mute_if_pushing", lambda self: None)
    with virtual_bench(missing, small_scenario(2, BRIEF)) as bench, unable:
        _, script = once(bench.endpoints[0], is_push, lambda: time.sleep(1.6))
        summary = run_scenario(bench.scenario, tmp_path / "run", observer=script)
    assert any("node0 may have been on the air after" in text for text in summary.warnings)
    assert any("after its last sensing" in text for text in audit_folder(tmp_path / "run"))


@pytest.mark.parametrize(
    ("target", "value"),
    [
        (Target(PHY, "OUTPUT", "altvoltage0", "powerdown"), "1"),
        (Target(PHY, "INPUT", "voltage0", "rf_port_select"), "B_BALANCED"),  # its floor stays
    ],
    ids=["LO", "port"],
)
def test_a_node_that_is_made_deaf_counts_as_busy_and_is_mended(missing, tmp_path, target, value):
    with virtual_bench(missing, small_scenario(2, BRIEF | {"duration_s": 6})) as bench:
        pluto = bench.endpoints[0].pluto
        script = Script(lambda count: count == 1 and pluto.write(target, value))
        summary = run_scenario(bench.scenario, tmp_path, observer=script)
        assert pluto.read(target) != value
    rows = LogReader(tmp_path, 2).rows(SENSING_FILE, ("node", "busy"))
    busy = [row.busy for row in rows if row.node == 0]
    assert busy[1] == 1 and 0 in busy[2:] and summary.radios_lost == 1


def test_a_run_reports_its_overflows(missing, tmp_path):
    with virtual_bench(
        missing, small_scenario(2, BRIEF | {"radio.pluto.read_mode": "stream"})
    ) as b:
        _, script = once(b.endpoints[1], lambda r: r.verb == "READBUF", lambda: time.sleep(0.4))
        summary = run_scenario(b.scenario, tmp_path, observer=script)
    assert summary.overflows >= 1
    assert any("overflowed at" in text and "node1 (" in text for text in summary.warnings)


def slow_down(request):
    """A read then takes longer than a short block lasts."""
    if request.verb == "READBUF":
        time.sleep(0.005)


@pytest.fixture
def lucky_trial():
    with mock.patch("sdrrelay.agents.read_modes._passes_trial", return_value=True):
        yield


def test_a_survey_times_a_radio_anew_once_it_has_fallen_behind(missing, tmp_path, lucky_trial):
    periods, timing = [], Pace.timing

    def note_periods(pace, *arguments):
        periods.append((pace.is_known, len(pace.quiet_s)))
        return timing(pace, *arguments)

    changes = {"sensing.period_s": 0.5, "survey.duration_s": 1}
    with virtual_bench(missing, small_scenario(2, PATIENT | changes)) as bench:
        watchers(bench.endpoints[1]).append(slow_down)
        with mock.patch.object(Pace, "timing", note_periods):
            survey = survey_scenario(bench.scenario, tmp_path)
    [(is_known, timed)] = periods
    sensed = sum(entry["periods"] for entry in survey.content()["activity"])
    assert is_known and timed < sensed - 1  # more is left out than the period of the change


@pytest.mark.parametrize("mode", ["auto", "stream"])
def test_a_stream_that_falls_behind_goes_on_in_long_blocks_unless_forced(
    missing, tmp_path, lucky_trial, mode
):
    log, changes = tmp_path / "air.jsonl", {"duration_s": 10, "radio.pluto.read_mode": mode}
    with virtual_bench(missing, small_scenario(2, BRIEF | changes), log=log) as bench:
        script = Script(lambda count: count == 1 and watchers(bench.endpoints[1]).append(slow_down))
        summary = run_scenario(bench.scenario, tmp_path / "run", observer=script)
    eased = sum("fell behind" in text and "node1" in text for text in summary.warnings)
    assert eased == min(summary.radios_read_slowly, 1) == (mode == "auto")
    assert summary.radios_lost == 0
    assert breaches(tmp_path / "run", log) == []
    if eased:
        frames = LogReader(tmp_path / "run", 2).rows(FRAMES_FILE, ("start_s", "kind", "ok"))
        assert any(row.kind == "data" and row.ok and row.start_s > 8 for row in frames)


def test_doctor_says_how_the_radios_are_read_and_what_would_help(missing):
    with virtual_bench(missing, small_scenario(2, PATIENT), bus_bytes_per_s=14e6) as bench:
        full = next(c for c in examine(bench.scenario).checks if c.subject == "USB load")
    assert full.status is Verdict.WARNING and "radio.sample_rate_hz" in full.remedy
    assert "2 radio(s)" in full.finding and "16 MB/s" in full.finding
    with virtual_bench(missing, small_scenario(2, {"radio.pluto.read_mode": "stream"})) as bench:
        free = next(c for c in examine(bench.scenario).checks if c.subject == "USB load")
    assert free.status is Verdict.OK and "stream without a pause" in free.finding


@pytest.mark.parametrize("name", ["bench3", "bench6"])
def test_a_bench_delivers_a_file_on_one_bus_that_is_slow_to_reopen(missing, tmp_path, name):
    """With a longer period and time-outs, as the test shares the machine, and a short survey."""
    written, log, sent = tmp_path / "bench.yaml", tmp_path / "air", random_file(tmp_path, 20_000)
    flags = ["--reopen-s", "0.08", "--bus-bytes-per-s", "35e6", "--log", log]
    with emulator_process(missing, CONFIGS / f"{name}.yaml", written, *flags):
        scenario = with_overrides(load_scenario(written), PATIENT | {"traffic.file": str(sent)})
        summary = run_scenario(scenario, tmp_path / "run")
    assert (tmp_path / "run" / "received.bin").read_bytes() == sent.read_bytes()
    assert name == "bench3" or any("6 radio(s) on" in text for text in summary.warnings)
    assert breaches(tmp_path / "run", log) == []
