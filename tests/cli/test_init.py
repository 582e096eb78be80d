import re

from typer.testing import CliRunner

from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from sdrrelay.scenario.files import load_scenario


def test_the_starter_loads_and_so_do_its_commented_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "sdrrelay run scenario.yaml" in CliRunner().invoke(app, ["init"]).output
    path = tmp_path / "scenario.yaml"
    assert load_scenario(path).radio.backend == "sim"

    path.write_text(re.sub(r"(?m)^( *)# (?= *[a-z_]+:)", r"\1", path.read_text()))
    scenario = load_scenario(path)
    assert scenario.radio.permitted_band_hz == (902e6, 928e6)
    assert list(scenario.expect) == ["throughput_bps"]


def test_init_never_overwrites(tmp_path):
    path = tmp_path / "scenario.yaml"
    path.write_text("mine")
    for target in (path, tmp_path, path / "below.yaml"):
        assert isinstance(CliRunner().invoke(app, ["init", str(target)]).exception, InputError)
    assert path.read_text() == "mine"
