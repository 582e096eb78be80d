import json
import sys
from pathlib import Path

import pytest

from sdrrelay.cli.app import main
from sdrrelay.errors import InputError
from sdrrelay.paper.evaluate import evaluate

EXAMPLE = Path(__file__).parents[2] / "configs" / "model.yaml"
MODEL = {"positions": [0, 1, 2], "path_loss_exponent": 3, "busy_probability": 0.1, "budget_db": 10}


@pytest.mark.slow
def test_every_reference_figure_is_matched(test_data):
    reference = test_data.parent / "reference" / "ideal-model.json"
    if not reference.is_file():
        pytest.skip("the ideal model's reference figures are not beside the test data")
    for case in json.loads(reference.read_text()):
        result = evaluate({key: case[key] for key in MODEL})
        for key in ("throughput", "paper_section_min", "paper_fast_fading"):
            assert result[key] == pytest.approx(case[key], rel=0.005)


@pytest.mark.parametrize("policies", ["bound, direct,bound", ["bound", "direct"]])
def test_policies_are_picked_by_name(policies):
    result = evaluate(MODEL, policies)
    assert list(result["throughput"]) == ["bound", "direct"]
    assert "paper_section_min" not in result


@pytest.mark.parametrize(("policies", "message"), [("paper,best", "'best'"), (" ,", "no policy")])
def test_other_names_are_refused(policies, message):
    with pytest.raises(InputError, match=f"{message}.*per-node-reuse"):
        evaluate(MODEL, policies)


def test_a_file_with_overrides_equals_the_mapping():
    settings = ["positions=[0, 1, 2]", "busy_probability=[0.1, 0.1, 0.1]", "budget_db=10"]
    from_file = evaluate(EXAMPLE, "paper", settings)
    assert from_file["throughput"] == evaluate(MODEL, "paper")["throughput"]


@pytest.mark.parametrize("busy", [1, [1, 0, 0], [0, 1, 0]])
def test_nothing_passes_a_node_that_is_always_busy(busy):
    result = evaluate(MODEL, overrides={"busy_probability": busy})
    assert list(result["throughput"].values()) == [0.0] * 8
    assert "always busy" in result["warnings"][0]


@pytest.mark.parametrize(("positions", "count"), [([0, 2, 1], 1), ([2, 1, 0], 0)])
def test_a_route_that_doubles_back_is_taken_as_listed_with_a_warning(positions, count):
    result = evaluate(MODEL | {"positions": positions}, "per-node")
    assert len(result["warnings"]) == count
    straight = evaluate(MODEL | {"positions": [0, 2, 3] if count else [0, 1, 2]}, "per-node")
    assert result["throughput"] == straight["throughput"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"positions": [0]}, "positions"),
        ({"positions": list(range(33))}, "positions.*32"),
        ({"positions": [0, 1, 1]}, "nodes 1 and 2 are in the same place"),
        ({"positions": [0, 1, 0]}, "nodes 0 and 2 are in the same place"),
        ({"positions": [0, 1e-30, 1]}, "mean SNR from node 0 to node 1"),
        ({"positions": [0, 1, 1e6]}, "mean SNR from node 1 to node 2"),
        ({"positions": [-1e308, 1e308], "path_loss_exponent": 0}, "positions"),
        ({"busy_probability": [0.1, 0.2]}, "2 values for 3 nodes"),
        ({"busy_probability": 15}, "from 0 to 1"),
        ({"busy_probability": [0, 0, -0.1]}, "from 0 to 1"),
        ({"busy_probability": 1 - 1e-12}, "too close to 1"),
        ({"budget_db": float("nan")}, "budget_db"),
        ({"budget": 3}, "did you mean budget_db"),
    ],
)
def test_a_wrong_model_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        evaluate(MODEL | change)


def command(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["sdrrelay", "evaluate", str(EXAMPLE), *arguments])
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code, capsys.readouterr()


def test_the_command_prints_what_the_function_returns(monkeypatch, capsys):
    status, output = command(monkeypatch, capsys, "--json", "--policies", "paper,direct")
    assert (status, json.loads(output.out)) == (0, evaluate(EXAMPLE, ["paper", "direct"]))


@pytest.mark.parametrize("busy", ["0.2", "1"])
def test_the_table_has_every_figure(monkeypatch, capsys, busy):
    settings = ["positions=[0, 1]", f"busy_probability={busy}"]
    status, output = command(monkeypatch, capsys, *(f"--set={text}" for text in settings))
    result, lines = evaluate(EXAMPLE, None, settings), output.out.splitlines()
    assert status == 0
    for name, value in result["throughput"].items():
        assert [name, f"{value:#.4g}"] in [line.split()[:2] for line in lines]
    assert lines[-1].endswith(f"{result['paper_fast_fading']:#.4g}")


def test_the_command_exits_with_2_on_a_wrong_name(monkeypatch, capsys):
    status, output = command(monkeypatch, capsys, "--policies", "fastest")
    assert (status, output.out) == (2, "")
    assert "'fastest'" in output.err
