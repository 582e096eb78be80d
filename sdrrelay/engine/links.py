"""One node's view of its own links: margins on probes, and what acknowledgements teach."""

from sdrrelay.engine.frames import FrameModel, grid_bin
from sdrrelay.engine.statistics import Statistics

_STEP_DB = 0.5  # per frame in which every packet did worse, or better, than expected
_LEAK = 0.005  # per probe, so that a link that fell out of use is tried again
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

    def usable_gain_db(self, receiver: int, snr_db: float, gain_db: float, shared: bool) -> float:
        """From the SNR of a probe sent at `gain_db`."""
        link_db = snr_db - gain_db
        offsets_db = self._offsets_db[shared]
        offsets_db[receiver] *= 1 - _LEAK
        return (
            link_db
            - self._probe_margin_db[grid_bin(snr_db)]
            - self._fade_margin_db[grid_bin(link_db - self._means_db[receiver])]
            + offsets_db[receiver]
        )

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
