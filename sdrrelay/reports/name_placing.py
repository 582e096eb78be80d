"""Names beside the points of a chart, placed so that none covers another."""

from dataclasses import dataclass, field

from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from sdrrelay.reports.drawing import extent
from sdrrelay.reports.words import label

_GAP_PT = 5.0
_MARK_PT = 5.0
_SIDES = {  # the offset in gaps, and the alignment
    "above": ((0, 1), "center", "bottom"),
    "below": ((0, -1), "center", "top"),
    "right": ((1, 0), "left", "center"),
    "left": ((-1, 0), "right", "center"),
    "above left": ((1, 1), "right", "bottom"),
    "above right": ((-1, 1), "left", "bottom"),
    "below left": ((1, -1), "right", "top"),
    "below right": ((-1, -1), "left", "top"),
}


@dataclass
class Names:
    """Labels, placed in the order in which they were added. One that finds no room is hidden."""

    axes: Axes
    marks: list[tuple[float, float]] = field(default_factory=list)  # points to keep clear
    _names: list[tuple[Annotation, tuple[str, ...], bool]] = field(default_factory=list)

    def add(
        self, text: str, place: tuple[float, float], colour: str, *sides: str, vital: bool = False
    ) -> None:
        """`sides` are tried in order. A `vital` label may cover a marker as a last resort."""
        name = self.axes.annotate(
            label(text, 45), place, (0, 0), textcoords="offset points", fontsize=8, color=colour
        )
        name.set_bbox({"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.5})
        name.set(in_layout=False, zorder=5)
        self._names.append((name, sides or tuple(_SIDES), vital))

    def place(self) -> None:
        self.axes.autoscale_view()
        self.axes.apply_aspect()
        points = map(self.axes.transData.transform, self.marks)
        marks = [Bbox([point, point]).padded(self._pixels(_MARK_PT / 2)) for point in points]
        taken: list[Bbox] = []
        for name, sides, vital in self._names:
            name.set_visible(True)
            box = self._fit(name, sides, [*marks, *taken])
            if box is None and vital:
                box = self._fit(name, sides, taken)
            name.set_visible(box is not None)
            if box is not None:
                taken.append(box)

    def _fit(self, name: Annotation, sides: tuple[str, ...], taken: list[Bbox]) -> Bbox | None:
        room = self.axes.bbox.padded(self._pixels(_GAP_PT))
        for side in sides:
            (across, up), horizontal, vertical = _SIDES[side]
            name.set(position=(across * _GAP_PT, up * _GAP_PT), ha=horizontal, va=vertical)
            box = extent(name).padded(self._pixels(1.0))
            is_inside = room.contains(box.x0, box.y0) and room.contains(box.x1, box.y1)
            if is_inside and not box.count_overlaps(taken):
                return box
        return None

    def _pixels(self, length_pt: float) -> float:
        return length_pt * self.axes.figure.dpi / 72
