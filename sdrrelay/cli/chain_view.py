"""The lines of the live view: who is busy, the segments, the queues, throughput and power."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.console import ConsoleOptions
from rich.text import Text

from sdrrelay.engine.segments import find_segments
from sdrrelay.network.records import PeriodRecord
from sdrrelay.output.cells import printable
from sdrrelay.reports.words import rate
from sdrrelay.scenario.schema import MOST_DURATION_S, Scenario
from sdrrelay.traffic.direction import Direction
from sdrrelay.units import to_db

_Marks = Sequence[tuple[str, str]]  # for each node, its place in a segment and its style

_BAR_CELLS = 20
_NAME_CELLS = 20
_OTHER_LINES = 5  # besides the line for each node and the line for each direction of traffic
_COUNT_CELLS = 7
_SEGMENT_STYLES = ("cyan", "yellow")
_LEVELS = " ▁▂▃▄▅▆▇█"
_ASCII = str.maketrans("█░┌│└·▁▂▃▄▅▆▇", "#./|\\.1234567")


class _Queue(NamedTuple):
    packets: int
    share: float  # of the queue's capacity


def _line(options: ConsoleOptions, *parts: str | tuple[str, str]) -> Text:
    line = Text.assemble(*parts, no_wrap=True, overflow="crop")
    if options.ascii_only:
        line.plain = line.plain.translate(_ASCII)
    return line


def _bar(share: float, cells: int = _BAR_CELLS) -> str:
    full = math.ceil(min(max(share, 0.0), 1.0) * cells)
    return "█" * full + "░" * (cells - full)


def _rate(delivered_bytes: int, span_s: float) -> str:
    return rate(8 * delivered_bytes / span_s if span_s > 0.0 else 0.0)


def _power(record: PeriodRecord) -> str:
    return f"{to_db(record.energy_mj / record.time_s):.1f} dBm" if record.energy_mj else "none"


def figures_line(record: PeriodRecord) -> str:
    """The mean throughput and power so far. Unlike the summary's, they include the warm-up."""
    rates = _rate(record.delivered_bytes, record.time_s)
    if record.reverse_queues:
        rates += f" forward, {_rate(record.reverse_delivered_bytes, record.time_s)} reverse"
    return f"{rates}, mean power {_power(record)}"


def _delivered_bytes(record: PeriodRecord, direction: Direction) -> int:
    return record.reverse_delivered_bytes if direction else record.delivered_bytes


def _queues(scenario: Scenario, record: PeriodRecord, direction: Direction) -> dict[int, _Queue]:
    """By node: the relays' queues, and the source's under an offered load."""
    lengths = record.reverse_queues if direction else record.queues
    room, flow = scenario.schedule.queue_packets, scenario.traffic.flows[direction]
    queues = {node: _Queue(length, length / room) for node, length in enumerate(lengths[1:-1], 1)}
    if flow.is_offered:
        length = record.reverse_source_queue_packets if direction else record.source_queue_packets
        queues[direction.source(len(record.busy))] = _Queue(length, length / flow.queue_packets)
    return queues


def time_done(done_s: float, total_s: float) -> str:
    """`done_s` may exceed `total_s`: a survey is extended while a primary user blocks a link."""
    if total_s >= MOST_DURATION_S:
        return f"{done_s:.1f} s"
    if done_s > 1.01 * total_s:
        return f"{done_s:.1f} s, extended from {total_s:g} s"
    return f"{done_s:.1f} of {total_s:g} s"


def phase_line(
    scenario: Scenario,
    name: str,
    done_s: float,
    total_s: float | None,
    options: ConsoleOptions,
    step: str = "",
) -> Text:
    bar = f" {_bar(done_s / total_s)}" if total_s and total_s < MOST_DURATION_S else ""
    extent = f"{bar} {time_done(done_s, total_s)}" if total_s else "..."
    about = "   " + (step or f"{scenario.policy.name} on {scenario.radio.backend}")
    return _line(options, (name, "bold"), extent, (about, "dim"))


def chain_lines(
    scenario: Scenario, earlier: PeriodRecord, latest: PeriodRecord, options: ConsoleOptions
) -> Iterator[Text]:
    """A row for each node if they fit the screen, and a column for each if not."""
    marks, styles = ["·"] * len(latest.busy), ["dim"] * len(latest.busy)
    for index, (head, end) in enumerate(find_segments(latest.busy)):
        marks[head : end + 1] = ["┌", *"│" * (end - head - 1), "└"]
        styles[head : end + 1] = [_SEGMENT_STYLES[index % 2]] * (end - head + 1)
    flows = scenario.traffic.flows
    draw = _rows if len(marks) + _OTHER_LINES + len(flows) <= options.size.height else _columns
    yield from draw(scenario, latest, list(zip(marks, styles, strict=True)), options)
    span_s = latest.time_s - earlier.time_s
    for direction in flows:
        before, so_far = (_delivered_bytes(record, direction) for record in (earlier, latest))
        name, mean = "Reverse" if direction else "Throughput", _rate(so_far, latest.time_s)
        recent = f"; {_rate(so_far - before, span_s)} in the last {span_s:.2g} s"
        yield _line(options, f"{name:12}", (mean, "bold"), recent)
    budget = f"; budget {scenario.policy.power_budget_dbm:g} dBm"
    yield _line(options, "Mean power  ", (_power(latest), "bold"), budget)
    delivered = f"Delivered   {latest.delivered_bytes:,} bytes"
    if Direction.REVERSE in flows:
        delivered += f" forward, {latest.reverse_delivered_bytes:,} reverse"
    warming = "   warming up" if latest.time_s < scenario.warmup_s else ""
    yield _line(options, delivered, (warming, "dim"))


def _rows(
    scenario: Scenario, record: PeriodRecord, marks: _Marks, options: ConsoleOptions
) -> Iterator[Text]:
    names, room = [printable(n) for n in scenario.node_names], scenario.schedule.queue_packets
    width = min(max(map(cell_len, ["Node", *names])), _NAME_CELLS)
    queues = [_queues(scenario, record, direction) for direction in scenario.traffic.flows]
    cells = _BAR_CELLS // len(queues)
    heading = f"Queue, of {room:,} packets"
    if len(queues) > 1:
        heading = f"{'Forward queue':{cells + _COUNT_CELLS + 1}}  Reverse queue"
    elif scenario.traffic.is_offered and scenario.traffic.queue_packets != room:
        heading += f" ({scenario.traffic.queue_packets:,} at the source)"
    yield _line(options, (f"  {'Node':{width}}  Segment  {heading}", "dim"))
    segment = 0
    for node, (name, (mark, style)) in enumerate(zip(names, marks, strict=True)):
        if mark == "┌":
            segment += 1
        state = (f"{'alone' if mark == '·' else segment:<7}", style)
        if record.busy[node]:
            mark, state = " ", ("BUSY   ", "bold red")
        bars = (
            f"{_bar(own[node].share, cells)} {own[node].packets:,}" if node in own else ""
            for own in queues
        )
        waiting = "".join(f"  {bar:{cells + _COUNT_CELLS + 1}}" for bar in bars).rstrip()
        yield _line(options, (mark, style), f" {set_cell_size(name, width)}  ", state, waiting)


def _columns(
    scenario: Scenario, record: PeriodRecord, marks: _Marks, options: ConsoleOptions
) -> Iterator[Text]:
    width = max(options.max_width - 12, 8)
    symbols = {"┌": "[", "│": "=", "└": "]", "·": "·"}
    nodes = [
        ("x", "bold red") if busy else (symbols[mark], style)
        for busy, (mark, style) in zip(record.busy, marks, strict=True)
    ]
    levels = {}
    for direction in scenario.traffic.flows:
        own = _queues(scenario, record, direction)
        shares = (own[node].share if node in own else 0.0 for node in range(len(nodes)))
        name = "Queues back" if direction else "Queues"
        levels[name] = "".join(_LEVELS[math.ceil(min(share, 1.0) * 8)] for share in shares)
    yield _line(options, ("A column for each node: [=] segment, x busy, · alone", "dim"))
    for first in range(0, len(nodes), width):
        span = f"{first}-{min(first + width, len(nodes)) - 1}"
        yield _line(options, f"{span:12}", *nodes[first : first + width])
        for name, row in levels.items():
            yield _line(options, f"{name:12}{row[first : first + width]}")
