"""Asking an agent to inspect its radio."""

import asyncio
from importlib.metadata import version

from sdrrelay.agents.messages import InspectCall
from sdrrelay.agents.remote import RemoteAgent
from sdrrelay.errors import RunError
from sdrrelay.radio.pluto.inspection import Inspection, InspectionTopic

# An inspection takes seconds at most. The timeout is for an agent that does not know the call.
_PATIENCE_S = 120.0


def can_inspect(agent: RemoteAgent) -> bool:
    return agent.version == version("sdrrelay")


async def inspect(agent: RemoteAgent, topic: InspectionTopic) -> Inspection:
    """Run one inspection. Raises `RunError` if the agent or its radio fails."""
    advice = f"install sdrrelay {version('sdrrelay')} on its host, as on this one"
    if not can_inspect(agent):
        raise RunError(f"the agent of {agent.name} has sdrrelay {agent.version}: {advice}")
    try:
        answer = await asyncio.wait_for(agent.ask(InspectCall(topic)), _PATIENCE_S)
    except TimeoutError:
        raise RunError(f"the agent of {agent.name} did not inspect its radio: {advice}") from None
    return answer.inspection or Inspection()
