"""One node's view of its own links: margins on probes, and what acknowledgements teach."""

from collections.abc import Mapping

from sdrrelay.engine.frames import FrameModel, grid_bin
from sdrrelay.engine.statistics import Statistics

_STEP_DB = 0.5  # per frame in which every packet did worse, or better, than expected
_KEPT = 0.995  # of an offset at each probe, so that a link that fell out of use is tried again
_OFFSET_RANGE_DB = (-12.0, 1.5)
_CEILING_BELOW_DB = -4.0
_CEILING_RECOVERY = 0.02


class LinkEstimates:
    """Turns a probe's SNR into the link gain that a policy can rely on.

    An offset per link corrects the error tables. It is kept apart for frames that overlap another
    segment, whose failures say nothing of the link when it is alone.
    """

    def __init__(self, node: int, statistics: Statistics, model: FrameModel) -> None:
        self._node = node
        count = statistics.node_count
        self._offsets_db = ([0.0] * count, [0.0] * count)
        self._ceilings = [float(len(model.burst_packets))] * count
        self.refresh(statistics, model)

    def refresh(self, statistics: Statistics, model: FrameModel) -> None:
        """Take over a new plan's margins, and keep what was learned."""
        self._model = model
        self._means_db: list[float] = statistics.mean_gain_db[self._node].tolist()
        self._probe_margin_db: list[float] = model.probe_margin_db.tolist()
        self._fade_margin_db: list[float] = model.fade_margin_db.tolist()

    def usable_gains_db(
        self, snrs_db: Mapping[int, float | None], gain_db: float, shared: bool
    ) -> dict[int, float]:
        """By receiver, from the SNRs of a probe sent at `gain_db`; None is a probe not heard."""
        offsets_db, means_db = self._offsets_db[shared], self._means_db
        probe_margin_db, fade_margin_db = self._probe_margin_db, self._fade_margin_db
        gains_db = {}
        for receiver, snr_db in snrs_db.items():
            if snr_db is not None:
                link_db = snr_db - gain_db
                offset_db = offsets_db[receiver] = offsets_db[receiver] * _KEPT
                margin_db = fade_margin_db[grid_bin(link_db - means_db[receiver])]
                margin_db += probe_margin_db[grid_bin(snr_db)]
                gains_db[receiver] = link_db - margin_db + offset_db
        return gains_db

    def top_mcs(self, receiver: int) -> int:
        """The fastest MCS worth trying: lower where distortion, not noise, causes the errors."""
        return int(self._ceilings[receiver])

    def learn(self, receiver: int, mcs: int, snr_db: float, arrived: float, shared: bool) -> None:
        """`arrived` is the acknowledged share of a burst that was expected to have `snr_db`."""
        expected = self._model.success.item(mcs, grid_bin(snr_db))
        offsets_db = self._offsets_db[shared]
        low_db, high_db = _OFFSET_RANGE_DB
        offset_db = offsets_db[receiver] + _STEP_DB * (arrived - expected)
        offsets_db[receiver] = min(max(offset_db, low_db), high_db)
        if arrived > 0:
            top = len(self._model.burst_packets)
            self._ceilings[receiver] = min(self._ceilings[receiver] + _CEILING_RECOVERY, top)
        elif offset_db < _CEILING_BELOW_DB and not shared and any(self._model.burst_packets[:mcs]):
            self._ceilings[receiver] = mcs - 1.0
