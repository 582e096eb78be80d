"""The map of a site: its nodes, its primary users and whom they silence, and its walls."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from sdrrelay.output.cells import Row
from sdrrelay.output.plots import COLOURS, USER_COLOUR, label_axes, new_figure
from sdrrelay.reports.drawing import legend_above
from sdrrelay.reports.name_placing import Names
from sdrrelay.reports.page import WIDTH_IN, Chart, Table
from sdrrelay.reports.tested.users import activity
from sdrrelay.reports.words import ABSENT, length, node_list, number, short
from sdrrelay.scenario.channel import WallSection
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.primary_users import PlacedUser
from sdrrelay.units import Floats

_REACH = 2.0  # in lengths of the route; a map that went farther would shrink the route to a dot
_MOST_NAMED = 60  # the most users to label; no map has room for more
_UNCROWDED = 12  # up to this many nodes and users, every label is expected to fit
_MOST_LINES = 3000
_MOST_ROWS = 200
_UNFOLDED_ROWS = 12
_WALL = {"color": "#444444", "linewidth": 2.5}
_RECEIVER = COLOURS[2]

_Point = tuple[float, float]
_Legend = list[tuple[Artist, str]]


@dataclass(frozen=True)
class _Spot:
    """Where something is drawn. That is not exact if it has no position, or lies off the map."""

    point: _Point
    name: str
    is_exact: bool = True


@dataclass(frozen=True, eq=False)
class _Site:
    places: Floats  # of the nodes
    to_scale: bool
    others_m: Sequence[_Point]  # the positions of users and receivers

    @property
    def extent(self) -> float:
        return max(float(np.ptp(self.places, axis=0).max()), 1.0)

    @cached_property
    def far_m(self) -> list[float]:
        """The distances from the route to the users and receivers off the map, nearest first."""
        aways_m = (math.dist(self._nearest(other_m), other_m) for other_m in self.others_m)
        return sorted(away_m for away_m in aways_m if away_m > _REACH * self.extent)

    def spot(self, position_m: _Point, name: str) -> _Spot:
        """A position off the map is drawn nearer, in its true direction and order of distance."""
        nearest = self._nearest(position_m)
        away_m = math.dist(nearest, position_m)
        if away_m <= _REACH * self.extent:
            return _Spot(position_m, name)
        rank = bisect_left(self.far_m, away_m) / max(len(self.far_m), 1)
        x, y = nearest + (np.array(position_m) - nearest) * (0.4 + rank) * self.extent / away_m
        return _Spot((x, y), f"{name}, {length(away_m)} away", is_exact=False)

    def _nearest(self, position_m: _Point) -> Floats:
        nearest: Floats = self.places[np.hypot(*(self.places - position_m).T).argmin()]
        return nearest


def layout_chart(
    scenario: Scenario, users: Sequence[PlacedUser], onward_db: Floats | None, note: str
) -> Chart:
    """`onward_db` is the surveyed SNR from each node to the next. `note` goes in the caption."""
    nodes = scenario.node_names
    given = [node.position_m for node in scenario.nodes if node.position_m is not None]
    to_scale = len(given) == len(nodes)
    others_m = [own.user.position_m for own in users]
    others_m += [own.section.receiver.position_m for own in users if own.section.receiver]
    places = np.array(given if to_scale else [(k, 0.0) for k in range(len(nodes))])
    site = _Site(places, to_scale, [other_m for other_m in others_m if other_m])
    walls = scenario.channel.walls if to_scale else ()
    spots, receivers = _user_spots(site, users), _receiver_spots(site, users)
    # Scattered users that silence nobody may reach far out, so they do not widen the map.
    main = [k for k, own in enumerate(users) if own.user.protected_from or not _is_scattered(own)]
    main.sort(key=lambda k: (_is_scattered(users[k]), -len(users[k].user.protected_from)))
    ends = [site.spot(end_m, "").point for wall in walls for end_m in (wall.from_m, wall.to_m)]
    shown = [
        *site.places,
        *ends,
        *(s.point for s in (*(spots[k] for k in main), *receivers.values())),
    ]
    low, high = np.min(shown, axis=0), np.max(shown, axis=0)
    width, depth = high - low
    height_in = float(np.clip(2.1 + 6.0 * depth / max(width, 1e-9), 2.2, 6.0))
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, height_in))

    size_pt = min(7, 200 / len(nodes))
    (route,) = axes.plot(*site.places.T, "o-", color=COLOURS[0], markersize=size_pt, zorder=3)
    legend: _Legend = [(route, "Route" if onward_db is None else "Route, with each link's SNR")]
    legend += _draw_users(axes, users, spots, main)
    legend += _draw_silencing(axes, site, users, spots)
    legend += _draw_receivers(axes, spots, receivers)
    if walls:
        lines = [(wall.from_m, wall.to_m) for wall in walls]
        axes.add_collection(LineCollection(lines, **_WALL), autolim=False)  # type: ignore[arg-type]
        legend.append((Line2D([], [], **_WALL), "Wall"))  # type: ignore[arg-type]
    names = Names(axes, [*map(tuple, site.places), *(spots[k].point for k in main)])
    names.marks += [spot.point for spot in receivers.values()]
    for wall in walls[:_MOST_NAMED]:  # a name on a wall would look like a door
        names.marks += map(tuple, np.linspace(wall.from_m, wall.to_m, 40))
    _add_names(names, nodes, site, [spots[k] for k in main[:_MOST_NAMED]], onward_db)
    for spot in list(receivers.values())[:_MOST_NAMED]:
        names.add(spot.name, spot.point, _RECEIVER)
    for wall in walls[:_MOST_NAMED]:
        names.add(f"wall, {wall.loss_db:g} dB", wall.to_m, str(_WALL["color"]))
    margin = 0.09 * max(width, depth, 1.0)
    axes.dataLim.set_points(np.array([low - margin, high + margin]))
    axes.margins(0.0)
    if to_scale:
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params("y", nbins=5, steps=[1, 2, 5, 10])  # whatever height the layout leaves
        label_axes(axes, "x (m)", "y (m)")
    else:
        axes.set_axis_off()
    legend_above(figure, legend, 3 if len(legend) > 4 else 4)

    alt = f"The route of {len(nodes)} nodes from {nodes[0]} to {nodes[-1]}, and any primary users."
    sentences = ["The scenario’s positions." if to_scale else "The route, not to scale.", note]
    if any(own.user.protected_from for own in users):
        sentences.append(
            "Lines join a user to the nodes that it silences, because they sense it or are in its "
            "protection range."
        )
    if not all(spot.is_exact for spot in (*(spots[k] for k in main), *receivers.values())):
        sentences.append(
            "A hollow marker is a user that has no position, or lies farther out than it is drawn."
        )
    if len(nodes) + len(main) > _UNCROWDED:
        sentences.append("A name is left out where there is no room for it.")
    rows = _rows(scenario, site, users, onward_db, walls)
    return Chart("layout", figure, rows, alt, " ".join(filter(None, sentences)), names.place)


def users_table(scenario: Scenario, users: Sequence[PlacedUser]) -> Table:
    """The activity shown is the scenario's setting, and not what was drawn in this run."""
    first = sorted(users, key=lambda own: not own.user.protected_from)[:_MOST_ROWS]
    rows = [
        (
            own.user.name,
            node_list(scenario.node_names, own.user.protected_from),
            activity(scenario.primary_users[own.entry]),
            "{:.4g}, {:.4g}".format(*own.user.position_m) if own.user.position_m else ABSENT,
            number(own.section.power_dbm, "g"),
        )
        for own in first
    ]
    headings = ("User", "Silences", "Activity", "Position (m)", "Power (dBm)")
    part = f" ({len(rows)} of {len(users):,})" if len(rows) < len(users) else ""
    caption = f"Primary users, and the nodes that each silences{part}"
    return Table(caption, rows, headings, 3, folded=len(rows) > _UNFOLDED_ROWS)


def _is_scattered(placed: PlacedUser) -> bool:
    return placed.section.density_per_m2 is not None


def _user_spots(site: _Site, users: Sequence[PlacedUser]) -> list[_Spot]:
    """Users without a position are drawn in a row beside the route, near the nodes they silence."""
    spots = {
        k: site.spot(own.user.position_m, short(own.user.name))
        for k, own in enumerate(users)
        if own.user.position_m and site.to_scale
    }
    along = int(np.ptp(site.places, axis=0).argmax())
    low, high = site.places[:, along].min(), site.places[:, along].max()
    wishes = {
        k: site.places[list(own.user.protected_from) or slice(None), along].mean()
        for k, own in enumerate(users)
        if k not in spots
    }
    order = sorted(wishes, key=lambda k: wishes[k])
    gap = site.extent / max(len(order), 8)
    places = [wishes[k] for k in order]
    for rank in range(1, len(places)):
        places[rank] = max(places[rank], places[rank - 1] + gap)
    if places and places[-1] > high + gap:
        places = np.linspace(min(low, places[0]), high + gap, len(places)).tolist()
    beside = site.places[:, 1 - along].max() + 0.12 * site.extent
    for k, place in zip(order, places, strict=True):
        point = (beside, place) if along else (place, beside)
        spots[k] = _Spot(point, short(users[k].user.name), is_exact=False)
    return [spots[k] for k in range(len(users))]


def _receiver_spots(site: _Site, users: Sequence[PlacedUser]) -> dict[int, _Spot]:
    return {
        k: site.spot(own.section.receiver.position_m, f"{short(own.user.name, 16)}'s receiver")
        for k, own in enumerate(users)
        if own.section.receiver and site.to_scale
    }


def _draw_marks(axes: Axes, spots: Sequence[_Spot], text: str, **style: Any) -> _Legend:
    for is_exact in (True, False):
        if points := [spot.point for spot in spots if spot.is_exact == is_exact]:
            face = style["color"] if is_exact else "white"
            axes.plot(*np.transpose(points), linestyle="", mfc=face, zorder=4, **style)
    face = style["color"] if any(spot.is_exact for spot in spots) else "white"
    return [(Line2D([], [], linestyle="", mfc=face, **style), text)] if spots else []


def _draw_users(
    axes: Axes, users: Sequence[PlacedUser], spots: Sequence[_Spot], main: Sequence[int]
) -> _Legend:
    near = [spots[k] for k in main if users[k].user.protected_from]
    far = [
        spot
        for own, spot in zip(users, spots, strict=True)
        if not own.user.protected_from and (spot.is_exact or not _is_scattered(own))
    ]
    size_pt = 6 if len(near) <= _MOST_NAMED else 3.5
    return [
        *_draw_marks(axes, near, "Primary user", marker="^", ms=size_pt, color=USER_COLOUR),
        *_draw_marks(axes, far, "User that silences no node", marker="^", ms=4, color="#AAAAAA"),
    ]


def _draw_silencing(
    axes: Axes, site: _Site, users: Sequence[PlacedUser], spots: Sequence[_Spot]
) -> _Legend:
    """The lines are bowed, so that those of a user on the route do not vanish under it."""
    pairs = [
        (spot.point, site.places[node])
        for own, spot in zip(users, spots, strict=True)
        for node in own.user.protected_from
    ]
    if not pairs:
        return []
    starts, ends = np.transpose(pairs[:: math.ceil(len(pairs) / _MOST_LINES)], (1, 0, 2))
    steps, along = ends - starts, np.linspace(0.0, 1.0, 9)[:, None, None]
    bows = np.stack([-steps[:, 1], steps[:, 0]], axis=1) * 0.35 * np.sign(steps[:, :1])
    curves = (starts + along * steps + along * (1.0 - along) * bows).swapaxes(0, 1)
    alpha = float(np.clip(6.0 / math.sqrt(len(curves)), 0.12, 0.8))
    lines = LineCollection(list(curves), color=USER_COLOUR, linewidth=0.8, alpha=alpha)
    axes.add_collection(lines, autolim=False)
    return [(Line2D([], [], color=USER_COLOUR, linewidth=0.8), "Silences this node")]


def _draw_receivers(axes: Axes, spots: Sequence[_Spot], receivers: dict[int, _Spot]) -> _Legend:
    links = [(spots[k].point, receiver.point) for k, receiver in receivers.items()]
    axes.add_collection(LineCollection(links, color=_RECEIVER, linestyle=":"), autolim=False)
    style = {"marker": "s", "ms": 5, "color": _RECEIVER}
    return _draw_marks(axes, list(receivers.values()), "Primary receiver", **style)


def _add_names(
    names: Names,
    nodes: Sequence[str],
    site: _Site,
    users: Sequence[_Spot],
    onward_db: Floats | None,
) -> None:
    last = len(nodes) - 1
    for node in (0, last, *range(1, last)):
        in_crowd = len(nodes) > _UNCROWDED and 0 < node < last
        sides = ("below", "right") if in_crowd else ("below", "right", "left", "above")
        names.add(short(nodes[node]), tuple(site.places[node]), "black", *sides, vital=not in_crowd)
    for spot in users:
        names.add(spot.name, spot.point, USER_COLOUR, vital=len(users) <= _UNCROWDED)
    for node, snr_db in enumerate(() if onward_db is None else onward_db):
        text = "unheard" if np.isnan(snr_db) else f"{snr_db:.0f} dB"
        names.add(text, tuple(site.places[node : node + 2].mean(axis=0)), COLOURS[0])


def _rows(
    scenario: Scenario,
    site: _Site,
    users: Sequence[PlacedUser],
    onward_db: Floats | None,
    walls: Sequence[WallSection],
) -> list[Row]:
    def row(kind: str, name: str | None, at_m: _Point | None, **more: object) -> Row:
        x_m, y_m = at_m if at_m and site.to_scale else (None, None)
        return {"kind": kind, "name": name, "x_m": x_m, "y_m": y_m, **more}

    nodes = scenario.node_names
    snrs_db = dict(enumerate(() if onward_db is None else onward_db.round(2).tolist()))
    heard_db = {node: snr_db for node, snr_db in snrs_db.items() if not math.isnan(snr_db)}
    rows = [
        row("node", name, node.position_m, snr_to_next_db=heard_db.get(k))
        for k, (name, node) in enumerate(zip(nodes, scenario.nodes, strict=True))
    ]
    for own in users:
        silenced = "; ".join(nodes[node] for node in own.user.protected_from)
        rows.append(row("primary user", own.user.name, own.user.position_m, silences=silenced))
        if own.section.receiver:
            rows.append(row("primary receiver", own.user.name, own.section.receiver.position_m))
    return rows + [
        row("wall", None, w.from_m, to_x_m=w.to_m[0], to_y_m=w.to_m[1], loss_db=w.loss_db)
        for w in walls
    ]
