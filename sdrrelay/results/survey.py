"""A survey's results, and `survey.json`, which stores them."""

import hashlib
import math
from collections import Counter
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    field_validator,
    model_validator,
)

from sdrrelay.engine.coherence import Coherence
from sdrrelay.engine.spells import NodeSpells, SpellLength, node_spells
from sdrrelay.engine.statistics import (
    QUANTILE_COUNT,
    UNHEARD_DB,
    Pattern,
    Statistics,
    episode_periods,
)
from sdrrelay.errors import InputError
from sdrrelay.radio.base import RadioTiming
from sdrrelay.results.stored import Stored, StoredFile
from sdrrelay.results.survey_limits import too_fast, too_slow
from sdrrelay.scenario.backends import BackendName
from sdrrelay.scenario.radio import LEVEL_KEY
from sdrrelay.scenario.schema import Scenario
from sdrrelay.units import Floats

SURVEYED_KEYS = (
    *("radio.power_at_0db_gain_dbm", "radio.noise_figure_db"),
    *("sensing.min_snr_db", "sensing.hold_off_s", "sensing.fusion_neighbours"),
)
"""The scenario keys, besides the nodes and the tuning, that shape what a survey finds."""
_CHOSEN_SENSING_KEYS = (
    *("sensing.window_s", "sensing.detector", "sensing.noise_uncertainty_db"),
    *("sensing.detection_probability", "sensing.false_alarm_probability"),
)
"""These count too where a scenario chooses its own window or detector."""
_STORED_AS_THEY_ARE = (
    *("backend", "utc", "center_frequency_hz", "sample_rate_hz", "period_s", "duration_s"),
    *("settings", "radios_lost", "timing"),
    *("coherence_time_at_least_s", "coherence_time_at_most_s", "link_drift_db"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """What a survey measured. A link's base SNR is its SNR at a transmit gain of 0 dB."""

    backend: BackendName
    utc: str
    names: tuple[str, ...]
    center_frequency_hz: float
    sample_rate_hz: float
    period_s: float
    duration_s: float
    timing: RadioTiming  # the mean of the timed frames or, if too few, that of the slowest radio
    rx_gains_db: tuple[float | None, ...]
    floors_dbfs: tuple[float | None, ...]
    coherence_time_s: float  # infinite if nothing fades
    base_snr_quantiles_db: Floats  # [sender, receiver, quantile]
    asymmetry_db: Floats  # [sender, receiver]: this direction's SNR less the other's
    patterns: tuple[Pattern, ...]  # one for each quiet period
    settings: dict[str, str | int | float]  # from `surveyed_settings`
    radios_lost: int = 0  # a lost radio counts as busy, so `patterns` overstates the activity
    coherence_time_at_least_s: float | None = None  # the bounds of `Coherence`
    coherence_time_at_most_s: float | None = None
    link_drift_db: float | None = None  # from the first half of the survey to the second
    site_warnings: tuple[str, ...] = ()  # about the scenario; a reused survey has none

    @property
    def coherence(self) -> Coherence:
        bounds_s = self.coherence_time_at_least_s, self.coherence_time_at_most_s
        return Coherence(self.coherence_time_s, *bounds_s)

    @cached_property
    def spells(self) -> list[NodeSpells]:
        return [node_spells(busy, self.period_s) for busy in np.array(self.patterns).T]

    @property
    def planning_warnings(self) -> list[str]:
        """Warnings about what changes too fast for the survey, and so misleads a plan."""
        return too_fast(self.coherence, dict(zip(self.names, self.spells, strict=True)))

    @property
    def warnings(self) -> list[str]:
        """Warnings about all that was too fast, or too slow, for the survey to resolve."""
        spells = dict(zip(self.names, self.spells, strict=True))
        return [*self.planning_warnings, *too_slow(self.coherence, spells, self.duration_s)]

    @cached_property
    def statistics(self) -> Statistics:
        counts = {pattern: float(count) for pattern, count in Counter(self.patterns).items()}
        spell = episode_periods(self.patterns)
        return Statistics(self.base_snr_quantiles_db, self.coherence_time_s, counts, spell)


class SurveyedNode(Stored):
    name: str
    rx_gain_db: float | None
    floor_dbfs: float | None
    busy_probability: float


class SurveyedSpells(Stored):
    """How long one node stays busy and free. Each is None if the node was never in that state."""

    busy: SpellLength | None
    free: SpellLength | None


class SurveyedLink(Stored):
    """A link that was heard. Its stored "gains" are base SNRs."""

    tx: NonNegativeInt
    rx: NonNegativeInt
    mean_gain_db: float
    asymmetry_db: float
    gain_quantiles_db: list[float] = Field(min_length=QUANTILE_COUNT, max_length=QUANTILE_COUNT)


class Spell(Stored):
    """Quiet periods in a row with the same pattern. `busy` has a 0 or a 1 for each node."""

    busy: str
    periods: int = Field(gt=0)


class SurveyFile(StoredFile):
    """A `Survey` as it is stored.

    `coherence_time_s` is None if no fading was seen. If one of its bounds is set, the survey could
    not resolve it, and it is only the value that plans assume.
    """

    NAME = "survey.json"
    ADVICE = "; `sdrrelay survey` makes a new one"

    backend: BackendName
    utc: str
    center_frequency_hz: float
    sample_rate_hz: PositiveFloat
    period_s: PositiveFloat
    duration_s: PositiveFloat
    settings: dict[str, str | int | float]
    radios_lost: int
    coherence_time_s: PositiveFloat | None
    coherence_time_at_least_s: NonNegativeFloat | None = None
    coherence_time_at_most_s: NonNegativeFloat | None = None
    link_drift_db: NonNegativeFloat | None = None
    warnings: list[str] = []
    timing: RadioTiming
    nodes: list[SurveyedNode]
    spells: list[SurveyedSpells] | None = None  # in the order of the nodes
    links: list[SurveyedLink]
    activity: list[Spell]

    @field_validator("timing")
    @classmethod
    def _takes_time(cls, timing: RadioTiming) -> RadioTiming:
        if min(astuple(timing)) < 0:
            raise ValueError("a delay is negative")
        return timing

    @model_validator(mode="after")
    def _fits_its_nodes(self) -> Self:
        beyond = any(max(link.tx, link.rx) >= len(self.nodes) for link in self.links)
        if beyond or {len(spell.busy) for spell in self.activity} != {len(self.nodes)}:
            raise ValueError("its links or its activity do not fit its nodes")
        return self

    @property
    def coherence(self) -> Coherence:
        bounds_s = self.coherence_time_at_least_s, self.coherence_time_at_most_s
        return Coherence(self.coherence_time_s or math.inf, *bounds_s)

    @classmethod
    def of(cls, survey: Survey) -> Self:
        quantiles_db, statistics = survey.base_snr_quantiles_db, survey.statistics
        return cls(
            **{key: getattr(survey, key) for key in _STORED_AS_THEY_ARE},
            coherence_time_s=survey.coherence_time_s,
            warnings=[*survey.site_warnings, *survey.warnings],
            nodes=[
                SurveyedNode(
                    name=survey.names[node],
                    rx_gain_db=survey.rx_gains_db[node],
                    floor_dbfs=survey.floors_dbfs[node],
                    busy_probability=statistics.busy_probability.item(node),
                )
                for node in range(len(survey.names))
            ],
            spells=[SurveyedSpells.model_validate(spells) for spells in survey.spells],
            links=[
                SurveyedLink(
                    tx=tx,
                    rx=rx,
                    mean_gain_db=round(statistics.mean_base_snr_db.item(tx, rx), 2),
                    asymmetry_db=survey.asymmetry_db.item(tx, rx),
                    gain_quantiles_db=quantiles_db[tx, rx].tolist(),
                )
                for tx, rx in np.argwhere(quantiles_db[:, :, -1] > UNHEARD_DB).tolist()
            ],
            activity=[
                Spell(busy="".join("01"[busy] for busy in pattern), periods=len(list(periods)))
                for pattern, periods in groupby(survey.patterns)
            ],
        )


def read_survey(path: Path) -> Survey:
    """From `survey.json`, or the folder that holds it."""
    file = SurveyFile.read(path / SurveyFile.NAME if path.is_dir() else path)
    count = len(file.nodes)
    quantiles_db = np.full((count, count, QUANTILE_COUNT), UNHEARD_DB)
    asymmetry_db = np.zeros((count, count))
    for link in file.links:
        quantiles_db[link.tx, link.rx] = link.gain_quantiles_db
        asymmetry_db[link.tx, link.rx] = link.asymmetry_db
    patterns: list[Pattern] = []
    for spell in file.activity:
        patterns += [tuple(flag == "1" for flag in spell.busy)] * spell.periods
    return Survey(
        **{key: getattr(file, key) for key in _STORED_AS_THEY_ARE},
        names=tuple(node.name for node in file.nodes),
        rx_gains_db=tuple(node.rx_gain_db for node in file.nodes),
        floors_dbfs=tuple(node.floor_dbfs for node in file.nodes),
        coherence_time_s=file.coherence.time_s,
        base_snr_quantiles_db=quantiles_db,
        asymmetry_db=asymmetry_db,
        patterns=tuple(patterns),
    )


def surveyed_settings(scenario: Scenario) -> dict[str, str | float]:
    """The values of `SURVEYED_KEYS`, and of the keys that count only where they are set."""
    channel, settings = scenario.channel, scenario.values_of(SURVEYED_KEYS)
    if not scenario.sensing.follows_targets:
        chosen = scenario.values_of(_CHOSEN_SENSING_KEYS)
        settings |= {key: value for key, value in chosen.items() if value is not None}
    if channel.walls:
        walls = sorted((sorted((wall.from_m, wall.to_m)), wall.loss_db) for wall in channel.walls)
        digest = hashlib.sha256(repr(walls).encode()).hexdigest()[:8]
        settings["channel.walls"] = f"{len(walls)} wall(s) with the digest {digest}"
    if channel.shadowing_db:
        settings["channel.shadowing_db"] = channel.shadowing_db
        if scenario.overlay.enabled or not scenario.radio.traits.physical:
            settings["the seed of the shadowing"] = scenario.seed
    return settings


def check_survey_fits(survey: Survey, scenario: Scenario) -> None:
    """Raise `InputError` if the survey was taken with other settings than the scenario has."""
    radio, settings = scenario.radio, surveyed_settings(scenario)
    pairs: dict[str, tuple[object, object]] = {
        "the nodes' names": (list(survey.names), list(scenario.node_names)),
        "radio.center_frequency_hz": (survey.center_frequency_hz, radio.center_frequency_hz),
        "radio.sample_rate_hz": (survey.sample_rate_hz, radio.sample_rate_hz),
        **{
            key: (survey.settings.get(key, "not set"), settings.get(key, "not set"))
            for key in settings | survey.settings
        },
    }
    if radio.traits.physical:  # real transmitters are never steered by simulated measurements
        pairs["radio.backend"] = (survey.backend, radio.backend)
        if not (radio.states_level or scenario.overlay.enabled):
            del pairs[LEVEL_KEY]  # release 0.1.0 had another default, and measured the same SNRs
    for key, (surveyed, wanted) in pairs.items():
        if surveyed != wanted:
            raise InputError(
                f"the survey does not fit the scenario: {key} was {surveyed} and is now {wanted}; "
                "run `sdrrelay survey` again"
            )
