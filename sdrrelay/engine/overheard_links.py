"""What a sender learns about its links from the listeners' reports on its broadcasts."""

import math
from collections.abc import Mapping

import numpy as np

from sdrrelay.engine.broadcasts import Options
from sdrrelay.engine.links import Corrections
from sdrrelay.engine.outlook import chance_above
from sdrrelay.engine.policy import Broadcast, NodePlan
from sdrrelay.units import Floats

Reports = Mapping[int, tuple[int, float | None]]
"""By listener, the number of packets that it decoded, and its SNR at the end of the burst."""

_LISTENING_MARGIN_DB = 3.0
"""A node listens if its link comes this close to the threshold in a rare good fade. Soft combining
of two such tries decodes a packet."""
_RARE_FADE = -2  # the second best quantile, which a link exceeds about 1% of the time
_UNMEASURED_BELOW_DB = -6.0  # about the weakest SNR that a listener reports well
_OUTAGE_BELOW_DB = -2.0
"""Bursts that a listener does not even detect lower its correction no further than this. Many such
bursts in a row mean an outage or a long fade, which says nothing about the link once it is back."""
_DISTORTED_ABOVE_DB = 10.0
"""Only a burst that was lost at a higher SNR than this can lower a link's top MCS. The distortion
of any usable radio is more than 10 dB down, so a lower reading means a fade."""
_SURPRISE_DB = 6.0
"""A reading this far above a link's best quantile shows that the plan is out of date, as when a
dead link returns. The link then gets a *rise*, which is added to its quantiles until the rise falls
below this value again."""
# the weight of each later reading in the rise; a few readings average out a fade
_RISE_WEIGHT = 0.3


class OverheardLinks(Corrections):
    def __init__(self, plan: NodePlan, quantiles_db: Floats) -> None:
        """`quantiles_db[receiver, quantile]` are the plan's base SNRs."""
        super().__init__(plan)
        self.shared = False
        """Whether another segment may be on the air."""
        self.readings: dict[int, float] = {}
        """By listener of the last burst, the chance that its link is stronger than it was then."""
        self.read_s = -math.inf
        # the latest run of bursts that no listener heard, and when it began
        self.unheard_bursts, self.unheard_since_s = 0, 0.0
        self._quantiles_db, self._rises_db = quantiles_db, [0.0] * plan.node_count
        strong_db = quantiles_db[:, _RARE_FADE] + _LISTENING_MARGIN_DB
        self._reach_db: list[float] = np.maximum(strong_db, quantiles_db[:, -1]).tolist()

    def audible(self, listeners: list[int], needed_db: float) -> list[int]:
        """The listeners that have a chance of decoding a packet that needs this base SNR."""
        corrections_db, reach_db = self.corrections_db[self.shared], self._reach_db
        bonuses_db = ((m, self._rises_db[m] + max(corrections_db[m], 0.0)) for m in listeners)
        return [m for m, bonus_db in bonuses_db if reach_db[m] + bonus_db >= needed_db]

    def chances(self, listener: int, options: Options) -> Floats:
        """[mcs, gain]: the chance that the listener decodes a packet, in an unknown fade."""
        bonus_db = self._rises_db[listener] + self.corrections_db[self.shared][listener]
        chances = chance_above(self._quantiles_db[listener], options.needed_db - bonus_db)
        chances[self.top_mcs(listener) + 1 :] = 0.0
        return chances

    def learn(
        self, burst: Broadcast, expected: Mapping[int, float], reports: Reports, end_s: float
    ) -> None:
        """Learn from a broadcast. `expected` is each listener's predicted chance of decoding."""
        self.read_s, self.readings, is_heard = end_s, {}, False
        for listener, (decoded, snr_db) in reports.items():
            self._read(listener, snr_db, burst.gain_db)
            if decoded or snr_db is not None:
                is_heard = True
            elif self.corrections_db[self.shared][listener] < _OUTAGE_BELOW_DB:
                continue
            shares = (expected[listener], decoded / burst.packets)
            is_strong = snr_db is not None and snr_db > _DISTORTED_ABOVE_DB
            self.note(listener, burst.mcs, *shares, self.shared, may_be_distorted=is_strong)
        if not self.unheard_bursts:
            self.unheard_since_s = end_s
        self.unheard_bursts = 0 if is_heard else self.unheard_bursts + 1

    def _read(self, listener: int, snr_db: float | None, gain_db: float) -> None:
        quantiles_db, rise_db = self._quantiles_db[listener], self._rises_db[listener]
        base_snr_db = (_UNMEASURED_BELOW_DB if snr_db is None else snr_db) - gain_db
        over_median_db = base_snr_db - quantiles_db.item(len(quantiles_db) // 2)
        if snr_db is not None and base_snr_db > quantiles_db[-1] + rise_db + _SURPRISE_DB:
            rise_db = over_median_db
        elif rise_db:
            rise_db += _RISE_WEIGHT * (over_median_db - rise_db)
            if snr_db is None or rise_db <= _SURPRISE_DB:
                rise_db = 0.0
        self._rises_db[listener] = rise_db
        above = float(chance_above(quantiles_db, np.array(base_snr_db - rise_db)))
        self.readings[listener] = (1 + above) / 2 if snr_db is None else above
