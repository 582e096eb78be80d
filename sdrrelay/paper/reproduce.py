"""The paper's result figures: from figure files to plots and tables in a folder."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.files import write_whole
from sdrrelay.inputs.documents import load_document
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.output.plots import save_figure
from sdrrelay.paper.figure_file import FigureFile
from sdrrelay.paper.figures import layout_count, make_figure
from sdrrelay.results.stored import FORMAT_VERSION, Content

_KINDS = ("pdf", "png", "csv", "json")


def _figure_files(sources: Sequence[Path]) -> Iterator[Path]:
    for source in sources:
        if not os.path.isdir(source):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            yield source
        elif found := sorted([*source.glob("[!.]*.yaml"), *source.glob("[!.]*.yml")]):
            yield from found
        else:
            raise InputError(f"{source} holds no .yaml file; configs/paper has the paper's four")


def _prepare(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Find out before the computation, not after it, that the results cannot be stored."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to {folder}; name another folder")
    for path in (folder / f"{name}.{kind}" for name in names for kind in _KINDS):
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; name another folder, or add --overwrite")


def reproduce(
    sources: Sequence[Path],
    folder: Path,
    overrides: Overrides = (),
    *,
    overwrite: bool = False,
    progress: Callable[[str, int], None] = lambda name, layouts: None,
) -> Content:
    """Make a figure from each file, or from each file in a folder, named as that file is.

    Each is stored as PDF and PNG, with its numbers as CSV and its settings as JSON. After every
    layout, `progress` gets the figure's name and how many layouts it has in all.
    """
    figures: dict[str, FigureFile] = {}
    for file in _figure_files(sources):
        if file.stem in figures:
            raise InputError(f"two figures would be called {file.stem}; rename one of the files")
        figures[file.stem] = load_document(file, FigureFile, overrides)
    _prepare(folder, list(figures), overwrite)
    about = {"format_version": FORMAT_VERSION, "backend": "ideal", "version": version("sdrrelay")}
    results = {}
    for name, settings in figures.items():
        figure, rows = make_figure(settings, partial(progress, name, layout_count(settings)))
        record = {"settings": settings.model_dump(mode="json"), "rows": rows}
        files = [*save_figure(figure, folder / name, rows), folder / f"{name}.json"]
        write_whole(files[-1], json.dumps(about | record, indent=2) + "\n")
        results[name] = {"files": [str(file) for file in files], **record}
    return about | {"folder": str(folder), "figures": results}
