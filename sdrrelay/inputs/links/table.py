"""What a file of measured links holds, whatever its layout."""

import difflib
import math
import re
import unicodedata
from array import array
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.units import Floats, to_db

Quantity = Literal["rssi", "loss", "snr"]
NamePair = tuple[str, str]  # sender, receiver

MAX_FILE_NODES = 2000
MAX_MEASUREMENTS = 2_000_000
_PLAUSIBLE = {
    "rssi": (-math.inf, -1e-9, "an RSSI in dBm is negative"),
    "loss": (1e-9, math.inf, "a path loss in dB is positive"),
    "snr": (-math.inf, 150.0, "an SNR in dB is under 150"),
}


@dataclass(frozen=True, eq=False)
class LinkLosses:
    """One directed link's measurements. An infinite loss means that nothing was heard."""

    losses_db: Floats
    times_s: Floats | None  # ascending

    @property
    def gains(self) -> Floats:
        return np.asarray(10.0 ** (-self.losses_db / 10.0))

    @property
    def mean_path_gain_db(self) -> float:
        """Of the mean power, not the mean of the decibels."""
        return to_db(float(self.gains.mean()))


@dataclass(frozen=True, eq=False)
class LinkTable:
    """A file's measurements, a row each. `losses` turns them into path losses by link."""

    path: Path
    nodes: tuple[str, ...]  # as the file first spells them, numbers in order
    quantity: Quantity
    rows: Mapping[NamePair, list[int]]
    values_db: Floats
    times_s: Floats | None = None
    no_times: str = "it has no time column"  # why `times_s` is None
    channels: Floats | None = None
    tx_powers_dbm: Floats | None = None

    def node(self, name: str) -> str:
        """The file's spelling of a node's name."""
        for known in self.nodes:
            if name_key(known) == name_key(name):
                return known
        close = difflib.get_close_matches(name, self.nodes, 1)
        listed = ", ".join(self.nodes[:30]) + (", ..." if len(self.nodes) > 30 else "")
        hint = f"did you mean {close[0]!r}? " if close else ""
        raise InputError(f"{self.path} has no node {name!r}; {hint}its nodes are {listed}")

    def losses(
        self, tx_power_dbm: float | None, noise_dbm: float, channel: int | None = None
    ) -> dict[NamePair, LinkLosses]:
        """Path losses, given the power sent and the noise under an SNR during the measurement."""
        losses_db = self.values_db
        if self.quantity != "loss":
            sent_dbm = tx_power_dbm if self.tx_powers_dbm is None else self.tx_powers_dbm
            if sent_dbm is None:
                raise InputError(
                    f"{self.path} holds {self.quantity.upper()} values, which give a path loss "
                    "only with the power that was sent; set tx_power_dbm"
                )
            losses_db = sent_dbm - losses_db - (noise_dbm if self.quantity == "snr" else 0.0)
            if losses_db.min() < 0.0:
                raise InputError(
                    f"{self.path}: a link receives {-losses_db.min():.1f} dB more than was sent; "
                    "set tx_power_dbm to the power of the measurement"
                )
        wanted = self._on_channel(channel)
        links = {}
        for link, listed in self.rows.items():
            rows = np.array(listed)[wanted[listed]]
            if self.times_s is not None:
                rows = rows[np.argsort(self.times_s[rows], kind="stable")]
            if np.isfinite(losses_db[rows]).any():
                times_s = None if self.times_s is None else self.times_s[rows]
                links[link] = LinkLosses(losses_db[rows], times_s)
        return links

    def _on_channel(self, channel: int | None) -> NDArray[np.bool_]:
        if channel is None:
            return np.ones(len(self.values_db), bool)
        if self.channels is None:
            raise InputError(f"{self.path} has no channel column; remove the channel setting")
        if channel not in self.channels:
            known = np.unique(self.channels[np.isfinite(self.channels)])[:30]
            listed = ", ".join(f"{number:g}" for number in known)
            raise InputError(f"{self.path} has nothing on channel {channel}; it has {listed}")
        return np.asarray(self.channels == channel)


def name_key(name: str) -> str:
    """What is left of a name once a spreadsheet has changed its case, spaces or number format.

    >>> name_key(" Roof  Top"), name_key("007"), name_key("7.0")
    ('roof top', '7', '7')
    """
    name = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    whole = re.fullmatch(r"0*([0-9]+)(?:[.,]0+)?", name)
    return whole[1] if whole else name


class Collector:
    """Gathers a file's measurements, and checks each against its quantity."""

    def __init__(self, path: Path, quantity: Quantity) -> None:
        self._path, self._quantity = path, quantity
        self._by_spelling: dict[str, str] = {}
        self._by_key: dict[str, str] = {}
        self._rows: dict[NamePair, list[int]] = {}
        self._values_db = array("d")

    def node(self, name: str) -> str:
        if name not in self._by_spelling:
            self._by_spelling[name] = self._by_key.setdefault(name_key(name), name)
            if len(self._by_key) > MAX_FILE_NODES:
                raise InputError(f"{self._path} names over {MAX_FILE_NODES} nodes; keep fewer")
        return self._by_spelling[name]

    def add(self, line: int, sender: str, receiver: str, value_db: float | None) -> bool:
        """Whether the value was kept: blanks and a node's link to itself are not."""
        link = (self.node(sender), self.node(receiver))
        if value_db is None or link[0] == link[1]:
            return False
        low_db, high_db, rule = _PLAUSIBLE[self._quantity]
        if not low_db <= value_db <= high_db:
            raise InputError(
                f"{self._path}, line {line}: {sender} to {receiver} is {value_db:g}, but {rule}; "
                "leave the cell blank if nothing was heard, or set the right quantity"
            )
        if len(self._values_db) == MAX_MEASUREMENTS:
            raise InputError(f"{self._path} has over {MAX_MEASUREMENTS} measurements; thin it out")
        self._rows.setdefault(link, []).append(len(self._values_db))
        self._values_db.append(value_db)
        return True

    def table(self) -> LinkTable:
        if not self._rows:
            raise InputError(f"{self._path} holds no measurement between two nodes")
        keys = sorted(
            self._by_key, key=lambda key: (0, key.zfill(20)) if key.isdigit() else (1, key)
        )
        nodes = tuple(self._by_key[key] for key in keys)
        return LinkTable(self._path, nodes, self._quantity, self._rows, np.array(self._values_db))
