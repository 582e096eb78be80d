"""One self-contained `report.html` for a run or a campaign, and its figures as files."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib import style

from sdrrelay.errors import InputError
from sdrrelay.files import write_whole
from sdrrelay.reports.campaign.page import campaign_page
from sdrrelay.reports.export import Form, save_charts, shape_charts
from sdrrelay.reports.page import REPORT_FILE, Page, render_page
from sdrrelay.reports.run.page import run_page
from sdrrelay.reports.sizes import parse_size
from sdrrelay.results.campaign import Manifest
from sdrrelay.results.folders import SCENARIO_FILE


def write_report(
    folder: Path | str,
    *,
    export: bool = False,
    plot: str | Sequence[str] = (),
    against: str | None = None,
    only: str | Sequence[str] = (),
    size: str | float | Sequence[float] | None = None,
    labels: Mapping[str, str] | None = None,
    paper: bool = False,
) -> Path:
    """Write `report.html` in the folder of a run, survey, plan or campaign, and return its path.

    The work in the folder need not have finished. For a campaign, `plot` names further columns of
    `results.csv` to plot, and `against` names the swept key for the x axis.

    With `export`, each figure also goes into `figures/` as PDF, PNG, its numbers as CSV, and its
    caption. The other arguments shape those files, and each implies `export`. `only` names the
    figures to export. `size` is "column", "page", text such as "88x60mm", or inches such as (3.5,
    2.4). `labels` gives new text for "x", "y", or any name or label that is drawn. `paper` leaves
    out the title and the note of the backend in the corner, and makes "column" the default size.

    If the folder or an argument is wrong, it raises `InputError` before it writes anything.
    """
    folder = Path(folder)
    form = Form(
        only=_names(only),
        size=None if size is None else parse_size(size),
        labels=labels or {},
        paper=paper,
    )
    # The default style overrides the user's matplotlibrc, which might typeset labels with TeX.
    with style.context("default"), _ignoring_missing_glyphs():
        page = _page(folder, _names(plot), against)
        html = render_page(page)
        charts = shape_charts(page, form) if export or form != Form() else []
        try:
            write_whole(folder / REPORT_FILE, html)
            save_charts(page, charts, form, folder)
        except (PermissionError, FileExistsError, IsADirectoryError) as error:
            raise InputError(
                f"cannot write {error.filename}: {error.strerror}; "
                "move what is in the way, or report on a copy of the folder"
            ) from None
    return folder / REPORT_FILE


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _page(folder: Path, plot: Sequence[str], against: str | None) -> Page:
    if (folder / Manifest.NAME).is_file():
        return campaign_page(folder, plot, against)
    if not (folder / SCENARIO_FILE).is_file():
        cause = (
            f"has no {SCENARIO_FILE} or {Manifest.NAME}" if folder.is_dir() else "is not a folder"
        )
        raise InputError(f"{folder} {cause}; name the output folder of a run or a campaign")
    if plot or against:
        raise InputError(
            f"{folder} holds a single run, plan or survey, which has no sweep to plot against; "
            "name a campaign's "
            "folder, or leave out --plot and --against"
        )
    return run_page(folder)


@contextmanager
def _ignoring_missing_glyphs() -> Iterator[None]:
    """Names may use letters that matplotlib's font lacks; on the page the browser draws them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
