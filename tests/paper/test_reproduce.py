import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from sdrrelay.output.plots import label_axes, new_figure, policy_style, save_figure
from sdrrelay.paper.evaluate import evaluate
from sdrrelay.paper.reproduce import reproduce

PAPER = Path(__file__).parents[2] / "configs" / "paper"
SMALL = {"layouts": 2, "nodes": 3, "budget_db": 10, "policies": ["direct", "per-node"]}


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_one_command_makes_all_four_figures(tmp_path):
    """Two nodes leave nothing to chance, so each figure's points are `evaluate`'s."""
    settings = ["layouts=1", "nodes=2", "budget_db=20", "iterations=2", "draws=20000"]
    arguments = ["reproduce", str(PAPER), "--out", str(tmp_path), "--json"]
    done = CliRunner().invoke(app, arguments + [f"--set={text}" for text in settings])
    figures = json.loads(done.stdout)["figures"]
    assert set(figures) == {"snr", "activity", "convergence", "optimality"}
    for name in figures:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")

    def expected(exponent, busy):
        link = {"positions": [0, 5], "budget_db": 20}
        return evaluate(link | {"path_loss_exponent": exponent, "busy_probability": busy})

    activity = read_rows(tmp_path / "activity.csv")
    for rows, figures in [
        (read_rows(tmp_path / "snr.csv"), expected(2, 0.15)),
        ([row for row in activity if row["busy_probability"] == "0.5"], expected(3, 0.5)),
    ]:
        assert len(rows) == 6
        for row in rows:
            value = figures["throughput"][row["policy"]]
            assert float(row["throughput_bps_per_hz"]) == pytest.approx(value, rel=2e-3)
    figures = expected(3, 0.15)["throughput"]
    (share,) = read_rows(tmp_path / "optimality.csv")
    assert float(share["share_of_optimal"]) == pytest.approx(figures["paper"] / figures["optimal"])
    last = read_rows(tmp_path / "convergence.csv")[-1]
    assert last["iteration"] == "2"
    # Seeded; 20000 draws deviate by about 1%, and the interval is four times that.
    assert float(last["throughput_bps_per_hz"]) == pytest.approx(figures["paper"], rel=0.04)


def test_the_seed_decides_the_layouts_and_results_are_replaced_only_on_request(tmp_path):
    def rows(seed, **options):
        result = reproduce([PAPER / "snr.yaml"], tmp_path, SMALL | {"seed": seed}, **options)
        return result["figures"]["snr"]["rows"]

    first, stored = rows(1), (tmp_path / "snr.csv").read_bytes()
    with pytest.raises(InputError, match="exists"):
        rows(2)
    assert (tmp_path / "snr.csv").read_bytes() == stored
    assert rows(2, overwrite=True) != first
    assert rows(1, overwrite=True) == first


@pytest.mark.parametrize(
    ("files", "change", "message"),
    [
        (["snr.yaml"], {"nodes": [3, 4]}, "nodes.*takes one value"),
        (["snr.yaml"], {"budget_db": []}, "budget_db.*needs a value"),
        (["snr.yaml"], {"policies": ["best"]}, "policies"),
        (["optimality.yaml"], {"busy_probability": 1}, "must be below 1"),
        (["snr.yaml", "snr.yaml"], {}, "two figures would be called snr"),
        (["snr.yaml", "absent.yaml"], {}, "absent.yaml"),
    ],
)
def test_wrong_input_is_refused_before_anything_is_written(tmp_path, files, change, message):
    with pytest.raises(InputError, match=message):
        reproduce([PAPER / file for file in files], tmp_path / "out", change)
    assert not (tmp_path / "out").exists()


def test_users_text_is_neither_tex_in_a_plot_nor_a_formula_in_its_table(tmp_path):
    name = r"=mine:$\nothing$"
    figure, (axes,) = new_figure()
    axes.plot([0, 1], label=name, **policy_style(name))
    label_axes(axes, name, name, name)
    save_figure(figure, tmp_path / "v1.2", [{"policy": name, "power_dbm": -3.5}])
    assert read_rows(tmp_path / "v1.2.csv") == [{"policy": f"'{name}", "power_dbm": "-3.5"}]
