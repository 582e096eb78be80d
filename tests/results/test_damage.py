"""No damaged log or summary gives a pass, a figure or a traceback."""

import json
import shutil
from pathlib import Path

import pytest

import sdrrelay
from sdrrelay.campaigns.stored import read_stored
from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.reports.run.page import run_page
from sdrrelay.results.logs import LOG_FILES
from sdrrelay.results.summary import Summary
from tests.support.campaigns import SCENARIO, repeatable_rows, write_campaign
from tests.support.reports import charts_of

RELEASED = Path(__file__).parents[1] / "stored" / "1"
DAMAGES = {
    "missing": None,
    "empty": lambda lines: [],
    "only the header": lambda lines: lines[:1],
    "no header": lambda lines: lines[1:],
    "no last row": lambda lines: lines[:-1],
    "cut in the last cell": lambda lines: [*lines[:-1], lines[-1][:-2]],
    "a row removed": lambda lines: [*lines[:2], *lines[3:]],
    "a row doubled": lambda lines: [*lines, lines[1]],
    "one row for another": lambda lines: [*lines[:2], *lines[3:], lines[1]],
    "two rows run together": lambda lines: [lines[0], lines[1][:5], *lines[2:]],
}
BARE = ("format_version", "status", "backend", "policy", "delivered_bytes", "throughput_bps")
BARE += ("power_budget_dbm", "air_s")


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return Path(sdrrelay.run(SCENARIO, tmp_path_factory.mktemp("run"), report=False)["folder"])


def damaged(folder, copy, name, damage):
    path = shutil.copytree(folder, copy) / name
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(DAMAGES[damage](lines))) if DAMAGES[damage] else path.unlink()
    return copy


def findings(folder):
    try:
        return " ".join(audit_folder(folder))
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("damage", DAMAGES)
def test_the_audit_names_any_damaged_log(fresh, tmp_path, damage):
    for name in LOG_FILES:
        assert name in findings(damaged(fresh, tmp_path / name, name, damage))
    for name in ("frames.csv", "sensing.csv", "periods.csv"):
        assert name in findings(damaged(RELEASED / "run", tmp_path / f"old-{name}", name, damage))


def test_lost_sensing_is_not_blamed_on_the_nodes(fresh, tmp_path):
    (found,) = audit_folder(damaged(fresh, tmp_path / "copy", "sensing.csv", "only the header"))
    assert "sensing.csv has 0 rows, and summary.json counts 30" in found


def test_other_line_ends_are_no_damage(fresh, tmp_path):
    for path in shutil.copytree(fresh, tmp_path / "copy").glob("*.csv"):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert audit_folder(tmp_path / "copy") == []


@pytest.mark.parametrize(
    ("name", "damage", "chart"),
    [
        ("frames.csv", "a row doubled", "mcs"),
        ("listeners.csv", "a row removed", "hops"),
        ("periods.csv", "no last row", "throughput"),
        ("packets.csv", "one row for another", "delay-cdf"),
    ],
)
def test_the_report_draws_nothing_from_a_damaged_log(fresh, tmp_path, name, damage, chart):
    page = run_page(damaged(fresh, tmp_path / "copy", name, damage))
    assert name in " ".join(page.alerts) and chart not in charts_of(page)


def test_a_scenario_that_was_cut_short_is_not_filled_with_defaults(fresh, tmp_path):
    path = shutil.copytree(fresh, tmp_path / "copy") / "scenario.yaml"
    path.write_text(path.read_text().partition("\npolicy:")[0])
    for read in (audit_folder, run_page):
        with pytest.raises(InputError, match=r"scenario\.yaml is damaged: it lacks policy"):
            read(path.parent)


def test_no_released_key_of_a_summary_may_be_absent(tmp_path):
    content, path = json.loads((RELEASED / "run/summary.json").read_text()), tmp_path / "s.json"
    for key in content:
        path.write_text(json.dumps({k: value for k, value in content.items() if k != key}))
        with pytest.raises(InputError, match=key):
            Summary.read(path)


@pytest.mark.parametrize(
    "change",
    [
        *({"throughput_bps": value} for value in (True, "12", None, [], -1, 0)),
        *({"protection": value} for value in (None, 0, [])),
        {"funnel": {}},
        {"mean_power_dbm": None},
        {"air_s": 0},
        {"provenance": {}},
        {"mean_power_dbm": float("nan")},
        {"replan_times_s": ["1"]},
        {"delivered_packets": None},
        {"format_version": True},
    ],
    ids=str,
)
def test_a_summary_with_a_wrong_kind_of_value_is_refused(fresh, tmp_path, change):
    content = json.loads((fresh / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(content | change))
    with pytest.raises(InputError, match=r"summary\.json is damaged"):
        Summary.read(tmp_path / "summary.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "gut"),
    [
        ("summary.json", lambda content: {}),
        ("summary.json", lambda content: {key: content[key] for key in BARE}),
        ("summary.json", lambda content: {k: v for k, v in content.items() if k != "delay_p95_s"}),
        ("summary.json", lambda content: content | {"status": "interrupted"}),
        ("outcome.json", lambda content: {"format_version": 1, "status": "complete"}),
    ],
)
def test_a_campaign_says_so_and_repeats_a_gutted_run(tmp_path, name, gut):
    file, out = write_campaign(tmp_path, repeats=2), tmp_path / "out"
    sdrrelay.campaign(file, out, workers=1, report=False)
    rows, path = repeatable_rows(out), min(out.glob(f"runs/*/{name}"))
    path.write_text(gutted := json.dumps(gut(json.loads(path.read_text()))))
    page = sdrrelay.report(out).read_text()
    assert f"Left out: {path}" in page and "1 complete of 2" in page

    result = sdrrelay.campaign(file, out, workers=1, report=False)

    assert result["new_runs"] == 1 and str(path) in result["warnings"][0]
    assert repeatable_rows(out) == rows
    assert [old.read_text() for old in out.glob(f"superseded/*/{name}")] == [gutted]


def test_a_stored_row_with_an_unknown_status_is_not_dropped(tmp_path):
    (tmp_path / "results.csv").write_text("repeat,status,throughput_bps\n0,compete,89\n")
    with pytest.raises(InputError, match=r"results\.csv:2: status is 'compete'"):
        read_stored(tmp_path, [], "throughput_bps")


def test_a_stored_table_that_ends_within_a_number_is_refused(tmp_path):
    (tmp_path / "results.csv").write_text("repeat,status,throughput_bps,folder\n0,complete,89")
    with pytest.raises(InputError, match="3 cells under 4 headings"):
        read_stored(tmp_path, [], "throughput_bps")


@pytest.mark.parametrize("damage", ["empty", "no last row", "cut in the last cell"])
def test_a_campaign_names_a_short_log_and_keeps_its_run(tmp_path, damage):
    file, out = write_campaign(tmp_path, repeats=2), tmp_path / "out"
    sdrrelay.campaign(file, out, workers=1, report=False)
    assert not sdrrelay.campaign(file, out, workers=1, report=False)["warnings"]
    folder = min(out.glob("runs/*"))
    damaged(folder.rename(tmp_path / "whole"), folder, "frames.csv", damage)
    result = sdrrelay.campaign(file, out, workers=1, report=False)
    assert result["new_runs"] == 0 and f"short: {folder}/frames.csv. " in result["warnings"][0]
    (folder / "frames.csv").unlink()
    assert not sdrrelay.campaign(file, out, workers=1, report=False)["warnings"]
