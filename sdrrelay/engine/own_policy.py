"""A user's own policy. Only its name travels; each node imports the class on its own host."""

import inspect

import numpy as np
from msgspec import Struct

from sdrrelay.engine.policy import NodePlan, Policy
from sdrrelay.engine.policy_kit import PolicyKit
from sdrrelay.errors import InputError
from sdrrelay.own_code import import_class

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
        kind = import_class(self.name, "policy.name")
        if kind is None or not issubclass(kind, Policy) or inspect.isabstract(kind):
            module_name, _, class_name = self.name.partition(":")
            raise InputError(
                f"policy.name: {module_name} has no class {class_name} that derives from "
                "sdrrelay.Policy and defines `decide`"
            )
        return kind
