"""Backpressure: how the queue lengths change the potentials of `buffered`.

`worths` defines a node's potential Q as the energy that it is worth spending to bring one of its
packets to the destination. Packets flow towards lower potentials, so a relay with a raised
potential takes fewer packets and sends more. A packet is delayed by the queue at its own relay, by
the queues downstream, and by those upstream, whose packets will soon arrive. So every queue raises
every relay's potential, and that of its own relay most:

    Q = planned + K · (queues − neutral) / limit.

If a potential followed only its own queue, a blockage would have to fill each relay upstream in
turn before the source slowed down, and all those packets would wait. With the coupling matrix K,
the source slows down as soon as any queue grows.

K has the form that linear-quadratic control gives. Near the plan, a hop's flow changes in
proportion to the relative change in its gap of potential. The chain is then a string of resistors,
each as large as its planned gap, whose ends are held fixed. Let R[m, n] be the rise in potential at
m for a unit of flow fed in at n. Weighing squared queues against the worth that is lost by leaving
the plan gives the Riccati equation K R⁻¹ K ∝ I, so K is proportional to the square root of R.
"""

import numpy as np

from sdrrelay.units import Floats

_NEUTRAL_FILLS = (0.06, 0.3)
"""The neutral queue length as a share of the queue limit, for low and for very high limits.

Queues cannot fall below zero, so on average they are longer than the neutral length. Packets arrive
in bunches, in a good fade or when a primary user leaves, and a short queue must keep most of its
room for them. A long queue has room to spare, and whoever chose it prefers throughput to low delay.
"""
_HEADROOM_BATCHES = 8
"""The neutral length stays this many of the largest bursts below the higher share of the limit. So
it rises above the lower share once the limit exceeds 33 such bursts."""
_ENERGY_SHARES = (0.3, 0.45)
_STIFFNESSES = (1.1, 1.75)
"""The scale of K at the two `_ENERGY_SHARES`, and interpolated between them. Its unit is the mean
gap between neighbours' potentials.

With a weaker K the queues fill up, and with a stronger one they count for more than the channel
does. Where time is the scarce resource, a high potential only keeps a sender idle while it could be
working ahead. Where energy is scarce, a sender that holds back saves energy for the others, so K
may be stronger. The demo has an energy share of 0.32 at -30 dBm and 0.43 at -40 dBm.
"""


def neutral_packets(limit: int, batch_packets: float) -> float:
    """The length of every relay's queue at which all have their planned potentials.

    >>> [round(neutral_packets(limit, 4)) for limit in (64, 128, 256, 512)]
    [4, 8, 45, 122]
    """
    low, high = _NEUTRAL_FILLS
    return max(low * limit, high * limit - _HEADROOM_BATCHES * batch_packets)


def coupling_mj(planned_mj: Floats, energy_share: float) -> Floats:
    """[node, node]: K, the rise in the first node's potential as the second one's queue fills.

    The potentials of the source and the destination are fixed, and their queues do not count.
    `energy_share` is the part of the source's potential that pays for energy; the rest is for time.

    >>> coupling_mj(np.array([3.0, 2.0, 1.0, 0.0]), 0.3)[1].round(2).tolist()
    [0.0, 0.87, 0.23, 0.0]
    """
    hops = len(planned_mj) - 1
    shares = planned_mj[1:-1] / planned_mj[0]
    resistances = hops * np.minimum.outer(shares, shares) * (1 - np.maximum.outer(shares, shares))
    values, vectors = np.linalg.eigh(resistances)
    root = (vectors * np.sqrt(values.clip(0.0))) @ vectors.T
    stiffness = np.interp(energy_share, _ENERGY_SHARES, _STIFFNESSES)
    return np.pad(stiffness * planned_mj[0] / hops * root, 1)
