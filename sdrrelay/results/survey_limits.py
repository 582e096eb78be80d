"""What a survey could not resolve, in sentences that say what to change."""

import math
from collections.abc import Mapping

from sdrrelay.engine.coherence import Coherence
from sdrrelay.engine.spells import NodeSpells
from sdrrelay.output.cells import first_few

_NOTABLE_SHARE = 0.05  # brief busy spells that are rarer than this are most likely false alarms
_MOST_NAMES = 4


def too_fast(coherence: Coherence, spells: Mapping[str, NodeSpells]) -> list[str]:
    found = []
    if coherence.at_most_s is not None:
        found.append(
            "The survey cannot resolve the coherence time, because links fade between one "
            f"sounding and the next. It is under {1e3 * coherence.at_most_s:.3g} ms, and plans "
            f"and the twin assume {1e3 * coherence.time_s:.2g} ms. Soundings are closer with "
            "fewer nodes, a lower radio latency or more survey.rounds."
        )
    if coherence.at_least_s == 0:
        found.append(
            "The survey cannot measure the coherence time, because no link was heard steadily, so "
            "plans and the twin take the links to be static. Raise survey.rounds or "
            "radio.max_tx_gain_db."
        )
    quick = [n for n, s in spells.items() if s.is_flickering and s.busy_share > _NOTABLE_SHARE]
    if quick:
        found.append(
            f"The survey cannot resolve the on and off times at {_listed(quick)}, where each "
            "sensing result is unrelated to the one before. Either these are false alarms, or a "
            "primary user switches within a sensing period; if it does, shorten sensing.period_s."
        )
    return found


def too_slow(
    coherence: Coherence, spells: Mapping[str, NodeSpells], duration_s: float
) -> list[str]:
    """Links that never moved and nodes that were never busy are usual, and get no warning."""
    found = []
    if coherence.at_least_s and math.isfinite(coherence.time_s):
        found.append(
            f"The survey cannot resolve the coherence time, because {duration_s:.3g} s hold too "
            f"few fades. It is over {coherence.at_least_s:.2g} s, and the links' mean SNRs are "
            "uncertain too. Raise survey.duration_s."
        )
    lasting = [
        name
        for name, own in spells.items()
        if own.busy and (own.busy.at_least_s or 0.0) > duration_s / 2
    ]
    if lasting:
        found.append(
            f"The survey cannot resolve the on-times at {_listed(lasting)}, where a primary user "
            "stayed on for most of the survey. Raise survey.duration_s."
        )
    return found


def _listed(names: list[str]) -> str:
    return ", ".join(first_few(names, _MOST_NAMES))
