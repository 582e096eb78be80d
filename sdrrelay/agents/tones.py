"""Calibrates transmitters. Calibration radiates a strong tone, so it waits for a free band.

Sensing and calibration alternate, so that no radio mistakes another's tone for a primary user.
"""

import asyncio
import itertools
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence

from sdrrelay.agents.band_watch import PAUSE_S, BandWatch
from sdrrelay.agents.remote import RemoteAgent
from sdrrelay.agents.steps import RETRIES, all_of, persist
from sdrrelay.radio.base import RadioLost

_Clearance = Callable[[Sequence[RemoteAgent]], Awaitable[Sequence[RemoteAgent]]]

_LEAST_ROUNDS = 4  # so that one false alarm or one stall does not prevent calibration
# A sensing result stays valid for at least this long, since it must reach the coordinator and
# return.
_LEAST_VALID_S = 0.25
_DYING_AWAY_S = 0.005


async def calibrate_nodes(watch: BandWatch, deadline_s: float) -> None:
    """Each radio sends its tone as soon as it has found the band free."""
    for agent in await _calibrate(watch.agents, watch.free, watch.rules.period_s, deadline_s):
        agent.cautions.append(_uncalibrated(agent, "it did not find the band free"))


async def calibrate_spares(
    spares: Sequence[RemoteAgent], watches: Sequence[BandWatch], deadline_s: float
) -> None:
    """Calibrate spare radios once all nodes find the band free.

    A spare radio cannot sense for itself, because its RX port is usually not connected.
    """

    async def clear(waiting: Sequence[RemoteAgent]) -> Sequence[RemoteAgent]:
        for watch in watches:
            if len(await watch.free(watch.agents)) < len(watch.agents):
                return []
        return waiting

    left, reason = spares, "no node was open to sense the band for it"
    if watches:
        period_s = min(watch.rules.period_s for watch in watches)
        left = await _calibrate(spares, clear, period_s, deadline_s)
        reason = "the nodes did not all find the band free"
    for agent in left:
        agent.cautions.append(_uncalibrated(agent, reason))


async def _calibrate(
    agents: Sequence[RemoteAgent], clear: _Clearance, period_s: float, deadline_s: float
) -> Sequence[RemoteAgent]:
    """Calibrate each agent that `clear` returns. Returns those that were never cleared."""
    waiting, losses = list(agents), Counter[RemoteAgent]()

    async def send_tone(agent: RemoteAgent) -> None:
        try:
            await agent.calibrate()
        except RadioLost:
            losses[agent] += 1
            if losses[agent] > RETRIES:
                raise
            await persist(agent.claim)
            await persist(agent.set_up, agent.claim)  # it senses again before the next try
        else:
            waiting.remove(agent)

    for count in itertools.count(1):
        began_s = time.monotonic()
        cleared = list(await clear(waiting))
        if time.monotonic() - began_s < max(period_s, _LEAST_VALID_S):
            await all_of(map(send_tone, cleared))
        if not waiting or (count >= _LEAST_ROUNDS and time.monotonic() > deadline_s):
            break
        await asyncio.sleep(PAUSE_S)
    await asyncio.sleep(_DYING_AWAY_S)
    return waiting


def _uncalibrated(agent: RemoteAgent, reason: str) -> str:
    return (
        f"The transmitter of {agent.name} is not calibrated at this frequency, because calibration "
        f"radiates a tone and {reason}. Its LO leakage and IQ image may be stronger, so the "
        "fastest MCSs may fail. To calibrate it, start again while the band is free."
    )
