"""The survey job: measure a scenario's chain, and store what was found."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdrrelay.clock import utc_now
from sdrrelay.engine.coherence import drift_db, estimate_coherence
from sdrrelay.engine.statistics import QUANTILE_COUNT, UNHEARD_DB, quantiles_db
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.twin import write_twin
from sdrrelay.network.coordinator.survey import Observations, Rehearsal, Surveyor, SurveySettings
from sdrrelay.results.folders import claim_folder
from sdrrelay.results.survey import Survey, SurveyFile, surveyed_settings
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.chain import Chain
from sdrrelay.testbed.preflight import check_scenario
from sdrrelay.testbed.settings import detector_design
from sdrrelay.testbed.site_notes import site_warnings
from sdrrelay.units import Floats
from sdrrelay.world.seeds import Stream, generator

_USUAL_OVER_BUDGET_DB = 6.0  # bursts are seldom stronger than the budget by more than this


def survey_scenario(
    scenario: Scenario, folder: Path, observer: Observer | None = None
) -> SurveyFile:
    """Make a survey without a plan or relaying, in a new folder."""
    scenario = check_scenario(scenario)
    claim_folder(folder, scenario)
    observer = observer or Observer()
    site = site_warnings(scenario)
    for text in site:  # before the survey, which may take long
        observer.warning(text)
    survey = take_survey(scenario, folder, observer, site)
    for text in survey.warnings:
        observer.warning(text)
    return SurveyFile.of(survey)


def take_survey(
    scenario: Scenario, folder: Path, observer: Observer, site: Sequence[str]
) -> Survey:
    """Open the chain, survey it and close it. The calibrations used are copied to the folder."""
    backend = backend_of(scenario)
    clock = backend.run_clock()

    async def job() -> Survey:
        async with backend.open_chain(clock) as chain:
            for text in chain.warnings:
                observer.warning(text)
            survey = await survey_chain(scenario, chain, folder, observer, site)
        for text in chain.quiet.warnings:
            observer.warning(text)
        for file in chain.files:
            file.write(folder)
        return survey

    return clock.run(job())


async def survey_chain(
    scenario: Scenario, chain: Chain, folder: Path, observer: Observer, site: Sequence[str] = ()
) -> Survey:
    """Survey an open chain, and store the result and its twin in the folder.

    `site` holds the scenario's `site_warnings`, which are stored with the survey's own warnings.
    """
    survey, seen = await measure_chain(scenario, chain, observer)
    survey = replace(survey, site_warnings=tuple(site))
    SurveyFile.of(survey).write(folder)
    write_twin(scenario, chain, seen, survey, folder)
    return survey


async def measure_chain(
    scenario: Scenario, chain: Chain, observer: Observer
) -> tuple[Survey, Observations]:
    radio, gains = scenario.radio, chain.tx_gains
    budget_gain_db = scenario.policy.power_budget_dbm - radio.power_at_0db_gain_dbm
    usual_gain_db = min(gains.max_db, budget_gain_db + _USUAL_OVER_BUDGET_DB)
    rehearsal = Rehearsal(
        gain_db=gains.setting_db(budget_gain_db),
        payload_bytes=scenario.traffic.packet_bytes,
        sample_rate_hz=radio.sample_rate_hz,
        rng=generator(scenario.seed, Stream.REHEARSAL),
    )
    settings = SurveySettings(
        duration_s=scenario.survey.duration_s,
        tx_gains=gains,
        rounds=scenario.survey.rounds,
        usual_gain_db=usual_gain_db if radio.rx_gain_db is None else None,
        rehearsal=rehearsal if radio.traits.real_time else None,  # simulated delays are known
    )
    observer.phase("survey", settings.duration_s)
    surveyor = Surveyor(chain.roster, chain.quiet, settings, observer.progress)
    seen = await surveyor.run()
    return _digest(scenario, chain, seen), seen


def _digest(scenario: Scenario, chain: Chain, seen: Observations) -> Survey:
    count = len(scenario.nodes)
    series = {
        link: (np.array(seen.times_s[link]), np.array(base_snrs_db))
        for link, base_snrs_db in seen.base_snrs_db.items()
        if base_snrs_db
    }
    base_snrs_db = np.full((count, count, QUANTILE_COUNT), UNHEARD_DB)
    asymmetry_db = np.zeros((count, count))
    for (tx, rx), link in series.items():
        base_snrs_db[tx, rx] = quantiles_db(link[1])
        if (rx, tx) in series:
            asymmetry_db[tx, rx] = _asymmetry_db(link, series[rx, tx])
    well_heard = [link for link in series.values() if np.mean(link[1] > UNHEARD_DB) > 0.9]
    coherence = estimate_coherence(well_heard)
    timing = seen.pace.timing(detector_design(scenario).window_s, scenario.radio.sample_rate_hz)
    period_s = scenario.sensing.period_s
    return Survey(
        backend=scenario.radio.backend,
        utc=utc_now(),
        names=scenario.node_names,
        center_frequency_hz=scenario.radio.center_frequency_hz,
        sample_rate_hz=scenario.radio.sample_rate_hz,
        period_s=period_s,
        duration_s=round(seen.pattern_times_s[-1] + period_s, 6),
        timing=timing or chain.timing,
        rx_gains_db=tuple(chain.roster.rx_gains_db),
        floors_dbfs=tuple(chain.quiet.floors_dbfs),
        coherence_time_s=coherence.time_s,
        coherence_time_at_least_s=coherence.at_least_s,
        coherence_time_at_most_s=coherence.at_most_s,
        link_drift_db=round(drift_db(well_heard), 3),
        # Rounded as in the file, so that a stored survey gives exactly the same plan.
        base_snr_quantiles_db=base_snrs_db.round(2),
        asymmetry_db=asymmetry_db.round(2),
        patterns=tuple(seen.patterns),
        settings=surveyed_settings(scenario),
        radios_lost=chain.radios_lost,
    )


def _asymmetry_db(forward: tuple[Floats, Floats], reverse: tuple[Floats, Floats]) -> float:
    """The median by which a link's SNR exceeds that of the opposite direction.

    Fading is reciprocal, so it cancels if each reading is paired with the nearest one in time.
    """
    (times_s, base_snrs_db), (back_times_s, back_db) = forward, reverse
    places = np.interp(times_s, back_times_s, np.arange(len(back_times_s)))
    back_db = back_db[np.rint(places).astype(int)]
    both = (base_snrs_db > UNHEARD_DB) & (back_db > UNHEARD_DB)
    return float(np.median((base_snrs_db - back_db)[both])) if both.any() else 0.0
