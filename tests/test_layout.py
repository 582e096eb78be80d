"""Rules of the source tree that the import rules cannot state."""

import ast
import re
from collections import Counter
from pathlib import Path

import sdrrelay
from sdrrelay.scenario.backends import TRAITS

ROOT = Path(sdrrelay.__file__).parent
TREES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}


def name_of(node):
    if isinstance(node, ast.Assign):
        return ast.unparse(node.targets[0])
    return (
        ast.unparse(node.target) if isinstance(node, ast.AnnAssign) else getattr(node, "name", "")
    )


def test_no_name_stands_for_two_types():
    defined = (name_of(node) for tree in TREES.values() for node in tree.body)
    names = Counter(name for name in defined if re.fullmatch(r"[A-Z][a-z]\w*", name))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_module_would_replace_a_public_function_when_imported():
    assert not {path.parts[0].removesuffix(".py") for path in TREES} & set(sdrrelay.__all__)


def files_with(matches):
    return {str(path) for path, tree in TREES.items() if any(map(matches, ast.walk(tree)))}


def test_nothing_compares_the_name_of_a_backend():
    def compares_a_name(node):
        if not isinstance(node, ast.Compare | ast.MatchValue):
            return False
        values = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
        return any(value in TRAITS for value in values)

    # That file looks for the word in the descriptions that libiio gives of attached devices.
    assert files_with(compares_a_name) == {"radio/pluto/address.py"}


def test_the_gain_cap_leaves_the_scenario_by_one_route():
    def reads_the_cap(node):
        is_cap = isinstance(node, ast.Attribute) and node.attr == "max_tx_gain_db"
        return is_cap and ast.unparse(node.value).endswith("radio")

    # The audit checks that route from outside.
    assert files_with(reads_the_cap) == {"testbed/settings.py", "experiment/audit.py"}
