"""Modem and detector with a sender's carrier only 23 dB under its burst."""

import numpy as np
import pytest

from sdrrelay.phy import modem
from sdrrelay.phy.detector import EnergyDetector
from sdrrelay.phy.detector_design import SensingTargets, design_detector
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.radio.impairments import Impairments, pass_waveform
from tests.support.sensing_signals import CENTER_HZ, SAMPLE_RATE_HZ, amplitude, tone, white

LEAKY = Impairments(carrier_leakage_dbc=-23.0)
WORST_HZ = 50e-6 * CENTER_HZ
SEARCH = modem.OffsetSearch(WORST_HZ / SAMPLE_RATE_HZ)
OFFSETS_HZ = [0.0, 300.0, -1e3, 5e3, -WORST_HZ, WORST_HZ]


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.mark.parametrize("scheme", LADDER, ids=lambda scheme: scheme.name)
def test_every_scheme_works_close_to_its_table(scheme, rng):
    for sender, offset_hz in enumerate(OFFSETS_HZ):
        # A carrier that turns this slowly is hard to tell from the receiver's DC.
        margin_db = {300.0: 4.0, -1e3: 2.0}.get(offset_hz, 1.0)
        snr_db = required_snr_db(scheme.index, 0.1, 1458) + margin_db
        packets = (rng.bytes(1458), rng.bytes(1458))
        waveform = modem.modulate_burst(modem.Header(sender, 7, scheme.index), packets)
        passage = pass_waveform(waveform, snr_db, rng, offset_hz=offset_hz, impairments=LEAKY)
        assert modem.receive_burst(passage.samples, sender, SEARCH).packets == packets, offset_hz


@pytest.mark.parametrize("offset_hz", OFFSETS_HZ)
@pytest.mark.parametrize("snr_db", [5.0, 15.0, 20.0, 25.0])
def test_a_probe_reads_the_snr_without_the_carrier(rng, snr_db, offset_hz):
    readings_db = []
    for sender in range(30):
        probe = modem.modulate_probe(sender)
        passage = pass_waveform(probe, snr_db, rng, offset_hz=offset_hz, impairments=LEAKY)
        readings_db.append(modem.measure_probe(passage.samples, sender, SEARCH).snr_db)
    assert np.mean(readings_db) == pytest.approx(snr_db, abs=0.5)


@pytest.mark.parametrize("offset_hz", OFFSETS_HZ)
def test_the_detector_ignores_the_carrier_of_the_loudest_burst_and_still_finds_a_user(
    rng, offset_hz
):
    """A burst that would be 60 dB over the noise leaks a carrier 37 dB over it."""
    design = design_detector(SensingTargets(-3.0, 0.99, 0.01, 0.5), SAMPLE_RATE_HZ, CENTER_HZ, 0.05)
    detector, count = EnergyDetector(design, 0.0), design.window_samples
    leak = amplitude(60.0 - 23.0) * tone(count, offset_hz / SAMPLE_RATE_HZ)
    for _ in range(5):
        detector.update(white(rng, count))
    assert sum(detector.update(white(rng, count) + leak).busy for _ in range(100)) <= 1
    for _ in range(100):
        assert detector.update(white(rng, count) + leak + amplitude(-3.0) * white(rng, count)).busy
