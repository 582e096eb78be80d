"""One node's view of its own links: margins on probes, and what acknowledgements teach."""

from collections.abc import Mapping

from sdrrelay.engine.frames import FrameModel, grid_bin
from sdrrelay.engine.statistics import Statistics

_STEP_DB = 0.5  # per frame in which every packet did worse, or better, than expected
_KEPT = 0.995  # of an offset at each probe, so that a link that fell out of use is tried again
_CORRECTION_RANGE_DB = (-12.0, 1.5)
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
        self._corrections_db = ([0.0] * count, [0.0] * count)
        self._ceilings = [float(len(model.burst_packets))] * count
        self.refresh(statistics, model)

    def refresh(self, statistics: Statistics, model: FrameModel) -> None:
        """Take over a new plan's margins, and keep what was learned."""
        self._model = model
        self._means_db: list[float] = statistics.mean_base_snr_db[self._node].tolist()
        self._probe_margin_db: list[float] = model.probe_margin_db.tolist()
        self._fade_margin_db: list[float] = model.fade_margin_db.tolist()

    def usable_base_snrs_db(
        self, snrs_db: Mapping[int, float | None], gain_db: float, shared: bool
    ) -> dict[int, float]:
        """By receiver, from the SNRs of a probe sent at `gain_db`; None is a probe not heard."""
        corrections_db, means_db = self._corrections_db[shared], self._means_db
        probe_margin_db, fade_margin_db = self._probe_margin_db, self._fade_margin_db
        base_snrs_db = {}
        for receiver, snr_db in snrs_db.items():
            if snr_db is not None:
                base_snr_db = snr_db - gain_db
                correction_db = corrections_db[receiver] = corrections_db[receiver] * _KEPT
                margin_db = fade_margin_db[grid_bin(base_snr_db - means_db[receiver])]
                margin_db += probe_margin_db[grid_bin(snr_db)]
                base_snrs_db[receiver] = base_snr_db - margin_db + correction_db
        return base_snrs_db

    def top_mcs(self, receiver: int) -> int:
        """The fastest MCS worth trying: lower where distortion, not noise, causes the errors."""
        return int(self._ceilings[receiver])

    def learn(self, receiver: int, mcs: int, snr_db: float, arrived: float, shared: bool) -> None:
        """`arrived` is the acknowledged share of a burst that was expected to have `snr_db`."""
        expected = self._model.success.item(mcs, grid_bin(snr_db))
        corrections_db = self._corrections_db[shared]
        low_db, high_db = _CORRECTION_RANGE_DB
        correction_db = corrections_db[receiver] + _STEP_DB * (arrived - expected)
        corrections_db[receiver] = min(max(correction_db, low_db), high_db)
        if arrived > 0:
            top = len(self._model.burst_packets)
            self._ceilings[receiver] = min(self._ceilings[receiver] + _CEILING_RECOVERY, top)
        elif (
            correction_db < _CEILING_BELOW_DB
            and not shared
            and any(self._model.burst_packets[:mcs])
        ):
            self._ceilings[receiver] = mcs - 1.0
