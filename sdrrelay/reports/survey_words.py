"""Formats the times that a survey measured, or for which it found only a bound."""

import math

from sdrrelay.engine.coherence import Coherence
from sdrrelay.engine.spells import SpellLength
from sdrrelay.reports.words import ABSENT, duration


def coherence_time(coherence: Coherence) -> str:
    """
    >>> coherence_time(Coherence(0.2)), coherence_time(Coherence(0.002, at_most_s=0.013))
    ('200 ms', 'under 13 ms (too short to resolve)')
    """
    if coherence.at_most_s is not None:
        return f"under {duration(coherence.at_most_s)} (too short to resolve)"
    if coherence.at_least_s is None:
        return (
            "long (no fading seen)" if math.isinf(coherence.time_s) else duration(coherence.time_s)
        )
    if not coherence.at_least_s:
        return "unknown"
    why = "no fading seen" if math.isinf(coherence.time_s) else "too long to resolve"
    return f"over {duration(coherence.at_least_s)} ({why})"


def spell(length: SpellLength | None) -> str:
    """
    >>> spell(SpellLength(mean_s=1.2)), spell(SpellLength(at_least_s=5.0))
    ('1.2 s', '> 5 s')
    """
    if length is None:
        return ABSENT
    if length.at_least_s is not None:
        return f"> {duration(length.at_least_s)}"
    return (
        duration(length.mean_s) if length.at_most_s is None else f"< {duration(length.at_most_s)}"
    )
