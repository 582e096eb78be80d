"""Decides which measure a matrix or a list without headings holds.

The titles above the table, its corner cell and the sheet's name may mention measures and units.
Exactly one measure must be both mentioned and consistent with the values, or the user is asked.
"""

import re
from itertools import islice, pairwise

import numpy as np

from sdrrelay.inputs.links.cells import plain_value, value_and_unit
from sdrrelay.inputs.links.direction import ends_in
from sdrrelay.inputs.links.gathering import Gathered
from sdrrelay.inputs.links.headings import (
    ENDS,
    MEASURES,
    UNITS,
    ColumnHeading,
    is_unit,
    parse_heading,
    stated_unit,
    words,
)

_RSSI_BELOW_DB = -25.0  # a median under this is an RSSI, unless a title says otherwise
LEAST_SNR_DB = -35.0  # a lower median cannot be an SNR, even for LoRa or WSPR
_MOST_SNR_DB = 60.0  # a median over this may be a loss, though a title mentions SNR
_SAMPLE_CELLS = 5000
_OTHER_LOSS = re.compile(r"(?i)(packet|frame|cable)[\W_]*loss")
_SETTING = re.compile(r"(?i)(?<![a-z0-9])[0-9][0-9.,]* *(db[a-zµμ]*|[mµμu]?w\b|%)")  # "at 8 dBm"


def name_the_measure(gathered: Gathered, corner: str = "") -> None:
    """Set the role and unit of the one column of values, or raise `InputError` to ask for them."""
    column, choices = gathered.columns[0], gathered.choices
    chosen = choices.measure
    column.is_chosen = bool(chosen or choices.quantity)
    if chosen and chosen.unit:
        column.heading = ColumnHeading(chosen.role, chosen.unit)
        return
    sample = list(islice(column.cells, _SAMPLE_CELLS))
    values = [value for value in map(plain_value, sample) if value and np.isfinite(value)]
    median = float(np.median(values or [-100.0]))
    titles = [corner, *gathered.layout.titles, gathered.sheet.name or ""]
    units = {unit for title in titles for unit in units_in(title)}
    if "(" in corner.replace("[", "(") and not ends_in(corner):
        units.add(stated_unit(corner))  # even one that is not known
    said = {role for title in titles for role in _measures_in(title)}

    if role := chosen.role if chosen else choices.quantity:
        roles = [role]
    else:
        in_cells = {found[1] for found in map(value_and_unit, sample) if found}
        # A title that begins with "SNR" is stronger evidence than a mention within a sentence.
        is_snr = any(parse_heading(title).role == "snr" for title in titles)
        roles = _fitting(said, (units | in_cells) - {"", "db"}, median, is_snr)
    unit = "/".join(sorted(units - {"", "db", "dbm"}))
    if len(roles) != 1 or unit not in UNITS[roles[0]] or (unit and "dbm" in units):
        cause = "nothing says whether they are path loss or SNR"
        if said or units:
            cause = f"its titles mention {' and '.join(sorted(said | units))}"
        keys = ["rssi_dbm", "gain_db"] if median < 0 else ["loss_db"]
        keys += ["snr_db"] if median > LEAST_SNR_DB else []
        fix = choices.advice(*({key: column.reference} for key in keys))
        raise gathered.sheet.fault(
            None, f"its values lie around {median:g}, and {cause}; to say what they are, {fix}"
        )
    column.heading = ColumnHeading(roles[0], unit)
    if any("sum of" in title.lower() for title in titles):
        gathered.reading.guesses.append(
            "its cells are sums, which are right only if each link was measured once; otherwise "
            "make the pivot table show averages"
        )


def _fitting(said: set[str], units: set[str], median: float, is_snr: bool) -> list[str]:
    """Those of the mentioned measures, `said`, that are possible with these units and values."""
    if (units & UNITS["rssi"].keys()) - {"dbm"}:  # only a power has such a unit
        return ["rssi"]
    if "dbm" in units or (not said and median < _RSSI_BELOW_DB):
        said = said | {"rssi"}
    fits = {
        "rssi": median < 0,
        "gain": median < 0,
        "loss": median > 0,
        "snr": median > LEAST_SNR_DB and (median < _MOST_SNR_DB or is_snr or bool(units - {"dbm"})),
    }
    return [role for role in MEASURES if role in said and fits[role]]


def units_in(title: str) -> set[str]:
    """The units that a title gives for the values.

    Short ones such as "W" could be ordinary words, so they count only in brackets or after "in". A
    unit after a number belongs to a setting, and is ignored.

    >>> units_in("RSSI (hall) in W, raw data, sent at 1 mW")
    {'w'}
    """
    title = _SETTING.sub(" ", title)
    marked = words(" ".join(re.findall(r"(?:[(\[]|\bin )\s*([^\s,)\]]+)\s*(?:[,)\]]|$)", title)))
    sure = [w for w in words(title) if w.startswith("db") or w in ("mw", "uw", "percent")]
    return set(filter(is_unit, marked + sure)) - {"dbi", "dbd", *UNITS["time"]}


def _measures_in(title: str) -> set[str]:
    """The measures that a title mentions. Within a sentence, "gain" and "power" do not count."""
    said = words(_OTHER_LOSS.sub(" ", title))
    whole = parse_heading(" ".join(w for w in said if parse_heading(w).role not in ENDS))
    if whole.role in MEASURES and whole.is_understood:
        return {whole.role}
    found = map(parse_heading, [*said, *map(" ".join, pairwise(said))])
    named = [heading for heading in found if heading.role in MEASURES and not heading.unit]
    return {str(h.role) for h in named if not h.vague or h.role == "loss"}
