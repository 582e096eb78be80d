"""Agents, which are processes that each hold one Pluto, and the coordinator's side of them.

The agent's side starts in `process` and `server`, and the coordinator's in `opening` and `remote`.
`messages` defines the protocol between them. Four terms recur. A "crew" is the set of agents that
one job uses. A "session" is one coordinator's use of one agent. A "call" is a request that gets an
answer. "Mail" is a message from or to a node, which the agent passes on without reading it.
"""
