"""The plain-text summary of a bundle."""

from collections import Counter
from collections.abc import Sequence

from sdrrelay.results.bundle import Bundle, BundledRadio, Standing


def statement(radios: Sequence[BundledRadio]) -> str:
    """Says whether the radios were physical, since only those can confirm an assumption."""
    real = [radio.name for radio in radios if radio.physical]
    virtual = [radio.name for radio in radios if radio.physical is False]
    if not virtual:
        return (
            "The radios that answered are physical."
            if real
            else "No radio answered, so nothing about hardware is confirmed."
        )
    if not real:
        return "The radios are virtual or simulated, so nothing about hardware is confirmed."
    return f"Only physical radios count towards verdicts. These are virtual: {', '.join(virtual)}."


def tally(bundle: Bundle) -> str:
    counts = Counter(assumption.verdict for assumption in bundle.assumptions)
    return "Assumptions: " + ", ".join(f"{counts[kind]} {kind}" for kind in Standing) + "."


def summary_text(bundle: Bundle) -> str:
    lines = [
        f"sdrrelay doctor, {bundle.utc:%Y-%m-%d %H:%M} UTC, backend {bundle.backend or 'none'}",
        bundle.statement,
        f"{Bundle.NAME} has every figure. It reveals serial numbers, host names and paths.",
        "",
        "Checks:",
    ]
    for check in bundle.checks:
        lines.append(f"  {check.status}: {check.subject}: {check.finding}")
        if check.remedy:
            lines.append(f"      {check.remedy}")
    if bundle.stopped_by:
        lines.append(f"  The checks were stopped by: {bundle.stopped_by}")
    if faults := [f"  {radio.name}, {fault}" for radio in bundle.radios for fault in radio.faults]:
        lines += ["", "What could not be gathered:", *faults]
    lines += ["", tally(bundle)]
    for assumption in bundle.assumptions:
        lines.append(f"  {assumption.verdict}: {assumption.claim}")
        lines += [f"      {name}: {text}" for name, text in assumption.measured.items()]
        if assumption.would_take:
            lines.append(f"      Checking this would take {assumption.would_take}.")
    return "\n".join(lines) + "\n"
