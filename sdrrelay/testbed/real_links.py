"""Measures a bench's real links, which an overlay then scales to the simulated ones."""

import asyncio
import math

import numpy as np

from sdrrelay.radio.overlay import RealLinks
from sdrrelay.testbed.sounder import Sounder, Sounding

_Soundings = dict[tuple[int, int], Sounding]


async def measure_real_links(sounder: Sounder) -> tuple[RealLinks, _Soundings]:
    """Set every receiver so that no sender can clip it, and measure all links at those gains."""
    nodes = range(len(sounder.radios))
    await _accept_unequal_floors(sounder)
    rough = await _sound_all(sounder, 1)
    for node in nodes:
        await sounder.fit_rx_gain(node, [rough[link] for link in rough if link[1] == node])
    soundings = await _sound_all(sounder, 5)
    levels_dbfs = np.full((len(nodes), len(nodes)), -math.inf)
    for link, sounding in soundings.items():
        levels_dbfs[link] = sounding.level_dbfs
    floors_dbfs = np.array([await sounder.floor_dbfs(node) for node in nodes])
    dc_offsets = [complex((await sounder.capture(node)).mean()) for node in nodes]
    return RealLinks(levels_dbfs, floors_dbfs, dc_offsets), soundings


async def _accept_unequal_floors(sounder: Sounder) -> None:
    """Accept each uncalibrated radio's quietest level as its noise floor. Nothing is sent.

    `RunError` if that level is too far above the nominal floor. Either the band is busy, or the
    radio needs a calibration.
    """
    nodes = [node for node, floor in enumerate(sounder.floors) if not floor.calibrated]
    slacks_db = [sounder.slack_db(node, under_overlay=True) for node in nodes]
    levels_dbfs = await asyncio.gather(*map(sounder.quietest_dbfs, nodes, slacks_db))
    for node, slack_db, level_dbfs in zip(nodes, slacks_db, levels_dbfs, strict=True):
        if not level_dbfs <= sounder.floors[node].dbfs + slack_db:
            raise sounder.never_free(node)
        sounder.take_for_noise(node, level_dbfs)


async def _sound_all(sounder: Sounder, count: int) -> _Soundings:
    nodes = range(len(sounder.radios))
    soundings: _Soundings = {}
    for sender in nodes:
        heard = await sounder.sound(sender, [node for node in nodes if node != sender], count)
        soundings |= {(sender, node): found for node, found in heard.items() if found is not None}
    return soundings
