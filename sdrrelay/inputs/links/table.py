"""The measurements of a table of links, whatever its layout, and the path losses they give."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.choices import Quantity
from sdrrelay.inputs.links.reading import LinkReading
from sdrrelay.option_names import OptionNames
from sdrrelay.units import Floats, to_db

NamePair = tuple[str, str]  # sender, receiver
Indexes = NDArray[np.int32]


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
        """The mean of the linear gains in dB, which is not the mean of the dB values."""
        return to_db(float(self.gains.mean()))


@dataclass(frozen=True, eq=False)
class LinkSet(Mapping[NamePair, LinkLosses]):
    """The links on which something was heard.

    There may be millions of them, so their measurements are stored in shared arrays.
    """

    nodes: tuple[str, ...]
    starts: Indexes  # [sender, receiver]: the link's first place in `losses_db`
    counts: Indexes  # [sender, receiver]: 0 where there is no link
    mean_losses_db: Floats  # [sender, receiver]: of the mean power
    losses_db: Floats
    times_s: Floats | None

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self.nodes)}

    def __getitem__(self, link: NamePair) -> LinkLosses:
        pair = (self._places[link[0]], self._places[link[1]])
        if not self.counts[pair]:
            raise KeyError(link)
        span = slice(self.starts[pair], self.starts[pair] + self.counts[pair])
        return LinkLosses(
            self.losses_db[span], None if self.times_s is None else self.times_s[span]
        )

    def __iter__(self) -> Iterator[NamePair]:
        return ((self.nodes[tx], self.nodes[rx]) for tx, rx in np.argwhere(self.counts))

    def __len__(self) -> int:
        return int(np.count_nonzero(self.counts))

    def mirrored(self) -> "LinkSet":
        """A copy in which a link that was measured in only one direction is used in both."""
        own = self.counts > 0
        return replace(
            self,
            starts=np.where(own, self.starts, self.starts.T),
            counts=np.where(own, self.counts, self.counts.T),
            mean_losses_db=np.where(own, self.mean_losses_db, self.mean_losses_db.T),
        )


@dataclass(frozen=True, eq=False)
class LinkTable:
    """A file's measurements, a row each. `losses` turns them into path losses by link."""

    path: Path
    reading: LinkReading
    nodes: tuple[str, ...]  # as the file first spells them, numbers in order
    quantity: Quantity
    links: Indexes  # of each row: sender × the count of nodes + receiver
    values_db: Floats
    times_s: Floats | None
    no_times: str  # why `times_s` is None
    channels: Floats | None
    tx_powers_dbm: Floats | None
    names: OptionNames  # of the options, for messages

    def node(self, name: str) -> str:
        """The file's spelling of a node's name."""
        for known in self.nodes:
            if name_key(known) == name_key(name):
                return known
        close = difflib.get_close_matches(name, self.nodes, 1)
        listed = ", ".join(self.nodes[:30]) + (", ..." if len(self.nodes) > 30 else "")
        hint = f"did you mean {close[0]!r}? " if close else ""
        message = f"{self.path} has no node {name!r}; {hint}its nodes are {listed}"
        raise InputError(self.reading.with_warnings(message))

    def losses(
        self, tx_power_dbm: float | None, noise_dbm: float, channel: int | None = None
    ) -> LinkSet:
        """Convert the measurements to path losses.

        RSSI and SNR need the transmit power during the measurement, and SNR also needs the noise
        power. A power column in the file overrides `tx_power_dbm`.
        """
        losses_db = self._row_losses_db(tx_power_dbm, noise_dbm)
        rows = self._by_link_and_time[self._on_channel(channel)[self._by_link_and_time]]
        links, firsts, sizes = np.unique(self.links[rows], return_index=True, return_counts=True)
        gains = np.add.reduceat(10.0 ** (-losses_db[rows] / 10.0), firsts) / sizes
        heard, shape = gains > 0, (len(self.nodes), len(self.nodes))
        starts, counts = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
        means_db = np.full(shape, np.inf)
        starts.flat[links], counts.flat[links] = firsts, sizes * heard
        means_db.flat[links[heard]] = -10.0 * np.log10(gains[heard])
        times_s = None if self.times_s is None else self.times_s[rows]
        return LinkSet(self.nodes, starts, counts, means_db, losses_db[rows], times_s)

    def require_tx_power(self, tx_power_dbm: float | None) -> None:
        """Raise `InputError` if the values need a transmit power, and none is known."""
        if self.quantity == "loss" or self.tx_powers_dbm is not None or tx_power_dbm is not None:
            return
        notes = [f"Note that {guess}" for guess in self.reading.guesses if "power" in guess]
        message = (
            f"{self.path} holds {self.quantity.upper()} values, which give a path loss only with "
            f"the transmit power during the measurement; set {self.names.tx_power}"
        )
        raise InputError(". ".join([message, *notes]))

    def _row_losses_db(self, tx_power_dbm: float | None, noise_dbm: float) -> Floats:
        if self.quantity == "loss":
            return self.values_db
        self.require_tx_power(tx_power_dbm)
        sent_dbm = tx_power_dbm if self.tx_powers_dbm is None else self.tx_powers_dbm
        assert sent_dbm is not None
        losses_db = sent_dbm - self.values_db - (noise_dbm if self.quantity == "snr" else 0.0)
        if losses_db.min() < 0.0:
            source = self.names.tx_power if self.tx_powers_dbm is None else "its power column"
            raise InputError(
                f"{self.path}: a link receives {-losses_db.min():.1f} dB more than was sent; "
                f"{source} must give the transmit power during the measurement"
            )
        return losses_db

    @property
    def steps_s(self) -> Floats:
        """The times from each of a link's measurements to its next."""
        assert self.times_s is not None
        rows = self._by_link_and_time
        steps_s = np.diff(self.times_s[rows])
        return np.asarray(steps_s[(np.diff(self.links[rows]) == 0) & (steps_s > 0)])

    @cached_property
    def _by_link_and_time(self) -> NDArray[np.intp]:
        return np.lexsort((self.links,) if self.times_s is None else (self.times_s, self.links))

    def _on_channel(self, channel: int | None) -> NDArray[np.bool_]:
        if channel is None:
            return np.ones(len(self.values_db), bool)
        if self.channels is None:
            raise InputError(
                f"{self.path} has no channel column; name one as `channel` in "
                f"{self.names.columns}, or remove the channel setting"
            )
        if channel not in self.channels:
            known = np.unique(self.channels[np.isfinite(self.channels)])[:30]
            listed = ", ".join(f"{number:g}" for number in known)
            raise InputError(f"{self.path} has nothing on channel {channel}; it has {listed}")
        return np.asarray(self.channels == channel)


def name_key(name: str) -> str:
    """A key for comparing names, which ignores case, spaces and a spreadsheet's number format.

    >>> name_key(" Roof  Top"), name_key("007"), name_key("7.0"), name_key("1.20e+01")
    ('roof top', '7', '7', '12')
    """
    name = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    if re.fullmatch(r"[0-9](\.[0-9]+)?e\+0[0-9]", name) and float(name).is_integer():
        return str(int(float(name)))  # as numpy.savetxt writes it
    whole = re.fullmatch(r"0*([0-9]+)(?:[.,]0+)?", name)
    return whole[1] if whole else name
