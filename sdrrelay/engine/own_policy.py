"""A user's own policy. Only its name travels; each node imports the class on its own host."""

import numpy as np
from msgspec import Struct

from sdrrelay.engine.policy import NodePlan, Policy
from sdrrelay.engine.policy_kit import PolicyKit
from sdrrelay.own_code import load_class

_STREAM = 102  # sets these draws apart from those that `world.seeds` derives from the same seed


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
        """Import the class; `InputError` if that fails."""
        kind: type[Policy] = load_class(self.name, "policy.name", Policy, "decide")
        return kind
