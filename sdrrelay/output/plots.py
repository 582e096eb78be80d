"""The style that all plots share, and saving a plot together with the numbers that it shows.

Figures come from matplotlib's object interface, so no window opens and no global state changes:

    figure, (axes,) = new_figure()
    axes.plot(budget_db, throughput, label="paper", **policy_style("paper"))
    save_figure(figure, folder / "throughput", rows)
"""

import io
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdrrelay.files import drafting, write_whole
from sdrrelay.output.cells import Row, csv_text

# Okabe and Ito's palette, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "v", "D", "P", "X", "*", "<", ">")
GREY = "#707070"
USER_COLOUR = "#8B1A1A"  # of primary users
PNG_DPI = 150

_PNG_KEYS = {"Subject": "Description", "Keywords": "Source", "Creator": "Software"}

# Policies differ in marker and line style as well as colour, so that a plot can be printed in grey.
# Baselines are dashed, and theoretical limits are dotted.
_POLICY_STYLES = {
    "paper": (COLOURS[0], "o", "-"),
    "buffered": (COLOURS[1], "s", "-"),
    "overhear": (COLOURS[6], "*", "-"),
    "optimal": (COLOURS[6], "+", ":"),
    "bound": (GREY, "x", ":"),
    "closed form": (GREY, "x", ":"),
    "direct": (COLOURS[3], "v", "--"),
    "per-node": (COLOURS[4], "^", "--"),
    "direct-reuse": (COLOURS[2], "D", "--"),
    "per-node-reuse": (COLOURS[5], "P", "--"),
}


def _style(colour: str, marker: str, dashes: str) -> dict[str, Any]:
    return {
        "color": colour,
        "marker": marker,
        "linestyle": dashes,
        "linewidth": 1.4,
        "markersize": 4.5,
    }


def series_style(index: int) -> dict[str, Any]:
    """Keywords for `Axes.plot` for the series of that number, when series are not policies."""
    return _style(COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)], "-")


def policy_style(name: str) -> dict[str, Any]:
    """Keywords for `Axes.plot`. Any policy, a user's too, looks the same in every plot."""
    if name in _POLICY_STYLES:
        return _style(*_POLICY_STYLES[name])
    return series_style(zlib.crc32(name.encode())) | {"linestyle": "-."}


def plain_text(text: str) -> str:
    """Users' text as a label: matplotlib would read what lies between dollar signs as TeX."""
    return text.replace("$", r"\$")


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    size_in: tuple[float, float] = (6.4, 4.0),
    share_x: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=size_in, layout="constrained")
    panels = list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
    for axes in panels:
        axes.grid(color="#DDDDDD", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure, panels


def label_axes(axes: Axes, x_label: str, y_label: str, title: str = "") -> None:
    """Name both axes, and add a legend if anything drawn has a label."""
    axes.set_xlabel(plain_text(x_label), fontsize=10)
    axes.set_ylabel(plain_text(y_label), fontsize=10)
    axes.set_title(plain_text(title), fontsize=10, loc="left")
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        axes.legend(handles, [plain_text(label) for label in labels], fontsize=8, frameon=False)


def save_figure(
    figure: Figure,
    stem: Path,
    rows: Iterable[Row],
    *,
    about: Mapping[str, str] | None = None,
    dpi: int = PNG_DPI,
) -> list[Path]:
    """Write `stem` with .pdf, .png and .csv added; `rows` are the numbers that were plotted.

    `about` is the metadata for both images, keyed by the names that PDF uses.
    """
    about = about or {}
    stem.parent.mkdir(parents=True, exist_ok=True)
    pdf, png, table = (stem.with_name(f"{stem.name}.{kind}") for kind in ("pdf", "png", "csv"))
    # Font type 42 is TrueType; publishers refuse the default, Type 3. The PDF has no date, so equal
    # results give equal files. It is drawn into memory, where a write cannot fail half-way.
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(
            drawing := io.BytesIO(), format="pdf", dpi=dpi, metadata={"CreationDate": None, **about}
        )
    with drafting(pdf) as draft:
        draft.write_bytes(drawing.getvalue())
    with drafting(png) as draft:
        about = {_PNG_KEYS.get(key, key): text for key, text in about.items()}
        figure.savefig(draft, format="png", dpi=dpi, metadata=about)
    write_whole(table, csv_text(list(rows)))
    return [pdf, png, table]
