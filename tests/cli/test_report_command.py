import json

import pytest
from typer.testing import CliRunner

from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from tests.support.reports import write_run


@pytest.fixture
def folder(tmp_path):
    """A run whose only figure is its delay."""
    return write_run(tmp_path, 0, air_s=1.0, latency_median_s=0.5)


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False).stdout


def test_figures_are_exported_only_on_request(folder):
    assert report(folder) == f"Report: {folder / 'report.html'}\n"
    first = (folder / "report.html").read_bytes()
    assert not (folder / "figures").exists()
    result = json.loads(report(folder, "--export", "--json"))
    assert result == {"report": str(folder / "report.html"), "figures": str(folder / "figures")}
    kinds = {path.suffix for path in folder.glob("figures/delay.*")}
    assert kinds == {".pdf", ".png", ".csv", ".txt"}
    assert (folder / "report.html").read_bytes() == first


def test_a_file_in_the_way_is_kept(folder):
    (folder / "figures").write_text("mine")
    with pytest.raises(InputError, match=r"cannot write .*figures"):
        report(folder, "--export")
    assert (folder / "figures").read_text() == "mine"


def test_the_flags_that_shape_an_export_imply_it(tmp_path):
    folder = write_run(tmp_path)
    flags = ("--paper", "--only", "power", "--size", "4x2", "--label", "y=P = mean (dBm)")
    result = json.loads(report(folder, *flags, "--json"))
    assert result["figures"] == str(folder / "figures")
    assert b"/MediaBox [ 0 0 288 144 ]" in (folder / "figures" / "power.pdf").read_bytes()
    with pytest.raises(InputError, match="write OLD=NEW"):
        report(folder, "--label", "power")
