"""`sdrrelay keys`, and what `sdrrelay agent` refuses to start with."""

import shutil

import pytest
from typer.testing import CliRunner

from sdrrelay.agents.keys import read_agent_keys, read_coordinator_keys, write_keys
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from sdrrelay.scenario.files import dump_scenario
from tests.support.emulator import small_scenario


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_keys_match_are_private_and_are_never_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    folder = tmp_path / "sdrrelay" / "keys"
    assert invoke("keys", folder, "a", "b").exit_code == 0
    shutil.move(folder / "b", tmp_path / "moved")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    assert "c: new" in invoke("keys", folder, "a", "b", "c").stdout
    assert all(path.read_bytes() == content for path, content in before.items())
    assert {path.stat().st_mode & 0o777 for path in folder.rglob("secret.key")} == {0o600}
    for name, home in (("a", folder / "a"), ("b", tmp_path / "moved"), ("c", folder / "c")):
        agent = read_agent_keys(home)
        for given in (None, folder, folder / "coordinator"):
            own, agent_key = read_coordinator_keys(given, name)
            assert (agent.coordinators, agent.own.public) == ({own.public}, agent_key)
    with pytest.raises(InputError, match=r"sdrrelay keys .* d`"):
        read_coordinator_keys(None, "d")


def test_a_scenario_gives_the_names(tmp_path):
    agents = {"nodes.0.agent": "roof@127.0.0.1:1", "nodes.2.agent": "127.0.0.1:2"}
    (tmp_path / "bench.yaml").write_text(dump_scenario(small_scenario(3, agents)))
    assert invoke("keys", tmp_path / "k", "--scenario", tmp_path / "bench.yaml").exit_code == 0
    assert {path.name for path in (tmp_path / "k").iterdir()} == {"coordinator", "roof", "node2"}


@pytest.mark.parametrize("names", [(), ("../up",), ("a", "coordinator")])
def test_bad_names_write_nothing(tmp_path, names):
    assert isinstance(invoke("keys", tmp_path / "k", *names).exception, InputError)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("--listen", "127.0.0.1"), "no port"),
        (("--max-tx-gain-db", "nan"), "must be from"),
        (("--permitted-band-hz", "928e6", "902e6"), "the lower and then the upper edge"),
        (("--uri", "ip:"), "does not name one radio"),
        (("--clock-offset-s", "inf"), "must be within"),
        ((), "does not hold an agent's keys"),
    ],
)
def test_the_agent_refuses_bad_input(tmp_path, arguments, complaint):
    error = invoke("agent", "--keys", tmp_path, *arguments).exception
    assert isinstance(error, InputError) and complaint in str(error)


def test_an_exposed_or_damaged_secret_is_refused(tmp_path):
    write_keys(tmp_path, ["a"])
    (tmp_path / "a" / "secret.key").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        read_agent_keys(tmp_path / "a")
    (tmp_path / "a" / "secret.key").write_text("short")
    with pytest.raises(InputError, match="is not a key"):
        read_agent_keys(tmp_path / "a")
