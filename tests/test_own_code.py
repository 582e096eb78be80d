"""Loading a user's class from the working directory."""

import sys

import pytest

from sdrrelay.errors import InputError
from sdrrelay.own_code import load_class


def test_a_module_keeps_what_it_adds_to_the_import_path(tmp_path, monkeypatch):
    """It may need that folder for an import that it makes later, inside a method."""
    source = "import sys\nsys.path.append('helpers')\nclass Mine: ...\n"
    (tmp_path / "extends_path.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    before = list(sys.path)
    monkeypatch.setattr(sys, "path", list(before))
    assert load_class("extends_path:Mine", "policy.name", object, "decide").__name__ == "Mine"
    del sys.modules["extends_path"]
    assert sys.path == [*before, "helpers"]


def test_a_file_name_in_place_of_the_module_gets_the_right_name(tmp_path, monkeypatch):
    (tmp_path / "with_suffix.py").write_text("class Mine: ...\n")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="as in with_suffix:Mine"):
        load_class("with_suffix.py:Mine", "policy.name", object, "decide")
    del sys.modules["with_suffix"]
