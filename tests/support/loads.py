"""Runs under offered load, and what their logs say."""

import numpy as np

from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.run import run_scenario
from tests.support.chains import demo, line, read_log

STATIC = {"primary_users": [], "channel__fading__model": "none", "survey__duration_s": 1}


def poisson(rate_bps, **keys):
    return {"model": "poisson", "rate_bps": rate_bps, **keys}


def one_link(**keys):
    """So short that the fastest MCS always works."""
    return {"nodes": line(0, 3), **STATIC, **keys}


def relay(folder, **keys):
    """The summary and packets.csv of a variant of the demo, which must keep every rule."""
    summary = run_scenario(demo(**keys), folder)
    assert summary.status == "complete", summary.reason
    assert audit_folder(folder) == []
    return summary, read_log(folder, "packets.csv")


def delays_s(rows):
    return np.array(
        [r["delivered_s"] - r["created_s"] for r in rows if r["outcome"] == "delivered"]
    )


def bursts(folder):
    return [row for row in read_log(folder, "frames.csv") if row["kind"] == "data"]
