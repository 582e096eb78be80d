"""A program written against a release keeps working: the public interface may only grow.

Never change a file of `tests/released/`; add one for a new release.
"""

import inspect
import json
from pathlib import Path

import pytest

import sdrrelay
from tests.support.interface import breaks, describe

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))


@pytest.fixture(scope="module")
def present():
    return describe()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_interface_has_only_grown(release, present):
    assert breaks(json.loads(release.read_text()), present) == []


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("route", None, "is gone"),
        ("command run --survey", None, "is gone"),
        ("scenario file radio.latency.arm_s", None, "is gone"),
        ("run(out)", {"position": 2}, "position was 1"),
        ("run(report)", {"default": "False"}, "default was True"),
        ("run(extra)", {"of": "run", "required": True}, "new and required"),
        ("Policy.extra", {"of": "Policy", "required": True}, "new and required"),
        ("Send", {"fields": ["receiver"]}, "fields was"),
        ("command emulate --port", {"required": True}, "required was False"),
        ("scenario file seed", {"le": 5}, "le was"),
        ("scenario file sensing.hold_off_s", {"le": 5}, "le was None"),
        ("scenario file radio.backend", {"accepts": ["'sim'"]}, "accepts was"),
        ("run(extra)", {"of": "run", "required": False, "default": "None"}, None),
        ("scenario file extra.key", {"of": "scenario file extra", "required": True}, None),
        ("scenario file seed", {"ge": -5, "accepts": ["int", "str"]}, None),
    ],
)
def test_breaks_are_told_from_additions(present, name, change, fault):
    later = dict(present)
    if change is None:
        del later[name]
    else:
        later[name] = later.get(name, {}) | change
    assert [fault in text for text in breaks(present, later)] == ([True] if fault else [])


def test_a_renamed_argument_of_a_real_function_is_a_break(present, monkeypatch):
    def report(): ...

    signature = inspect.signature(sdrrelay.report)
    folder, *others = signature.parameters.values()
    report.__signature__ = signature.replace(parameters=[folder.replace(name="path"), *others])
    monkeypatch.setitem(vars(sdrrelay), "report", report)
    assert breaks(present, describe()) == [
        "report(folder) is gone",
        "report(path) is new and required",
    ]
