"""The reproduce job: reads figure files, and writes their plots and tables to a folder."""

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
            raise InputError(
                f"{source} holds no .yaml file; name a figure file, or a folder of them such as "
                "configs/paper"
            )


def _prepare(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Make the folder and check that the results can be stored, before the long computation."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; name another folder"
        ) from None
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
    """Make a figure from each figure file. A source may also be a folder of such files.

    Each figure takes its file's name, and is stored in `folder` as PDF and PNG, with its numbers as
    CSV, and with its settings and numbers as JSON. After every layout, `progress` is called with
    the figure's name and its total number of layouts.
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
