"""How queues move the potentials of `buffered`.

A packet is worth less at a relay when others wait there before it. It is also worth less when the
relays ahead are crowded, since it will wait there too, and when those behind are, since their
packets will soon come. So every queue raises every relay's potential, and its own the most:

    Q = planned + K · (queues − neutral) / limit.

If a potential followed only its own queue, a blockage would have to fill each relay before it in
turn until the source held back, and all those packets would wait. Through K the source holds back
as soon as any queue grows.

K has the form that linear-quadratic control gives. Near the plan, a hop's flow changes in
proportion to the relative change in its gap of potential. The chain is then a string of resistors,
each as large as its planned gap, whose ends are held fixed. Let R[m, n] be the rise in potential at
m for a unit of flow fed in at n. Weighing squared queues against the worth that is lost by leaving
the plan gives the Riccati equation K R⁻¹ K ∝ I, so K is proportional to the square root of R.
"""

import numpy as np

from sdrrelay.units import Floats

_NEUTRAL_FILLS = (0.06, 0.3)
"""The neutral length as a share of the limit, for short queues and for very long ones.

Queues cannot fall below zero, so on average they are longer than this. Packets arrive together, in
a good fade or when a primary user leaves, and a short queue must keep most of its room for them. A
long one has room to spare, and its user has asked for throughput before delay.
"""
_HEADROOM_BATCHES = 8
"""The largest bursts by which the neutral length stays below the higher share. So it begins to
leave the lower share at a limit of 33 such bursts."""
_ENERGY_SHARES = (0.3, 0.45)
_STIFFNESSES = (1.1, 1.75)
"""The factor of K, in mean gaps, at those two energy shares. It is interpolated between them.

A weaker K lets queues run full, and a stronger one lets them override the channel. Where time is
scarce, a high potential only keeps a sender idle while it could be working ahead. Where energy is,
a sender that holds back saves energy that others can use, so K may be stronger. The demo has a
share of 0.32 at -30 dBm and 0.43 at -40 dBm.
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
