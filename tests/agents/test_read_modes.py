"""The choice of a read mode on a host whose speed comes and goes."""

import asyncio

import pytest

from sdrrelay.agents.read_modes import choose_read_mode
from sdrrelay.radio.pluto.reading import ReadMode


class ScriptedRadio:
    """In short blocks it passes (+) or fails (-) as told, and in any other mode it keeps up."""

    def __init__(self, verdicts):
        self._verdicts = iter(verdicts)

    async def read_in(self, mode):
        self.read_mode = mode

    async def keeps_up(self):
        return self.read_mode is not ReadMode.STREAM or next(self._verdicts) == "+"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("verdicts", "mode"),
    [
        ("+++", ReadMode.STREAM),
        ("---+++", ReadMode.STREAM),
        ("----", ReadMode.STREAM_LONG_BLOCKS),
        ("+-++--+-", ReadMode.STREAM_LONG_BLOCKS),
    ],
    ids=["a quick host", "a slow spell", "a slow host", "a host that barely keeps up"],
)
def test_short_blocks_outlast_a_slow_spell_and_are_not_won_by_luck(verdicts, mode):
    radios = [ScriptedRadio("+" * 8), ScriptedRadio(verdicts)]
    asyncio.run(choose_read_mode(radios))
    assert [radio.read_mode for radio in radios] == [mode, mode]
