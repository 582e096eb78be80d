"""Campaigns over offered load and reverse traffic."""

import os
from types import SimpleNamespace

import pytest

from sdrrelay.campaigns import cluster, jobs
from sdrrelay.campaigns.driver import run_campaign
from sdrrelay.campaigns.points import load_campaign
from sdrrelay.cli.campaign_view import show_result
from sdrrelay.errors import InputError
from sdrrelay.reports.campaign.page import campaign_page
from tests.support.campaigns import read_rows, write_campaign
from tests.support.reports import charts_of
from tests.support.results import summary_of

CAPACITY_BPS = 300e3


def bottleneck(scenario, folder, *, survey=None):
    """In place of a run: each way carries its load up to a capacity, in a second per Mbit/s."""
    figures = {}
    for direction, flow in scenario.traffic.flows.items():
        carried_bps = min(flow.rate_bps, CAPACITY_BPS)
        own = {
            "offered_bps": flow.rate_bps,
            "throughput_bps": carried_bps,
            "delay_mean_s": flow.rate_bps / 1e6,
            "drop_share": 1 - carried_bps / flow.rate_bps,
            "offered_packets": 100,
            "pending_packets": 6 if flow.rate_bps == CAPACITY_BPS else 5,
        }
        figures |= {direction.prefix + key: value for key, value in own.items()}
    folder.mkdir()
    (summary := summary_of(**figures)).write(folder)
    return summary


@pytest.mark.parametrize(("key", "prefix"), [("traffic", ""), ("traffic.reverse", "reverse_")])
def test_a_swept_load_is_checked_and_drawn_with_overload_marked(
    tmp_path, monkeypatch, capsys, key, prefix
):
    monkeypatch.setattr(jobs, "run_scenario", bottleneck)
    load = {"model": "poisson", "rate_bps": 50e3}
    sweep = {f"{key}.rate_bps": [600e3, 100e3, 300e3]}
    expect = [{"figure": f"{prefix}delay_mean_s", "max": 0.5}]
    file = write_campaign(
        tmp_path, {"traffic": load | {"reverse": load}}, sweep=sweep, expect=expect
    )
    result = run_campaign(file, tmp_path / "out", workers=1)

    (miss,) = result.missed_expectations
    assert f"rate_bps=600000: mean {prefix}delay_mean_s is 0.6" in miss
    assert read_rows(tmp_path / "out")[0][f"{prefix}drop_share"] == "0.5"
    show_result(result)
    assert [w for w in capsys.readouterr().out.split() if w[0] == "*"] == ["*600", "*300", "*"]
    charts = charts_of(campaign_page(tmp_path / "out"))

    def lines(name):
        (axes,) = charts[prefix.replace("_", "-") + name].figure.axes
        return [line.get_xydata().tolist() for line in axes.lines]

    curve, rings = lines("delay-load")
    assert curve == [[100, 0.1], [300, 0.3], [600, 0.6]] and rings == curve[1:]
    assert lines("throughput-delay")[0] == [[0.1, 100], [0.3, 300], [0.6, 300]]
    assert lines("drops") == [[[100, 0], [300, 0], [600, 50]]]


def test_reverse_traffic_with_every_default_is_another_point_than_none(tmp_path):
    sweep = {"traffic.reverse": [None, {"model": "saturated"}]}
    assert len(load_campaign(write_campaign(tmp_path, sweep=sweep)).points) == 2


def test_traces_and_reverse_files_are_digested_and_sent_to_workers(tmp_path):
    traffic = {"model": "trace", "trace": "in.csv", "reverse": {"file": "back.csv"}}
    file = write_campaign(tmp_path, {"traffic": traffic})
    names = set()
    for sizes in ((40, 40), (41, 40), (40, 41)):
        for name, size in zip(("in.csv", "back.csv"), sizes, strict=True):
            (tmp_path / name).write_text(f"time_s,bytes\n0,{size}\n")
        (point,) = load_campaign(file).points
        names.add(point.name)
    assert len(names) == 3
    sent = cluster._paths(SimpleNamespace(scenario=point.scenario))
    assert sent == {
        "traffic.trace": tmp_path / "in.csv",
        "traffic.reverse.file": tmp_path / "back.csv",
    }


@pytest.mark.parametrize(
    ("traffic", "said"),
    [
        ({"file": "pipe"}, r"traffic\.file: .* is a pipe"),
        ({"reverse": {"file": "pipe"}}, r"traffic\.reverse\.file: .* is a pipe"),
        ({"model": "tunnel"}, r"traffic\.model: a campaign cannot repeat"),
    ],
)
def test_traffic_that_cannot_be_repeated_is_refused(tmp_path, traffic, said):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=said):
        load_campaign(write_campaign(tmp_path, {"traffic": traffic}))


def test_a_dry_run_shortens_the_warm_up_with_its_trial(tmp_path):
    file = write_campaign(tmp_path, {"warmup_s": 0.5})
    assert run_campaign(file, tmp_path / "out", dry_run=True).planned_runs == 1
