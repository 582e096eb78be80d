"""What a matrix or a list without headings holds, from its titles, its corner and its values."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import value_and_unit
from sdrrelay.inputs.links.gathering import Gathered
from sdrrelay.inputs.links.headings import (
    ENDS,
    MEASURES,
    UNITS,
    ColumnHeading,
    parse_heading,
    stated_unit,
    words,
)

_RSSI_BELOW_DB = -25.0  # a median under this is no loss, and an SNR only if a title says so
LEAST_SNR_DB = -35.0  # a median under this is no SNR, even of LoRa or WSPR
_MOST_SNR_DB = 60.0  # a median over this may be a loss, whatever a title mentions
_SAMPLE_CELLS = 5000
_OTHER_THINGS = re.compile(r"\b((packet|frame|cable) loss|pdr|prr|lqi|etx|count of)\b")


def name_the_measure(gathered: Gathered, titles: Sequence[str], corner: str = "") -> None:
    """Give the only column its role and unit, or ask for them."""
    column, choices = gathered.columns[0], gathered.choices
    sample = [found for c in islice(column.cells, _SAMPLE_CELLS) if (found := value_and_unit(c))]
    values = np.array([text.number_or_nan(digits) for digits, _ in sample])
    values = values[np.isfinite(values) & (values != 0)]
    median = float(np.median(values)) if len(values) else -100.0
    texts = [corner, *titles, gathered.sheet.name or ""]
    units = {stated_unit(title, in_prose=True) for title in texts}
    units |= {stated_unit(corner)} if re.search(r"[(\[]", corner) and not _ends(corner) else set()
    units -= {"", "db"} | ({"dbm"} if "db" in units and median > 0 else set())
    said = {role for title in texts for role in _measures(title)}
    is_other = any(_OTHER_THINGS.search(" ".join(words(title))) for title in texts)

    chosen = choices.measure
    if chosen and chosen.unit:
        column.heading, column.is_chosen = ColumnHeading(chosen.role, chosen.unit), True
        return
    if role := chosen.role if chosen else choices.quantity:
        column.is_chosen, roles = True, [role]
        units -= {"dbm"}
    else:
        in_cells = {unit for _, unit in sample} - {"", "db"}
        roles = [] if is_other and median > 0 else _fitting(said, units | in_cells, median)
    unit = next(iter(units), "")
    if len(roles) != 1 or len(units) > 1 or unit not in UNITS[roles[0]]:
        cause = f"its values lie around {median:g}, and "
        if said or units:
            cause += f"its titles mention {' and '.join(sorted(said | units))}"
        else:
            cause += "nothing says whether they are path loss or SNR"
        keys = ["rssi_dbm", "gain_db"] if median < 0 else ["loss_db"]
        keys += ["snr_db"] * (median > LEAST_SNR_DB)
        fix = choices.advice(*({key: column.reference} for key in keys))
        raise gathered.sheet.fault(None, f"{cause}; to say what they are, {fix}")
    column.heading = ColumnHeading(roles[0], unit)
    if any(re.search(r"(?i)\b(sum of|summe von|somme de|suma de)\b", title) for title in texts):
        gathered.reading.guesses.append(
            "its cells are sums, which are right only if each link was measured once; otherwise "
            "make the pivot table show averages"
        )


def _fitting(said: set[str], units: set[str], median: float) -> list[str]:
    if units and units <= UNITS["rssi"].keys():  # only a power has such a unit
        return ["rssi"] if median < 0 or units != {"dbm"} else sorted(said - {"snr"})
    if said == {"snr"} and units and units <= UNITS["snr"].keys():
        return ["snr"]
    if median < _RSSI_BELOW_DB and not said:
        return ["rssi"]
    fits = {
        "rssi": median < 0,
        "gain": median < 0,
        "loss": median > 0,
        "snr": LEAST_SNR_DB < median < _MOST_SNR_DB,
    }
    return [role for role in MEASURES if role in said and fits[role]]


def _ends(title: str) -> bool:
    """Whether its brackets only tell the direction, as in "tx (rows)"."""
    inside = words(" ".join(re.findall(r"[(\[]([^)\]]*)", title)))
    return any(parse_heading(w).role in ENDS or re.match(r"row|col|down|across", w) for w in inside)


def _measures(title: str) -> set[str]:
    """In a sentence, "gain" and "power" are more often settings than the table's subject."""
    said = [word for word in words(title) if parse_heading(word).role not in ENDS]
    whole = parse_heading(" ".join(said))
    if whole.role in MEASURES and whole.is_understood:
        return {whole.role}
    phrases = [parse_heading(" ".join(pair)) for pair in pairwise(words(title))]
    found = [h for h in (*map(parse_heading, said), *phrases) if h.role in MEASURES and not h.unit]
    return {h.role or "" for h in found if not h.vague or h.role == "loss"}
