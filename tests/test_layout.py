"""Rules of the source tree that the import rules cannot state."""

import ast
from collections import Counter
from pathlib import Path

import sdrrelay

ROOT = Path(sdrrelay.__file__).parent
TREES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}


def test_no_name_stands_for_two_classes():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_no_module_would_replace_a_public_function_when_imported():
    assert not {path.parts[0].removesuffix(".py") for path in TREES} & set(sdrrelay.__all__)
