"""Formats numbers, names and backends for the terminal and the reports."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby

from sdrrelay.campaigns.statistics import Interval
from sdrrelay.output.cells import first_few, printable
from sdrrelay.output.plots import plain_text
from sdrrelay.results.plan import Prediction
from sdrrelay.results.summary import Funnel, Summary
from sdrrelay.scenario.backends import TRAITS, Medium

ABSENT = "–"
SEGMENT_TERMS = (
    "A segment is a stretch of consecutive nodes that no primary user silences. Its probability "
    "is the share of time for which it exists, and its power and rate are means over that time."
)

_MOST_OPTION_VALUES = 20
_MEDIA: dict[str | None, str] = {
    Medium.ERROR_TABLES: "The link backend is a simulation, which skips the IQ samples and "
    "draws packet errors from the modem's error tables.",
    Medium.SIMULATED_SAMPLES: "The sim backend is a simulation, in which the modem's IQ samples "
    "pass through a simulated channel.",
    Medium.VIRTUAL_PLUTOS: "The Plutos are virtual: the real driver runs, but the devices and the "
    "channel are simulated.",
    Medium.RADIOS: "On the pluto backend, probes and payload pass between physical radios.",
}
_USUAL_MEDIUM = {str(backend): traits.medium for backend, traits in TRAITS.items()}


def short(text: str, limit: int = 24) -> str:
    """Shorten to one printable line. The middle is cut, as names often differ only at the end.

    >>> short("a\\nb"), short("building-7-floor-2", 9)
    ('a b', 'buil…or-2')
    """
    text, half = printable(text), (limit - 1) // 2
    return text if len(text) <= limit else f"{text[:half]}…{text[-half:]}"


def label(text: str, limit: int = 24) -> str:
    """A user's text, shortened and escaped for matplotlib."""
    return plain_text(short(text, limit))


def rate_unit(largest_bps: float) -> tuple[float, str]:
    return (1e6, "Mbit/s") if largest_bps >= 999.5e3 else (1e3, "kbit/s")


def rate(rate_bps: float | None) -> str:
    """
    >>> rate(1248048.0), rate(489888.0), rate(None)
    ('1.25 Mbit/s', '490 kbit/s', '–')
    """
    if rate_bps is None:
        return ABSENT
    scale, unit = rate_unit(rate_bps)
    return f"{rate_bps / scale:.3g} {unit}"


def predicted(prediction: Prediction) -> str:
    low, high = prediction.predicted_throughput_low_bps, prediction.predicted_throughput_high_bps
    return f"{rate(prediction.predicted_throughput_bps)} (95% interval {rate(low)} to {rate(high)})"


def stages(funnel: Funnel) -> list[str]:
    """How many data bursts got through each step of reception."""
    return [
        f"{funnel.sent:,} sent",
        f"{funnel.detected:,} detected",
        f"{funnel.header_good:,} with a good header",
        f"{funnel.payload_good:,} with a good payload",
    ]


def listeners(summary: Summary) -> str:
    """The mean number of nodes that listened to a burst, or "" if each burst had one receiver."""
    mean = summary.listeners_per_burst or 0.0
    return f"{mean:.2f} nodes listened to each burst, on average" if mean > 1 else ""


def sensing_design(summary: Summary) -> str:
    """The length of the sensing window, and the false-alarm probability that it is designed for."""
    window, probability = duration(summary.sensing_window_s), summary.false_alarm_probability
    if probability is None:
        return f"{window} window, a detector of the experimenter's own"
    if probability < 1e-6:
        return f"{window} window, under one false alarm in a million by design"
    return f"{window} window, {float(f'{100 * probability:.2g}'):g}% false alarms by design"


def duration(time_s: float | None) -> str:
    """
    >>> duration(0.0235), duration(1000.0)
    ('23.5 ms', '1000 s')
    """
    if time_s is None:
        return ABSENT
    if time_s < 0.9995:
        return f"{time_s * 1e3:.3g} ms"
    return f"{time_s:.3g} s" if time_s < 100 else f"{time_s:.0f} s"


def number(value: float | None, style: str = ".1f", unit: str = "") -> str:
    return ABSENT if value is None else f"{value:{style}} {unit}".strip()


def plus_minus(interval: Interval | None, scale: float = 1.0, decimals: int = 2) -> str:
    parts = (interval.mean, interval.half_width) if interval else ()
    return " ± ".join(f"{p / scale:.{decimals}f}" for p in parts if p is not None) or ABSENT


def setting(value: object) -> str:
    """A scenario's value as a user would write it."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def source_name(backend: str, medium: str | None, injected: Sequence[str]) -> str:
    """
    >>> source_name("pluto", "virtual Plutos", ["fading"]), source_name("link", None, [])
    ('pluto (virtual Plutos, overlaid)', 'link (error tables)')
    """
    marks = [medium or _USUAL_MEDIUM.get(backend), "overlaid" if injected else None]
    return f"{backend} ({', '.join(filter(None, marks))})" if any(marks) else backend


def source_sentences(backend: str, medium: str | None, injected: Sequence[str]) -> list[str]:
    sentences = [_MEDIA.get(medium or _USUAL_MEDIUM.get(backend), "")]
    if injected:
        sentences.append(f"Overlaid in software on the received samples: {', '.join(injected)}.")
    return sentences


def message_counts(summary: Summary) -> str:
    text = (
        f"{summary.messages or 0:,} on the wired control channel, {summary.node_messages or 0:,} "
        "of them between nodes"
    )
    return f"{text}; {summary.dropped_messages:,} dropped" if summary.dropped_messages else text


def counted(count: int, one: str, several: str = "") -> str:
    """
    >>> counted(1, "wall"), counted(1200, "user is", "users are")
    ('1 wall', '1,200 users are')
    """
    return f"{count:,} {one if count == 1 else several or f'{one}s'}"


def listed(items: Sequence[str], most: int = 100) -> str:
    """
    >>> listed("abc"), listed("abcd", 2)
    ('a, b and c', 'a, b and 2 more')
    """
    *first, last = first_few(items, most) or [""]
    return f"{', '.join(first)} and {last.removeprefix('and ')}" if first else last


def quoted(name: str) -> str:
    return f"“{short(name, 60)}”"


def span(values: Sequence[float], write: Callable[[float], str]) -> str:
    """
    >>> span([13.0, 8.0], length), span([8.0, 8.0], length)
    ('8 m to 13 m', '8 m')
    """
    return " to ".join(dict.fromkeys((write(min(values)), write(max(values)))))


def node_list(names: Sequence[str], nodes: Sequence[int]) -> str:
    """The names of these nodes. Four or more consecutive nodes are given as a range.

    >>> node_list("abcdefg", [0, 1, 2, 3, 5, 6])
    'every node from a to d, f and g'
    """
    parts = []
    for _, pairs in groupby(enumerate(sorted(nodes)), key=lambda pair: pair[1] - pair[0]):
        row = [short(names[node], 40) for _, node in pairs]
        parts += [f"every node from {row[0]} to {row[-1]}"] if len(row) > 3 else row
    return listed(parts) or "no node"


def length(length_m: float) -> str:
    return f"{length_m / 1e3:.3g} km" if length_m >= 999.5 else f"{length_m:.3g} m"


def frequency(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.7g} MHz"


def percent(share: float) -> str:
    """For a share that the user set. It is not rounded, because 99.99% must not read as 100%."""
    return f"{100 * share:.8g}%"


def setting_rows(settings: Iterable[tuple[str, object]]) -> list[tuple[str, str]]:
    """A row for each setting that has a value. A policy's long option gets one row with a count."""
    rows = []
    for head, group in groupby(settings, key=lambda pair: ".".join(pair[0].split(".")[:3])):
        own = [(key, setting(value)) for key, value in group if value is not None]
        if head.startswith("policy.options.") and len(own) > _MOST_OPTION_VALUES:
            own = [(head, f"{len(own):,} values, which scenario.yaml holds")]
        rows += own
    return rows
