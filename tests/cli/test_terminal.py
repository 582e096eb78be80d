"""Readers that leave, and names that hold escape codes."""

import io
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from rich.live import Live
from rich.table import Table
from rich.text import Text

import sdrrelay
from sdrrelay.cli.screen import Screen
from sdrrelay.output.streams import VisibleStream
from tests.support.campaigns import POLICIES, read_rows, write_campaign
from tests.support.commands import finish, start, write_small

NAME = "a\x1b]0;t\x07\x1b[8m\x9b2J\rb\u202ec"
SHOWN = r"a\x1b]0;t\x07\x1b[8m\x9b2J\rb\u202ec"
CONTROLS = re.compile("[\x1b\x07\x9b\r\u202e]")
TALKER = """
from sdrrelay import Policy, Send

class Talker(Policy):
    def decide(self, turn, snrs_db):
        print("deciding " * 100)
        return Send(self.plan.node + 1, 4, -25.0, 4)
"""
TAKE_TERMINAL = "import fcntl, termios; fcntl.ioctl(2, termios.TIOCSCTTY, 0)"


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def status_of(folder):
    assert (folder / "report.html").exists()
    return json.loads((folder / "summary.json").read_text())["status"]


@pytest.mark.slow
@pytest.mark.parametrize(("least_bps", "status"), [(1, 0), (1e9, 1)])
def test_a_run_outlives_its_reader_and_keeps_its_status(tmp_path, closed_pipe, least_bps, status):
    file = write_small(tmp_path, expect={"throughput_bps": {"min": least_bps}})
    streams = {"stdout": closed_pipe, "stderr": closed_pipe}
    assert finish("run", file, "--out", tmp_path / "out", **streams)[0] == status
    assert status_of(tmp_path / "out") == "complete"


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
@pytest.mark.parametrize(("arguments", "status"), [(["--help"], 0), (["--wrong"], 2)])
def test_one_closed_pipe_changes_no_status(closed_pipe, stream, arguments, status):
    found, _, errors = finish(*arguments, **{stream: closed_pipe})
    assert found == status and "BrokenPipe" not in errors


@pytest.mark.slow
def test_workers_that_print_outlive_the_reader(tmp_path, closed_pipe):
    (tmp_path / "talker.py").write_text(TALKER)
    file = write_campaign(tmp_path, {"policy": {"name": "talker:Talker"}}, repeats=2)
    options = {"stdout": closed_pipe, "stderr": closed_pipe, "cwd": tmp_path}
    assert finish("campaign", file, "--out", "out", "--workers", 2, **options)[0] == 0
    assert [row["status"] for row in read_rows(tmp_path / "out")] == ["complete"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("options", [("run",), ("campaign", "--workers", 2)], ids=lambda o: o[0])
def test_a_policy_that_prints_leaves_the_json_whole(tmp_path, options):
    (tmp_path / "talker.py").write_text(f"print('importing')\n{TALKER}")
    (command, *flags), keys = options, {"policy": {"name": "talker:Talker"}}
    file = write_small(tmp_path, **keys) if command == "run" else write_campaign(tmp_path, keys)
    status, result, errors = finish(command, file, *flags, "--json", cwd=tmp_path)
    assert status == 0 and json.loads(result)["status"] == "complete"
    assert "importing" in errors and "deciding" in errors


@pytest.mark.slow
def test_no_result_file_takes_the_place_of_a_closed_descriptor(tmp_path):
    (tmp_path / "talker.py").write_text(TALKER.replace("print(", "__import__('os').write(1, b"))
    file = write_small(tmp_path, policy={"name": "talker:Talker"})
    options = {"preexec_fn": lambda: os.closerange(0, 3), "cwd": tmp_path}
    assert finish("run", file, "--out", "out", **options)[0] == 0
    assert status_of(tmp_path / "out") == "complete"
    assert not any(b"deciding" in path.read_bytes() for path in (tmp_path / "out").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(("handler", "status"), [("SIG_DFL", 130), ("SIG_IGN", 0)])
def test_a_closed_terminal_ends_a_campaign_except_under_nohup(tmp_path, handler, status):
    file, (screen, terminal) = write_campaign(tmp_path, sweep=POLICIES, repeats=8), os.openpty()
    options = {"stdout": terminal, "stderr": terminal, "start_new_session": True}
    arguments = ("campaign", file, "--out", tmp_path / "out", "--workers", 2)
    before = f"{TAKE_TERMINAL}; import signal; signal.signal(signal.SIGHUP, signal.{handler})"
    with start(*arguments, before=before, **options) as process:
        os.close(terminal)
        while not list(tmp_path.glob("out/partial/*/")):
            os.read(screen, 4096)  # which fails if the command has ended
        os.close(screen)
        os.killpg(process.pid, 1)  # as a shell passes the hang-up on to its jobs
    statuses = [row["status"] for row in read_rows(tmp_path / "out")]
    assert process.returncode == status and set(statuses) <= {"complete"}
    assert (len(statuses) == 16) == (status == 0)


@pytest.mark.slow
def test_a_hang_up_before_the_radios_open_is_not_forgotten(tmp_path):
    before = (
        "import os, signal, sdrrelay.experiment.run as run\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        "run.site_warnings = lambda _: os.kill(os.getpid(), signal.SIGHUP) or []"
    )
    assert finish("run", write_small(tmp_path), "--out", tmp_path / "out", before=before)[0] == 130
    assert not (tmp_path / "out/survey.json").exists()


@pytest.mark.slow
def test_a_script_keeps_its_handlers_and_streams(tmp_path):
    def own():
        return [*map(signal.getsignal, signal.valid_signals()), sys.stdout, sys.stderr]

    before = own()
    sdrrelay.run(write_small(tmp_path), tmp_path / "run", report=False)
    sdrrelay.campaign(write_campaign(tmp_path, repeats=2), tmp_path / "c", workers=2, report=False)
    assert own() == before


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
def test_results_that_a_full_disk_swallows_are_an_error():
    full = os.open("/dev/full", os.O_WRONLY)
    status, _, errors = finish("--version", stdout=full)
    os.close(full)
    assert status == 1 and "cannot write the standard output: No space left" in errors


@pytest.mark.slow
def test_names_are_shown_on_a_terminal_and_stored_as_they_are(tmp_path):
    nodes = [{"name": f"{NAME}{x}", "position_m": [x, 0]} for x in (0, 10, 20)]
    users = [{"name": NAME, "heard_by": [1], "activity": "scripted", "on_s": [[0, 99]]}]
    file = write_small(tmp_path, name=NAME, nodes=nodes, primary_users=users)
    (screen, terminal), shown = os.openpty(), b""
    with start("run", file, "--out", tmp_path / NAME, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
    os.close(screen)
    text = shown.decode()
    assert process.returncode == 0 and f"{SHOWN}: complete" in text and f"at {SHOWN}10" in text
    assert "\x1b[1m" in text  # the command's own bold
    assert not any(code in text for code in ("\x1b]", "\x1b[8m", "\x07", "\x9b", "\rb", "\u202e"))
    summary = json.loads((tmp_path / NAME / "summary.json").read_text())
    assert summary["protection"]["users"][0]["name"] == NAME


@pytest.mark.parametrize(
    "arguments",
    [(NAME,), (f"--{NAME}",), ("audit", "a", NAME), ("audit", NAME), ("init", NAME)],
    ids=["command", "option", "extra argument", "error", "result"],
)
def test_arguments_are_shown_and_not_obeyed(tmp_path, arguments):
    text = "".join(finish(*arguments, cwd=tmp_path)[1:])
    assert r"\x1b]0;t" in text and not CONTROLS.search(text)


@pytest.mark.slow
def test_a_line_feed_in_a_name_forges_no_line(tmp_path):
    name = "a\nforged"
    nodes = [{"name": f"{name}{x}", "position_m": [x, 0]} for x in (0, 10, 20)]
    users = [{"name": name, "heard_by": [1], "activity": "scripted", "on_s": [[0, 99]]}]
    file = write_small(tmp_path, name=name, nodes=nodes, primary_users=users)
    far = ("--set", "nodes.2.position_m=[9000, 0]")
    for arguments in (
        ("run", file, "--out", name),
        ("audit", name),
        ("plan", file, "--out", f"{name}-plan"),
        ("run", file, "--out", "far", *far),
    ):
        text = "".join(finish(*arguments, cwd=tmp_path)[1:])
        assert r"a\nforged" in text and not re.search(r"^ *forged", text, re.MULTILINE)


def test_json_keeps_the_text(tmp_path):
    assert json.loads(finish("init", NAME, "--json", cwd=tmp_path)[1]) == {"file": NAME}


def test_tables_stay_aligned_and_styled_text_is_shown_too(capsys):
    table = Table("name", "x", box=None, padding=0)
    table.add_row(NAME, "1")
    table.add_row("b", "2")
    Screen().print(table, Text("\x1b[2J", "bold"))
    _, first, second, styled = capsys.readouterr().out.splitlines()
    assert (first, len(second), styled) == (f"{SHOWN}1", len(first), r"\x1b[2J")


def test_what_is_printed_under_a_live_view_is_shown_too(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream := VisibleStream(written := io.StringIO()))
    with Live("", console=Screen(stderr=True), auto_refresh=False):
        print(NAME, file=sys.stderr)
    assert SHOWN in written.getvalue() and sys.stderr is stream


def test_a_slow_reader_of_a_non_blocking_pipe_gets_everything():
    code = "import os; from sdrrelay.output.streams import guard_streams as guard\n"
    code += "os.set_blocking(1, False); guard(); print('x' * 1_000_000)"
    assert len(subprocess.check_output([sys.executable, "-c", code])) == 1_000_001
