"""A user's own policy. Only its name travels; each node imports the class on its own host."""

import importlib
import inspect
import sys
from pathlib import Path

from msgspec import Struct

from sdrrelay.engine.policy import NodePlan, Policy
from sdrrelay.errors import InputError


class OwnPolicy(Struct, frozen=True, tag=True):
    name: str  # `module:Class`

    @property
    def module(self) -> str:
        return self.name.partition(":")[0]

    def policy(self, plan: NodePlan) -> Policy:
        return self.load()(plan)

    def load(self) -> type[Policy]:
        """Import the class; `InputError` if that fails."""
        module_name, _, class_name = self.name.partition(":")
        sys.path.append(str(Path.cwd()))
        try:
            module = importlib.import_module(module_name)
        except Exception as error:
            raise InputError(
                f"policy.name: cannot import {module_name} ({type(error).__name__}: {error}); it "
                "must be installed, on PYTHONPATH or in the working directory"
            ) from error
        finally:
            sys.path.pop()
        kind = getattr(module, class_name, None)
        if not (inspect.isclass(kind) and issubclass(kind, Policy)) or inspect.isabstract(kind):
            raise InputError(
                f"policy.name: {module_name} has no class {class_name} that derives from "
                "sdrrelay.Policy and defines `decide`"
            )
        return kind
