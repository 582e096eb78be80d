"""Measures each radio's noise floor, crystal error, gain linearity and delays."""

import statistics
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from sdrrelay.radio.levels import BACK_END_NOISE_DBFS, received_dbfs
from sdrrelay.results.calibration import Calibration, Floor, GainError
from sdrrelay.testbed.sounder import Sounder
from sdrrelay.transceiver.base import CLIPPED_FRACTION, LOUDEST_DBFS
from sdrrelay.units import from_db, noise_power_dbm, to_db

_FLOOR_GAINS_DB = (0.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0)
_LINEAR_RX_GAINS_DB = (70.0, 60.0, 50.0, 40.0, 30.0)
_TX_STEP_DB = 10.0
_LEAST_SNR_DB = 10.0
_PROBES_PER_POINT = 5
_MOST_DRIFT_DB = 0.4


async def calibrate_radios(
    sounder: Sounder, medium: str, on_step: Callable[[str], None]
) -> list[Calibration]:
    """Measure every radio, using a neighbour in the route as the other end of its link."""
    calibrations = []
    crystals_ppm = await _crystal_errors_ppm(sounder)
    for node, radio in enumerate(sounder.radios):
        on_step(f"measuring {radio.info.name}")
        floors = await _floors(sounder, node)
        partner = abs(node - 1)
        tx_errors = await _tx_gain_errors(sounder, node, partner)
        rx_errors = await _rx_gain_errors(sounder, node, partner)
        calibrations.append(
            Calibration(
                serial=radio.info.serial,
                firmware=radio.info.firmware,
                medium=medium,
                utc=datetime.now(UTC).replace(microsecond=0),
                center_frequency_hz=sounder.settings.center_frequency_hz,
                sample_rate_hz=sounder.sample_rate_hz,
                noise_figure_db=noise_figure_db(floors[-1], sounder.sample_rate_hz),
                floors=floors,
                crystal_error_ppm=crystals_ppm[node],
                tx_gain_errors=tx_errors,
                rx_gain_errors=rx_errors,
                delays=radio.timing,
            )
        )
    return calibrations


def noise_figure_db(floor: Floor, sample_rate_hz: float) -> float:
    """The inverse of `noise_floor`. It includes any error of the receive gain.

    >>> noise_figure_db(Floor(rx_gain_db=60, floor_dbfs=-47.935), 2e6)
    3.0
    """
    thermal_dbfs = received_dbfs(noise_power_dbm(sample_rate_hz, 0.0), floor.rx_gain_db)
    amplified = from_db(floor.floor_dbfs) - from_db(BACK_END_NOISE_DBFS)
    return round(max(to_db(amplified) - thermal_dbfs, -100.0), 2)


async def _floors(sounder: Sounder, node: int) -> tuple[Floor, ...]:
    floors = {}
    for wanted_db in sorted({*_FLOOR_GAINS_DB, sounder.settings.rx_gain_db}):
        gain_db = await sounder.set_rx_gain(node, wanted_db)
        floors[gain_db] = round(await sounder.floor_dbfs(node), 2)
    await sounder.set_rx_gain(node, sounder.settings.rx_gain_db)
    return tuple(Floor(rx_gain_db=gain_db, floor_dbfs=dbfs) for gain_db, dbfs in floors.items())


async def _crystal_errors_ppm(sounder: Sounder) -> list[float | None]:
    """Estimate each radio's crystal error from the carrier offsets between neighbours.

    Only differences can be measured, so each group of linked radios is assumed to average zero.
    """
    stretches = [[0.0]]
    for node in range(1, len(sounder.radios)):
        sounding = await sounder.sound_link(node, node - 1) or await sounder.sound_link(
            node - 1, node
        )
        if sounding is None:
            stretches.append([0.0])
            continue
        sign = 1.0 if sounding.sender == node else -1.0
        step_ppm = sign * 1e6 * sounding.offset_hz / sounder.settings.center_frequency_hz
        stretches[-1].append(stretches[-1][-1] + step_ppm)
    return [
        round(error_ppm - statistics.fmean(stretch), 2) if len(stretch) > 1 else None
        for stretch in stretches
        for error_ppm in stretch
    ]


async def _tx_gain_errors(sounder: Sounder, node: int, partner: int) -> tuple[GainError, ...]:
    sounding = await sounder.sound_link(node, partner)
    if sounding is None:
        return ()
    rx_gain_db = await sounder.fit_rx_gain(partner, [sounding])
    lowest_db = max(_LEAST_SNR_DB - sounding.snr_db, sounder.tx_gains.min_db)
    count = int((sounder.tx_gains.max_db - lowest_db) // _TX_STEP_DB) + 1
    gains_db = [sounder.tx_gains.max_db - step * _TX_STEP_DB for step in range(count)]
    points = [(gain_db, gain_db, rx_gain_db) for gain_db in gains_db]
    return await _gain_errors(sounder, node, partner, points)


async def _rx_gain_errors(sounder: Sounder, node: int, partner: int) -> tuple[GainError, ...]:
    sounding = await sounder.sound_link(partner, node)
    if sounding is None:
        return ()
    gains_db = [
        g for g in _LINEAR_RX_GAINS_DB if g <= sounder.radios[node].info.rx_gain_range_db[1]
    ]
    loudest_dbfs = sounding.level_dbfs + gains_db[0] - sounding.rx_gain_db
    tx_gain_db = sounder.tx_gains.setting_db(LOUDEST_DBFS - loudest_dbfs)
    points = [(gain_db, tx_gain_db, gain_db) for gain_db in gains_db]
    return await _gain_errors(sounder, partner, node, points)


async def _gain_errors(
    sounder: Sounder, sender: int, receiver: int, points: Sequence[tuple[float, float, float]]
) -> tuple[GainError, ...]:
    """Measure how far each gain setting departs from a line of 1 dB per dB.

    Each point is (gain under test, transmit gain, receive gain). The first point is measured again
    at the end. If its level has drifted, the link is unsteady and the result is empty.
    """
    levels_db = []
    for gain_db, tx_gain_db, rx_gain_db in [*points, *points[:1]]:
        await sounder.set_rx_gain(receiver, rx_gain_db)
        level_dbfs = await _level_dbfs(sounder, sender, receiver, tx_gain_db)
        levels_db.append(None if level_dbfs is None else level_dbfs - gain_db)
    await sounder.set_rx_gain(receiver, sounder.settings.rx_gain_db)
    read = [(p[0], db) for p, db in zip(points, levels_db, strict=False) if db is not None]
    if len(read) < 2 or levels_db[0] is None or levels_db[-1] is None:
        return ()
    if abs(levels_db[0] - levels_db[-1]) > _MOST_DRIFT_DB:
        return ()
    line_db = statistics.median(level_db for _, level_db in read)
    return tuple(GainError(gain_db=g, error_db=round(db - line_db, 2)) for g, db in sorted(read))


async def _level_dbfs(sounder: Sounder, sender: int, receiver: int, gain_db: float) -> float | None:
    levels_dbfs = []
    for _ in range(_PROBES_PER_POINT):
        (reading,) = await sounder.probe(sender, [receiver], gain_db)
        if reading is None or reading.clipped_fraction > CLIPPED_FRACTION:
            continue
        if reading.snr_db >= _LEAST_SNR_DB:
            levels_dbfs.append(reading.signal_dbfs)
    return statistics.median(levels_dbfs) if levels_dbfs else None
