"""The totals that pivot tables add, which look like nodes."""

import numpy as np
from numpy.typing import NDArray

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import value_and_unit
from sdrrelay.inputs.links.gathering import Gathered
from sdrrelay.inputs.links.headings import words
from sdrrelay.units import Floats

# As Excel, LibreOffice, Google Sheets and pandas write them, without accents.
_TOTALS = (
    "total totals subtotal grandtotal sum sums mean average avg median overall stdev stddev "
    "gesamt gesamtergebnis gesamtsumme ergebnis summe mittelwert durchschnitt totaux somme "
    "moyenne suma promedio totale somma soma totaal eindtotaal gemiddelde totalsumma summa totalt "
    "hovedtotal yhteensa celkem soucet razem vegosszeg osszesen toplam итог итого всего "
    "总计 合计 總計 合計 総計 集計 총합계 합계"
)
_QUALIFIERS = "grand general generale geral complessivo genel suma koncowa kaikki общии"
_ALSO_NAMES = "all min max minimum maximum count std media alle"  # Max may well be a node
_ROWS_COMPARED = 10


def is_total(name: str, *, surely: bool = False) -> bool:
    """
    >>> [is_total(name) for name in ("Total général", "roof total", "Max", "Summer")]
    [True, True, True, False]
    >>> [is_total(name, surely=True) for name in ("Total général", "Total station", "Max")]
    [True, False, False]
    """
    said = words(name)
    found = [word in _TOTALS.split() for word in said if word not in _QUALIFIERS.split()]
    if surely:
        return bool(found) and all(found)
    return any(found) or "".join(said) in _ALSO_NAMES.split()


def drop_totals(gathered: Gathered, margin: tuple[set[int], set[int]] | None = None) -> None:
    """`margin` has the nodes of a matrix's rows and of its columns."""
    if gathered.choices.is_off("totals") or gathered.of("version"):
        return
    _, senders, receivers = gathered.rows
    sides = margin or (set(np.unique(senders).tolist()), set(np.unique(receivers).tolist()))
    own = zip(
        senders[senders == receivers].tolist(), _values(gathered, senders == receivers), strict=True
    )
    corners = {node: value for node, value in own if value and np.isfinite(value)}
    totals = []
    for node, name in enumerate(gathered.names):
        is_both = node in sides[0] and node in sides[1]
        if margin is None:
            found = (
                is_total(name) if node in corners else not is_both and is_total(name, surely=True)
            )
        elif is_total(name):
            found = not is_both or is_total(name, surely=True) or _repeats_others(gathered, node)
            found = found or (node in corners and len(corners) < len(sides[0]))
        else:
            # In any language, only a total comes last and meets itself at a level like the others'.
            found = (
                corners.keys() == {node}
                and len(sides[0]) > 2
                and node == senders[-1] == receivers[-1]
            )
            found = found and abs(corners[node]) > np.nanmin(
                np.abs(_values(gathered, receivers == node))
            )
        if found:
            totals.append(node)
    if totals:
        names = " and ".join(repr(gathered.names[node]) for node in totals[:3])
        gathered.drop(
            np.isin(senders, totals) | np.isin(receivers, totals),
            "in totals",
            noun="row" if margin is None else "cell",
        )
        gathered.reading.guesses.append(
            f"the totals under {names} are no node; if that is a node's name, "
            + gathered.choices.advice({"totals": "off"})
        )
        gathered.forget(totals)


def _values(gathered: Gathered, rows: NDArray[np.bool_]) -> Floats:
    cells = gathered.columns[0].cells.only(rows)
    return np.array([text.number_or_nan((value_and_unit(cell) or ("",))[0]) for cell in cells])


def _repeats_others(gathered: Gathered, node: int) -> bool:
    """Whether each value for this receiver is also another's, as a least or a greatest one is."""
    _, senders, receivers = gathered.rows
    first = senders[(receivers == node) & (senders != node)][:_ROWS_COMPARED].tolist()
    return len(first) > 2 and all(
        np.isin(
            _values(gathered, (senders == sender) & (receivers == node)),
            _values(gathered, (senders == sender) & (receivers != node)),
        ).all()
        for sender in first
    )
