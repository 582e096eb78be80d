"""Chooses a broadcast's MCS and transmit gain during a run.

This is one step of `overhear_recursion`, taken with what the sender knows now. The chances of
decoding have the shape [listener, mcs, gain], with the listeners in the order of their cost-to-go
J.
"""

import numpy as np
from msgspec import Struct

from sdrrelay.engine.actions import UNUSABLE
from sdrrelay.engine.overhear_recursion import LEAST_CHANCE
from sdrrelay.units import Floats

_GAINS_BELOW, _GAINS_ABOVE = 16, 24
"""A node chooses among this many gain steps below and above the planned transmit gain. They reach 8
dB down, for a good fade, and 12 dB up, which covers the largest correction of a link."""


class Options(Struct, frozen=True, kw_only=True):
    """The bursts that a node can send. Time and energy are those of one try of one packet."""

    gains_db: Floats
    needed_db: Floats  # [mcs, gain]: the base SNR at which a packet is decoded
    energy_mj: Floats  # [mcs, gain]
    time_s: Floats  # [mcs, gain], with the packet's share of the frame's overhead

    def around(self, place: int) -> "Options":
        """The options whose gain is near this index of `gains_db`."""
        near = slice(max(place - _GAINS_BELOW, 0), place + _GAINS_ABOVE + 1)
        return Options(
            gains_db=self.gains_db[near],
            needed_db=self.needed_db[:, near],
            energy_mj=self.energy_mj[:, near],
            time_s=self.time_s[:, near],
        )


def taking(chances: Floats) -> Floats:
    """Each listener's chance of being the first that decodes a packet.

    >>> taking(np.array([0.5, 0.5, 1.0])).tolist()
    [0.5, 0.25, 0.25]
    """
    shares = chances.copy()
    shares[1:] *= np.cumprod(1 - chances[:-1], axis=0)
    return shares


def cheapest_option(
    options: Options, chances: Floats, onward: Floats, price_mw: float
) -> tuple[int, float]:
    """The flat index of the option with the least J, and that J (UNUSABLE if none works)."""
    shares = taking(chances)
    moved = shares.sum(axis=0)
    total = options.energy_mj + price_mw * options.time_s + np.einsum("l,lmg->mg", onward, shares)
    cost = np.where(moved >= LEAST_CHANCE, total / np.maximum(moved, LEAST_CHANCE), UNUSABLE)
    return int(cost.argmin()), float(cost.min())


def richest_option(options: Options, chances: Floats, savings: Floats) -> tuple[int, float]:
    """The flat index of the option that earns most per second, and what it earns in mW.

    A packet earns the drop in J from the sender to the listener that takes it (`savings`), less its
    energy. This is the right rule when the present fade is known and will not last. Unlike
    `cheapest_option`, it spends more in a good fade and less in a bad one.
    """
    earned_mj = np.einsum("l,lmg->mg", np.maximum(savings, 0.0), taking(chances))
    worth_mw = (earned_mj - options.energy_mj) / options.time_s
    return int(worth_mw.argmax()), float(worth_mw.max())
