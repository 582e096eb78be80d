"""Computes and draws the paper's four result figures."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdrrelay.output.plots import label_axes, new_figure, policy_style, series_style
from sdrrelay.paper.figure_file import FigureFile
from sdrrelay.paper.ideal.literal import gradient_search
from sdrrelay.paper.ideal.model import IdealModel, line_gains
from sdrrelay.paper.ideal.throughput import BITS_PER_NAT, throughputs
from sdrrelay.units import Floats, from_db

_Row = dict[str, float | str | None]
Tick = Callable[[], None]

_THROUGHPUT = "End-to-end throughput (bit/s/Hz)"
_BUDGET = "Transmit SNR at unit distance (dB)"


def layout_count(settings: FigureFile) -> int:
    """How many times a figure calls its `tick`."""
    return settings.layouts * len(settings.values("nodes"))


def _layouts(settings: FigureFile, nodes: int, tick: Tick) -> Iterator[list[IdealModel]]:
    """For each random layout of the relays, yield a model for every point of the plot.

    The layouts depend only on the seed and the nodes, so asking for more keeps the earlier ones.
    """
    rng = np.random.default_rng([settings.seed, nodes])
    points = list(itertools.product(*map(settings.values, ("busy_probability", "budget_db"))))
    for _ in range(settings.layouts):
        relays = np.sort(rng.uniform(0.0, settings.length, nodes - 2))
        gains = line_gains([0.0, *relays, settings.length], settings.path_loss_exponent)
        yield [IdealModel(gains, np.full(nodes, busy), from_db(db)) for busy, db in points]
        tick()


def _mean(name: str, values: Floats) -> _Row:
    """The mean over layouts and its standard error, which a single layout cannot give."""
    error = float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return {name: float(values.mean()), "standard_error": error}


def _column(rows: list[_Row], key: str) -> Floats:
    return np.array([row[key] for row in rows], dtype=np.float64)


def _where(rows: list[_Row], key: str, value: object) -> list[_Row]:
    return [row for row in rows if row[key] == value]


def _title(settings: FigureFile) -> str:
    parts = [f"Ideal model, α = {settings.path_loss_exponent:g}"]
    for key, text in (
        ("nodes", "{} nodes"),
        ("busy_probability", "busy {:g}"),
        ("budget_db", "{:g} dB"),
    ):
        if len(settings.values(key)) == 1:
            parts.append(text.format(*settings.values(key)))
    return ", ".join([*parts, f"layouts averaged: {settings.layouts}"])


def _policies(settings: FigureFile, axes: Axes, tick: Tick) -> list[_Row]:
    """Plot each policy's throughput against the budget, or against the busy probability."""
    key = "budget_db" if settings.plot == "snr" else "busy_probability"
    (nodes,), names = settings.values("nodes"), list(dict.fromkeys(settings.policies))
    results = [throughputs(models, names) for models in _layouts(settings, int(nodes), tick)]
    rows: list[_Row] = [
        {"policy": name, key: value}
        | _mean("throughput_bps_per_hz", np.array([layout[point][name] for layout in results]))
        for name in names
        for point, value in enumerate(settings.values(key))
    ]
    for name in names:
        line = _column(_where(rows, "policy", name), "throughput_bps_per_hz")
        axes.plot(settings.values(key), line, label=name, **policy_style(name))
    axes.set_ylim(bottom=0.0)
    x_label = _BUDGET if settings.plot == "snr" else "Probability that a node is busy"
    label_axes(axes, x_label, _THROUGHPUT, _title(settings))
    return rows


def _convergence(settings: FigureFile, axes: Axes, tick: Tick) -> list[_Row]:
    """Plot the paper's gradient search as it approaches the exact value of its objective."""
    (nodes,), rng = settings.values("nodes"), np.random.default_rng(settings.seed)
    searches, exact = [], []
    for models in _layouts(settings, int(nodes), tick):
        exact.append(
            [row["paper_section_min"] for row in throughputs(models, ["paper_section_min"])]
        )
        climbs = (gradient_search(model, settings.draws, rng) for model in models)
        searches.append([list(itertools.islice(c, settings.iterations + 1)) for c in climbs])
    found = BITS_PER_NAT * np.array(searches)  # [layout, point, iteration]
    limits = np.mean(exact, axis=0)
    rows: list[_Row] = []
    for point, budget_db in reversed(list(enumerate(settings.values("budget_db")))):
        rows += [
            {"budget_db": budget_db, "iteration": iteration}
            | _mean("throughput_bps_per_hz", values)
            | {"exact_bps_per_hz": float(limits[point])}
            for iteration, values in enumerate(found[:, point].T)
        ]
        style = series_style(point)
        style["markevery"] = max(1, settings.iterations // 12)
        axes.plot(found[:, point].mean(axis=0), label=f"{budget_db:g} dB", **style)
        label = "linear program" if point == 0 else None
        axes.axhline(limits[point], color="black", linestyle=":", linewidth=1.0, label=label)
    axes.set_ylim(0.0, 1.4 * limits.max())  # room for the legend above the level lines
    label_axes(axes, "Iterations of the gradient search", _THROUGHPUT, _title(settings))
    return rows


def _optimality(settings: FigureFile, axes: Axes, tick: Tick) -> list[_Row]:
    """Plot the throughput of `paper` as a share of `optimal`, for each number of nodes."""
    rows: list[_Row] = []
    for index, nodes in enumerate(settings.values("nodes")):
        shares = np.array(
            [
                [row["paper"] / row["optimal"] for row in throughputs(models, ["paper", "optimal"])]
                for models in _layouts(settings, int(nodes), tick)
            ]
        )
        budgets_db = settings.values("budget_db")
        rows += [
            {"nodes": nodes, "budget_db": budget_db} | _mean("share_of_optimal", values)
            for budget_db, values in zip(budgets_db, shares.T, strict=True)
        ]
        axes.plot(budgets_db, shares.mean(axis=0), label=f"{nodes} nodes", **series_style(index))
    axes.axhline(0.95, color="black", linestyle=":", linewidth=1.0, label="the paper's claim")
    axes.set_ylim(0.0, 1.03)
    label_axes(axes, _BUDGET, "Throughput of paper over optimal", _title(settings))
    return rows


_PLOTS = {
    "snr": _policies,
    "activity": _policies,
    "convergence": _convergence,
    "optimality": _optimality,
}


def make_figure(settings: FigureFile, tick: Tick) -> tuple[Figure, list[_Row]]:
    """The figure and the numbers in it. `tick` is called after each layout."""
    figure, (axes,) = new_figure()
    return figure, _PLOTS[settings.plot](settings, axes, tick)
