import json
import tracemalloc

import numpy as np
import pytest

from sdrrelay.errors import InputError
from sdrrelay.recordings.sense import sense
from sdrrelay.scenario.sensing import SensingSection
from tests.support.sensing_signals import amplitude, band, coloured, tone, white

COUNT = 2**19
BURSTS = [(40_000, 70_000), (125_000, 140_000), (250_000, 400_000)]


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.fixture
def run(tmp_path):
    def run(samples, **options):
        path = tmp_path / "test.cf32"
        samples.astype(np.complex64).tofile(path)
        return sense(path, **options)

    return run


def mask(bursts, count=COUNT):
    flags = np.zeros(count, bool)
    for start, end in bursts:
        flags[start:end] = True
    return flags


def assert_found(result, bursts, within=128):
    assert len(result.bursts) == len(bursts)
    assert np.abs(np.array(result.bursts) - bursts).max() <= within


NOISES = {
    "white": lambda rng: white(rng, COUNT),
    "coloured": lambda rng: coloured(rng, COUNT),
    "a twentieth of the band": lambda rng: band(rng, COUNT, 0.0, 0.05),
    "DC spur": lambda rng: white(rng, COUNT) + (20 - 10j),
    "drifting": lambda rng: white(rng, COUNT) * np.geomspace(0.85, 1.18, COUNT),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("scale_db", [-130.0, 70.0])
def test_bursts_and_floor_in_any_noise_and_units(run, rng, noise, scale_db):
    samples = NOISES[noise](rng) + amplitude(15.0) * mask(BURSTS) * tone(COUNT, 0.1)
    result = run(amplitude(scale_db) * samples)
    assert_found(result, BURSTS)
    assert result.noise_floor_db == pytest.approx(scale_db, abs=0.3)
    assert result.notes == ()


@pytest.mark.parametrize("noise", NOISES)
def test_noise_alone_has_no_bursts(run, rng, noise):
    result = run(NOISES[noise](rng))
    assert result.bursts == ()
    assert "--floor-db" in result.notes[0]


def test_a_user_below_the_noise_is_found(run, rng):
    result = run(white(rng, COUNT) + amplitude(-3.0) * mask(BURSTS) * white(rng, COUNT))
    assert_found(result, BURSTS, within=512)


@pytest.mark.parametrize("snr_db", [0.0, 30.0])
@pytest.mark.parametrize("frequency_cps", [0.0, 0.2])
def test_a_user_that_is_on_at_the_start_and_nearly_always(run, rng, snr_db, frequency_cps):
    bursts = [(0, 300_000), (315_000, COUNT)]
    result = run(white(rng, COUNT) + amplitude(snr_db) * mask(bursts) * tone(COUNT, frequency_cps))
    assert_found(result, bursts, within=512)
    assert result.noise_floor_db == pytest.approx(0.0, abs=0.3)


def test_on_off_keying_is_one_burst_unless_asked_otherwise(run, rng):
    keyed = mask([(100_000, 199_500)]) & (np.arange(COUNT) % 1000 < 500)
    samples = white(rng, COUNT) + 10 * keyed
    assert_found(run(samples), [(100_000, 199_500)])
    assert len(run(samples, merge_gap_samples=0).bursts) == 100


def test_the_floor_is_found_in_gaps_shorter_than_the_long_window(run, rng):
    result = run(white(rng, COUNT) + 10 * (np.arange(COUNT) % 1000 < 600), merge_gap_samples=0)
    assert result.noise_floor_db == pytest.approx(0.0, abs=0.3)
    assert len(result.bursts) == 525


@pytest.mark.parametrize("noise_steps", [0.1, 0.3, 0.5, 1.0, 3.0])
@pytest.mark.parametrize("offset_steps", [0.0, 0.5])
def test_noise_of_about_one_converter_step(run, rng, noise_steps, offset_steps):
    samples = noise_steps * white(rng, COUNT) + 40 * mask(BURSTS) * tone(COUNT, 0.013)
    assert_found(run(np.round(samples + offset_steps) / 128), BURSTS)


def test_a_receiver_that_starts_low_does_not_set_the_floor(run, rng):
    samples = white(rng, COUNT) + 10 * mask(BURSTS) * tone(COUNT, 0.1)
    samples[:8000] *= 0.1
    assert_found(run(samples), BURSTS)


@pytest.mark.parametrize("user", ["tone", "noise"])
def test_a_brief_quiet_start_is_the_floor_of_a_user_that_stays_on(run, rng, user):
    signal = tone(20_000, 0.1) if user == "tone" else white(rng, 20_000)
    samples = white(rng, 20_000) + 10 * mask([(500, 20_000)], 20_000) * signal
    assert_found(run(samples), [(500, 20_000)])


def test_padding_with_zeros_is_neither_floor_nor_burst(run, rng):
    samples = white(rng, COUNT) + 5 + 10 * mask(BURSTS) * tone(COUNT, 0.1)
    samples[:20_000] = samples[450_000:] = 0
    result = run(samples)
    assert_found(result, BURSTS)
    assert result.noise_floor_db == pytest.approx(0.0, abs=0.2)


@pytest.mark.parametrize("user", ["tone", "keyed", "noise"])
def test_bursts_without_any_noise(run, rng, user):
    signal = {"tone": tone(COUNT, 0.1), "keyed": 1.0, "noise": white(rng, COUNT)}[user]
    result = run(mask(BURSTS) * signal)
    assert_found(result, BURSTS)
    assert result.noise_floor_db is None


def test_a_user_that_is_never_off_is_busy_with_or_without_the_floor(run, rng):
    samples = white(rng, COUNT) + 10 * tone(COUNT, 0.1)
    assert run(samples).bursts == ((0, COUNT),)
    assert "--floor-db" in run(samples).notes[0]
    assert run(samples, floor_db=0.0).bursts == ((0, COUNT),)


def test_a_few_broken_values_are_noted(run, rng):
    samples = white(rng, COUNT) + 10 * mask(BURSTS) * tone(COUNT, 0.1)
    samples[[5, 50_000]] = np.nan, np.inf
    result = run(samples)
    assert_found(result, BURSTS)
    assert result.notes[0].startswith("2 window(s)")


def test_summary_gives_times_once_the_rate_is_known(run, rng):
    samples = white(rng, COUNT) + 10 * mask(BURSTS) * tone(COUNT, 0.1)
    assert run(samples).summary()["mean_on_s"] is None
    summary = run(samples, sample_rate_hz=1e6).summary()
    assert summary["mean_on_s"] == pytest.approx(0.065, abs=2e-4)
    assert summary["min_off_s"] == pytest.approx(0.055, abs=2e-4)
    assert summary["duty_cycle"] == pytest.approx(195_000 / COUNT, abs=2e-3)


def test_a_nodes_detector_ignores_a_leak_that_the_default_reports(run, rng):
    leak = 10 * mask([(0, 20_480)]) * tone(COUNT, 0.01)
    samples = white(rng, COUNT) + leak + mask(BURSTS) * white(rng, COUNT)
    assert len(run(samples).bursts) == 4
    assert_found(run(samples, design=SensingSection().design(2e6, 915e6)), BURSTS, within=2048)


def test_memory_does_not_grow_with_the_recording(tmp_path, rng):
    piece = rng.integers(-8, 8, 2**22, dtype=np.int8).tobytes()
    peaks = []
    for repeats in (1, 10):
        path = tmp_path / "long.ci8"
        path.write_bytes(piece * repeats)
        tracemalloc.start()
        sense(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize(
    ("option", "value", "flag"),
    [
        ("window_samples", 0, "--window"),
        ("false_alarm_probability", float("nan"), "--false-alarm-probability"),
        ("noise_uncertainty_db", -1.0, "--noise-uncertainty-db"),
        ("floor_db", float("inf"), "--floor-db"),
        ("merge_gap_samples", -1, "--merge-gap"),
        ("max_spike_samples", -1, "--max-spike"),
        ("sample_rate_hz", 0.0, "--sample-rate"),
        ("channel", 1, "--channel"),
    ],
)
def test_bad_options_are_named(run, rng, option, value, flag):
    with pytest.raises(InputError, match=flag):
        run(white(rng, 1000), **{option: value})


@pytest.mark.parametrize(
    "name",
    [
        "urh_multi_rssi.complex",
        "urh_two_participants.complex16s",
        "urh_fsk.complex",
        "adsb_offair_2m.sigmf-data",
    ],
)
def test_public_recordings_match_their_model_made_labels(test_data, name):
    files = json.loads((test_data / "manifest.json").read_text())["files"]
    (entry,) = (entry for entry in files if entry["file"] == f"iq/{name}")
    result = sense(test_data / entry["file"])
    flagged = mask(result.bursts, entry["n_samples"])
    assert flagged[mask(entry["bursts"], entry["n_samples"])].mean() >= 0.99
    if entry["quiet_interval"]:
        assert flagged[slice(*entry["quiet_interval"])].mean() <= 0.02
        assert result.noise_floor_db == pytest.approx(entry["noise_floor_dc_removed_db"], abs=0.5)
