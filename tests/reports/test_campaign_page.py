import json
import math
import shutil

import numpy as np
import pytest
from scipy.special import exp1

from sdrrelay.engine.statistics import QUANTILE_COUNT
from sdrrelay.radio.base import RadioTiming
from sdrrelay.reports import write_report
from sdrrelay.reports.campaign.page import campaign_page
from sdrrelay.results.survey import Survey, SurveyFile
from tests.support.reports import BUDGET, BUSY, Html, charts_of, exported, store_campaign
from tests.support.results import summary_of


def direct_bps_per_hz(snr):
    """The mean of log2(1 + snr·g) under Rayleigh fading."""
    return math.exp(1 / snr) * exp1(1 / snr) / math.log(2)


def curve(rows, backend, x):
    own = [row for row in rows if row["backend"].startswith(backend) and row["policy"] == "direct"]
    return [float(row[x]) for row in own], [float(row["throughput_bps_per_hz"]) for row in own]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    sweep = {"policy.name": ["direct", "per-node"], BUDGET: [-50, -40]}
    keys = {"name": "<b>x</b>", "sweep": sweep, "repeats": 4, "baseline": "direct"}
    folder = store_campaign(tmp_path_factory.mktemp("swept"), failing=[3], **keys)
    write_report(folder, export=True)
    return folder


def test_curves_have_students_intervals_over_complete_runs(swept):
    row = exported(swept, "throughput")[0]
    assert (row["policy.name"], row["runs"], row["throughput_bps"]) == ("direct", "3", "200000.0")
    assert float(row["half_width_95"]) == pytest.approx(4.303 * 100e3 / math.sqrt(3), rel=1e-3)


def test_gains_are_paired(swept):
    rows = exported(swept, "gain")
    gains = [(row["policy.name"], row["throughput_ratio"], row["half_width_95"]) for row in rows]
    assert gains == [("per-node", "2.0", "0.0")] * 2


def test_the_page_names_its_backend_and_the_runs_left_out(swept):
    html = Html(swept / "report.html")
    assert all(text in html.text for text in ("<b>x</b>", "<unplugged>", "12 complete of 16"))
    assert not html.all("b")
    assert all("Backend link (error tables)" in texts for texts in html.labels().values())


def test_the_papers_snr_axis_has_measured_power_and_the_ideal_model(swept):
    rows = exported(swept, "paper-snr")
    snrs_db, rates = curve(rows, "link", "transmit_snr_db")
    assert (snrs_db, rates) == (pytest.approx([0.0, 10.0], abs=1e-9), pytest.approx([0.2, 0.2]))
    snrs_db, rates = curve(rows, "ideal", "transmit_snr_db")
    assert (snrs_db[0], snrs_db[-1]) == pytest.approx((0.0, 10.0), abs=1e-9)
    assert rates == pytest.approx([direct_bps_per_hz(10 ** (db / 10)) for db in snrs_db], rel=0.01)


def test_the_papers_activity_axis_has_a_curve_for_each_backend(tmp_path):
    folder = store_campaign(tmp_path, sweep={"radio.backend": ["link", "sim"], BUSY: [0, 0.5]})
    page = campaign_page(folder)
    assert page.source == "Backends link (error tables), sim (simulated samples)"
    rows = charts_of(page)["paper-activity"].rows
    for backend in ("link", "sim"):
        assert curve(rows, backend, "busy_share")[0] == pytest.approx([0.01, 0.51])
    shares, rates = curve(rows, "ideal", "busy_share")
    # Both ends are free a quarter of the time, and then spend four times the budget.
    assert shares == [0.0, 0.5]
    assert rates == pytest.approx([direct_bps_per_hz(1), direct_bps_per_hz(4) / 4], rel=0.01)


@pytest.mark.parametrize(
    ("together", "titles"),
    [([], ["duration_s = 1", "duration_s = 2"]), ([["sensing.period_s", "duration_s"]], [""])],
)
def test_a_second_key_gets_panels_unless_it_moves_in_step(tmp_path, together, titles):
    sweep = {"sensing.period_s": [0.1, 0.2], "duration_s": [1, 2]}
    page = campaign_page(store_campaign(tmp_path, sweep=sweep, together=together))
    assert [axes.get_title("left") for axes in charts_of(page)["throughput"].figure.axes] == titles


def test_policies_alone_stand_side_by_side(tmp_path):
    page = campaign_page(store_campaign(tmp_path, sweep={"policy.name": ["direct", "per-node"]}))
    (axes,) = charts_of(page)["throughput"].figure.axes
    assert [text.get_text() for text in axes.get_xticklabels()] == ["direct", "per-node"]
    assert [list(line.get_ydata()) for line in axes.lines] == [[100.0], [200.0]]


def test_reference_runs_show_drift_before_any_other_run_has_ended(tmp_path):
    folder = store_campaign(tmp_path, repeats=2)
    shutil.move(folder / "runs", folder / "references")
    page = campaign_page(folder)
    assert "2 of 2 runs to do" in page.alerts[0]
    assert [row["throughput_bps"] for row in charts_of(page)["drift"].rows] == [100e3, 200e3]


def test_on_bare_radios_the_snr_axis_goes_by_the_survey(tmp_path):
    folder = store_campaign(tmp_path, sweep={BUDGET: [-50, -40]})
    gains_db = np.full((2, 2, QUANTILE_COUNT), 61.0)  # 10 dB more than the positions give
    survey = Survey(
        backend="pluto",
        utc="",
        names=("node0", "node1"),
        center_frequency_hz=915e6,
        sample_rate_hz=2e6,
        period_s=0.1,
        duration_s=1.0,
        timing=RadioTiming(0, 0, 0, 0),
        rx_gains_db=(None, None),
        floors_dbfs=(None, None),
        coherence_time_s=math.inf,
        base_snr_quantiles_db=gains_db,
        asymmetry_db=np.zeros((2, 2)),
        patterns=((False, False),),
        settings={},
    )
    for run in folder.glob("runs/*"):
        SurveyFile.of(survey).write(run)
        summary = json.loads((run / "summary.json").read_text())
        summary_of(**summary | {"provenance": {"medium": "radios"}}).write(run)
    rows = charts_of(campaign_page(folder))["paper-snr"].rows
    assert curve(rows, "link", "transmit_snr_db")[0] == pytest.approx([10.0, 20.0])
