from itertools import combinations

import pytest

from sdrrelay.reports.drawing import extent
from sdrrelay.reports.fitting import lay_out, stamp
from sdrrelay.reports.layout import layout_chart, users_table
from sdrrelay.scenario.files import load_scenario
from sdrrelay.testbed.primary_users import place_users

NODES = [{"name": name, "position_m": [10 * k, 0]} for k, name in enumerate("abcde")]
NEAR = {"name": "near", "position_m": [5, 4], "power_dbm": -60, "protection_range_m": 7}


def drawn(users, **keys):
    scenario = load_scenario({"nodes": NODES, "primary_users": users, **keys})
    placed = place_users(scenario)
    chart = layout_chart(scenario, placed, None, "")
    lay_out(chart.figure)
    chart.place_names()
    return chart, users_table(scenario, placed)


def names_of(chart):
    return {text.get_text(): text for text in chart.figure.axes[0].texts if text.get_visible()}


def test_lines_join_each_named_user_to_the_nodes_that_it_silences():
    chart, table = drawn([NEAR, {"name": "$heard$", "heard_by": ["b", "c", "d", "e"]}])
    names = names_of(chart)
    assert set(names) == {*"abcde", "near", r"\$heard\$"}
    lines = chart.figure.axes[0].collections[0].get_segments()
    for name, xs_m in (("near", [0, 10]), (r"\$heard\$", [10, 20, 30, 40])):
        own = [line for line in lines if tuple(line[0]) == tuple(names[name].xy)]
        assert [line[-1][0] for line in own] == pytest.approx(xs_m)
    assert [row[1] for row in table.rows] == ["a and b", "every node from b to e"]
    assert [row["silences"] for row in chart.rows[5:]] == ["a; b", "b; c; d; e"]


@pytest.mark.parametrize(("count", "step_m", "users"), [(2, 10, []), (6, 25, [{"heard_by": [1]}])])
def test_nodes_in_a_row_leave_room_for_the_y_label(count, step_m, users):
    nodes = [{"position_m": [step_m * k, 0]} for k in range(count)]
    scenario = load_scenario({"nodes": nodes, "primary_users": users})
    figure = layout_chart(scenario, place_users(scenario), None, "").figure
    stamp(figure, "Backend link")
    lay_out(figure)
    assert figure.axes[0].yaxis.get_tightbbox().x0 >= 0


def test_walls_and_receivers_are_drawn_and_exported():
    wall = {"from_m": [15, -5], "to_m": [15, 5], "loss_db": 6}
    chart, _ = drawn([NEAR | {"receiver": {"position_m": [25, 8]}}], channel={"walls": [wall]})
    assert names_of(chart)["near's receiver"].xy == (25, 8)
    assert chart.figure.axes[0].collections[-1].get_segments()[0].tolist() == [[15, -5], [15, 5]]
    kinds = {row["kind"]: (row["x_m"], row["y_m"]) for row in chart.rows}
    assert (kinds["wall"], kinds["primary receiver"]) == ((15, -5), (25, 8))


def test_a_distant_user_does_not_shrink_the_route():
    far = {"name": "tv", "position_m": [5040, 0], "power_dbm": 0}
    chart, _ = drawn([far | {"receiver": {"position_m": [4040, 0]}}])
    names = names_of(chart)
    assert 40 < names["tv's receiver, 4 km away"].xy[0] < names["tv, 5 km away"].xy[0]
    assert chart.figure.axes[0].get_xlim()[1] < 120
    assert chart.rows[5]["x_m"] == 5040


def test_among_hundreds_of_users_no_name_covers_another():
    chart, table = drawn([{"density_per_m2": 0.1, "power_dbm": -45}])
    names = names_of(chart)
    assert len(chart.rows) > 500
    assert set("abcde") < set(names)
    assert not any(a.overlaps(b) for a, b in combinations(map(extent, names.values()), 2))
    assert table.folded
    assert table.rows[0][1] != "no node"
