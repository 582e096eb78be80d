"""Starts a `sdrrelay agent` for each virtual Pluto, each with its own keys, folder and clock."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sdrrelay.agents.keys import COORDINATOR_FOLDER, is_key_name, write_keys
from sdrrelay.errors import RunError

_LOOPBACK = "127.0.0.1"
# The agents' clocks are hours apart, so that a time read on the wrong clock is obviously wrong.
_CLOCK_STEP_S = 3 * 3600.0
_START_S = 300.0  # the first start after an installation compiles the modem
_END_S = 15.0
_LOOK_S = 0.05


@dataclass
class AgentProcess:
    """One agent process. Running `command` in `folder` starts it again."""

    name: str
    key: str
    port: int
    folder: Path
    command: list[str]
    process: "subprocess.Popen[bytes] | None" = None

    @property
    def address(self) -> str:
        """The value for `agent:` in a scenario."""
        return f"{'' if self.key == self.name else f'{self.key}@'}{_LOOPBACK}:{self.port}"

    @property
    def pid(self) -> int | None:
        return self.process.pid if self.process else None

    def start(self) -> None:
        """Start the agent, after stopping any earlier one. It exits when this process does."""
        self.stop()
        with (self.folder / "agent.log").open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def wait_until_listening(self) -> None:
        deadline_s = time.monotonic() + _START_S
        while self.process and self.process.poll() is None and time.monotonic() < deadline_s:
            with suppress(OSError), socket.create_connection((_LOOPBACK, self.port)):
                return
            time.sleep(_LOOK_S)
        said = (self.folder / "agent.log").read_text(errors="replace").strip()
        raise RunError(f"the agent of {self.name} did not start: {said}")

    def dismiss(self) -> None:
        if self.process:
            self.process.terminate()

    def stop(self) -> None:
        self.dismiss()
        if self.process:
            try:
                self.process.wait(_END_S)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()


@contextmanager
def agent_processes(
    names: Sequence[str], uris: Sequence[str], flags: Sequence[str]
) -> Iterator[tuple[Path, list[AgentProcess]]]:
    """Start the agents. Once all listen, yield the coordinator's key folder and the agents."""
    are_fit = all(map(is_key_name, names)) and len({name.lower() for name in names}) == len(names)
    keys = list(names) if are_fit else [f"agent{index}" for index in range(len(names))]
    # A user's policy may be in our working directory, and the agents run in other directories.
    paths = [*filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)), "."]
    search_path = os.pathsep.join(str(Path(path).resolve()) for path in paths)
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sdrrelay-agents-")))
        write_keys(home, keys)
        agents = []
        for index, port in enumerate(_free_ports(len(names))):
            folder = home / keys[index]
            command = [
                *("env", f"PYTHONPATH={search_path}", sys.executable, "-m", "sdrrelay", "agent"),
                *("--keys", str(folder), "--listen", f"{_LOOPBACK}:{port}", "--uri", uris[index]),
                *("--clock-offset-s", f"{(index + 1) * _CLOCK_STEP_S:g}", *flags),
                *("--end-with-pid", str(os.getpid())),
            ]
            agents.append(AgentProcess(names[index], keys[index], port, folder, command))
            stack.callback(agents[-1].stop)
        for agent in agents:
            stack.callback(agent.dismiss)  # signal all agents before waiting for any of them
            agent.start()
        for agent in agents:
            agent.wait_until_listening()
        yield home / COORDINATOR_FOLDER, agents


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((_LOOPBACK, 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in held]
