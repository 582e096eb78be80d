"""A campaign's bookkeeping, with a stand-in for the runs."""

import errno
import os
import shutil
from types import SimpleNamespace

import pytest
from scipy import stats

from sdrrelay.campaigns import jobs, ledger
from sdrrelay.campaigns.driver import run_campaign
from sdrrelay.campaigns.table import read_campaign
from sdrrelay.errors import InputError, RunError
from tests.support.campaigns import (
    POLICIES,
    StandIn,
    paper_throughput_bps,
    read_rows,
    repeatable_rows,
    write_campaign,
)


@pytest.fixture(autouse=True)
def runs(monkeypatch):
    monkeypatch.setattr(jobs, "run_scenario", stand_in := StandIn())
    return stand_in


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def campaign(tmp_path, out):
    def run(base=None, options=None, **keys):
        path = write_campaign(tmp_path, base, **{"sweep": POLICIES, "repeats": 2, **keys})
        return run_campaign(path, **{"out": out, "workers": 1, **(options or {})}).content()

    return run


def test_policies_are_paired_by_seed(campaign, out):
    result = campaign({"seed": 10}, baseline="paper")
    rows = [(r["policy.name"], r["repeat"], float(r["throughput_bps"])) for r in read_rows(out)]
    assert rows == [
        (policy, str(repeat), factor * paper_throughput_bps(10 + repeat))
        for policy, factor in (("paper", 1), ("buffered", 2))
        for repeat in range(2)
    ]
    assert result["status"] == "complete"
    assert result["points"][1]["ratio_to_baseline"] == {"mean": 2, "half_width": 0, "count": 2}


def test_only_what_is_new_is_run(campaign, out):
    assert campaign()["new_runs"] == 4
    assert campaign({"name": "renamed", "notes": "x"})["new_runs"] == 0
    assert campaign(repeats=3)["new_runs"] == 2
    assert campaign(sweep={"duration_s": [2, 1], **POLICIES}, repeats=3)["new_runs"] == 6
    assert campaign()["new_runs"] == 0
    assert len(read_rows(out)) == 4


def test_changed_settings_or_files_are_refused(campaign, tmp_path, out):
    payload, base = tmp_path / "payload.bin", {"traffic": {"file": "payload.bin"}}
    payload.write_bytes(b"one")
    campaign(base)
    before = read_rows(out)
    with pytest.raises(InputError, match=r"duration_s was 1\.0 and is now 2\.0"):
        campaign({**base, "duration_s": 2})
    payload.write_bytes(b"two")
    with pytest.raises(InputError, match=r"traffic\.file was"):
        campaign(base)
    assert read_rows(out) == before


def test_settings_may_change_while_no_run_is_complete(campaign, runs):
    runs.trouble = dict.fromkeys(range(4), RunError("too short"))
    assert campaign()["complete_runs"] == 0
    assert campaign({"duration_s": 2})["complete_runs"] == 4


def test_a_failed_run_is_recorded_and_tried_again(campaign, runs, out):
    runs.trouble = {0: ZeroDivisionError("oops"), 3: {"status": "failed", "reason": "=1+1"}}
    result = campaign()
    assert (result["status"], result["complete_runs"]) == ("failed", 2)
    assert result["failed_runs"][0] == "policy.name=paper, repeat 0: ZeroDivisionError: oops"
    assert [point["throughput_bps"]["count"] for point in result["points"]] == [1, 1]
    assert read_rows(out)[3]["reason"] == "'=1+1"

    result = campaign()
    assert (result["status"], result["new_runs"]) == ("complete", 2)
    assert len(list(out.glob("superseded/*/summary.json"))) == 2


@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), {"status": "interrupted"}])
def test_an_interrupted_run_is_not_counted(campaign, runs, out, tmp_path, trouble):
    runs.trouble = {3: trouble}
    assert campaign()["status"] == "interrupted"
    assert (len(read_rows(out)), read_campaign(out).planned_runs) == (3, 4)
    assert campaign()["new_runs"] == 1
    campaign(options={"out": tmp_path / "calm"})
    assert repeatable_rows(out) == repeatable_rows(tmp_path / "calm")


def test_a_full_disk_ends_the_sitting(campaign, runs):
    runs.trouble = {1: OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))}
    with pytest.raises(RunError, match="disk is full"):
        campaign()
    assert campaign()["new_runs"] == 3


def test_a_damaged_run_is_done_again(campaign, out):
    campaign()
    first, second, third, _ = sorted((out / "runs").iterdir())
    (first / "summary.json").write_text('{"status": "comp')
    (second / "outcome.json").unlink()
    shutil.rmtree(third)
    assert campaign()["new_runs"] == 3


def test_a_folder_is_never_shared_or_taken_over(campaign, tmp_path):
    def intrude(progress):
        with pytest.raises(InputError, match="another campaign is at work"):
            campaign()
        told.append(progress.ended)

    told = []
    campaign(options={"observer": intrude})
    assert told == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="not a campaign's folder"):
        campaign(options={"out": tmp_path})


def test_no_run_starts_after_the_end_time(campaign, runs, monkeypatch):
    monkeypatch.setattr(ledger, "time", SimpleNamespace(monotonic=lambda: 60.0 * len(runs.calls)))
    result = campaign(options={"until": "2.5m"}, expect=[{"min": 0}])
    assert (result["status"], result["complete_runs"]) == ("stopped", 3)
    assert "not checked" in result["missed_expectations"][0]


def test_repeats_go_on_until_the_interval_is_narrow(campaign, out):
    def relative_half_width(count):
        values = [paper_throughput_bps(1 + repeat) for repeat in range(count)]
        low, high = stats.ttest_1samp(values, 0.0).confidence_interval()
        return (high - low) / (high + low)

    steps = [3, 4, 5, 7, 9, 12, 15, 19, 24, 30, 38]
    needed = next(count for count in steps if relative_half_width(count) <= 0.06)
    result = campaign(precision={"relative_half_width": 0.06})
    assert needed > 3
    assert (result["complete_runs"], result["warnings"]) == (2 * needed, [])
    assert campaign(precision={"relative_half_width": 0.06})["new_runs"] == 0
    result = campaign(precision={"relative_half_width": 0.001, "max_repeats": 4})
    assert "still wider than ±0.1% after 4 repeats" in result["warnings"][0]


def test_a_resumed_precision_campaign_that_is_stopped_keeps_all_its_runs(campaign, runs, out):
    precision = {"relative_half_width": 0.001, "max_repeats": 7}
    campaign(precision=precision)
    before = repeatable_rows(out)
    runs.trouble = {len(runs.calls): KeyboardInterrupt()}
    wider = {"policy.name": ["direct-reuse", *POLICIES["policy.name"]]}
    assert campaign(precision=precision, sweep=wider)["status"] == "interrupted"
    assert (len(before), repeatable_rows(out)) == (14, before)
    assert campaign(precision=precision, sweep=wider)["new_runs"] == 7


def test_missed_expectations_are_named(campaign):
    expect = [
        {"versus": "paper", "min_ratio": 1.9, "max_ratio": 2.1},
        {"versus": "buffered", "min_ratio": 1},
        {"where": {"policy.name": "buffered"}, "min": 1500},
        {"min": 1500},
    ]
    result = campaign({"expect": {"throughput_bps": {"max": 1500}}}, expect=expect, repeats=1)
    assert result["status"] == "failed"
    assert [miss.split(": ")[0] for miss in result["missed_expectations"]] == [
        "policy.name=buffered, repeat 0",
        "expect.1 at policy.name=paper",
        "expect.3 at policy.name=paper",
    ]


def test_a_misspelt_figure_is_refused_before_any_run(campaign, runs):
    with pytest.raises(InputError, match=r"expect\.0\.figure: .* did you mean throughput_bps"):
        campaign(expect=[{"figure": "thruput_bps", "min": 0}])
    assert not runs.calls


def test_results_are_held_to_stored_ones(campaign, tmp_path):
    first, second = paper_throughput_bps(1), paper_throughput_bps(2)
    (tmp_path / "stored.csv").write_text(
        "policy.name;repeat;status;throughput_bps\r\n"
        f"paper;0;complete;{first * 1.04}\r\npaper;1;failed;0\r\n;;;\r\n"
        f"buffered;1;complete;{2 * second * 1.06}\r\n",
        encoding="utf-8-sig",
    )
    (miss,) = campaign(expect=[{"stored": "stored.csv", "tolerance": 0.05}])["missed_expectations"]
    assert miss.startswith("expect.0 at policy.name=buffered: mean throughput_bps is")
    assert campaign(expect=[{"stored": "out", "tolerance": 0}])["status"] == "complete"
