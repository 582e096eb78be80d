"""What a report is made of, and rendering it as HTML."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from sdrrelay.output.cells import Row
from sdrrelay.reports.fitting import lay_out, stamp
from sdrrelay.reports.words import label

REPORT_FILE = "report.html"
WIDTH_IN = 8.0


@dataclass(frozen=True)
class Chart:
    """A figure, and the numbers that it shows."""

    name: str  # of its exported files
    figure: Figure
    rows: Sequence[Row]
    alt: str
    caption: str
    place_names: Callable[[], None] = lambda: None
    """Called after each layout, for names whose places depend on the figure's size."""


@dataclass(frozen=True)
class Table:
    """Without `headings`, each row's first cell is its heading."""

    caption: str
    rows: Sequence[Sequence[str]]
    headings: Sequence[str] = ()
    text_columns: int = 1  # the others hold numbers
    folded: bool = False
    note: str = ""  # shown under the table


@dataclass(frozen=True)
class PageSection:
    title: str
    parts: Sequence[Chart | Table | str | None]

    @property
    def shown(self) -> list[Chart | Table | str]:
        return [p for p in self.parts if p and not (isinstance(p, Table) and not p.rows)]


@dataclass(frozen=True)
class Page:
    title: str
    kind: str
    source: str  # names the backend; every figure repeats it in a corner
    about_source: str
    notes: str
    alerts: Sequence[str]
    tested: Sequence[tuple[str, str]]  # a few sentences on each topic
    sections: Sequence[PageSection]

    @property
    def charts(self) -> list[Chart]:
        parts = (part for section in self.sections for part in section.shown)
        return [part for part in parts if isinstance(part, Chart)]


def render_page(page: Page) -> str:
    """The page as HTML. This also lays out each figure, and writes the backend in its corner."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    return environment.get_template("report.html").render(
        page=page,
        sections=[section for section in page.sections if section.shown],
        images={chart.name: _image(chart, page) for chart in page.charts},
        version=version("sdrrelay"),
    )


def stamp_text(page: Page) -> str:
    """The text for a figure's corner, so that a figure copied from the page names its backend."""
    return label(page.source, 140)


def _image(chart: Chart, page: Page) -> str:
    stamp(chart.figure, stamp_text(page))
    lay_out(chart.figure)
    chart.place_names()
    drawing = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "sdrrelay"}):
        chart.figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
