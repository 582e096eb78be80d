"""What a node on a bench does about a probe that was cut or disturbed."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from sdrrelay.network.wire import WireTiming
from sdrrelay.phy import modem
from sdrrelay.radio.sim import SimRadio
from sdrrelay.transceiver.base import SpoiltProbe
from sdrrelay.transceiver.on_radio import RadioTransceiver
from tests.support.chains import demo, line, read_log
from tests.support.hostile_wire import use_hostile_wire
from tests.support.radio_traffic import cut_at


class AfterSurvey(Observer):
    has_begun = False

    def phase(self, name, total_s):
        self.has_begun = name == "relay"


def on_a_bench_wire(monkeypatch, **keys):
    use_hostile_wire(monkeypatch, np.random.default_rng(0), timing=WireTiming(exact=False))
    static = {"primary_users": [], "channel__fading__model": "none", "survey__duration_s": 1}
    return demo(duration_s=1, radio__backend="sim", **{"nodes": line(0, 10)} | static | keys)


@pytest.mark.parametrize("csi", ["forward", "reverse"])
def test_a_probe_that_an_overflow_cuts_does_not_pass_for_a_fade(tmp_path, monkeypatch, csi):
    collect, relay, turns, cuts = SimRadio.collect, AfterSurvey(), itertools.count(), []

    async def lose_samples(radio):
        capture, search = await collect(radio), modem.OffsetSearch(0.02)
        found = [modem.measure_probe(capture.samples, sender, search) for sender in (0, 1)]
        if not (relay.has_begun and any(found)):
            return capture
        start = round(next(filter(None, found)).start_sample)
        if next(turns) % 2:
            return replace(capture, gaps=(start - 1,))  # the probe is whole
        cuts.append(gap := start + 300)
        return cut_at(capture, gap)

    monkeypatch.setattr(SimRadio, "collect", lose_samples)
    run_scenario(on_a_bench_wire(monkeypatch, policy__csi=csi), tmp_path, observer=relay)
    heard = [row["node1_snr_db"] for row in read_log(tmp_path, "decisions.csv")]
    assert min(len(cuts), len(heard)) >= 5
    assert None not in heard  # it probes again, and does not wait for a better fade
    assert min(heard) > max(heard) - 6


@pytest.mark.parametrize("every", [3, 1])
def test_a_neighbours_spoilt_probe_is_repeated_but_not_for_ever(tmp_path, monkeypatch, every):
    hear, relay, turns = RadioTransceiver._hear_probe, AfterSurvey(), itertools.count()

    async def spoil(transceiver, announced):
        report = await hear(transceiver, announced)
        is_spoilt = relay.has_begun and transceiver._node == 1 and next(turns) % every == 0
        return SpoiltProbe() if is_spoilt else report

    monkeypatch.setattr(RadioTransceiver, "_hear_probe", spoil)
    run_scenario(on_a_bench_wire(monkeypatch, nodes=line(0, 10, 20)), tmp_path, observer=relay)
    decisions = [row for row in read_log(tmp_path, "decisions.csv") if row["node"] == 0]
    assert len(decisions) >= 3
    assert {row["node1_snr_db"] is None for row in decisions} == {every == 1}


def test_one_disturbed_probe_does_not_silence_a_node_on_a_bench(tmp_path, monkeypatch):
    measure, relay, turns = modem.measure_probe, AfterSurvey(), itertools.count()

    def disturbed_once(*arguments):
        reading = measure(*arguments)
        if relay.has_begun and next(turns) == 1:
            return replace(reading, snr_db=reading.snr_db - 28)
        return reading

    monkeypatch.setattr(modem, "measure_probe", disturbed_once)
    run_scenario(on_a_bench_wire(monkeypatch), tmp_path, observer=relay)
    decisions = read_log(tmp_path, "decisions.csv")
    assert decisions[1]["reason"] == "budget"
    assert decisions[2]["choice"] == "send"
    assert decisions[2]["time_s"] < 0.15  # in the next period; the credit would take 0.7 s
