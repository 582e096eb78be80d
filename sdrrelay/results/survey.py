"""A survey's results, and `survey.json`, which stores them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from sdrrelay.engine.statistics import (
    QUANTILE_COUNT,
    UNHEARD_DB,
    Pattern,
    Statistics,
    episode_periods,
)
from sdrrelay.errors import InputError
from sdrrelay.radio.base import RadioTiming
from sdrrelay.results.folders import FORMAT_VERSION, read_json
from sdrrelay.scenario.backends import BackendName
from sdrrelay.scenario.schema import Scenario
from sdrrelay.units import Floats

SURVEY_FILE = "survey.json"


@dataclass(frozen=True, eq=False)
class Survey:
    """A link's base SNR is the SNR that it would have at a transmit gain of 0 dB."""

    backend: BackendName
    utc: str
    names: tuple[str, ...]
    center_frequency_hz: float
    sample_rate_hz: float
    period_s: float
    duration_s: float
    timing: RadioTiming  # the mean of timed frames; without enough of those, the slowest radio's
    rx_gains_db: tuple[float | None, ...]
    floors_dbfs: tuple[float | None, ...]
    coherence_time_s: float  # infinite if nothing fades
    base_snr_quantiles_db: Floats  # [sender, receiver, quantile]
    asymmetry_db: Floats  # [sender, receiver]: this direction's SNR less the other's
    patterns: tuple[Pattern, ...]  # one for each quiet period
    settings: Mapping[str, float] = field(default_factory=dict)  # see `survey_settings`
    radios_lost: int = 0  # a lost radio counts as busy, so the patterns are then too gloomy

    @cached_property
    def statistics(self) -> Statistics:
        counts = {pattern: float(count) for pattern, count in Counter(self.patterns).items()}
        spell = episode_periods(self.patterns)
        return Statistics(self.base_snr_quantiles_db, self.coherence_time_s, counts, spell)


def survey_content(survey: Survey) -> dict[str, Any]:
    statistics = survey.statistics
    heard = np.argwhere(survey.base_snr_quantiles_db[:, :, -1] > UNHEARD_DB).tolist()
    nodes = zip(
        survey.names,
        survey.rx_gains_db,
        survey.floors_dbfs,
        statistics.busy_probability.tolist(),
        strict=True,
    )
    return {
        "format_version": FORMAT_VERSION,
        "backend": survey.backend,
        "utc": survey.utc,
        "center_frequency_hz": survey.center_frequency_hz,
        "sample_rate_hz": survey.sample_rate_hz,
        "period_s": survey.period_s,
        "duration_s": survey.duration_s,
        "settings": dict(survey.settings),
        "radios_lost": survey.radios_lost,
        "coherence_time_s": survey.coherence_time_s,
        "timing": asdict(survey.timing),
        "nodes": [
            dict(zip(("name", "rx_gain_db", "floor_dbfs", "busy_probability"), node, strict=True))
            for node in nodes
        ],
        "links": [
            {
                "tx": tx,
                "rx": rx,
                "mean_gain_db": round(statistics.mean_base_snr_db.item(tx, rx), 2),
                "asymmetry_db": survey.asymmetry_db.item(tx, rx),
                "gain_quantiles_db": survey.base_snr_quantiles_db[tx, rx].tolist(),
            }
            for tx, rx in heard
        ],
        "activity": [
            {"busy": "".join("01"[busy] for busy in pattern), "periods": len(list(periods))}
            for pattern, periods in groupby(survey.patterns)
        ],
    }


def read_survey(path: Path) -> Survey:
    """From `survey.json`, or the folder that holds it."""
    path = path / SURVEY_FILE if path.is_dir() else path
    content = read_json(path, "sdrrelay survey")
    try:
        return _from_content(content)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{path} is not a whole survey ({error!r}); `sdrrelay survey` makes a new one"
        ) from None


def _from_content(content: dict[str, Any]) -> Survey:
    nodes = content["nodes"]
    quantiles_db = np.full((len(nodes), len(nodes), QUANTILE_COUNT), UNHEARD_DB)
    asymmetry_db = np.zeros((len(nodes), len(nodes)))
    for link in content["links"]:
        quantiles_db[link["tx"], link["rx"]] = link["gain_quantiles_db"]
        asymmetry_db[link["tx"], link["rx"]] = link["asymmetry_db"]
    patterns: list[Pattern] = []
    for spell in content["activity"]:
        patterns += [tuple(flag == "1" for flag in spell["busy"])] * spell["periods"]
    if {len(pattern) for pattern in patterns} != {len(nodes)} or not np.isfinite(
        quantiles_db
    ).all():
        raise ValueError("its activity or its gains do not fit its nodes")
    return Survey(
        content["backend"],
        content["utc"],
        tuple(node["name"] for node in nodes),
        float(content["center_frequency_hz"]),
        float(content["sample_rate_hz"]),
        float(content["period_s"]),
        float(content["duration_s"]),
        RadioTiming(**{key: float(value) for key, value in content["timing"].items()}),
        tuple(node["rx_gain_db"] for node in nodes),
        tuple(node["floor_dbfs"] for node in nodes),
        float(content["coherence_time_s"] or math.inf),
        quantiles_db,
        asymmetry_db,
        tuple(patterns),
        dict(content["settings"]),
        int(content["radios_lost"]),
    )


def survey_settings(scenario: Scenario) -> dict[str, float]:
    """Further keys that shape what a survey finds."""
    return {
        "radio.power_at_0db_gain_dbm": scenario.radio.power_at_0db_gain_dbm,
        "radio.noise_figure_db": scenario.radio.noise_figure_db,
        "sensing.min_snr_db": scenario.sensing.min_snr_db,
        "sensing.hold_off_s": scenario.sensing.hold_off_s,
        "sensing.fusion_neighbours": scenario.sensing.fusion_neighbours,
    }


def check_survey_fits(survey: Survey, scenario: Scenario) -> None:
    radio = scenario.radio
    pairs: dict[str, tuple[object, object]] = {
        "the nodes' names": (list(survey.names), list(scenario.node_names)),
        "radio.center_frequency_hz": (survey.center_frequency_hz, radio.center_frequency_hz),
        "radio.sample_rate_hz": (survey.sample_rate_hz, radio.sample_rate_hz),
        **{key: (survey.settings.get(key), now) for key, now in survey_settings(scenario).items()},
    }
    if radio.traits.physical:  # real transmitters are never steered by simulated measurements
        pairs["radio.backend"] = (survey.backend, radio.backend)
    for key, (surveyed, wanted) in pairs.items():
        if surveyed != wanted:
            raise InputError(
                f"the survey does not fit the scenario: {key} was {surveyed} and is now {wanted}; "
                "run `sdrrelay survey` again"
            )
