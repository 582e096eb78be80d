"""Nodes against time: the whole run, and a close-up of its schedule."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from itertools import cycle, islice, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sdrrelay.output.plots import COLOURS, GREY, USER_COLOUR, label_axes, new_figure
from sdrrelay.reports.drawing import colour_scale, legend_above, node_rows, rows_height_in
from sdrrelay.reports.page import WIDTH_IN, Chart
from sdrrelay.reports.run.digest import Bursts, TimeBins
from sdrrelay.reports.run.listener_marks import ListenerMark, draw_listeners
from sdrrelay.reports.words import duration, short
from sdrrelay.results.log_reader import LogReader
from sdrrelay.results.logs import FRAMES_FILE, LISTENERS_FILE, SENSING_FILE
from sdrrelay.transceiver.base import Kind
from sdrrelay.units import Floats
from sdrrelay.world.world import PrimaryUser

_MOST_EVENTS = 2500  # of each kind; a crowded close-up ends early
_SEGMENT_COLOURS = COLOURS[:6]
_BUSY = {"facecolor": "#E2E2E2", "linewidth": 0.0}
_USER = {"facecolor": USER_COLOUR, "linewidth": 0.0}
_QUIET = {"facecolor": "#9A9A9A", "edgecolor": "#9A9A9A", "linewidth": 0.5}
_PROBE = {"facecolor": "black", "edgecolor": "black", "linewidth": 0.4}

_Window = tuple[float, float]
_Legend = list[tuple[Artist, str]]
_Colours = dict[tuple[int, int], str]  # by segment


class _State(StrEnum):
    QUIET = "quiet"
    BUSY = "busy"
    PRIMARY_USER = "primary user"
    LISTENING = "listener"


class _Event(NamedTuple):
    kind: Kind | _State
    start_s: float
    end_s: float
    node: int
    rx: int | None = None
    segment_head: int | None = None
    segment_end: int | None = None
    ok: int | None = None
    packets: int | None = None
    taken: int | None = None  # by a listener, which is `rx`; `node` is the sender

    @property
    def is_reverse(self) -> bool:
        return self.rx is not None and self.rx < self.node


def overview_chart(
    names: Sequence[str], bins: TimeBins, busy_share: Floats, bursts: Bursts
) -> Chart:
    edges_s = bins.edges_s
    sending_share = np.minimum(bursts.airtime_s / np.diff(edges_s), 1.0)
    height_in = 0.9 + 2 * rows_height_in(max(len(names), 6), 0.22, 3.0)
    figure, panels = new_figure(2, size_in=(WIDTH_IN, height_in), share_x=True)
    layers = ((busy_share, "Greys", "Sensed busy"), (sending_share, "Blues", "Sending data"))
    for axes, (share, colours, title) in zip(panels, layers, strict=True):
        extent = (0.0, bins.count * bins.width_s, len(names) - 0.5, -0.5)
        image = axes.imshow(
            share, colours, aspect="auto", interpolation="none", extent=extent, vmin=0, vmax=1
        )
        node_rows(axes, names, 16)
        axes.axvspan(*bursts.window_s, fill=False, edgecolor=COLOURS[1], linewidth=1.2)
        axes.set_xlim(0.0, bins.end_s)
        label_axes(axes, "Time (s)" if axes is panels[-1] else "", "", title)
        colour_scale(figure, axes, image, "Share of time")
    rows = [
        {
            "start_s": round(edges_s[place], 9),
            "end_s": round(edges_s[place + 1], 9),
            "node": name,
            "busy_share": None if np.isnan(busy_share[node, place]) else busy_share[node, place],
            "sending_share": sending_share[node, place],
        }
        for node, name in enumerate(names)
        for place in range(bins.count)
    ]
    alt = "For each node over the whole run, when it sensed a primary user and when it sent data."
    caption = (
        f"The whole run in steps of {duration(bins.width_s)}. A node that senses a primary user "
        "is busy. It stays silent, which cuts "
        "the chain into segments. The orange box marks the close-up above."
    )
    return Chart("activity", figure, rows, alt, caption)


def timeline_chart(
    reader: LogReader,
    names: Sequence[str],
    users: Sequence[PrimaryUser],
    window_s: _Window,
    has_listeners: bool,
) -> Chart | None:
    """`users` are those whose true activity is known."""
    start_s, end_s = window_s
    events: list[_Event] = []
    for stream in (_transmissions(reader, Kind.DATA, window_s), _sensing(reader, window_s)):
        events += (found := list(islice(stream, _MOST_EVENTS)))
        if len(found) == _MOST_EVENTS:
            end_s = min(end_s, max(event.end_s for event in found))
    events += islice(_transmissions(reader, Kind.PROBE, window_s), 4 * _MOST_EVENTS)
    events = [event for event in events if event.start_s < end_s and event.end_s > start_s]
    if not events or end_s <= start_s:
        return None
    bursts = [event for event in events if event.kind is Kind.DATA]
    listeners = list(_listeners(reader, bursts)) if has_listeners and bursts else []
    if len(listeners) == len({(event.start_s, event.node) for event in listeners}):
        listeners = []  # each burst has one receiver, which its own event names
    events += listeners
    truth = list(islice(_primary_users(users, start_s, end_s), _MOST_EVENTS + 1))
    events += truth if len(truth) <= _MOST_EVENTS else []

    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 1.3 + rows_height_in(len(names), 0.42)))
    legend: _Legend = []
    for kind, text, (top, bottom), style in (
        (_State.BUSY, "Sensed busy", (-0.5, 0.5), _BUSY),
        (_State.PRIMARY_USER, "Primary user on", (0.32, 0.44), _USER),
        (_State.QUIET, "Quiet period", (-0.5, 0.5), _QUIET),
        (Kind.PROBE, "Probe", (-0.38, -0.2), _PROBE),
    ):
        if chosen := [event for event in events if event.kind == kind]:
            _bars(axes, chosen, top, bottom, style)
            legend.append((Patch(**style), text))  # type: ignore[arg-type]
    colours, segments = _draw_bursts(axes, bursts, names)
    legend += segments
    if listeners:
        marks = [_mark(listener, colours) for listener in listeners]
        legend += draw_listeners(axes, marks, end_s - start_s, len(names))
    else:
        legend += _draw_receivers(axes, bursts, colours, len(names))
    legend += _draw_losses(axes, bursts, len(names), at_sender=bool(listeners))
    node_rows(axes, names)
    axes.set_xlim(start_s, end_s)
    axes.ticklabel_format(axis="x", useOffset=False)
    label_axes(axes, "Time (s)", "")
    is_wide = bool(listeners) or max(len(text) for _, text in legend) >= 32
    legend_above(figure, legend, 3 if is_wide else 4)
    rows = [event._asdict() | {"node_name": names[event.node]} for event in events]
    alt = (
        f"Timeline of {len(names)} nodes from {start_s:g} to {end_s:g} s, with primary users, "
        "quiet periods, any probes, and bursts coloured by segment."
    )
    reach = (
        "each node that took packets from it. A triangle's area is that node's share of the burst, "
        "and a number beside it counts the packets. A ring is a listener that took none, and "
        "a cross on a bar means that some of its packets reached nobody"
        if listeners
        else "its receiver"
    )
    caption = (
        f"Close-up of {duration(end_s - start_s)}, chosen to show as much of the schedule as "
        "possible, so it is not typical. Each bar is a burst of packets on its sender's row, with "
        "a line to "
        f"{reach}. A colour marks a segment, which is a stretch of nodes that no primary user "
        "silences. Bars of one colour take turns (TDMA); two colours at once are spatial reuse. "
        "In a quiet period all nodes sense the band, and a probe is a short signal that measures "
        "the links."
    )
    if any(burst.is_reverse for burst in bursts):
        caption += " Hollow bars are reverse bursts, whose lines lead up, towards the source."
    return Chart("timeline", figure, rows, alt, caption)


def _transmissions(reader: LogReader, kind: Kind, window_s: _Window) -> Iterator[_Event]:
    columns = ("start_s", "end_s", "tx", "rx", "segment_head", "segment_end", "ok")
    counts = ("packets",) if kind is Kind.DATA else ()
    for piece in reader.pieces(FRAMES_FILE, columns + counts, kind):
        if piece["start_s"].min() > window_s[1]:
            return
        inside = (piece["end_s"] > window_s[0]) & (piece["start_s"] < window_s[1])
        for start_s, end_s, *rest in piece[inside].tolist():
            yield _Event(kind, start_s, end_s, *map(int, rest))


def _listeners(reader: LogReader, bursts: Sequence[_Event]) -> Iterator[_Event]:
    by_start = {(burst.start_s, burst.node): burst for burst in bursts}
    first_s, last_s = min(by_start)[0], max(by_start)[0]
    for piece in reader.pieces(LISTENERS_FILE, ("start_s", "tx", "rx", "taken")):
        if piece["start_s"].min() > last_s:
            return
        inside = (first_s <= piece["start_s"]) & (piece["start_s"] <= last_s)
        for start_s, tx, rx, taken in piece[inside].tolist():
            if burst := by_start.get((start_s, tx)):
                yield burst._replace(kind=_State.LISTENING, rx=rx, ok=None, taken=int(taken))


def _sensing(reader: LogReader, window_s: _Window) -> Iterator[_Event]:
    """A node stays busy from a quiet period until the next."""
    columns = ("start_s", "end_s", "node", "busy")
    busy_since_s: dict[int, float] = {}
    for piece in reader.pieces(SENSING_FILE, columns):
        before = piece["end_s"] <= window_s[0]
        latest = dict(zip(piece["node"][before].tolist(), piece["busy"][before], strict=True))
        busy_since_s = {node: t for node, t in busy_since_s.items() if node not in latest}
        busy_since_s |= {node: window_s[0] for node, busy in latest.items() if busy}
        inside = ~before & (piece["start_s"] < window_s[1])
        for start_s, end_s, node, busy in piece[inside].tolist():
            yield _Event(_State.QUIET, start_s, end_s, node)
            if node in busy_since_s:
                yield _Event(_State.BUSY, busy_since_s.pop(node), start_s, node)
            if busy:
                busy_since_s[node] = end_s
        if piece["start_s"][-1] >= window_s[1]:
            break
    for node, since_s in busy_since_s.items():
        yield _Event(_State.BUSY, since_s, window_s[1], node)


def _primary_users(users: Sequence[PrimaryUser], start_s: float, end_s: float) -> Iterator[_Event]:
    for user in users:
        for since_s, until_s in user.activity.intervals(start_s, end_s):
            for node in user.protected_from:
                yield _Event(_State.PRIMARY_USER, since_s, until_s, node)


def _bars(
    axes: Axes, events: Sequence[_Event], top: float, bottom: float, style: dict[str, Any]
) -> None:
    corners = [
        [
            (event.start_s, event.node + top),
            (event.end_s, event.node + top),
            (event.end_s, event.node + bottom),
            (event.start_s, event.node + bottom),
        ]
        for event in events
    ]
    axes.add_collection(PolyCollection(corners, **style), autolim=False)


def _segment(event: _Event) -> tuple[int, int]:
    return event.segment_head or 0, event.segment_end or 0


def _middle_s(event: _Event) -> float:
    return (event.start_s + event.end_s) / 2


def _mark(listener: _Event, colours: _Colours) -> ListenerMark:
    return ListenerMark(
        time_s=_middle_s(listener),
        tx=listener.node,
        rx=listener.rx or 0,
        taken=listener.taken or 0,
        packets=listener.packets or 0,
        colour=colours[_segment(listener)],
    )


def _draw_bursts(
    axes: Axes, bursts: Sequence[_Event], names: Sequence[str]
) -> tuple[_Colours, _Legend]:
    """Colours repeat on a long chain, but never between neighbouring segments of the list."""
    colours = dict(zip(sorted(set(map(_segment, bursts))), cycle(_SEGMENT_COLOURS)))
    legend: _Legend = []
    for (head, end), colour in colours.items():
        own = [burst for burst in bursts if _segment(burst) == (head, end)]
        for reverse, face, width in ((False, colour, 0.2), (True, "white", 0.7)):
            style = {"facecolor": face, "edgecolor": colour, "linewidth": width}
            _bars(axes, [burst for burst in own if burst.is_reverse == reverse], -0.2, 0.2, style)
        text = f"{short(names[head], 15)} to {short(names[end], 15)}"
        legend.append((Patch(facecolor=colour), f"Segment {text}"))
    if len(colours) > len(_SEGMENT_COLOURS):
        legend = [(Patch(facecolor=COLOURS[0]), "Burst, coloured by segment")]
    if any(burst.is_reverse for burst in bursts):
        legend.append((Patch(facecolor="white", edgecolor=GREY), "Reverse burst"))
    return colours, legend


def _marker_size(node_count: int) -> float:
    return min(3.5, 60 / node_count)


def _draw_receivers(
    axes: Axes, bursts: Sequence[_Event], colours: _Colours, node_count: int
) -> _Legend:
    for (segment, colour), reverse in product(colours.items(), (False, True)):
        own = [b for b in bursts if _segment(b) == segment and b.is_reverse == reverse]
        middles_s, receivers = [_middle_s(burst) for burst in own], [burst.rx or 0 for burst in own]
        lines = [
            [(middle_s, burst.node), (middle_s, receiver)]
            for middle_s, burst, receiver in zip(middles_s, own, receivers, strict=True)
        ]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.6), autolim=False)
        marker = "^" if reverse else "v"
        axes.plot(middles_s, receivers, marker, color=colour, markersize=_marker_size(node_count))
    triangle = Line2D([], [], color=GREY, marker="v", linestyle="", ms=4)
    return [(triangle, "Receiver")] if bursts else []


def _draw_losses(
    axes: Axes, bursts: Sequence[_Event], node_count: int, *, at_sender: bool
) -> _Legend:
    """With several listeners a loss belongs to none of them, so it is marked on the burst."""
    if not (failed := [burst for burst in bursts if not burst.ok]):
        return []
    rows = [burst.node if at_sender else burst.rx or 0 for burst in failed]
    size = 1.6 * _marker_size(node_count)
    (crosses,) = axes.plot([_middle_s(burst) for burst in failed], rows, "kx", markersize=size)
    return [(crosses, "Packets lost")]
