import io

import pytest
from msgspec.structs import replace
from rich.console import Console

from sdrrelay.cli.progress import LiveView, PlainLines, watch
from sdrrelay.scenario.schema import Scenario
from tests.support.results import period_of


def chain(count, **keys):
    names = ["[red]a\tb", *(f"n{node}" for node in range(1, count))]
    nodes = [{"name": name, "position_m": [10 * k, 0]} for k, name in enumerate(names)]
    return Scenario.model_validate({"nodes": nodes, "schedule": {"queue_packets": 100}, **keys})


def drawn(busy, encoding="utf-8", width=80):
    """The view after 1 Mbit in the first second and 3 Mbit in the next, at -20 dBm."""
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    screen = Console(file=file, width=width, height=24, color_system=None)
    view = LiveView(chain(len(busy)), screen)
    view.phase("relay", 8.0)
    view.progress(2.0)
    flags, queues = tuple(mark == "x" for mark in busy), (0, 50, *[0] * (len(busy) - 2))
    view.period(period_of(1.0, flags, queues, 125_000, 0.01))
    view.period(period_of(2.0, flags, queues, 500_000, 0.02))
    screen.print(view)
    file.seek(0)
    return [" ".join(line.split()) for line in file.read().splitlines()]


def test_the_view_shows_segments_queues_throughput_and_power():
    empty = "░" * 20 + " 0"
    assert drawn("..x.x..") == [
        f"relay {'█' * 5}{'░' * 15} 2.0 of 8 s paper on sim",
        "Node Segment Queue, of 100 packets",
        "┌ [red]a b 1",
        f"└ n1 1 {'█' * 10}{'░' * 10} 50",
        f"n2 BUSY {empty}",
        f"· n3 alone {empty}",
        f"n4 BUSY {empty}",
        f"┌ n5 2 {empty}",
        "└ n6 2",
        "Throughput 2 Mbit/s; 3 Mbit/s in the last 1 s",
        "Mean power -20.0 dBm; budget -25 dBm",
        "Delivered 500,000 bytes",
    ]


@pytest.mark.parametrize(
    ("height", "queues"),
    [
        (
            24,
            [
                "┌ [red]a b 1 █████░░░░░ 5",
                "│ n1 1 ██░░░░░░░░ 20 ███░░░░░░░ 30",
                "└ n2 1 ██████████ 10",
            ],
        ),
        (8, ["0-2 [=]", "Queues ▄▂", "Queues back ▃█"]),
    ],
)
def test_the_view_shows_both_directions_and_the_sources_queues(height, queues):
    load = {"model": "poisson", "rate_bps": 1e5, "queue_packets": 10}
    screen = Console(file=io.StringIO(), width=80, height=height, color_system=None)
    view = LiveView(chain(3, warmup_s=2, traffic=load | {"reverse": load}), screen)
    view.phase("relay", 8.0)
    record = replace(
        period_of(1.0, (False,) * 3, (0, 20, 0), 5000, 0.01),
        source_queue_packets=5,
        reverse_queues=(0, 30, 0),
        reverse_source_queue_packets=10,
        reverse_delivered_bytes=1000,
    )
    view.period(record)
    screen.print(view)
    lines = [" ".join(line.split()) for line in screen.file.getvalue().splitlines()]
    assert lines[2:5] == queues
    assert lines[6].startswith("Reverse 8 kbit/s;")
    assert lines[-1] == "Delivered 5,000 bytes forward, 1,000 reverse warming up"


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_a_long_chain_fits_a_small_screen(encoding):
    lines = drawn("...x" * 15, encoding, width=52)
    assert len(lines) < 24
    assert {f"0-39 {'[=]x' * 10}", f"40-59 {'[=]x' * 5}"} < set(lines)


def test_a_pipe_gets_plain_lines_and_warnings(capsys, monkeypatch):
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    with watch(chain(2)) as observer:
        observer.phase("survey", 1.0)
        observer.warning("[bold]weak link")
    assert capsys.readouterr() == ("", "survey...\nwarning: [bold]weak link\n")


def test_a_terminal_gets_warnings_too(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with watch(chain(2)) as observer:
        assert isinstance(observer, LiveView)
        observer.warning("weak link")
    assert "warning: weak link\n" in capsys.readouterr().err


def test_a_pipe_hears_of_progress_every_ten_seconds():
    file, clock = io.StringIO(), [0.0]
    lines = PlainLines(Console(file=file), lambda: clock[0])
    lines.phase("relay", 30.0)
    for second in range(1, 26):
        clock[0] = second
        lines.progress(second)
        lines.period(period_of(second, (False,) * 2, (0, 0), 1000 * second, 0.01 * second))
    assert file.getvalue().splitlines() == [
        "relay...",
        "relay: 10.0 of 30 s, 8 kbit/s, mean power -20.0 dBm",
        "relay: 20.0 of 30 s, 8 kbit/s, mean power -20.0 dBm",
    ]
