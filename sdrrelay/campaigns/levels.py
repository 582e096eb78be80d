"""The radios' calibrated transmit powers, which must not change between a campaign's runs."""

from collections.abc import Iterable, Mapping

from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibrations import calibration_of

Levels = Mapping[str, float | None]
"""Power at 0 dB of gain, in dBm, by radio and tuning. None stands for an uncalibrated radio."""


def levels_in_use(scenario: Scenario, serials: Iterable[str]) -> Levels:
    """The calibrated powers that a run on these radios would use now."""
    radio = scenario.radio
    tuning = (
        f"{radio.center_frequency_hz / 1e6:.10g} MHz and {radio.sample_rate_hz / 1e6:.10g} MS/s"
    )
    levels = {}
    for serial in serials:
        calibration = calibration_of(scenario, serial).calibration
        level = calibration.level if calibration else None
        levels[f"{serial.lower()} at {tuning}"] = level.power_at_0db_gain_dbm if level else None
    return levels


def level_changes(before: Levels, now: Levels) -> list[str]:
    """A line for each radio whose power differs between `before` and `now`.

    >>> level_changes({"a": None, "b": 1.0}, {"a": -1.5, "b": 1.0, "c": 2.0})
    ['a was nominal and is now -1.5 dBm']
    """

    def shown(power_dbm: float | None) -> str:
        return "nominal" if power_dbm is None else f"{power_dbm:g} dBm"

    return [
        f"{key} was {shown(before[key])} and is now {shown(power_dbm)}"
        for key, power_dbm in now.items()
        if before.get(key, power_dbm) != power_dbm
    ]
