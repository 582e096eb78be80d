"""The manual's commands, examples and links work."""

import re
import shlex
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from sdrrelay.cli.app import app
from sdrrelay.scenario.files import load_scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("hardware/*.md"))]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page, *languages, until=None):
    text = page.read_text()
    text = text[: text.index(until)] if until else text
    return [code for language, code in FENCE.findall(text) if language in languages]


def commands(page, until=None):
    lines = "".join(blocks(page, "sh", "", until=until)).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if re.match(r"[\w./]+ ", line)]


def test_the_first_run_works_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for program, *arguments in commands(ROOT / "docs" / "simulate.md", until="## Offer a load"):
        if program == "sdrrelay":
            result = CliRunner().invoke(app, arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output
        else:
            subprocess.run([program, *arguments], check=True)
    assert "keeps every rule" in result.output
    assert (tmp_path / "runs" / "first" / "report.html").exists()


def test_every_documented_command_is_accepted(monkeypatch):
    """Most take minutes or need radios, so here they only go through the real parsers."""
    monkeypatch.chdir(ROOT)
    known = typer.main.get_command(app).commands
    typed = [line[line[0] == "sudo" :] for page in PAGES for line in commands(page)]
    lines = [line[1:] for line in typed if line[0].endswith("sdrrelay")]
    for name, *arguments in lines:
        options = {flag for parameter in known[name].params for flag in parameter.opts}
        assert {word for word in arguments if word.startswith("--")} <= options, (name, arguments)
        files = [word for word in arguments if word.startswith("configs/")]
        assert all(Path(file).exists() for file in files)
        if files and name in ("run", "plan", "survey", "emulate"):
            pairs = pairwise(arguments)
            load_scenario(files[0], [value for flag, value in pairs if flag == "--set"])
    assert {line[0] for line in lines} == {name for name, c in known.items() if not c.hidden}


@pytest.mark.slow
def test_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    for page in PAGES:
        for code in blocks(page, "python"):
            exec(code, {})
    assert "-30 complete" in capsys.readouterr().out


@EACH_PAGE
def test_links_lead_somewhere(page):
    text = FENCE.sub("", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
