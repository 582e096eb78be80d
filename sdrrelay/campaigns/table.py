"""A campaign's results as a table, whether or not it has finished."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sdrrelay.campaigns.points import describe
from sdrrelay.output.cells import Row
from sdrrelay.results.campaign import (
    REFERENCES,
    EndedRun,
    Manifest,
    damage_in,
    read_ended_run,
    run_folder,
)
from sdrrelay.results.figures import figures_of
from sdrrelay.results.summary import Status


@dataclass(frozen=True)
class CampaignResults:
    """A row for each run that has ended: swept keys, `repeat`, `status`, figures and `folder`."""

    manifest: Manifest
    rows: tuple[Row, ...]
    references: tuple[Row, ...]  # the reference runs on radios, oldest first
    warnings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by run's folder
    damage: tuple[str, ...] = ()  # why each damaged run has no row

    def warnings_of(self, *beginnings: str) -> dict[str, tuple[str, ...]]:
        """The warnings that start with one of these texts, by the folder of their run."""
        found = {
            place: tuple(text for text in texts if text.startswith(beginnings))
            for place, texts in self.warnings.items()
        }
        return {place: texts for place, texts in found.items() if texts}

    def name_of(self, row: Row) -> str:
        values = {key: row[key] for key in self.manifest.swept_keys}
        return f"{describe(values)}, repeat {row['repeat']}"

    @property
    def planned_runs(self) -> int:
        return sum(point.repeats for point in self.manifest.points)

    @property
    def complete_rows(self) -> list[Row]:
        """The rows of complete runs, which are the only ones that count in means and plots."""
        return [row for row in self.rows if row["status"] == Status.COMPLETE]

    @property
    def failures(self) -> list[tuple[str, Row]]:
        """A description and the row of each run that did not complete."""
        return [(self.name_of(row), row) for row in self.rows if row["status"] != Status.COMPLETE]


def read_campaign(folder: Path) -> CampaignResults:
    """Read a campaign's folder. This is safe while the campaign runs."""
    manifest = Manifest.read(folder / Manifest.NAME)
    rows, warnings, damage = [], {}, []
    for point in manifest.points:
        for repeat in range(point.repeats):
            place = run_folder(point.name, repeat)
            if ended := read_ended_run(folder / place):
                rows.append(_row({**point.values, "repeat": repeat}, ended, place))
                if ended.complete and ended.summary and ended.summary.warnings:
                    warnings[place] = tuple(ended.summary.warnings)
            elif fault := damage_in(folder / place):
                damage.append(fault)
    references = [
        _row({}, ended, f"{REFERENCES}/{path.name}")
        for path in sorted((folder / REFERENCES).glob("*/"))
        if (ended := read_ended_run(path))
    ]
    return CampaignResults(manifest, tuple(rows), tuple(references), warnings, tuple(damage))


def _row(labels: Mapping[str, object], ended: EndedRun, place: str) -> Row:
    row: dict[str, object] = {**labels, "status": ended.outcome.status}
    figures = figures_of(ended.summary) if ended.summary else {}
    dotted = {name: value for name, value in figures.items() if "." in name}
    row |= {n: value for n, value in figures.items() if n not in row and n not in dotted}
    # Dotted names come last, so that the other columns keep their places whatever the users.
    return row | ended.outcome.content() | dotted | {"folder": place}
