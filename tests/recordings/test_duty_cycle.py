"""The judgements behind the duty cycle: gaps, spikes, steady signals and captures."""

import json

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.cli.app import app
from sdrrelay.recordings.sense import sense
from sdrrelay.scenario.sensing import SensingSection
from tests.support.band_traffic import (
    gfsk,
    keyed_packets,
    mask,
    mode_s,
    ofdm,
    qpsk,
    spans_of,
    spikes,
)
from tests.support.detectors import TwiceTheNoise
from tests.support.sensing_signals import amplitude, band, coloured, shaped, tone, white

COUNT = 90_000
PACKET = [(60_000, 69_000)]


@pytest.fixture
def rng():
    return np.random.default_rng(6)


@pytest.fixture
def write(tmp_path):
    def write(*captures):
        """A SigMF pair, in which each capture is on another frequency."""
        np.concatenate(captures).astype(np.complex64).tofile(tmp_path / "a.sigmf-data")
        starts = np.cumsum([0, *map(len, captures)])[:-1].tolist()
        segments = [{"core:sample_start": at, "core:frequency": 9e8 + at} for at in starts]
        fields = {"core:datatype": "cf32_le", "core:version": "1.0.0"}
        path = tmp_path / "a.sigmf-meta"
        path.write_text(json.dumps({"global": fields, "captures": segments, "annotations": []}))
        return path

    return write


def noisy(rng, samples, snr_db):
    return white(rng, len(samples)) + amplitude(snr_db) * samples


def assert_found(result, spans, within=48):
    assert len(result.bursts) == len(spans)
    assert np.abs(np.array(result.bursts) - spans).max() <= within
    truth = np.diff(spans).sum() / result.recording.sample_count
    assert result.duty_cycle == pytest.approx(truth, abs=0.025)


def others(result):
    return {other.judgement: other.duty_cycle for other in result.alternatives}


def frames(rng, rate_ms=20, snr_db=45):
    """Wi-Fi: a frame, 16 µs of SIFS, a 29 µs ACK, and DIFS with a backoff."""
    periods_us = [
        period
        for _ in range(10)
        for period in ((rng.integers(100, 300), 16), (29, 34 + 9 * rng.integers(4)))
    ]
    spans, count = spans_of(np.array(periods_us) * rate_ms)
    symbols = ofdm(rng, count, max(rate_ms // 20, 1))
    return noisy(rng, mask(spans, count) * symbols, snr_db), spans


def spiky(rng, spacing=290, length=12, height_db=18, regular=True):
    samples = noisy(rng, mask(PACKET, COUNT) * tone(COUNT, 0.02), 24)
    return samples + amplitude(height_db) * spikes(rng, COUNT, spacing, length, regular)


def never_quiet(rng, carrier, snr_db=1):
    """With one strong burst on top, and a DC offset."""
    return noisy(rng, carrier, snr_db) + 300 * mask(PACKET, COUNT) * white(rng, COUNT) + 2


@pytest.mark.parametrize(
    ("rate_ms", "snr_db"),
    [(2, 45), (5, 25), (10, 15), (20, 3), (20, 10), (20, 45), (20, 80), (40, 20), (100, 30)],
)
def test_frames_and_their_acks_are_separate_bursts(write, rng, rate_ms, snr_db):
    samples, spans = frames(rng, rate_ms, snr_db)
    assert_found(sense(write(samples)), spans, within=48 if snr_db > 10 and rate_ms < 40 else 128)


@pytest.mark.parametrize("symbol_samples", [2, 4, 8])
@pytest.mark.parametrize("snr_db", [10, 30])
def test_slots_of_a_constant_envelope_are_separate_bursts(write, rng, symbol_samples, snr_db):
    spans, count = spans_of(np.array([(366, 259), (126, 150)] * 8) * symbol_samples)
    packets = mask(spans, count) * gfsk(rng, count, symbol_samples, 0.32)
    assert_found(sense(write(noisy(rng, packets, snr_db))), spans)


@pytest.mark.parametrize(
    ("code", "unit"),
    [("pulse width", unit) for unit in (8, 25, 90, 330)]
    + [("Manchester", unit) for unit in (16, 64, 500)]
    + [("pulse position", unit) for unit in (64, 125)],
)
@pytest.mark.parametrize(("snr_db", "frequency_cps"), [(10, 0.0), (40, -0.23)])
def test_a_keyed_packet_is_one_burst(write, rng, code, unit, snr_db, frequency_cps):
    samples, packets = keyed_packets(rng, code, unit, frequency_cps)
    assert_found(sense(write(noisy(rng, samples, snr_db))), packets, within=96)


@pytest.mark.parametrize("chip_samples", [1, 2, 4, 10])
def test_an_ads_b_message_is_one_burst(write, rng, chip_samples):
    spans, count = spans_of([(240 * chip_samples, 3001)] * 10)
    samples = np.zeros(count)
    for start, end in spans:
        samples[start:end] = mode_s(rng, chip_samples)
    assert_found(sense(write(noisy(rng, samples * tone(count, 0.03), 20))), spans)


def test_frames_without_any_noise_are_separate_bursts(write, rng):
    spans, count = spans_of([(2000, 320), (580, 900)] * 10, start=500)
    result = sense(write(mask(spans, count) * ofdm(rng, count)))
    assert_found(result, spans)
    assert result.noise_floor_db is None


def test_a_keyed_packet_stays_whole_among_spikes(write, rng):
    samples, packets = keyed_packets(rng, "pulse width", 120)
    impulses = amplitude(18) * spikes(rng, len(samples), 300, 12, regular=False)
    assert_found(sense(write(noisy(rng, samples, 20) + impulses)), packets, within=200)


def test_a_burst_stays_whole_across_the_pieces_that_are_read(write, rng):
    spans = [(520_000, 530_000), (1_040_000, 2**20), (2**20 + 500, 1_050_000)]
    samples = mask(spans, 1_100_000) * white(rng, 1_100_000)
    assert_found(sense(write(noisy(rng, samples, 30))), spans)


@pytest.mark.parametrize(
    ("spacing", "length"), [(50, 1), (50, 4), (100, 12), (300, 12), (300, 24), (5000, 4)]
)
@pytest.mark.parametrize("height_db", [15, 45])
@pytest.mark.parametrize("regular", [False, True])
def test_spikes_are_not_bursts(write, rng, spacing, length, height_db, regular):
    result = sense(write(spiky(rng, spacing, length, height_db, regular)))
    assert_found(result, PACKET, within=128)
    assert result.noise_floor_db == pytest.approx(0.0, abs=0.5)


def test_spikes_count_for_their_own_length_if_asked(write, rng):
    result = sense(write(spiky(rng)))
    assert others(result) == {"spikes_left_out": pytest.approx(0.1 + 0.9 * 12 / 290, abs=0.01)}


def test_longer_spikes_are_not_chained_and_can_be_left_out(write, rng):
    path = write(spiky(rng, 600, 60))
    assert sense(path).duty_cycle == pytest.approx(0.1 + 0.9 * 60 / 600, abs=0.04)
    assert_found(sense(path, max_spike_samples=64), PACKET, within=300)


CARRIERS = {
    "tone": lambda rng: tone(COUNT, 0.2),
    "tone near the centre": lambda rng: tone(COUNT, 0.001),
    "centred FSK": lambda rng: gfsk(rng, COUNT, 16),
    "centred QPSK": lambda rng: qpsk(rng, COUNT, 8),
    "centred and Gaussian": lambda rng: band(rng, COUNT, 0.0, 0.1),
    "OFDM to one side": lambda rng: ofdm(rng, COUNT, 4) * tone(COUNT, -0.2),
}


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize("snr_db", [1, 15])
def test_a_signal_that_is_on_throughout_is_busy(write, rng, carrier, snr_db):
    result = sense(write(never_quiet(rng, CARRIERS[carrier](rng), snr_db)))
    assert result.bursts == ((0, COUNT),)
    assert result.noise_floor_db == pytest.approx(0.0, abs=1.0)
    assert others(result) == {"steady_counted": pytest.approx(0.1, abs=0.01)}


RECEIVERS = {
    "DC spike": lambda rng: white(rng, COUNT) + 50,
    "weak spurs": lambda rng: noisy(rng, tone(COUNT, 0.11) + tone(COUNT, -0.3), -13),
    "roll-off": lambda rng: shaped(rng, COUNT, lambda f: 1 / (1 + (f / 0.3) ** 16)),
    "hump": lambda rng: coloured(rng, COUNT),
    "tilt": lambda rng: shaped(rng, COUNT, lambda f: 10**f),
    "first-order low-pass": lambda rng: signal.lfilter([1], [1, -0.9], white(rng, COUNT)),
    "narrow filter before the converter": lambda rng: np.round(20 * band(rng, COUNT, 0, 0.2)),
}


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_the_marks_of_a_receiver_are_not_busy(write, rng, receiver):
    result = sense(write(RECEIVERS[receiver](rng) + 900 * mask(PACKET, COUNT)))
    assert_found(result, PACKET)
    assert result.notes == ()


@pytest.mark.parametrize(("width_cps", "center_cps", "snr_db"), [(0.7, 0, 20), (0.01, 0.2, -8)])
def test_what_may_be_either_gets_both_figures(write, rng, width_cps, center_cps, snr_db):
    result = sense(write(never_quiet(rng, band(rng, COUNT, center_cps, width_cps), snr_db)))
    assert_found(result, PACKET)
    assert others(result) == {"steady_left_out": 1.0}


@pytest.mark.parametrize(
    ("oversampling", "center_cps", "snr_db"),
    [(1, 0, 3), (1, 0, 30), (2, 0, 0), (2, 0.2, 30), (4, 0, 30), (32, 0, 20)],
)
def test_ofdm_that_is_never_off_is_known_by_its_prefix(
    write, rng, oversampling, center_cps, snr_db
):
    result = sense(
        write(never_quiet(rng, ofdm(rng, COUNT, oversampling) * tone(COUNT, center_cps), snr_db))
    )
    assert result.bursts == ((0, COUNT),)
    assert others(result) == {"steady_counted": pytest.approx(0.1, abs=0.01)}


def test_the_prefix_of_a_long_symbol_shows_in_a_long_recording(write, rng):
    """As LTE at 30.72 MS/s: 1200 of 2048 carriers, and a prefix of 144 samples."""
    grid = np.zeros((400, 2048), complex)
    grid[:, np.r_[-600:0, 1:601]] = 1j ** rng.integers(0, 4, (400, 1200))
    symbols = np.fft.ifft(grid) * 2048 / 1200**0.5
    result = sense(write(noisy(rng, np.hstack([symbols[:, -144:], symbols]).ravel(), 15)))
    assert result.duty_cycle == 1.0


@pytest.mark.parametrize("period", [500, 3000, 20_000])
def test_noise_that_repeats_is_not_taken_for_a_prefix(write, rng, period):
    assert sense(write(np.tile(white(rng, period), 600_000 // period))).bursts == ()


def test_a_single_carrier_that_fills_the_band_gets_both_figures(write, rng):
    result = sense(write(never_quiet(rng, qpsk(rng, COUNT, 1), 5)))
    assert others(result) == {"steady_left_out": 1.0}


IDLE = {
    "steep filter": lambda rng: 12 * band(rng, COUNT, 0, 0.2),
    "third-order filter": lambda rng: (
        signal.lfilter(*signal.butter(3, 0.2), 10 * white(rng, COUNT)) + 3 * white(rng, COUNT)
    ),
    "noise under one step": lambda rng: 0.25 * white(rng, COUNT),
}


@pytest.mark.parametrize("receiver", IDLE)
def test_an_idle_channel_of_small_integers_is_free(tmp_path, rng, receiver):
    parts = IDLE[receiver](rng).astype(np.complex64).view(np.float32)
    np.round(parts).astype("i1").tofile(tmp_path / "idle.ci8")
    assert sense(tmp_path / "idle.ci8").bursts == ()


def test_short_and_faint_packets_are_not_spikes(write, rng):
    spans, count = spans_of([(700, 300), (160, 300)] * 150)
    result = sense(write(noisy(rng, mask(spans, count) * gfsk(rng, count, 2), 5)))
    assert len(result.bursts) == pytest.approx(len(spans), rel=0.02)


def test_pulses_a_little_longer_than_spikes_get_both_figures(write, rng):
    path = write(spiky(rng, 600, 45))
    (other,) = (each for each in sense(path).alternatives if each.judgement == "brief_counted")
    assert other.duty_cycle == pytest.approx(0.1, abs=0.01)
    assert sense(path, **{other.argument: other.value}).duty_cycle == pytest.approx(0.1, abs=0.01)


def test_a_flat_signal_that_is_never_off_is_said_to_be_taken_for_noise(write, rng):
    found = sdrrelay.sense(write(noisy(rng, white(rng, COUNT), 20)))
    assert found["captures"][0]["floor_source"] == "lowest level"
    assert "fills the band" in found["notes"][0]


def test_a_detector_gets_the_floor_beside_a_steady_signal(write, rng):
    path = write(noisy(rng, tone(COUNT, 0.2), 3))
    found = sdrrelay.sense(path, detector=TwiceTheNoise, window_samples=1000)
    assert found["duty_cycle"] == 1.0 and "--ignore-steady" in found["notes"][0]
    assert sdrrelay.sense(path, detector=TwiceTheNoise, count_steady=False)["duty_cycle"] == 0.0


JUDGED = {
    "gaps_left_open": lambda rng: [frames(rng)[0]],
    "gaps_bridged": lambda rng: [noisy(rng, keyed_packets(rng, "pulse width", 200)[0], 20)],
    "spikes_left_out": lambda rng: [spiky(rng)],
    "steady_counted": lambda rng: [never_quiet(rng, gfsk(rng, COUNT, 16))],
    "steady_left_out": lambda rng: [never_quiet(rng, tone(COUNT, 0.3), -7)],
    "faint_counted": lambda rng: [noisy(rng, mask(PACKET, COUNT) * white(rng, COUNT), -1)],
    "floors_apart": lambda rng: [white(rng, 20_000), 10 * white(rng, 20_000)],
}


@pytest.mark.slow
@pytest.mark.parametrize("judgement", JUDGED)
def test_the_option_that_is_named_gives_the_other_figure(write, rng, tmp_path, judgement):
    path = write(*JUDGED[judgement](rng))

    def run(*options):
        return (
            CliRunner().invoke(app, ["sense", str(path), *options], catch_exceptions=False).stdout
        )

    text = run("--out", str(tmp_path / "out"))
    found = json.loads((tmp_path / "out" / "bursts.json").read_text())
    (other,) = found["alternatives"]
    assert other["judgement"] == judgement
    assert f"{found['duty_cycle']:.1%}" in text
    assert f"{other['duty_cycle']:.1%}" in text and other["option"] in text
    assert json.loads(run("--json", *other["option"].split()))["duty_cycle"] == other["duty_cycle"]
    assert sdrrelay.sense(path, **other["arguments"])["duty_cycle"] == other["duty_cycle"]


def test_the_other_figure_of_a_long_recording_comes_from_a_sample(tmp_path, rng):
    parts = (30 * spiky(rng)).astype(np.complex64).view(np.float32).astype("<i2")
    (path := tmp_path / "long.ci16").write_bytes(parts.tobytes() * 100)
    result = sense(path)
    assert len(result.bursts) == 100
    exact = sense(path, max_spike_samples=0).duty_cycle
    assert others(result) == {"spikes_left_out": pytest.approx(exact, abs=0.003)}


WAYS = {
    "energy": {},
    "merged": {"merge_gap_samples": 3000},
    "own detector": {"detector": "tests.support.detectors:TwiceTheNoise", "window_samples": 500},
    "node": {"design": SensingSection().design(2e6, 915e6)},
}


@pytest.mark.parametrize("way", WAYS)
def test_nothing_spans_a_join_and_each_capture_has_its_floor(write, rng, way):
    count = 40_970
    spans = [[(10_240, 20_480), (30_720, count)], [(0, 10_240)], [(20_480, 30_720)]]
    captures = [
        gain * noisy(rng, mask(on, count) * white(rng, count), 20)
        for gain, on in zip((1, 30, 0.1), spans, strict=True)
    ]
    found = sense(write(*captures), **WAYS[way]).summary()
    truth = np.concatenate([np.array(on) + index * count for index, on in enumerate(spans)])
    assert np.abs(np.array(found["bursts"]) - truth).max() <= 500
    assert found["joins"] == [count, 2 * count]
    assert found["min_off_samples"] == found["max_off_samples"] == pytest.approx(10_240, abs=500)
    floors_db = [capture["noise_floor_db"] for capture in found["captures"]]
    assert floors_db == pytest.approx([0.0, 29.5, -20.0], abs=0.4)
    assert "3 captures" in found["notes"][0]


def test_captures_too_short_for_a_floor_get_that_of_the_recording(write, rng):
    captures = [white(rng, 2000) * (10 if index % 4 == 1 else 1) for index in range(40)]
    result = sense(write(*captures, white(rng, 10)))
    assert result.bursts == tuple((at, at + 2000) for at in range(2000, 80_000, 8000))
    assert "too short to show a floor" in result.notes[0]
    assert "shorter than one window" in result.notes[1]


@pytest.mark.parametrize("seed", range(40))
def test_bursts_are_in_order_and_within_their_captures_whatever_is_recorded(write, seed):
    rng = np.random.default_rng(seed)

    def piece():
        count = int(10 ** rng.uniform(0, 4.3))
        kinds = (
            white(rng, count),
            tone(count, rng.uniform(0, 0.5)),
            np.zeros(count),
            np.ones(count),
        )
        return kinds[rng.choice(4, p=[0.6, 0.2, 0.1, 0.1])] * rng.choice([1, 1, 1, 3, 30, 1e6])

    captures = [np.concatenate([piece() for _ in range(rng.integers(1, 20))]) for _ in range(3)]
    samples = [white(rng, 5000), *captures[: rng.integers(4)]]
    samples[-1][rng.integers(len(samples[-1]))] = rng.choice([0, np.nan, np.inf, 1e30])
    found = sense(write(*samples), window_samples=int(rng.choice([8, 64, 64, 67, 100, 1024])))
    json.dumps(found.summary(), allow_nan=False)
    edges = [0, *np.ravel(found.bursts), found.recording.sample_count]
    assert edges == sorted(edges) and all(start < end for start, end in found.bursts)
    assert not any(start < at < end for at in found.recording.joins for start, end in found.bursts)
