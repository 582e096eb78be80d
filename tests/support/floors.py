"""Prints pip constraints that hold each dependency to the lowest version in `pyproject.toml`."""

import re
import tomllib
from pathlib import Path


def floors():
    """By name, for the package and its users' extras. Each dependency must have one."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    found, extras = {}, project["optional-dependencies"]
    for text in (
        project["dependencies"] + extras["cluster"] + extras["gymnasium"] + extras["tunnel"]
    ):
        if not (match := re.match(r"([\w.-]+)>=([\d.]+)", text)):
            raise ValueError(f"pyproject.toml: write {text!r} as NAME>=VERSION")
        found[match[1]] = match[2]
    return found


if __name__ == "__main__":
    print("\n".join(f"{name}=={version}" for name, version in floors().items()))
