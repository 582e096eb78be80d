"""Removes the rows and columns of totals that pivot tables add, which look like nodes."""

from collections.abc import Container

import numpy as np
from numpy.typing import NDArray

from sdrrelay.inputs.links.cells import plain_value
from sdrrelay.inputs.links.gathering import Gathered
from sdrrelay.inputs.links.headings import words
from sdrrelay.inputs.links.table import name_key

# As pandas, and spreadsheets in the commonest languages, write them.
_TOTALS = (
    *("all", "sum", "mean", "average", "avg", "median", "totals", "subtotal", "overall"),
    *("gesamtergebnis", "gesamt", "summe", "mittelwert", "total general", "somme", "moyenne"),
    *("total geral", "totale", "totale complessivo", "totaal", "eindtotaal", "总计", "総計"),
)
_STATISTICS = ("min", "max", "minimum", "maximum", "count", "std", "stdev")  # may also be names


def is_total(name: str) -> bool:
    """Whether a name is one that spreadsheets give to a total.

    >>> [is_total(name) for name in ("Grand Total", "Total général", "Total station", "Max")]
    [True, True, False, False]
    """
    said = words(name)
    return said[-1:] == ["total"] or " ".join(said) in _TOTALS


def drop_totals(gathered: Gathered, noun: str, one_sided: Container[int] = ()) -> None:
    """Leave out the nodes that have a total's name, and those that the user names.

    In a matrix, the nodes that have a row or a column but not both are `one_sided`.
    """
    choices = gathered.choices
    if choices.is_off("totals") or gathered.of("version"):  # a survey's file has none
        return
    named = {name_key(name) for name in (choices.column("totals") or "").split("|")}
    totals = [
        node
        for node, name in enumerate(gathered.names)
        if is_total(name)
        or name_key(name) in named
        or (node in one_sided and name_key(name) in _STATISTICS)
    ]
    if not totals:
        return
    names = " and ".join(repr(gathered.names[node]) for node in totals[:3])
    gathered.reading.guesses.append(
        f"the values under {names} were taken for totals; if that is a node's name, "
        + choices.advice({"totals": "off"})
    )
    _, senders, receivers = gathered.rows
    gathered.drop(np.isin(senders, totals) | np.isin(receivers, totals), "in totals", noun=noun)
    for node in totals:
        gathered.names[node] = ""


def ask_about_totals(gathered: Gathered) -> None:
    """Refuse a matrix whose last node behaves like a total, whatever its name."""
    _, senders, receivers = gathered.rows
    nodes = [node for node, name in enumerate(gathered.names) if name]
    if gathered.choices.is_off("totals") or len(nodes) < 3 or not len(senders):
        return
    last = senders[-1] if senders[-1] == receivers[-1] else nodes[-1]
    cells = gathered.columns[0].cells
    name, is_own = gathered.names[last], (senders == last) | (receivers == last)

    def levels(rows: NDArray[np.bool_]) -> list[float]:
        return [size for cell in cells.only(rows) if 0 < (size := abs(plain_value(cell))) < np.inf]

    is_diagonal = senders == receivers
    own, corner = levels(is_own & ~is_diagonal), levels(is_own & is_diagonal)
    # A total has an ordinary value on the diagonal, where real nodes have none. A maximum or a
    # minimum only repeats values of the other nodes.
    fills_diagonal = own and corner and corner[0] >= min(own) and len(levels(is_diagonal)) == 1
    repeats = own and name_key(name) in _STATISTICS and set(own) <= set(levels(~is_own))
    if fills_diagonal or repeats:
        named = "|".join(filter(None, (gathered.choices.column("totals"), name)))
        fix = gathered.choices.advice({"totals": named}, {"totals": "off"})
        raise gathered.sheet.fault(None, f"{name!r} may be a total or a node; {fix}")
