"""Whether a matrix's rows are its senders or its receivers."""

import re
from collections.abc import Sequence

from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.headings import ENDS, parse_heading, words
from sdrrelay.inputs.links.sheet import Sheet

AXES = {
    **dict.fromkeys(("row", "rows", "zeile", "zeilen", "down", "↓", "⬇", "▼"), "rows"),
    **dict.fromkeys(("column", "columns", "col", "cols", "spalte", "spalten", "across"), "columns"),
}
_VERBS = {
    **dict.fromkeys(
        ("send", "sends", "sending", "transmit", "transmits", "transmitting"), "sender"
    ),
    **dict.fromkeys(("receive", "receives", "receiving", "listen", "listens"), "receiver"),
}
_OTHER_END = {"sender": "receiver", "receiver": "sender"}


def end_of_rows(
    sheet: Sheet, choices: TableChoices, corner: str, titles: Sequence[str], labels: Sequence[str]
) -> tuple[str, bool]:
    """Which end the rows name, and whether that is sure.

    `labels` stand on lines of their own: one above the columns' names, and one below the corner.
    """
    said = {
        end if AXES.get(axis.lower()) == "rows" else _OTHER_END[end]
        for end in ENDS
        if (axis := choices.column(end))
    }
    is_sure, in_corner = True, _ends_in(corner)
    if not said:
        said = {end for title in (corner, *titles) if (end := _by_axes(title))}
        if not _by_axes(corner) and len(set(in_corner)) == 2:
            said.add(in_corner[0])
        above, below = (parse_heading(label).role for label in labels)
        said |= {_OTHER_END[above]} if above in ENDS else set()
        said |= {below} if below in ENDS else set()
    if not said:
        # One word in the corner may head the names below it, or those to its right.
        said = set(in_corner[:1] or ["sender"])
        is_sure = in_corner[:1] == ["sender"]
    if len(said) > 1:
        fix = choices.advice({"sender": "rows"}, {"sender": "columns"})
        raise sheet.fault(None, f"its rows are called both senders and receivers; {fix}")
    return said.pop(), is_sure


def _ends_in(title: str) -> list[str]:
    title = re.sub(r"(?i)\b[tr]x[\W_]*(power|pwr|level|gain)", " ", title)
    said = words(re.sub(r"(?i)\b([tr]x)([tr]x)\b", r"\1 \2", title))
    return [role for w in said if (role := _VERBS.get(w) or parse_heading(w).role) in ENDS and role]


def _by_axes(title: str) -> str | None:
    """
    >>> [_by_axes(title) for title in ("rows = receivers", "TX → / RX ↓", "tx→rx", "Row Labels")]
    ['receiver', 'receiver', None, None]
    """
    said = words(title)
    known = AXES | dict.fromkeys("→➡▶►", "columns") if {*said} & {*"↓⬇▼"} else AXES
    axes, ends = [known[word] for word in said if word in known], _ends_in(title)
    if not axes or not ends:
        return None
    # In "RSSI from tx to rx, a row for each receiver" only the last words speak of the axes.
    axis, end = (axes[0], ends[0]) if len(axes) == len(ends) else (axes[-1], ends[-1])
    if len(axes) != len(ends) and AXES.keys() & said and len(set(ends)) > 1:
        after = _ends_in(" ".join(said[max(k for k, w in enumerate(said) if w in known) :]))
        end = after[0] if after else end
    return end if axis == "rows" else _OTHER_END[end]
