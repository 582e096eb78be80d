"""A page's figures as files: PDF, PNG, the numbers as CSV, and the caption as text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.files import write_whole
from sdrrelay.inputs.parsing.convert import closest
from sdrrelay.output.cells import printable
from sdrrelay.output.plots import PNG_DPI, save_figure
from sdrrelay.reports import fitting
from sdrrelay.reports.page import Chart, Page, stamp_text
from sdrrelay.reports.relabelling import relabel
from sdrrelay.reports.sizes import NAMED_WIDTHS_IN, Size

FIGURES_FOLDER = "figures"

_PRINT_DPI = 600  # what journals ask of line drawings


@dataclass(frozen=True, kw_only=True)
class Form:
    """The user's options for exported figures. By default they look as they do on the page."""

    only: Sequence[str] = ()
    size: Size | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    paper: bool = False

    @property
    def printed_size(self) -> Size | None:
        return self.size or (Size(NAMED_WIDTHS_IN["column"]) if self.paper else None)


def shape_charts(page: Page, form: Form) -> list[Chart]:
    """Choose, relabel and resize the charts. This alters them, so render the page first."""
    charts = _chosen(page.charts, form.only)
    if not charts or replace(form, only=()) == Form():
        return charts
    relabel([chart.figure for chart in charts], form.labels)
    charts = [_without_title(chart) for chart in charts] if form.paper else charts
    cramped = [chart.name for chart in charts if not _fit(chart, page, form)]
    if cramped and form.printed_size:
        raise InputError(
            f"at {form.printed_size}, there is no room for legible type in {', '.join(cramped)}; "
            "give a larger --size or a width alone, or choose other figures with --only"
        )
    return charts


def save_charts(page: Page, charts: Sequence[Chart], form: Form, folder: Path) -> None:
    for chart in charts:
        stem = folder / FIGURES_FOLDER / chart.name
        caption = printable(f"{chart.caption} {page.source}. {page.about_source}").strip()
        save_figure(
            chart.figure,
            stem,
            ({**row, "source": page.source} for row in chart.rows),
            about={
                "Title": printable(f"{page.title}: {chart.name}"),
                "Subject": caption,
                "Keywords": page.source,
                "Creator": f"sdrrelay {version('sdrrelay')}",
            },
            dpi=_PRINT_DPI if form.printed_size else PNG_DPI,
        )
        tested = printable(" ".join(text for _, text in page.tested))
        write_whole(stem.with_name(f"{stem.name}.txt"), f"{caption}\n\n{tested}\n")


def _chosen(charts: Sequence[Chart], only: Sequence[str]) -> list[Chart]:
    names = [chart.name for chart in charts]
    for name in only:
        if name not in names:
            match = closest(name, names)
            hint = f"did you mean {match}? " if match else ""
            raise InputError(
                f"this report has no figure {name!r}; {hint}It has {', '.join(names) or 'none'}"
            )
    return [chart for chart in charts if chart.name in only or not only]


def _without_title(chart: Chart) -> Chart:
    """Move a single title into the caption. Several panels need their titles, and keep them."""
    titles = [title for axes in chart.figure.axes for title in fitting.titles(axes)]
    if len(titles) != 1:
        return chart
    text = titles[0].get_text().replace(r"\$", "$").replace("\n", ", ")
    titles[0].set_text("")
    return replace(chart, caption=f"{text}. {chart.caption}")


def _fit(chart: Chart, page: Page, form: Form) -> bool:
    figure = chart.figure
    for corner in list(figure.texts):
        corner.remove()
    fitting.resize(figure, form.printed_size or Size(*figure.get_size_inches()))
    figure.set_layout_engine("constrained")
    if not form.paper:
        fitting.stamp(figure, stamp_text(page))
    fits = fitting.settle(figure)
    chart.place_names()
    return fits
