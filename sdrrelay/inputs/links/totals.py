"""The totals that pivot tables add, which look like nodes."""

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
_STATISTICS = ("min", "max", "minimum", "maximum", "count", "std", "stdev")  # or a node: Max


def is_total(name: str) -> bool:
    """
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
        f"the totals under {names} are no node; if that is a node's name, "
        + choices.advice({"totals": "off"})
    )
    _, senders, receivers = gathered.rows
    gathered.drop(np.isin(senders, totals) | np.isin(receivers, totals), "in totals", noun=noun)
    for node in totals:
        gathered.names[node] = ""


def ask_about_totals(gathered: Gathered) -> None:
    """A matrix's totals may have any name, so look at its last node."""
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
    # Only a total meets itself at a level like the others', and a maximum repeats their values.
    meets_itself = own and corner and corner[0] >= min(own) and len(levels(is_diagonal)) == 1
    repeats = own and name_key(name) in _STATISTICS and set(own) <= set(levels(~is_own))
    if meets_itself or repeats:
        named = "|".join(filter(None, (gathered.choices.column("totals"), name)))
        fix = gathered.choices.advice({"totals": named}, {"totals": "off"})
        raise gathered.sheet.fault(None, f"{name!r} may be a total or a node; {fix}")
