"""CURVE keys, and the folders that hold them.

DIR/coordinator/secret.key                the coordinator's own key
DIR/coordinator/agents/NAME.pub           each agent's public key
DIR/NAME/secret.key                       an agent's own key
DIR/NAME/coordinators/coordinator.pub     the coordinators that it serves, one in each file
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from sdrrelay.errors import InputError
from sdrrelay.files import write_new

COORDINATOR_FOLDER = "coordinator"

_SECRET = "secret.key"
_NAME = re.compile(r"\w[\w.-]{0,63}")
_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


@dataclass(frozen=True)
class KeyPair:
    """A public and a secret key, each as 40 characters in ZeroMQ's Z85 encoding."""

    public: bytes
    secret: bytes = field(repr=False)

    @classmethod
    def fresh(cls) -> "KeyPair":
        return cls(*zmq.curve_keypair())


@dataclass(frozen=True)
class AgentKeys:
    own: KeyPair
    coordinators: frozenset[bytes]


def default_folder() -> Path:
    """Where a coordinator looks for its keys unless `wire.keys` says otherwise."""
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "sdrrelay" / "keys"


def is_key_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name)) and name.lower() != COORDINATOR_FOLDER


def write_keys(folder: Path, names: Sequence[str]) -> dict[str, bool]:
    """Create the keys that are missing. Returns, for each folder name, whether its key is new."""
    for name in names:
        _check_name(name)
    home = folder / COORDINATOR_FOLDER
    made = {COORDINATOR_FOLDER: _make_secret(home)}
    coordinator = _read_pair(home)
    for name in dict.fromkeys(names):
        known = home / "agents" / f"{name}.pub"
        if known.exists() and not (folder / name / _SECRET).exists():
            made[name] = False  # the key exists, but its folder has been moved to the agent's host
            continue
        made[name] = _make_secret(folder / name)
        _write_new(known, _read_pair(folder / name).public, 0o644)
        _write_new(folder / name / "coordinators" / "coordinator.pub", coordinator.public, 0o644)
    return made


def read_agent_keys(folder: Path) -> AgentKeys:
    files = sorted(folder.glob("coordinators/*.pub"))
    if not (files and (folder / _SECRET).exists()):
        raise InputError(
            f"{folder} does not hold an agent's keys: run `sdrrelay keys DIR NAME` on the "
            "coordinator's host, copy the folder DIR/NAME to this host, and pass it to --keys"
        )
    return AgentKeys(_read_pair(folder), frozenset(map(_read_key, files)))


def read_coordinator_keys(folder: Path | None, name: str) -> tuple[KeyPair, bytes]:
    """The coordinator's keys and one agent's public key, from DIR or from DIR/coordinator."""
    _check_name(name)
    folder = folder or default_folder()
    home = folder if (folder / _SECRET).exists() else folder / COORDINATOR_FOLDER
    known = home / "agents" / f"{name}.pub"
    if not known.exists():
        top = home.parent if home.name == COORDINATOR_FOLDER else "DIR"
        raise InputError(
            f"{folder} has no key for the agent {name}: make one with `sdrrelay keys {top} "
            f"{name}`, or set wire.keys to the folder that has it"
        )
    return _read_pair(home), _read_key(known)


def _check_name(name: str) -> None:
    if not is_key_name(name):
        raise InputError(
            f"{name!r} cannot name an agent's key: use letters, digits, `_`, `-` and `.`, and not "
            f"the word {COORDINATOR_FOLDER}. If this is a node's name, give its key another name "
            "in the scenario, with `agent: KEY@HOST:PORT`"
        )


def _make_secret(folder: Path) -> bool:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return _write_new(folder / _SECRET, KeyPair.fresh().secret, 0o600)


def _write_new(path: Path, key: bytes, mode: int) -> bool:
    path.parent.mkdir(exist_ok=True)
    try:
        write_new(path, key + b"\n", mode)
    except FileExistsError:
        return False
    return True


def _read_pair(folder: Path) -> KeyPair:
    path = folder / _SECRET
    secret = _read_key(path)
    if path.stat().st_mode & 0o077:
        raise InputError(f"other users can read {path}: run `chmod 600 {path}`")
    return KeyPair(zmq.curve_public(secret), secret)


def _read_key(path: Path) -> bytes:
    try:
        key = path.read_bytes().strip()
        if _Z85_KEY.fullmatch(key) and zmq.curve_public(key):
            return key
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    except zmq.ZMQError:
        pass
    raise InputError(f"{path} is not a key: copy it again from where `sdrrelay keys` wrote it")
