import re
import shutil

import pytest
from matplotlib.text import Text
from PIL import Image

from sdrrelay.errors import InputError
from sdrrelay.reports import write_report
from sdrrelay.reports.campaign.page import campaign_page
from sdrrelay.reports.export import Form, shape_charts
from sdrrelay.reports.page import render_page
from sdrrelay.reports.run.page import run_page
from sdrrelay.reports.sizes import Size, parse_size
from tests.support.reports import BUDGET, Html, exported, store_campaign, write_run

SOURCE = "Backend link (error tables)"
AWKWARD = r"_a $x^$ \b <i>"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    sweep = {"policy.name": ["direct", "direct-reuse"], BUDGET: [-50, -40]}
    return store_campaign(tmp_path_factory.mktemp("stored"), sweep=sweep, repeats=2)


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "copy")


def shaped(page, name, **form):
    render_page(page)
    (chart,) = shape_charts(page, Form(only=[name], **form))
    return chart


def texts_of(figure):
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def page_size_pt(path):
    found = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", path.read_bytes())
    return float(found[1]), float(found[2])


@pytest.mark.parametrize(
    ("given", "inches"),
    [
        ("PAGE", (7.16, None)),
        ("88.9mm", (3.5, None)),
        ("8.89 × 5.08 cm", (3.5, 2)),
        ("252pt x 2in", (3.5, 2)),
        ("3.5x2", (3.5, 2)),
        ([3.5, 2], (3.5, 2)),
        (3.5, (3.5, None)),
    ],
)
def test_sizes_as_people_write_them(given, inches):
    assert parse_size(given) == inches


@pytest.mark.parametrize("given", ["", "wide", "3,5x2", "88x60", "0x2", "3x2x1", (3, float("nan"))])
def test_other_sizes_are_refused(given):
    with pytest.raises(InputError, match="size"):
        parse_size(given)


@pytest.mark.slow
def test_the_pdf_has_exactly_the_size_asked_for_and_embedded_truetype_fonts(folder):
    write_report(folder, only="throughput", size="88x60mm", paper=True)
    pdf = folder / "figures" / "throughput.pdf"
    assert page_size_pt(pdf) == pytest.approx((88 / 25.4 * 72, 60 / 25.4 * 72))
    assert b"/FontFile2" in pdf.read_bytes()
    assert b"/Type3" not in pdf.read_bytes()
    assert {path.stem for path in pdf.parent.iterdir()} == {"throughput"}


@pytest.mark.parametrize("form", [{"export": True}, {"paper": True}])
def test_the_backend_stays_in_the_metadata_and_the_caption(folder, form):
    write_report(folder, only="power", **form)
    stem = folder / "figures" / "power"
    assert rb"/Keywords (Backend link \(error tables\))" in stem.with_suffix(".pdf").read_bytes()
    with Image.open(stem.with_suffix(".png")) as image:
        assert image.text["Source"] == SOURCE
    caption, tested = stem.with_suffix(".txt").read_text().split("\n\n")
    assert caption.startswith("Measured transmit power")
    assert SOURCE in caption
    assert "The ends are 10 m apart" in tested
    assert {row["source"] for row in exported(folder, "power")} == {SOURCE}
    assert page_size_pt(stem.with_suffix(".pdf"))[0] == (252 if "paper" in form else 576)


@pytest.mark.parametrize("paper", [True, False])
def test_only_the_paper_form_lacks_the_stamp(stored, paper):
    chart = shaped(campaign_page(stored), "throughput", size=Size(3.5), paper=paper)
    assert (SOURCE in [text.get_text() for text in texts_of(chart.figure)]) != paper


def test_the_paper_form_moves_a_lone_title_into_the_caption(stored):
    page = campaign_page(stored)
    page.charts[0].figure.axes[0].set_title("Alone", loc="left")
    chart = shaped(page, "throughput", paper=True)
    assert chart.figure.axes[0].get_title("left") == ""
    assert chart.caption.startswith("Alone. Payload")


def test_every_figure_of_a_run_fits_a_column_in_legible_type(tmp_path):
    page = run_page(write_run(tmp_path))
    render_page(page)
    charts = shape_charts(page, Form(paper=True))
    assert len(charts) >= 8
    for chart in charts:
        drawn_in = chart.figure.get_tightbbox()
        assert drawn_in.x0 > -0.01, chart.name
        assert drawn_in.x1 < 3.51, chart.name
        assert min(text.get_fontsize() for text in texts_of(chart.figure)) >= 7


def test_labels_replace_whole_names_and_stay_text(stored):
    labels = {"direct": AWKWARD, "x": "P (dBm)", "Throughput (kbit/s)": "50% $"}
    figure = shaped(campaign_page(stored), "throughput", labels=labels).figure
    names = [text.get_text().replace(r"\$", "$") for text in figure.legends[0].get_texts()]
    assert names == [AWKWARD, "direct-reuse"]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("P (dBm)", r"50% \$")


def test_labels_reach_the_names_on_an_axis(tmp_path):
    chart = shaped(run_page(write_run(tmp_path)), "timeline", labels={"node0": "S"})
    names = [text.get_text() for text in chart.figure.axes[0].get_yticklabels()]
    assert names == ["S", "node1", "node2", "node3", "node4"]


def test_labels_change_neither_the_page_nor_the_numbers(folder):
    write_report(folder, only="throughput", labels={"direct": AWKWARD})
    assert "direct" in Html(folder / "report.html").labels()["throughput"]
    assert exported(folder, "throughput")[0]["policy.name"] == "direct"


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"only": "trhoughput"}, "did you mean throughput"),
        ({"labels": {"dirct": "A"}}, "did you mean 'direct'"),
        ({"labels": {"x": "A"}}, "choose it with --only"),
        ({"only": "throughput", "size": (1, 1)}, "no room for legible type in throughput"),
    ],
)
def test_a_form_that_cannot_be_met_writes_nothing(folder, form, message):
    with pytest.raises(InputError, match=message):
        write_report(folder, **form)
    assert not (folder / "figures").exists()
    assert not (folder / "report.html").exists()
