"""Bursts with several listeners: their log, their counts and their marks."""

from contextlib import ExitStack

import pytest

from sdrrelay.experiment.tally import Tally
from sdrrelay.reports.run.page import run_page
from sdrrelay.results.logs import CsvLogs
from tests.support.reports import burst, charts_of, write_run

TAKEN = {4: 0, 3: 2, 2: 8}


def legend_of(chart):
    return [text.get_text() for text in chart.figure.legends[0].texts]


def hops_of(charts):
    return {(row["tx"][-1], row["rx"][-1]): row["packets"] for row in charts["hops"].rows}


def test_the_log_has_a_row_for_each_listener_in_the_senders_order(tmp_path):
    with ExitStack() as stack:
        CsvLogs(tmp_path, 5, stack).frame(burst(0.5, 0, 2, (0, 4), taken=TAKEN))
    assert (tmp_path / "listeners.csv").read_text().splitlines() == [
        "start_s,frame,tx,rx,rank,snr_db,decoded,taken,failure",
        "0.500000000,1,0,4,0,10.00,10,0,",
        "0.500000000,1,0,3,1,10.00,10,2,",
        "0.500000000,1,0,2,2,10.00,10,8,",
    ]


def test_the_summary_counts_each_packet_to_the_node_that_took_it():
    tally = Tally()
    tally.frame(burst(0.5, 1, 2, (0, 4), taken=TAKEN))
    assert (dict(tally.packets_by_hop_length), tally.listeners) == ({1: 8, 2: 2}, 3)


def test_the_charts_tell_takers_from_mere_listeners(tmp_path):
    page = run_page(write_run(tmp_path, 3, (), TAKEN, listeners_per_burst=2.0))
    charts = charts_of(page)
    assert page.alerts == []
    assert hops_of(charts) == {("0", "2"): 24, ("0", "3"): 6, ("2", "4"): 27}
    timeline = charts["timeline"]
    rows = [row for row in timeline.rows if row["kind"] == "listener" and row["node"] == 0]
    assert [(row["rx"], row["taken"]) for row in rows] == [*TAKEN.items()] * 3
    assert {"Took packets (area: share)", "Listened, took none"} < set(legend_of(timeline))
    (axes,) = timeline.figure.axes
    triangles = axes.collections[-1]
    areas = dict(zip(triangles.get_offsets()[:2, 1], triangles.get_sizes()[:2], strict=True))
    assert areas[2] == pytest.approx(4 * areas[3])
    assert [list(line.get_ydata()) for line in axes.lines if line.get_marker() == "o"] == [[4] * 3]
    assert {(text.xy[1], text.get_text()) for text in axes.texts} == {(2, "8"), (3, "2"), (4, "9")}


def test_a_folder_from_before_the_log_gets_the_same_charts(tmp_path):
    with_log = charts_of(run_page(write_run(tmp_path)))
    (tmp_path / "listeners.csv").unlink()
    page = run_page(tmp_path)
    assert page.alerts == []
    for name in ("hops", "timeline"):
        assert charts_of(page)[name].rows == with_log[name].rows
    assert "Receiver" in legend_of(with_log["timeline"])


@pytest.mark.parametrize(
    ("change", "alert"),
    [
        (lambda text: text[: len(text) // 2], "The logs end before the run did"),
        (lambda text: text.replace(",0,3,", ",0,9,"), "listeners.csv is damaged at line 3"),
        (None, "listeners.csv cannot be read"),
    ],
)
def test_a_fault_in_the_log_is_named_and_the_rest_is_drawn(tmp_path, change, alert):
    log = write_run(tmp_path, taken=TAKEN, listeners_per_burst=2.0) / "listeners.csv"
    log.write_text(change(log.read_text())) if change else log.unlink()
    page = run_page(tmp_path)
    assert alert in " ".join(page.alerts)
    assert {"timeline", "mcs"} < set(charts_of(page))
