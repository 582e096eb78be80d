"""A campaign's results as a table, whether or not it has finished."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sdrrelay.output.cells import csv_cell
from sdrrelay.results.campaign import REFERENCES, EndedRun, Manifest, read_ended_run, run_folder

Row = dict[str, object]


@dataclass(frozen=True)
class CampaignResults:
    """A row for each run that has ended: swept keys, `repeat`, `status`, figures and `folder`.

    Only rows whose status is `complete` belong in curves.
    """

    manifest: Manifest  # name, notes, baseline, backends, swept_keys, fixed_settings, points
    rows: tuple[Row, ...]
    references: tuple[Row, ...]  # the reference runs on radios, oldest first

    @property
    def planned_runs(self) -> int:
        return sum(point.repeats for point in self.manifest.points)


def read_campaign(folder: Path) -> CampaignResults:
    """Read a campaign's folder. This is safe while the campaign runs."""
    manifest = Manifest.read(folder / Manifest.NAME)
    rows = []
    for point in manifest.points:
        for repeat in range(point.repeats):
            place = run_folder(point.name, repeat)
            if ended := read_ended_run(folder / place):
                rows.append(_row({**point.values, "repeat": repeat}, ended, place))
    references = [
        _row({}, ended, f"{REFERENCES}/{path.name}")
        for path in sorted((folder / REFERENCES).glob("*/"))
        if (ended := read_ended_run(path))
    ]
    return CampaignResults(manifest, tuple(rows), tuple(references))


def format_csv(rows: Sequence[Row], first_columns: Sequence[str] = ()) -> str:
    """Rows as CSV, with every column that any of them has."""
    last = ["reason", "folder", "format_version"]
    names = dict.fromkeys([*first_columns, *(name for row in rows for name in row)])
    columns = [name for name in names if name not in last] + last
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([csv_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def _row(labels: Mapping[str, object], ended: EndedRun, place: str) -> Row:
    row = {**labels, "status": ended.outcome.status}
    row |= {name: value for name, value in ended.figures.items() if name not in row}
    row |= ended.outcome.content()
    return row | {"folder": place}
