"""The part of a world that one node receives, in a form that can be sent to that node's agent."""

import math
from collections.abc import Iterable
from typing import Self

import msgspec

from sdrrelay.world.activity import Activity, ScriptedActivity
from sdrrelay.world.fading import Fading
from sdrrelay.world.traces import GainTrace
from sdrrelay.world.world import PrimaryUser, World


class HeardUser(msgspec.Struct, frozen=True):
    """A primary user, with its path to the one node."""

    activity: Activity
    power_dbm: float
    path_gain_db: float
    fading: Fading | None


class WorldView(msgspec.Struct, frozen=True):
    """Nodes and users keep their numbers from the whole world, because those seed their fading."""

    seed: int
    node: int
    path_gains_db: tuple[float, ...]  # mean, from each node
    traces: dict[int, GainTrace]  # by sender
    fading: Fading | None
    users: dict[int, HeardUser]

    @classmethod
    def of(cls, world: World, node: int, users: Iterable[int]) -> Self:
        """What a node receives from all other nodes, and from these users."""
        heard = {index: world.users[index] for index in users}
        return cls(
            seed=world.seed,
            node=node,
            path_gains_db=tuple(
                world.mean_path_gain_db(tx, node) for tx in range(world.node_count)
            ),
            traces={tx: trace for (tx, rx), trace in world.traces.items() if rx == node},
            fading=world.fading,
            users={
                index: HeardUser(
                    activity=user.activity,
                    power_dbm=user.power_dbm,
                    path_gain_db=user.path_gains_db[node],
                    fading=user.fading,
                )
                for index, user in heard.items()
            },
        )

    def build(self) -> World:
        """A world that equals the whole one at this node, and has no paths to the other nodes."""
        absent = HeardUser(ScriptedActivity(()), power_dbm=0.0, path_gain_db=-math.inf, fading=None)
        heard = [self.users.get(index, absent) for index in range(max(self.users, default=-1) + 1)]
        users = [
            PrimaryUser(
                name=f"primary{index}",
                activity=user.activity,
                power_dbm=user.power_dbm,
                path_gains_db=self._to_this_node(user.path_gain_db),
                fading=user.fading,
            )
            for index, user in enumerate(heard)
        ]
        path_gains_db = [self._to_this_node(gain_db) for gain_db in self.path_gains_db]
        traces = {(tx, self.node): trace for tx, trace in self.traces.items()}
        return World(self.seed, path_gains_db, self.fading, users, traces)

    def _to_this_node(self, gain_db: float) -> tuple[float, ...]:
        nodes = range(len(self.path_gains_db))
        return tuple(gain_db if node == self.node else -math.inf for node in nodes)
