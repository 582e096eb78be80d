"""Measures links with probes whose gain suits each link, for the survey and the bench commands.

A probe that is too weak is missed or reads inexactly, and one that is too strong reads too low. So
each link's gain starts low, which also protects a receiver on a short cable, and is then adjusted
to the link.
"""

import statistics
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Protocol, TypeVar

from sdrrelay.engine.statistics import UNHEARD_DB
from sdrrelay.radio.base import TxGains
from sdrrelay.transceiver.base import CLIPPED_FRACTION

_GOOD_SNR_DB = 15.0  # a probe reads best from this SNR on, and is still found in a fade of 20 dB
PLAIN_SNR_DB = 5.0  # from this SNR on, a probe is surely found and reads to about 0.5 dB
_SATURATED_SNR_DB = 26.0  # above this, the radios' own impairments bias a reading
_FIRST_GAIN_DB = -60.0
# half of the range between a miss and saturation, so no step jumps across that range
_STRIDE_DB = 15.0
_GROUP_DB = 12.0  # links that need gains this close share a probe, which is within 6 dB for each
_MOST_PROBES = 8  # enough for one visit to climb from the first gain to any cap, and come back
_REMEMBERED = 9  # the readings kept of each link; a single fade does not move their median


class Reading(Protocol):
    @property
    def snr_db(self) -> float: ...

    @property
    def clipped_fraction(self) -> float: ...


_Reading = TypeVar("_Reading", bound=Reading)


class Ranging:
    """Measures the links from one sender, and remembers what gain each needs."""

    def __init__(self, gains: TxGains) -> None:
        self._gains = gains
        self._recent_db: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def base_snr_db(self, listener: int) -> float | None:
        """The link's recent median, if it has been measured."""
        recent_db = self._recent_db[listener]
        return statistics.median(recent_db) if recent_db else None

    async def visit(
        self,
        listeners: Iterable[int],
        probe: Callable[[Sequence[int], float], Awaitable[Mapping[int, _Reading | None]]],
    ) -> AsyncIterator[tuple[int, float, _Reading | None]]:
        """Yield one reading of each link, as (listener, gain, reading).

        A reading of None means that the probe was missed even at the highest gain.
        `probe(listeners, gain_db)` sends one probe. Its result leaves out the nodes that could not
        listen, and those get no reading in this visit.
        """
        gains = self._gains
        known_db = {listener: self.base_snr_db(listener) for listener in listeners}
        wanted_db = {
            listener: self._aim_db(_FIRST_GAIN_DB if db is None else _GOOD_SNR_DB - db)
            for listener, db in known_db.items()
        }
        for _ in range(_MOST_PROBES):
            if not wanted_db:
                return
            gain_db = loudest_db = max(wanted_db.values())
            group = [m for m, db in wanted_db.items() if db > loudest_db - _GROUP_DB]
            faintest_db = min([wanted_db.pop(m) for m in group])
            if loudest_db < gains.max_db:
                gain_db = self._aim_db((loudest_db + faintest_db) / 2)
            for m, reading in (await probe(group, gain_db)).items():
                step_db = self._step_db(gain_db, reading, known_db.pop(m, None))
                if step_db is not None:
                    wanted_db[m] = self._aim_db(gain_db + step_db)
                    continue
                base_snr_db = UNHEARD_DB if reading is None else reading.snr_db - gain_db
                self._recent_db[m].append(base_snr_db)
                yield m, gain_db, reading

    def _step_db(
        self, gain_db: float, reading: Reading | None, known_db: float | None
    ) -> float | None:
        """The change of gain for another probe, or None if this reading is to be kept."""
        may_rise, may_fall = gain_db < self._gains.max_db, gain_db > self._gains.min_db
        if reading is None:
            if known_db is not None and known_db + gain_db > PLAIN_SNR_DB:
                return 0.0  # try the same gain again, since the radio may only have been late
            return _STRIDE_DB if may_rise else None
        if reading.clipped_fraction > CLIPPED_FRACTION:
            return -_STRIDE_DB if may_fall else None
        if reading.snr_db > _SATURATED_SNR_DB and may_fall:
            return _GOOD_SNR_DB - reading.snr_db
        return None

    def _aim_db(self, gain_db: float) -> float:
        return self._gains.setting_db(self._gains.nearest_step_db(gain_db))
