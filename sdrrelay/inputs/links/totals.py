"""The totals that pivot tables add, which look like nodes."""

import numpy as np

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import value_and_unit
from sdrrelay.inputs.links.gathering import Gathered
from sdrrelay.inputs.links.headings import words

# As Excel, LibreOffice, Google Sheets and pandas write them, without accents.
_TOTALS = (
    "total totals subtotal grandtotal sum sums mean average avg median overall stdev stddev "
    "gesamt gesamtergebnis gesamtsumme ergebnis summe mittelwert durchschnitt totaux somme "
    "moyenne suma promedio totale somma soma totaal eindtotaal gemiddelde totalsumma summa totalt "
    "hovedtotal yhteensa celkem soucet razem vegosszeg osszesen toplam итог итого всего "
    "总计 合计 總計 合計 総計 集計 총합계 합계"
)
_ALSO_NAMES = "all min max minimum maximum count std media alle"  # Max may well be a node


def is_total(name: str, *, surely: bool = False) -> bool:
    """
    >>> [is_total(name) for name in ("Grand Total", "Total général", "roof total", "Summer")]
    [True, True, True, False]
    """
    said = words(name)
    if not surely and "".join(said) in _ALSO_NAMES.split():
        return True
    return not any(map(str.isdigit, said[-1:])) and any(word in _TOTALS.split() for word in said)


def drop_totals(gathered: Gathered, margin: tuple[set[int], set[int]] | None = None) -> None:
    """`margin` has the nodes of a matrix's rows and of its columns."""
    if gathered.choices.is_off("totals") or gathered.of("version"):
        return
    _, senders, receivers = gathered.rows
    sides = margin or (set(np.unique(senders).tolist()), set(np.unique(receivers).tolist()))
    cells = gathered.columns[0].cells.only(senders == receivers)
    values = (text.number_or_nan((value_and_unit(cell) or ("",))[0]) for cell in cells)
    own = zip(senders[senders == receivers].tolist(), values, strict=True)
    corners = {node for node, value in own if value and np.isfinite(value)}
    totals = []
    for node, name in enumerate(gathered.names):
        is_both = node in sides[0] and node in sides[1]
        if margin is None:
            found = (
                is_total(name) if node in corners else is_total(name, surely=True) and not is_both
            )
        elif corners == {node}:  # only a total has a value where it meets itself, in any language
            found = is_total(name) or (node == senders[-1] == receivers[-1] and len(sides[0]) > 2)
        else:
            found = is_total(name, surely=is_both)
        if found:
            totals.append(node)
    if totals:
        names = " and ".join(repr(gathered.names[node]) for node in totals[:3])
        gathered.drop(np.isin(senders, totals) | np.isin(receivers, totals), "in totals")
        gathered.reading.guesses.append(
            f"{names} is taken as a total and no node; if it is a node, "
            + gathered.choices.advice({"totals": "off"})
        )
        gathered.forget(totals)
