"""One node's estimates of its own links: margins on probe readings, and corrections from ACKs.

The paper has no counterpart to this, because its nodes know their local CSI exactly.
"""

from collections.abc import Mapping, Sequence

from sdrrelay.engine.frames import FrameModel, grid_bin
from sdrrelay.engine.policy import NodePlan

_STEP_DB = 0.5
"""How far one burst moves a link's correction if the error tables were wrong about every packet.
Half a decibel corrects an error of 3 dB in six lost bursts, while one unlucky burst costs only a
third of the step between MCSs."""
_KEPT = 0.995
"""Each probe multiplies a link's correction by this, so that a link that fell out of use is tried
again. The correction halves in 138 probes, which is slow enough for an occasional lost burst to
maintain a correction that is really needed."""
_CORRECTION_RANGE_DB = (-12.0, 1.5)
"""The limits of a link's correction. The upper one is about one MCS, since more would risk whole
bursts. The lower one is a round figure that allows for a much worse radio, and still lets a link
recover soon after an outage."""
_CEILING_BELOW_DB = -4.0
"""If a burst is wholly lost despite this much correction, the link's top MCS is lowered. It takes
about eight lost bursts to get here, so chance is an unlikely cause, and more power has not
helped."""
_CEILING_RECOVERY = 0.02
"""How far each burst that gets through raises the top MCS again. An MCS is retried after 50 bursts,
so one that still fails costs about 2% of them."""


def listeners(node: int, end: int, gain_db: float, audible_above_db: Sequence[float]) -> list[int]:
    """The nodes worth probing at this gain: the next one, and those up to `end` within reach."""
    return [node + 1, *(m for m in range(node + 2, end + 1) if gain_db > audible_above_db[m])]


class Corrections:
    """What a node has learned about each of its links from ACKs.

    `corrections_db[shared][receiver]` is added to the link's base SNR, to make up for errors in the
    modem's tables. A frame is `shared` if another segment may be on the air at the same time. Such
    frames have corrections of their own, because their losses say nothing about the link when there
    is no interference. `ceilings[receiver]` is the link's top MCS, before rounding down.
    """

    def __init__(self, plan: NodePlan) -> None:
        count = plan.node_count
        self.corrections_db = ([0.0] * count, [0.0] * count)
        self.ceilings = [float(len(plan.burst_packets))] * count
        self._burst_packets = plan.burst_packets

    def aged_db(self, receiver: int, shared: bool) -> float:
        """Let the link's correction decay by one step, and return it."""
        self.corrections_db[shared][receiver] *= _KEPT
        return self.corrections_db[shared][receiver]

    def top_mcs(self, receiver: int) -> int:
        """The fastest MCS worth trying. It is lowered on a link that is limited by distortion."""
        return int(self.ceilings[receiver])

    def note(
        self,
        receiver: int,
        mcs: int,
        expected: float,
        arrived: float,
        shared: bool,
        *,
        may_be_distorted: bool = True,
    ) -> None:
        """Update the link's correction and top MCS after a burst.

        `expected` is the share of its packets that should have arrived, and `arrived` the share
        that did.
        """
        corrections_db = self.corrections_db[shared]
        low_db, high_db = _CORRECTION_RANGE_DB
        correction_db = corrections_db[receiver] + _STEP_DB * (arrived - expected)
        corrections_db[receiver] = min(max(correction_db, low_db), high_db)
        if arrived > 0:
            top = len(self._burst_packets)
            self.ceilings[receiver] = min(self.ceilings[receiver] + _CEILING_RECOVERY, top)
        elif correction_db < _CEILING_BELOW_DB and may_be_distorted and not shared:
            lower = mcs - 1.0 if any(self._burst_packets[:mcs]) else mcs
            self.ceilings[receiver] = min(self.ceilings[receiver], lower)


class LinkEstimates(Corrections):
    """Turns a probe's SNR into the base SNR that a policy can rely on."""

    def __init__(self, plan: NodePlan, model: FrameModel) -> None:
        super().__init__(plan)
        self.refresh(plan, model)

    def refresh(self, plan: NodePlan, model: FrameModel) -> None:
        """Take over a new plan's margins, and keep what was learned."""
        self._model, self._means_db = model, plan.mean_gains_db
        self._probe_margin_db: list[float] = model.probe_margin_db.tolist()
        self._fade_margin_db: list[float] = model.fade_margin_db.tolist()

    def usable_base_snrs_db(
        self, snrs_db: Mapping[int, float | None], gain_db: float, shared: bool
    ) -> dict[int, float]:
        """Each receiver's base SNR, less its margins and plus its correction.

        `snrs_db` are the readings of a probe sent at `gain_db`. None marks a receiver that did not
        hear it, and that receiver is left out.
        """
        means_db, base_snrs_db = self._means_db, {}
        probe_margin_db, fade_margin_db = self._probe_margin_db, self._fade_margin_db
        for receiver, snr_db in snrs_db.items():
            if snr_db is not None:
                base_snr_db = snr_db - gain_db
                margin_db = fade_margin_db[grid_bin(base_snr_db - means_db[receiver])]
                margin_db += probe_margin_db[grid_bin(snr_db)]
                base_snrs_db[receiver] = base_snr_db - margin_db + self.aged_db(receiver, shared)
        return base_snrs_db

    def learn(self, receiver: int, mcs: int, snr_db: float, arrived: float, shared: bool) -> None:
        """Learn from a burst that was planned for `snr_db`. `arrived` is its decoded share."""
        self.note(receiver, mcs, self._model.success.item(mcs, grid_bin(snr_db)), arrived, shared)
