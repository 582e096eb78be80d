"""Decides from a matrix's labels whether its rows are the senders or the receivers."""

import re
from collections.abc import Sequence

from sdrrelay.inputs.links.headings import ENDS, parse_heading, words

_AXES = {"row": "rows", "rows": "rows"} | dict.fromkeys(
    ("column", "columns", "col", "cols"), "columns"
)
_CORNER_AXES = _AXES | {"down": "rows", "across": "columns"}
# Phrases such as "tx power" and "signal to noise", in which tx, rx or to is not an end of a link.
_NO_END = re.compile(r"(?i)(?<![/\\])(?<![/\\] )[tr]x[\W_]*(power|pwr|level|gain)|to[\W_]*noise")
_VERBS = {
    "sender": re.compile(r"send(s|ing)?|transmit(s|ting)?"),
    "receiver": re.compile(r"receiv(es?|ing)|listens?"),
}


def ends_in(title: str) -> list[str]:
    """The ends of a link that a text mentions, in order.

    >>> ends_in("RxTx"), ends_in("sender / receiver, rx power")
    (['receiver', 'sender'], ['sender', 'receiver'])
    """
    title = _NO_END.sub(" ", title)
    said = words(re.sub(r"(?i)\b([tr]x)([tr]x)\b", r"\1 \2", title))
    return [
        end
        for word in said
        for end in ENDS
        if parse_heading(word).role == end or _VERBS[end].fullmatch(word)
    ]


def axes_of_senders(corner: str, titles: Sequence[str], above: str, below: str) -> set[str]:
    """The axes that could hold the senders, according to the corner cell and the titles.

    The result is "rows" or "columns" if the file says so, both if it is ambiguous, and neither if
    it says nothing. `above` and `below` are the labels that a pivot table puts over the column
    names and under the corner.

    >>> [axes_of_senders(c, [], "", "") for c in ("rx/tx", "TX → / RX ↓", "tx", "Row Labels")]
    [{'columns'}, {'columns'}, {'rows'}, set()]
    """
    if re.search("[↓⬇▼]", corner):
        corner = re.sub("[→➡▶►]", " across ", re.sub("[↓⬇▼]", " down ", corner))
    said = _by_axes(corner, _CORNER_AXES)
    labelled = [] if said else ends_in(f"{below} {corner} {above}")
    for title in titles:
        said |= _by_axes(title, _AXES)
    if len(set(labelled)) == 2:
        return said | {"rows" if labelled[0] == "sender" else "columns"}
    if said:
        return said
    is_reversed = any(ends_in(_without_prose(t))[:2] == ["receiver", "sender"] for t in titles)
    if "receiver" in labelled or ends_in(above) or is_reversed:
        return {"rows", "columns"}
    return {"rows"} if labelled else set()


def _by_axes(title: str, known: dict[str, str]) -> set[str]:
    """The senders' axis by a text such as "rows are receivers". Its first axis and end pair up."""
    axes = [known[word] for word in words(title) if word in known]
    ends = ends_in(title if len(axes) > 1 else _without_prose(title))
    if not axes or not ends:
        return set()
    if len(ends) > len(axes):
        return {"rows", "columns"}
    return {axes[0]} if ends[0] == "sender" else {"rows", "columns"} - {axes[0]}


def _without_prose(title: str) -> str:
    """Remove "from" and "to", which in a sentence seldom mean sender and receiver."""
    return re.sub(r"(?i)\b(from|to)\b", " ", title)
