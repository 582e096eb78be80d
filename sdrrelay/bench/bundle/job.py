"""The doctor job, with all that it finds saved in one file."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from sdrrelay.bench.bundle import archive, digest
from sdrrelay.bench.bundle.assumptions import BenchFacts, judge_assumptions
from sdrrelay.bench.bundle.gathering import Gathering
from sdrrelay.bench.checks import Check
from sdrrelay.bench.doctor import Diagnosis, examine
from sdrrelay.radio.pluto.software import software_versions
from sdrrelay.results.bundle import Bundle, BundledCheck
from sdrrelay.scenario.files import dump_scenario
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.settings import radio_settings


def examine_and_bundle(
    scenario: Scenario,
    path: Path,
    on_check: Callable[[Check], None] = lambda check: None,
    on_saved: Callable[[Bundle], None] = lambda bundle: None,
) -> Diagnosis:
    """Run the checks and save the bundle, even if an error or Ctrl-C interrupts them."""
    archive.check_destination(path)
    gathering = Gathering(scenario)
    checks: list[Check] = []
    diagnosis = stopped_by = None

    def report(check: Check) -> None:
        checks.append(check)
        on_check(check)

    try:
        gathering.look()
        diagnosis = examine(scenario, report, gathering.measure)
        gathering.measure_the_rest()
    except BaseException as error:
        stopped_by = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise
    finally:
        on_saved(_save(path, scenario, gathering, checks, diagnosis, stopped_by))
    return diagnosis


def _save(
    path: Path,
    scenario: Scenario,
    gathering: Gathering,
    checks: list[Check],
    diagnosis: Diagnosis | None,
    stopped_by: str | None,
) -> Bundle:
    statement = digest.statement(list(gathering.radios.values()))
    recordings: dict[str, bytes] = {}
    for place, name in enumerate(list(gathering.radios)):
        if capture := gathering.captures.get(name):
            members = archive.capture_members(place, name, capture, scenario, statement)
            gathering.note(name, capture=next(iter(members)))
            recordings |= members
    radios = list(gathering.radios.values())
    bench = BenchFacts(
        radios=radios,
        sample_rate_hz=scenario.radio.sample_rate_hz,
        rx_gain_db=radio_settings(scenario).rx_gain_db,
    )
    bundle = Bundle(
        utc=datetime.now(UTC),
        backend=scenario.radio.backend,
        medium=diagnosis.medium if diagnosis else None,
        statement=statement,
        passed=diagnosis is not None and diagnosis.passed and stopped_by is None,
        stopped_by=stopped_by,
        software=software_versions(),
        checks=[BundledCheck.model_validate(check) for check in checks],
        assumptions=judge_assumptions(bench),
        radios=radios,
    )
    texts = {
        "summary.txt": digest.summary_text(bundle),
        Bundle.NAME: bundle.text(),
        "scenario.yaml": dump_scenario(scenario),
    }
    encoded = {name: text.encode(errors="replace") for name, text in texts.items()}
    archive.write_archive(path, encoded | recordings)
    return bundle
