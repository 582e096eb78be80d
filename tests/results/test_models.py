"""Each stored file's model, against the files that the release wrote."""

import json
import math
from pathlib import Path

import pytest

from sdrrelay.errors import InputError
from sdrrelay.results.bench import OverlayFile, PlayedFile
from sdrrelay.results.calibration import CalibrationsUsed
from sdrrelay.results.campaign import Manifest, RunOutcome, read_ended_run
from sdrrelay.results.linktest import LinktestFile
from sdrrelay.results.plan import PlanFile
from sdrrelay.results.protection import Protection
from sdrrelay.results.summary import FlowFigures, Summary
from sdrrelay.results.survey import SurveyFile, read_survey
from tests.support.results import summary_of

STORED = Path(__file__).parents[1] / "stored" / "1"
MODELS = {
    model.NAME: model
    for model in (
        *(Summary, PlanFile, SurveyFile, OverlayFile, PlayedFile, CalibrationsUsed),
        *(LinktestFile, Manifest, RunOutcome),
    )
}
FILES = sorted(path for path in STORED.rglob("*.json") if "calibrations" not in path.parts)
EACH_MODEL = pytest.mark.parametrize("name", MODELS)


def in_order(text):
    """JSON as nested lists of pairs, in which the order of keys counts and 0 is not 0.0."""
    return json.loads(text, object_pairs_hook=list, parse_float=lambda digits: repr(float(digits)))


ADDED_KEYS = {
    *("messages", "message_bytes", "node_messages", "node_message_bytes", "dropped_messages"),
    *("clock_uncertainty_s", "duty_cycle", "overflows", "radios_read_slowly"),
    *("listeners_per_burst", "comparison", "main_interferer", "plot", "log_rows"),
    *("prediction_caveat", "spells", "link_drift_db"),
    *("coherence_time_at_least_s", "coherence_time_at_most_s"),
}
"""Those that the release did not write. Read from its files, they must not claim anything."""
DERIVED_KEYS = {
    "interference_to_limit_ratio",
    *(key for key in Protection.model_fields if key.startswith("worst_")),
}
"""Those that the release did not write either, but that follow from what it wrote."""
ADDED_TO_SUMMARY = {
    *("sensing_window_s", "false_alarm_probability"),
    *("warmup_s", "reverse_file_bytes", *(f"reverse_{key}" for key in FlowFigures.model_fields)),
    *FlowFigures.model_fields.keys() - {"delivered_bytes", "throughput_bps"},
}


def released_part(name, text):
    added = ADDED_KEYS | (ADDED_TO_SUMMARY if name == Summary.NAME else set())
    added |= {"warnings"} if name == "survey.json" else set()

    def keep(pairs):
        assert not any(value for key, value in pairs if key in added)
        pairs = [pair for pair in pairs if pair != ("receiver", None)]  # a plan has that key too
        return {key: value for key, value in pairs if key not in added | DERIVED_KEYS}

    return json.dumps(json.loads(text, object_pairs_hook=keep))


def example(name):
    return json.loads(next(path for path in FILES if path.name == name).read_text())


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(STORED)))
def test_a_released_file_is_written_back_with_the_same_keys_and_values(path, tmp_path):
    MODELS[path.name].read(path).write(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]
    assert in_order(released_part(path.name, (tmp_path / path.name).read_text())) == in_order(
        path.read_text()
    )


@EACH_MODEL
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "is damaged"),
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: "[]", "is damaged at its top level"),
        (lambda text: "{}", "has no format_version"),
        (lambda text: '{"format_version": 1}', r"is damaged at \w+"),
        (lambda text: '{"format_version": 2}', "format version 2.*upgrade sdrrelay"),
    ],
)
def test_a_damaged_or_later_file_is_refused_by_name(tmp_path, name, damage, message):
    (tmp_path / name).write_text(damage(json.dumps(example(name))))
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        MODELS[name].read(tmp_path / name)


@EACH_MODEL
def test_a_key_from_a_later_release_is_passed_over(tmp_path, name):
    (tmp_path / name).write_text(json.dumps(example(name) | {"added_later": 1}))
    assert json.loads(released_part(name, MODELS[name].read(tmp_path / name).text())) == example(
        name
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda survey: survey["links"][0].update(rx=len(survey["nodes"])),
        lambda survey: survey["links"][0].update(rx=-1),
        lambda survey: survey["links"][0]["gain_quantiles_db"].pop(),
        lambda survey: survey["links"][0]["gain_quantiles_db"].__setitem__(0, math.nan),
        lambda survey: survey["activity"][0].update(busy="0"),
        lambda survey: survey["activity"].clear(),
    ],
)
def test_a_survey_whose_parts_do_not_fit_is_refused(tmp_path, change):
    change(survey := example("survey.json"))
    (tmp_path / "survey.json").write_text(json.dumps(survey))
    with pytest.raises(InputError, match=r"is damaged at .*`sdrrelay survey` makes a new one"):
        read_survey(tmp_path)


def test_one_file_can_move_on_to_a_later_format(tmp_path):
    class Later(RunOutcome):
        format_version: int = 2

    for outcome in (RunOutcome(status="failed"), Later(status="failed")):
        outcome.write(tmp_path)
        assert Later.read(tmp_path / Later.NAME).content() == outcome.content()


@pytest.mark.parametrize("name", ["outcome.json", "summary.json"])
def test_a_run_that_cannot_be_read_is_not_taken_for_unfinished(tmp_path, name):
    RunOutcome(status="complete").write(tmp_path)
    summary_of().write(tmp_path)
    assert read_ended_run(tmp_path).complete
    (tmp_path / name).unlink()
    assert read_ended_run(tmp_path) is None
    (tmp_path / name).mkdir()  # unlike a file without permissions, this stops root too
    with pytest.raises(IsADirectoryError):
        read_ended_run(tmp_path)


def test_a_figure_that_is_not_finite_is_stored_as_null():
    text = summary_of(mean_power_dbm=-math.inf, busy_share=math.nan).text()
    assert '"mean_power_dbm": null' in text and '"busy_share": null' in text
