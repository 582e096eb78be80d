"""A user's own policy. Only its name is sent to the nodes, and each imports the class itself."""

import numpy as np
from msgspec import Struct

from sdrrelay.engine.policy import NodePlan, Policy
from sdrrelay.engine.policy_kit import PolicyKit
from sdrrelay.own_code import load_class

_STREAM = 102  # a number that `world.seeds.Stream` does not use, so these draws are independent


class OwnPolicy(Struct, frozen=True, tag=True):
    name: str  # `module:Class`
    options_json: str = "{}"
    seed: int = 0
    is_prediction: bool = False

    @property
    def module(self) -> str:
        return self.name.partition(":")[0]

    def kit(self, node: int, direction: int) -> PolicyKit:
        rng = np.random.default_rng([self.seed, _STREAM, node, direction])
        return PolicyKit(self.options_json, rng, self.is_prediction)

    def policy(self, plan: NodePlan) -> Policy:
        return self.load()(plan)

    def load(self) -> type[Policy]:
        """Import the class, or raise `InputError`."""
        kind: type[Policy] = load_class(self.name, "policy.name", Policy, "decide")
        return kind
