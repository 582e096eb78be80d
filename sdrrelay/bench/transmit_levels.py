"""Measures transmit levels. A person must read a power meter or move a cable for this."""

import statistics
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Protocol

import numpy as np

from sdrrelay.errors import InputError, RunError
from sdrrelay.results.calibration import LevelSource, TransmitLevel
from sdrrelay.testbed.sounder import Sounder

LEAST_RADIOS_COMPARED = 3

_TONE_BURSTS = 5
_TONE_SAMPLES = 2**21  # about a second at 2 MS/s
_TONE_CPS = 1 / 8  # in cycles per sample; away from the leaked carrier
_PLAUSIBLE_DB = 15.0
_TRIES = 3


class Guide(Protocol):
    """Talks to the person at the bench. All radios are silent while it waits for an answer."""

    def say(self, text: str) -> None: ...

    def wait_for(self, instruction: str) -> bool:
        """Wait until the person has followed the instruction. Returns False if they skip it."""
        ...

    def ask_dbm(self, question: str) -> float | None:
        """Ask for a reading. Returns None if the person skips it."""
        ...


def metered_level(reading_dbm: float, gain_db: float, nominal_dbm: float) -> TransmitLevel:
    """Convert a meter reading at `gain_db` to a level. Raises `InputError` if it is implausible."""
    power_dbm = reading_dbm - gain_db
    if not abs(power_dbm - nominal_dbm) <= _PLAUSIBLE_DB or not -60.0 <= power_dbm <= 40.0:
        raise InputError(
            f"{reading_dbm:g} dBm is too far from the {nominal_dbm + gain_db:g} dBm expected at a "
            f"gain of {gain_db:g} dB. Add the loss of any attenuator to the meter's reading. If "
            "the radio has an amplifier, set radio.power_at_0db_gain_dbm to include its gain"
        )
    power_dbm = round(power_dbm, 2)
    return TransmitLevel(power_at_0db_gain_dbm=power_dbm, source=LevelSource.METER, utc=_now())


async def read_meter(
    sounder: Sounder, node: int, nominal_dbm: float, guide: Guide
) -> TransmitLevel | None:
    """Send a tone with a burst's mean power at the highest permitted gain; ask for the reading."""
    name, gain_db = sounder.radios[node].info.name, sounder.tx_gains.max_db
    tone = np.exp(2j * np.pi * _TONE_CPS * np.arange(_TONE_SAMPLES)).astype(np.complex64)
    if not guide.wait_for(f"Connect the power meter to the TX port of {name}"):
        return None
    guide.say(f"{name} sends {_TONE_BURSTS} tones at a gain of {gain_db:g} dB; watch the meter")
    for _ in range(_TONE_BURSTS):
        await sounder.exchange(node, (), tone, gain_db)
    question = f"Highest steady reading in dBm, plus the loss between {name} and the meter"
    while (reading_dbm := guide.ask_dbm(question)) is not None:
        try:
            return metered_level(reading_dbm, gain_db, nominal_dbm)
        except InputError as error:
            guide.say(str(error))
    return None


async def compare_levels(sounder: Sounder, guide: Guide) -> list[float]:
    """Each radio's transmit level relative to the mean, measured through one cable and attenuator.

    The first radio receives each of the others. It cannot measure itself, so the second radio then
    receives both the first and the last, which relates the first radio's level to the rest.
    """
    last = len(sounder.radios) - 1
    guide.say("Use the same cable and the same 30 to 60 dB of attenuation for every step")
    levels_db = [await _cabled_dbfs(sounder, node, 0, guide) for node in range(1, last + 1)]
    last_dbfs = await _cabled_dbfs(sounder, last, 1, guide)
    levels_db.insert(0, levels_db[-1] + await _cabled_dbfs(sounder, 0, 1, guide) - last_dbfs)
    return [level_db - statistics.fmean(levels_db) for level_db in levels_db]


def anchored(
    differences_db: list[float], metered: Mapping[int, TransmitLevel], nominal_dbm: float
) -> list[TransmitLevel]:
    """Convert relative levels to dBm, using the metered radios or else the nominal level."""
    means_dbm = [level.power_at_0db_gain_dbm - differences_db[n] for n, level in metered.items()]
    mean_dbm = statistics.fmean(means_dbm or [nominal_dbm])
    return [
        metered.get(node)
        or TransmitLevel(
            power_at_0db_gain_dbm=round(min(max(mean_dbm + difference_db, -60.0), 40.0), 2),
            source=LevelSource.COMPARED if metered else LevelSource.RELATIVE,
            utc=min((level.utc for level in metered.values()), default=_now()),
            nominal_dbm=None if metered else nominal_dbm,
        )
        for node, difference_db in enumerate(differences_db)
    ]


async def _cabled_dbfs(sounder: Sounder, sender: int, receiver: int, guide: Guide) -> float:
    tx_name, rx_name = (sounder.radios[node].info.name for node in (sender, receiver))
    for _ in range(_TRIES):
        if not guide.wait_for(f"Cable the TX port of {tx_name} to the RX port of {rx_name}"):
            break
        sounding = await sounder.sound_link(sender, receiver, 9)
        if sounding is not None and sounding.steady:
            return sounding.level_dbfs
        fault = "nothing arrives" if sounding is None else "the level is unsteady"
        guide.say(f"{fault}: check the ports, and tighten the connectors")
    raise RunError(
        f"the comparison needs a steady level from {tx_name} at {rx_name}, so it was abandoned. "
        "All other measurements are kept"
    )


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
