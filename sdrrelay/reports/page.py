"""What a report is made of, and writing it as HTML and as figure files."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from sdrrelay.errors import InputError
from sdrrelay.files import write_whole
from sdrrelay.output.cells import Row
from sdrrelay.output.plots import GREY, save_figure
from sdrrelay.reports.words import label

REPORT_FILE = "report.html"
FIGURES_FOLDER = "figures"
WIDTH_IN = 8.0


@dataclass(frozen=True)
class Chart:
    """A figure, and the numbers that it shows."""

    name: str  # of its exported files
    figure: Figure
    rows: Sequence[Row]
    alt: str
    caption: str


@dataclass(frozen=True)
class Table:
    """Without `headings`, each row's first cell is its heading."""

    caption: str
    rows: Sequence[Sequence[str]]
    headings: Sequence[str] = ()
    text_columns: int = 1  # the others hold numbers
    folded: bool = False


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
    source: str  # the backend, which every figure carries too
    about_source: str
    notes: str
    alerts: Sequence[str]
    sections: Sequence[PageSection]


def write_page(page: Page, folder: Path, *, export: bool) -> Path:
    sections = [section for section in page.sections if section.shown]
    charts = [part for section in sections for part in section.shown if isinstance(part, Chart)]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    path = folder / REPORT_FILE
    with _any_script():
        for chart in charts:
            _stamp(chart.figure, page.source)
        html = environment.get_template("report.html").render(
            page=page,
            sections=sections,
            images={chart.name: _image(chart.figure) for chart in charts},
            version=version("sdrrelay"),
        )
        try:
            write_whole(path, html)
            for chart in charts if export else ():
                rows = ({**row, "source": page.source} for row in chart.rows)
                save_figure(chart.figure, folder / FIGURES_FOLDER / chart.name, rows)
        except (PermissionError, FileExistsError, IsADirectoryError) as error:
            raise InputError(
                f"cannot write {error.filename2 or error.filename}: {error.strerror}; "
                "move what is in the way, or report on a copy of the folder"
            ) from None
    return path


@contextmanager
def _any_script() -> Iterator[None]:
    """Names may use letters that matplotlib's font lacks; on the page the browser draws them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _stamp(figure: Figure, source: str) -> None:
    """A figure that is taken out of the page still says where it came from."""
    foot = 0.16 / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0.0, foot, 1.0, 1.0 - foot))
    figure.text(0.995, foot / 4, label(source, 140), ha="right", fontsize=7, color=GREY)


def _image(figure: Figure) -> str:
    if engine := figure.get_layout_engine():  # laid out once, not at every saving
        engine.execute(figure)
        figure.set_layout_engine(None)
    drawing = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "sdrrelay"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
