"""One self-contained `report.html` for a run or a campaign, and its figures as files."""

from pathlib import Path

from matplotlib import style

from sdrrelay.errors import InputError
from sdrrelay.reports.campaign_page import campaign_page
from sdrrelay.reports.page import write_page
from sdrrelay.reports.run_page import run_page
from sdrrelay.results.campaign import Manifest
from sdrrelay.results.folders import SCENARIO_FILE


def write_report(folder: Path | str, *, export: bool = False) -> Path:
    """Write `report.html` in the folder of a run, survey, plan or campaign, and return its path.

    The job need not have finished. With `export`, each figure also goes into `figures/` as PDF,
    PNG and the CSV behind it. Raises `InputError` if the folder holds no results.
    """
    folder = Path(folder)
    if (folder / Manifest.NAME).is_file():
        make_page = campaign_page
    elif (folder / SCENARIO_FILE).is_file():
        make_page = run_page
    else:
        cause = (
            f"has no {SCENARIO_FILE} or {Manifest.NAME}" if folder.is_dir() else "is not a folder"
        )
        raise InputError(f"{folder} {cause}; name the output folder of a run or a campaign")
    with style.context("default"):  # a user's own matplotlibrc could send names through TeX
        return write_page(make_page(folder), folder, export=export)
