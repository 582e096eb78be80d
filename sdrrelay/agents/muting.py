"""Mutes radios through their agents, whether or not a run is using them."""

import asyncio
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import zmq

from sdrrelay.agents.line import AgentLine, after
from sdrrelay.agents.messages import MuteCall, WantedRadio
from sdrrelay.agents.opening import pluto_address
from sdrrelay.agents.remote import LEAST_PATIENCE_S, Placement
from sdrrelay.agents.sockets import AgentEndpoint
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import RadioLost
from sdrrelay.radio.pluto.muting import MuteReport, mute_radios

_MUTING_S = 30.0  # the agent tries three times, and a radio may take 5 s to time out
_TRIES = 3  # another caller may take the session id that the agent offered


def mute_placements(placements: Sequence[Placement]) -> list[MuteReport]:
    """Mute every radio, directly if it has no named agent. A failure does not stop the others."""
    direct = [
        pluto_address(placement.radio) for placement in placements if placement.endpoint is None
    ]
    with ThreadPoolExecutor(len(placements) + 1) as pool:
        asked = [
            pool.submit(asyncio.run, _mute(p.radio, p.endpoint)) if p.endpoint else None
            for p in placements
        ]
        reports = iter(mute_radios(direct) if direct else ())
        return [future.result() if future else next(reports) for future in asked]


async def _mute(radio: WantedRadio, endpoint: AgentEndpoint) -> MuteReport:
    with zmq.Context() as context:
        line = AgentLine(context, radio.name, endpoint)
        try:
            return await _ask(line, radio)
        except (InputError, RunError) as error:
            return MuteReport(radio.name, radio.uri, radio.serial, False, reason=str(error))
        finally:
            line.close()


async def _ask(line: AgentLine, radio: WantedRadio) -> MuteReport:
    for _ in range(_TRIES):
        line.use_session((await line.greet(2 * LEAST_PATIENCE_S)).offer)
        try:
            answer = await line.ask(MuteCall(radio), after(_MUTING_S))
        except RadioLost:
            continue
        if answer.muted is not None:
            return answer.muted
        if answer.fault is not None:
            raise RunError(answer.fault.text)
    raise line.lost()
