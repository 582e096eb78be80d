"""Harm on the pages, and plotting any figure of the summary."""

import json
import re

import pytest

import sdrrelay
from sdrrelay.errors import InputError
from sdrrelay.reports import write_report
from sdrrelay.reports.campaign.page import campaign_page
from sdrrelay.reports.campaign.quantities import quantity
from tests.support.campaigns import write_campaign
from tests.support.reports import BUDGET, PAIR, Html, charts_of, exported, store_campaign

USER = {
    "name": "a/b",
    "position_m": [0, 2],
    "power_dbm": -60,
    "mean_on_s": 0.1,
    "busy_probability": 0.4,
    "receiver": {"position_m": [0, 3]},
}
SCENARIO = PAIR | {
    "duration_s": 1,
    "primary_users": [USER],
    "policy": {"name": "direct"},
    "survey": {"duration_s": 2, "rounds": 10, "prediction_s": 0},
}
SWEEP = {"sensing.period_s": [0.05, 0.1]}
SINR = "protection.users.a/b.receiver.mean_sinr_db"


@pytest.fixture(scope="module")
def harmed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("harmed")
    sdrrelay.campaign(write_campaign(folder, SCENARIO, sweep=SWEEP), folder / "out", workers=1)
    return folder / "out"


def protections(folder):
    points = json.loads((folder / "campaign.json").read_text())["points"]
    runs = [folder / "runs" / f"{point['name']}-000" for point in points]
    return {run: json.loads((run / "summary.json").read_text())["protection"] for run in runs}


def test_a_campaign_plots_and_lists_its_harm(harmed):
    overlaps = [own["overlap_share"] for own in protections(harmed).values()]
    assert min(overlaps) > 0
    charts = charts_of(campaign_page(harmed))
    (line,) = charts["overlap"].figure.axes[0].lines
    assert list(line.get_xdata()) == pytest.approx([50, 100])
    assert list(line.get_ydata()) == pytest.approx([100 * share for share in overlaps])
    assert {"outage", "added-outage"} < set(charts)
    text = Html(harmed / "report.html").text
    assert text.count("Overlap (%)") == 2
    assert all(f"{100 * share:.2f}" in text for share in overlaps)


def test_a_run_has_its_harm_among_the_headline_figures(harmed):
    run, protection = protections(harmed).popitem()
    receiver = protection["users"][0]["receiver"]
    headline, _, rest = Html(write_report(run)).text.partition("Mean power")
    assert f"{protection['overlap_share']:.2%} of the primary users' time" in headline
    assert f"{receiver['outage_share']:.2%} at the receiver of a/b" in headline
    assert f"{receiver['mean_sinr_without_chain_db']:.1f}" in rest


def test_on_a_page_95_percent_is_always_an_interval(harmed):
    for folder in (harmed, next(iter(protections(harmed)))):
        text = Html(write_report(folder)).text
        assert "95th percentile" in text
        assert not re.findall(r"(?<![\d.])9[59]% (?!interval|confidence|level|of the time)", text)


def test_a_dotted_figure_is_plotted_under_a_safe_file_name(harmed):
    name = SINR.replace("/", "-")
    write_report(harmed, plot=SINR, only=name)
    sinrs_db = [own["users"][0]["receiver"]["mean_sinr_db"] for own in protections(harmed).values()]
    assert [float(row[SINR]) for row in exported(harmed, name)] == sinrs_db


def test_the_campaign_files_plots_do_not_affect_resuming(harmed):
    file = write_campaign(harmed.parent, SCENARIO, sweep=SWEEP, plot=["funnel.sent", "offered_bps"])
    assert sdrrelay.campaign(file, harmed, workers=1)["new_runs"] == 0
    html = Html(harmed / "report.html")
    assert "Bursts sent" in html.labels()["funnel.sent"]
    assert "No complete run has a number for offered_bps." in html.text


def test_another_swept_key_can_be_the_x_axis(tmp_path):
    folder = store_campaign(tmp_path, sweep={BUDGET: [-50, -45, -40], "duration_s": [1, 2]})
    chart = charts_of(campaign_page(folder, against="duration_s"))["power"]
    panels = [axes for axes in chart.figure.axes if axes.get_visible()]
    assert {axes.get_xlabel() for axes in panels} == {"Duration (s)"}
    assert [list(axes.lines[0].get_ydata()) for axes in panels] == [[-51] * 2, [-46] * 2, [-41] * 2]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"plot": "protection.overlap"}, r"did you mean protection\.overlap_share"),
        ({"plot": "status"}, "no complete run has a number for status"),
        ({"against": "period_s"}, r"did you mean sensing\.period_s"),
    ],
)
def test_what_cannot_be_plotted_is_refused(harmed, choice, message):
    with pytest.raises(InputError, match=message):
        write_report(harmed, **choice)


def test_a_run_has_no_sweep_to_plot_against(harmed):
    with pytest.raises(InputError, match="has no sweep"):
        write_report(next(iter(protections(harmed))), plot="jitter_s")


@pytest.mark.parametrize(
    ("name", "largest", "label", "scale"),
    [
        ("delay_p95_s", 0.2, "95th percentile of delay (ms)", 1e-3),
        ("reverse_delay_mean_s", 2, "Mean reverse delay (s)", 1),
        ("reverse_throughput_bps", 2e6, "Reverse throughput (Mbit/s)", 1e6),
        ("packet_error_rate", 0.1, "Packet error rate (%)", 0.01),
        ("protection.worst_outage_share", 0.1, "Worst user's outage (%)", 0.01),
        ("sensing.min_snr_db", -3, "Sensing min SNR (dB)", 1),
        ("policy.options.epsilon", 0.1, "Epsilon", 1),
        ("dropped_packets", 9, "Dropped packets", 1),
    ],
)
def test_words_and_units_follow_from_the_name(name, largest, label, scale):
    own = quantity(name, [largest])
    assert (own.label, own.scale) == (label, scale)
