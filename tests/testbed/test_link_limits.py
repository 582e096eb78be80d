"""Whatever `link` cannot model is refused or named."""

import pytest

import sdrrelay
from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.simulation import ImpairmentsSection
from sdrrelay.testbed.preflight import check_scenario
from sdrrelay.testbed.site_notes import site_warnings
from tests.support.chains import DEMO, demo

ECHOES = {"channel.echoes": [{"delay_s": 5e-6, "gain_db": -6}]}
USER = "primary_users.2"
STEADY = {"heard_by": ["relay2"], "busy_probability": 1}
BRIEF = {"activity": "scripted", "on_s": [[0, 0.001]], "repeat_s": 0.05}


def warnings_of(overrides):
    return site_warnings(check_scenario(with_overrides(demo(), overrides)))


def user(**keys):
    return {f"{USER}.{key}": value for key, value in keys.items()}


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        (ECHOES, "channel.echoes"),
        ({"radio.rx_gain_db": 40}, "radio.rx_gain_db"),
        ({"channel.fading.coherence_time_s": 0.005}, "channel.fading.coherence_time_s"),
        ({"channel.changes": [{"time_s": 1, "link": [0, 2], "loss_db": 20}]}, "channel.changes"),
        (user(waveform="ofdm"), USER),
        (user(waveform="tone", offset_hz=0), USER),
        (user(bandwidth_hz=100e3), USER),
        (user(offset_hz=5e6, bandwidth_hz=20e6), USER),
        (user(mean_on_s=0.001), f"{USER} may switch"),
        (user(mean_on_s=0.1, busy_probability=0.99), f"{USER} may switch"),
        (user(**BRIEF), f"{USER} may switch"),
        ({"primary_users": [STEADY | {"received_dbm": -108}]}, "detects primary_users.0"),
        *(
            ({f"radio.impairments.{key}": value - 0.1 if value else 1}, f"radio.impairments.{key}")
            for key, value in ImpairmentsSection()
        ),
    ],
)
def test_what_link_leaves_out_is_named(overrides, named):
    (warning,) = warnings_of(overrides)
    assert warning.startswith("The `link` backend")
    assert named in warning
    assert "radio.backend to sim" in warning
    on_sim = warnings_of(overrides | {"radio.backend": "sim"})
    assert not any("`link`" in text for text in on_sim)


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"channel.fading": {"model": "none", "coherence_time_s": 0.001}},
        {"channel.fading.coherence_time_s": 0.02},
        {"radio.impairments.phase_noise_deg": 0.3},
        {"channel.changes": [{"time_s": 1, "link": [0, 5], "loss_db": 50}]},
        {"channel.changes": [{"time_s": -1000, "link": [0, 2], "loss_db": 20}]},
        user(offset_hz=0, bandwidth_hz=2e6),
        user(activity="periodic", mean_on_s=0.005, busy_probability=0.5),
        {"primary_users": [STEADY | {"received_dbm": -90}]},
    ],
)
def test_what_link_models_gets_no_warning(overrides):
    assert warnings_of(overrides) == []


@pytest.mark.parametrize(
    "keys",
    [
        {"offset_hz": 5e6},
        {"offset_hz": -1.2e6, "bandwidth_hz": 200e3},
        {"offset_hz": 1.1e6, "waveform": "tone"},
    ],
)
def test_a_user_outside_the_band_is_refused_before_anything_is_written(keys, tmp_path):
    with pytest.raises(InputError, match=rf"{USER}\.offset_hz: .* outside the sampled band"):
        run_scenario(with_overrides(demo(), user(**keys)), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        (ECHOES, "channel.echoes"),
        ({"radio.impairments.phase_noise_deg": 8}, "phase_noise_deg"),
        ({"radio.impairments.image_rejection_db": 15}, "image_rejection_db"),
    ],
)
def test_sim_says_what_its_prediction_leaves_out(overrides, named):
    (warning,) = warnings_of(overrides | {"radio.backend": "sim"})
    assert named in warning
    assert "outside the predicted interval" in warning


@pytest.mark.parametrize(
    ("keys", "named"),
    [({"hold_s": 0.001}, "channel.links.hold_s"), ({}, "coherence_time_s"), ({"hold_s": 1}, None)],
)
def test_measured_links_that_vary_too_fast_are_named(tmp_path, keys, named):
    rows = [f"{a},{b},{db}\n" for a, b in ("ab", "ba") for db in (60, 70)]
    (table := tmp_path / "links.csv").write_text("".join(["sender,receiver,loss_db\n", *rows]))
    overrides = {
        "nodes": [{"name": "a"}, {"name": "b"}],
        "primary_users": [],
        "channel.fading": {"model": "none", "coherence_time_s": 0.001},
        "channel.links": {"file": str(table), **keys},
    }
    found = [named in text for text in warnings_of(overrides) if "`link`" in text]
    assert found == [True] * bool(named)


def test_the_summary_and_the_report_keep_the_warning(tmp_path):
    quick = {"radio.backend": "link", "duration_s": 1, "survey.duration_s": 2}
    summary = sdrrelay.run(DEMO, tmp_path, overrides=quick | ECHOES)
    assert any("ignores channel.echoes" in text for text in summary["warnings"])
    assert "ignores channel.echoes" in (tmp_path / "report.html").read_text()


def test_an_environment_warns_too():
    quick = {"radio.backend": "link", "survey.duration_s": 2}
    with pytest.warns(UserWarning, match="ignores channel.echoes"):
        sdrrelay.make_env(DEMO, quick | ECHOES).close()
