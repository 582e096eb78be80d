"""The shipped sensing-throughput campaign, and its figure."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import sdrrelay
from sdrrelay.reports.campaign.page import campaign_page
from tests.support.campaigns import write_campaign
from tests.support.reports import charts_of

CONFIGS = Path(__file__).parents[2] / "configs"
OUTSIDE_THE_CENTRE = 0.927  # the share of the band that the detector counts, at 915 MHz and 2 MS/s


def closed_form(window_s):
    """The Gaussian approximation, for a user at -15 dB that is detected nine times in ten."""
    snr, count = 10**-1.5, OUTSIDE_THE_CENTRE * 2e6 * window_s
    false_alarms = stats.norm.sf(snr * np.sqrt(count) + (1 + snr) * stats.norm.isf(0.9))
    return (1 - window_s / 0.1) * (1 - false_alarms) ** 2


@pytest.mark.slow
def test_the_curve_follows_the_closed_form_and_peaks_inside(tmp_path):
    """Three of its windows. The shortest has the most false alarms, and needs the longest run."""
    shipped = yaml.safe_load((CONFIGS / "sensing.yaml").read_text())
    windows_s = [0.003, 0.007, 0.03]
    assert set(windows_s) < set(shipped["sweep"]["sensing.window_s"])
    sweep = {"sensing.window_s": windows_s, "duration_s": [200, 20, 2]}
    keys = {"scenario": str(CONFIGS / shipped["scenario"]), "sweep": sweep, "repeats": 1}
    (file := tmp_path / "short.yaml").write_text(yaml.safe_dump(keys | {"together": [[*sweep]]}))
    sdrrelay.campaign(file, tmp_path / "out", workers=1, report=False)
    rows = charts_of(campaign_page(tmp_path / "out"))["sensing-trade-off"].rows
    shares, expected = [row["share"] for row in rows], closed_form(np.array(windows_s))
    assert shares == pytest.approx(expected, rel=0.05) and np.argmax(shares) == 1
    assert [row["closed_form_share"] for row in rows] == pytest.approx(expected, rel=0.01)
    # The same link, with next to no sensing at all.
    bare = {"sensing.window_s": 4e-5, "sensing.min_snr_db": 20, "sensing.period_s": 1}
    alone = sdrrelay.run(
        keys["scenario"], tmp_path / "bare", overrides=bare | {"duration_s": 3}, report=False
    )
    (link_rate_bps,) = {row["link_rate_bps"] for row in rows}
    assert link_rate_bps == pytest.approx(alone["throughput_bps"], rel=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {
            "nodes": [{"position_m": [x, 0]} for x in (0, 5)],
            "traffic": {"model": "poisson", "rate_bps": 1e4},
        },
    ],
)
def test_a_chain_or_a_light_load_gets_no_such_figure(tmp_path, keys):
    file = write_campaign(tmp_path, keys, sweep={"sensing.window_s": [0.001, 0.002]}, repeats=1)
    sdrrelay.campaign(file, tmp_path / "out", workers=1, report=False)
    charts = charts_of(campaign_page(tmp_path / "out"))
    assert "throughput" in charts and "sensing-trade-off" not in charts
