"""The worked example of docs/results.md, run as it is printed."""

import statistics

import pytest

from tests.support.campaigns import read_rows
from tests.test_manual import ROOT, blocks


def test_its_figures_agree_with_the_summary_and_the_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    (code,) = blocks(ROOT / "docs" / "results.md", "python")
    exec(code, names := {})
    summary = names["summary"]
    assert names["throughput_bps"] == pytest.approx(summary["throughput_bps"], rel=1e-9)
    assert names["mean_power_dbm"] == pytest.approx(summary["mean_power_dbm"], abs=0.005)
    rows = [row for row in read_rows(names["campaign"]) if row["policy.name"] == "paper"]
    overlap = statistics.fmean(float(row["protection.overlap_share"]) for row in rows)
    assert names["means"].loc["paper", "protection.overlap_share"] == pytest.approx(overlap)
    assert overlap > 0 and summary["throughput_bps"] > 0
