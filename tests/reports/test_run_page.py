import json
import shutil

import pytest
import yaml

from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.reports import write_report
from sdrrelay.reports.run.digest import MOST_BINS
from sdrrelay.reports.run.page import run_page
from sdrrelay.results import log_reader
from sdrrelay.scenario.files import load_scenario
from tests.support.reports import Html, charts_of, exported, write_run

NAMES = ["=1+1", "$a^$ <b>&", "_東京"]
TITLE, NOTES = "<i>x</i> & $y", "one\n<u>two</u>"


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    scenario = {
        "name": TITLE,
        "notes": NOTES,
        "duration_s": 1,
        "radio": {"backend": "link"},
        "nodes": [{"name": name, "position_m": [10 * k, 0]} for k, name in enumerate(NAMES)],
        "primary_users": [
            {"name": "<s>", "heard_by": [1], "activity": "scripted", "on_s": [[0.35, 0.55]]}
        ],
        "policy": {"name": "per-node"},
        "survey": {"duration_s": 2, "rounds": 10, "prediction_s": 1},
    }
    (folder / "s.yaml").write_text(yaml.safe_dump(scenario))
    run_scenario(load_scenario(folder / "s.yaml"), folder / "run")
    write_report(folder / "run", export=True)
    return folder / "run"


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    return charts_of(run_page(write_run(tmp_path_factory.mktemp("known"))))


def text_of(page):
    parts = (part for section in page.sections for part in section.shown)
    return " ".join(str(row) for part in parts for row in getattr(part, "rows", [part]))


def test_the_page_needs_no_other_file_and_is_accessible(real):
    html = Html(real / "report.html")
    targets = [tag[key] for _, tag in html.tags for key in ("src", "href") if key in tag]
    assert all(target.startswith(("data:", "#")) for target in targets)
    assert not html.all("script")
    assert all(len(image["alt"]) > 20 for image in html.all("img"))
    assert len(html.all("caption")) == len(html.all("table")) > 0
    assert all(heading["scope"] in ("row", "col") for heading in html.all("th"))


def test_every_figure_names_its_backend_and_is_exported(real):
    labels = Html(real / "report.html").labels()
    assert set(labels) == {
        *("throughput", "timeline", "activity", "hops", "mcs", "gains"),
        *("queues", "delay-cdf", "delay", "power", "layout", "links"),
    }
    for name, texts in labels.items():
        assert "Backend link (error tables)" in texts
        assert (real / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (real / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert {row["source"] for row in exported(real, name)} == {"Backend link (error tables)"}


def test_names_and_notes_stay_text(real):
    html = Html(real / "report.html")
    assert not {"i", "u", "b", "s"} & {tag for tag, _ in html.tags}
    assert all(text in html.text for text in (TITLE, NOTES, "<s>", *NAMES))
    assert set(NAMES) <= set(html.labels()["timeline"])
    assert {row["tx"] for row in exported(real, "links")} == {"'=1+1", *NAMES[1:]}


def test_the_figures_from_the_logs_agree_with_the_summary(real):
    summary = json.loads((real / "summary.json").read_text())
    throughput_bps = float(exported(real, "throughput")[-1]["mean_throughput_bps"])
    assert throughput_bps == pytest.approx(summary["throughput_bps"])
    power_dbm = float(exported(real, "power")[-1]["mean_power_dbm"])
    assert power_dbm == pytest.approx(summary["mean_power_dbm"], abs=0.01)
    hops = sum(int(row["packets"]) for row in exported(real, "hops"))
    assert hops == sum(summary["packets_by_hop_length"].values())
    assert sum(int(row["bursts"]) for row in exported(real, "gains")) == summary["funnel"]["sent"]


def test_the_queues_of_a_single_period_are_drawn(tmp_path):
    chart = charts_of(run_page(write_run(tmp_path, periods=1, cut_periods=())))["queues"]
    drawn = [list(line.get_ydata()) for line in chart.figure.axes[0].lines]
    assert drawn == [[0, 1], [0, 2], [0, 3]]


def test_rates_queues_and_choices(known):
    assert [row["throughput_bps"] for row in known["throughput"].rows] == pytest.approx([80e3] * 10)
    assert [row["power_dbm"] for row in known["power"].rows] == pytest.approx([-20.0] * 10)
    queues = {(row["node"], row["queue_packets"]) for row in known["queues"].rows}
    assert queues == {("node1", 1), ("node2", 2), ("node3", 3)}
    hops = {(row["tx"][-1], row["rx"][-1]): row["packets"] for row in known["hops"].rows}
    assert hops == {("0", "1"): 10, ("0", "2"): 90, ("2", "4"): 81, ("3", "4"): 10}
    used = {r["mcs"]: (r["packets"], r["packets_lost"]) for r in known["mcs"].rows if r["packets"]}
    assert used == {4: (110, 0), 8: (90, 9)}


def test_the_overview_shows_who_was_busy_and_who_sent(known):
    rows = known["activity"].rows
    assert [(row["node"], row["start_s"]) for row in rows if row["busy_share"]] == [("node2", 0.7)]
    assert [r["sending_share"] for r in rows if r["node"] == "node0"] == pytest.approx([0.4] * 10)


def test_the_close_up_finds_the_reuse(known):
    def spans(kind):
        rows = (row for row in known["timeline"].rows if row["kind"] == kind)
        return [(row["node"], round(row["start_s"], 3), round(row["end_s"], 3)) for row in rows]

    assert {(0, 0.71, 0.75), (3, 0.72, 0.76)} < set(spans("data"))
    assert spans("primary user") == [(2, 0.7, 0.8)]
    assert spans("busy") == [(2, 0.701, 0.8)]
    assert {start_s for _, start_s, _ in spans("quiet")} == {0.6, 0.7, 0.8}


def test_a_long_run_read_in_small_pieces_gives_figures_of_bounded_size(tmp_path, monkeypatch):
    monkeypatch.setattr(log_reader, "_PIECE_BYTES", 10_000)
    charts = charts_of(run_page(write_run(tmp_path, periods=2000, cut_periods=(1501,))))
    assert len(charts["activity"].rows) == 5 * MOST_BINS
    assert max(row["busy_share"] for row in charts["activity"].rows) == pytest.approx(1 / 5)
    assert sum(row["packets"] for row in charts["mcs"].rows) == 2000 * 20
    assert sum(row["kind"] == "data" for row in charts["timeline"].rows) == 6
    assert {row["segment_head"] for row in charts["timeline"].rows} == {0, 3, None}


def test_a_killed_run_is_shown_as_far_as_its_summary_goes(tmp_path):
    write_run(tmp_path, status="interrupted", reason="the run did not end", air_s=0.5, funnel={})
    with (tmp_path / "frames.csv").open("a") as file:
        file.write("1.01,1.05,data,0,")
    page = run_page(tmp_path)
    assert page.alerts == ["This run was interrupted after 500 ms: the run did not end."]
    assert sum(row["packets"] for row in charts_of(page)["mcs"].rows) == 5 * 20


@pytest.mark.parametrize(
    ("change", "alert"),
    [
        (lambda text: text[: len(text) // 2], "The logs end before the run did"),
        (lambda text: "", "is damaged"),
        (lambda text: text.replace(",", ";"), "is damaged"),
        (lambda text: text.replace(",data,0,", ",data,9,"), "frames.csv is damaged"),
    ],
)
def test_damaged_logs_are_named(tmp_path, change, alert):
    for path in write_run(tmp_path).glob("*.csv"):
        path.write_text(change(path.read_text()))
    page = run_page(tmp_path)
    assert alert in " ".join(page.alerts)
    assert "80 kbit/s" in text_of(page)


def test_a_run_without_logs_keeps_its_figures(tmp_path):
    for path in write_run(tmp_path).glob("*.csv"):
        path.unlink()
    html = Html(write_report(tmp_path))
    assert "frames.csv cannot be read" in html.text
    assert "80 kbit/s" in html.text


def test_a_run_that_failed_at_once_gives_its_reason_and_its_overlay(tmp_path):
    provenance = {"medium": "virtual Plutos", "injected": ["fading"]}
    write_run(tmp_path, 0, status="failed", reason="no link", provenance=provenance)
    text = Html(write_report(tmp_path)).text
    assert "This run failed before it relayed: no link." in text
    assert "(virtual Plutos, overlaid)" in text
    assert "Overlaid in software on the received samples: fading." in text


@pytest.mark.parametrize(("throughput_bps", "word"), [(9, "below"), (15, "within"), (21, "above")])
def test_the_result_is_set_against_the_prediction(tmp_path, throughput_bps, word):
    ends = {"": 15, "low_": 10, "high_": 20}
    prediction = {f"predicted_throughput_{end}bps": bps for end, bps in ends.items()}
    write_run(tmp_path, 0, air_s=1.0, throughput_bps=throughput_bps, **prediction)
    assert f"{word} the prediction" in text_of(run_page(tmp_path))


@pytest.mark.parametrize(
    ("files", "kind"),
    [(["survey.json"], "survey report"), (["survey.json", "plan.json"], "plan report")],
)
def test_a_survey_or_a_plan_alone(real, tmp_path, files, kind):
    for name in ("scenario.yaml", *files):
        shutil.copy(real / name, tmp_path)
    page = run_page(tmp_path)
    assert (page.kind, set(charts_of(page))) == (kind, {"layout", "links"})
    assert ("Predicted" in text_of(page)) == ("plan.json" in files)


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a folder"):
        write_report(tmp_path / "absent")
    with pytest.raises(InputError, match=r"has no scenario\.yaml or campaign\.json"):
        write_report(tmp_path)
    path = write_run(tmp_path) / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"throughput_bps": "fast"}))
    with pytest.raises(InputError, match=r"summary\.json is damaged at throughput_bps"):
        write_report(tmp_path)
    (tmp_path / "summary.json").unlink()
    with pytest.raises(InputError, match="ended before it had a result"):
        write_report(tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_the_timeline_shows_a_spare_radio_as_it_was_really_played(tmp_path):
    radio = {"name": "spare", "serial": "1", "firmware": "", "tx_gain_db": -40, "times_lost": 0}
    played = {"format_version": 1, "users": [radio | {"entry": 0, "on_s": [[0.72, 0.83]]}]}
    (write_run(tmp_path) / "played.json").write_text(json.dumps(played))
    rows = charts_of(run_page(tmp_path))["timeline"].rows
    assert [(r["start_s"], r["end_s"]) for r in rows if r["kind"] == "primary user"] == [
        (0.72, 0.83)
    ]


def test_nodes_without_positions_are_laid_out_in_a_row(real, tmp_path):
    shutil.copy(real / "survey.json", tmp_path)
    nodes = [{"name": name, "serial": f"serial{k}"} for k, name in enumerate(NAMES)]
    scenario = {"radio": {"backend": "pluto"}, "nodes": nodes}
    (tmp_path / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    html = Html(write_report(tmp_path))
    assert "not to scale" in html.text
    assert set(NAMES) <= set(html.labels()["layout"])
