"""What `sdrrelay campaign` shows: progress while it works, and its result."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as ProgressBar
from rich.table import Table

from sdrrelay.campaigns.driver import CampaignSummary, PointSummary
from sdrrelay.campaigns.ledger import OnProgress, Progress
from sdrrelay.campaigns.overload import CRITERION
from sdrrelay.campaigns.preview import Preview
from sdrrelay.campaigns.statistics import Interval
from sdrrelay.cli.common import console, say
from sdrrelay.output.cells import first_few
from sdrrelay.output.streams import one_line
from sdrrelay.reports.words import ABSENT, plus_minus
from sdrrelay.results.summary import Status
from sdrrelay.scenario.backends import TRAITS

_MAX_POINTS_SHOWN = 60
_MAX_LINES_SHOWN = 20
_PROTECTION_TABLES = {  # by caption and figure: the heading, the scale and the decimals
    "Harm to primary users. Overlap is the share of their time on the air in which a node in "
    "range transmitted too.": {
        "overlap_share": ("overlap\n%", 0.01, 1),
        "miss_share": ("missed\ndetections %", 0.01, 1),
        "worst_interference_to_limit_ratio": ("worst\ninterference\n× limit", 1.0, 2),
    },
    "Outage of the worst primary receiver": {
        "worst_outage_share": ("outage\n%", 0.01, 1),
        "worst_outage_without_chain_share": ("without the\nchain, %", 0.01, 1),
    },
}


@contextmanager
def progress_display() -> Iterator[OnProgress]:
    """A bar with the time left in a terminal, and plain lines anywhere else."""
    screen = console(stderr=True)
    if not screen.is_terminal:
        yield lambda progress: screen.print(_line(progress), soft_wrap=True)
        return
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("runs in"),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with ProgressBar(*columns, console=screen, transient=True, refresh_per_second=2) as bar:
        task = bar.add_task("checking", total=None)

        def show(progress: Progress) -> None:
            if not progress.routine:
                screen.print(one_line(progress.message), soft_wrap=True)
            bar.update(
                task, completed=progress.ended, total=progress.total, description=_outlook(progress)
            )

        yield show


def show_preview(result: Preview) -> None:
    left = result.planned_runs - result.complete_runs
    simulated = not all(TRAITS[backend].physical for backend in result.backends)
    where = f"with {_count(result.workers, 'worker')} here" if simulated else "on the air"
    lines = [
        f"{result.name}: {_count(result.planned_runs, 'run')} at "
        f"{_count(result.planned_points, 'point')}, backend {', '.join(result.backends)}",
        f"{result.complete_runs} complete in {result.folder}, {left} to do",
        f"Expected time: about {_duration(result.expected_wall_s)} {where}",
    ]
    if result.max_runs > result.planned_runs:
        lines.append(
            f"To reach the `precision` that the file asks for, it may grow to {result.max_runs} "
            "runs."
        )
    say(*lines)


def show_result(result: CampaignSummary, *, has_report: bool = True) -> None:
    say(
        f"{result.name}: {result.complete_runs} of {_count(result.planned_runs, 'run')} "
        f"complete ({result.new_runs} run now), backend {', '.join(result.backends)}"
    )
    if result.complete_runs and len(result.points) <= _MAX_POINTS_SHOWN:
        console().print(_traffic_table(result))
        for table in _protection_tables(result):
            console().print(table)
    say(f"results.csv {'and report.html are' if has_report else 'is'} in {result.folder}")
    if result.complete_runs < result.planned_runs:
        ending = "" if result.status is Status.FAILED else f"{result.status.capitalize()}. "
        say(f"{ending}Repeat the same command to do the runs that are left.")


def show_problems(result: CampaignSummary) -> None:
    for problems, heading in (
        (result.warnings, "Warnings"),
        (result.failed_runs, "Failed runs, left out of the means"),
        (result.missed_expectations, "Missed expectations"),
    ):
        if lines := first_few(problems, _MAX_LINES_SHOWN, "; --json lists them all"):
            say(f"{heading}:", *(f"  {line}" for line in lines), stderr=True)


def _traffic_table(result: CampaignSummary) -> Table:
    points = result.points
    columns = {
        "runs": [str(p.throughput_bps.count if p.throughput_bps else 0) for p in points],
        "throughput\nkbit/s": [plus_minus(p.throughput_bps, 1e3, 1) for p in points],
    }
    if result.baseline:
        columns[f"× {result.baseline}"] = [plus_minus(p.ratio_to_baseline) for p in points]
    if any(p.offered_bps for p in points):
        columns["mean delay\nms"] = [_delay(p.delay_mean_s, p.delay_biased) for p in points]
    if any(p.reverse_throughput_bps for p in points):
        columns["reverse\nkbit/s"] = [plus_minus(p.reverse_throughput_bps, 1e3, 1) for p in points]
        columns["reverse\ndelay ms"] = [
            _delay(p.reverse_delay_mean_s, p.reverse_delay_biased) for p in points
        ]
    caption = "± gives the 95% confidence interval"
    if any(cell.startswith("*") for cells in columns.values() for cell in cells):
        caption += f"\n* biased low, because {CRITERION}"
    return _table(points, columns, caption)


def _protection_tables(result: CampaignSummary) -> Iterator[Table]:
    points = result.points
    for caption, figures in _PROTECTION_TABLES.items():
        if columns := {
            heading: [plus_minus(p.protection.get(figure), scale, decimals) for p in points]
            for figure, (heading, scale, decimals) in figures.items()
            if any(figure in p.protection for p in points)
        }:
            yield _table(points, columns, caption)


def _table(points: list[PointSummary], columns: dict[str, list[str]], caption: str) -> Table:
    table = Table(box=None, caption=caption, caption_justify="left")
    for key in points[0].values:
        table.add_column(".\n".join(key.rsplit(".", 1)), overflow="fold")
    for heading in columns:
        table.add_column(heading, justify="right", no_wrap=True)
    for point, *figures in zip(points, *columns.values(), strict=True):
        cells = [f"{v:.10g}" if isinstance(v, float) else str(v) for v in point.values.values()]
        table.add_row(*map(one_line, cells), *("" if cell == ABSENT else cell for cell in figures))
    return table


def _delay(delay_s: Interval | None, biased: bool) -> str:
    if delay_s is None:
        return ABSENT
    text = plus_minus(delay_s, 1e-3, decimals=1 if delay_s.mean < 0.1 else 0)
    return f"*{text}" if biased else text


def _line(progress: Progress) -> str:
    status = ", ".join(filter(None, (f"{progress.ended}/{progress.total}", _outlook(progress))))
    return f"[{status}] {one_line(progress.message)}"


def _outlook(progress: Progress) -> str:
    failed = f"{progress.failed} failed" if progress.failed else ""
    left = f"{_duration(progress.left_s)} left" if progress.left_s else ""
    return ", ".join(filter(None, (failed, left)))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _duration(seconds: float) -> str:
    """
    >>> [_duration(seconds) for seconds in (42.4, 600, 7190)]
    ['42 s', '10 min', '2 h 0 min']
    """
    if seconds < 120:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
