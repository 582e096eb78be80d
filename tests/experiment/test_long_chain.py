"""The shipped long chain shows what it is there for."""

import sdrrelay
from sdrrelay.experiment.audit import audit_folder
from tests.support.chains import DEMO

QUICK = {"duration_s": 8, "survey.prediction_s": 0, "policy.replan": False}


def test_spatial_reuse_moves_more_packets(tmp_path):
    def run(reuse, survey=None):
        keys, file = QUICK | {"schedule.reuse": reuse}, DEMO.with_name("long.yaml")
        return sdrrelay.run(file, tmp_path / reuse, overrides=keys, survey=survey, report=False)

    def places_advanced(summary):
        """In so short a run, most packets are still on their way."""
        return sum(int(n) * count for n, count in summary["packets_by_hop_length"].items())

    guarded = run("guarded")
    assert guarded["overlapping_transmissions"] > 0.2 * guarded["funnel"]["sent"]
    assert places_advanced(guarded) > 1.1 * places_advanced(run("never", guarded["folder"]))
    assert audit_folder(tmp_path / "guarded") == []
