"""Explains why a run delivered nothing, and names the key to change.

`stalls` collects the evidence during the run, and this module turns it into sentences.
"""

import math
from dataclasses import dataclass

from sdrrelay.engine.plan import Problem
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.experiment.notes.stalls import Hindrance, Stall
from sdrrelay.experiment.notes.weak_hops import MEND_A_HOP, needed_snr_db, surveyed_snr_db
from sdrrelay.output.cells import first_few
from sdrrelay.phy.mcs import LADDER
from sdrrelay.results.summary import NOTHING_WARNING, FlowFigures
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import traffic_key
from sdrrelay.transceiver.base import Failure

_LEAST_SHARE = 0.25  # a hindrance in a smaller share of the periods is not worth reporting
_TELLING_TRIES = 3  # attempts needed to blame a hop; one or two may fail by chance
_SYMPTOMS = {
    *(Hindrance.BUDGET, Hindrance.DUTY, Hindrance.PERIOD, Hindrance.POLICY),
    *(Hindrance.UNDECODED, Hindrance.TIME),
}
"""If a hop is broken, these hindrances are only its symptoms, because the failed attempts use up
energy and time."""
# An SNR this far below the survey's mean shows that the link has changed. Fading alone rarely keeps
# the best of several attempts so low.
_WEAKENED_DB = 6.0
_MOST_NODES_NAMED = 6
_NEAR_THE_CAP_DB = 1.0


@dataclass(frozen=True)
class StallNotes:
    """The explanation for one direction. `problem` is what the planner was given for it."""

    scenario: Scenario
    stall: Stall
    problem: Problem
    figures: FlowFigures
    air_s: float

    @property
    def _traffic_key(self) -> str:
        return traffic_key(self.stall.direction)

    def warning(self) -> str | None:
        """The warning, or None if a packet was delivered after the warm-up."""
        figures, way = self.figures, " in reverse" if self.stall.direction else ""
        if not figures.delivered_bytes:
            return f"{NOTHING_WARNING}{way}: {self.cause()}."
        is_file = self.scenario.traffic.flows[self.stall.direction].file is not None
        if figures.throughput_bps or is_file or self.air_s <= self.scenario.warmup_s:
            return None  # `delay_warnings` covers a file, and a run that ends within the warm-up
        return (
            f"{NOTHING_WARNING}{way} after the warm-up of {self.scenario.warmup_s:g} s. Packets "
            "arrived only during the warm-up, which does not count towards the throughput; lower "
            "warmup_s, or raise duration_s."
        )

    def cause(self) -> str:
        stall, figures = self.stall, self.figures
        flow, key = self.scenario.traffic.flows[stall.direction], self._traffic_key
        if not figures.offered_packets and (flow.is_offered or flow.file):
            return f"no packet was offered; {self._more_traffic()}"
        if figures.offered_packets and figures.dropped_packets == figures.offered_packets:
            return (
                f"all {figures.offered_packets:,} packets were dropped, because none fits in the "
                f"source's queue; raise {key}.queue_packets, or offer smaller packets"
            )
        if stall.has_arrived:
            return (
                "only parts of packets, or later parts of the file, had arrived after "
                f"{self.air_s:g} s; raise duration_s or policy.power_budget_dbm"
            )
        reach = f"no packet got beyond {self._name(stall.front)}"
        ranked = [hindrance for hindrance, _ in stall.periods.most_common()]
        least = _LEAST_SHARE * stall.periods.total()
        main = ranked[:1] + [other for other in ranked[1:] if stall.periods[other] >= least]
        causes = []
        if broken := self._broken_hop():
            causes.append(broken)
            main = [hindrance for hindrance in main if hindrance not in _SYMPTOMS]
        causes += map(self._words, main)
        return ". ".join([reach, *dict.fromkeys(causes or [self._words(Hindrance.TIME)])])

    def _broken_hop(self) -> str | None:
        """A sentence on the hop from the front node, if its attempts show that it is broken."""
        tries = self.stall.tries[front := self.stall.front]
        if tries.failures.total() >= _TELLING_TRIES:
            return self._undecoded(front)
        return self._weak(front) if tries.probes >= _TELLING_TRIES else None

    def _words(self, hindrance: Hindrance) -> str:
        scenario, nodes = self.scenario, [n for n, _ in self.stall.nodes[hindrance].most_common()]
        who = ", ".join(first_few([self._name(node) for node in nodes], _MOST_NODES_NAMED))
        count, total = self.stall.periods[hindrance], self.stall.periods.total()
        when = f"In {count:,} of {total:,} sensing periods" if total > 1 else "Throughout"
        wire = scenario.wire
        is_slow = wire.delay_s or wire.jitter_s or wire.loss
        slow_wire = (
            f". Control messages on the wire take time too; {self._mend_the_wire()}"
            if is_slow
            else ""
        )
        match hindrance:
            case Hindrance.NO_TRAFFIC:
                return f"{when} no packet had been offered yet; {self._more_traffic()}"
            case Hindrance.USER:
                return (
                    f"{when} a primary user was sensed at {who}, which cuts the route; change "
                    "radio.center_frequency_hz or the route, or raise duration_s. If the band was "
                    "free, check sensing.false_alarm_probability and the noise floors"
                )
            case Hindrance.HELD_BUSY:
                return (
                    f"{when} {who} counted as busy without sensing a primary user; lower "
                    "sensing.hold_off_s or sensing.fusion_neighbours, unless a warning says that "
                    "a receiver was deaf"
                )
            case Hindrance.LOST:
                return f"{when} {who} did not answer the coordinator; {self._mend_the_wire()}"
            case Hindrance.WIRE:
                return (
                    f"{when} {who} had no answer to its control messages on the wire; "
                    f"{self._mend_the_wire()}"
                )
            case Hindrance.BUDGET:
                return (
                    f"{when} {who} waited for energy, because the power budget of "
                    f"{scenario.policy.power_budget_dbm:g} dBm was used up; raise "
                    "policy.power_budget_dbm or duration_s"
                )
            case Hindrance.DUTY:
                return (
                    f"{when} {who} waited for air time, because the duty cycle of "
                    f"{100 * scenario.radio.max_duty_cycle:g}% was used up; raise "
                    "radio.max_duty_cycle or duration_s"
                )
            case Hindrance.PERIOD if self.air_s > scenario.sensing.period_s:
                return (
                    f"{when} {who} had no time for a burst before the next quiet period; raise "
                    f"sensing.period_s, or lower {self._traffic_key}.packet_bytes{slow_wire}"
                )
            case Hindrance.UNDECODED:
                return self._undecoded(nodes[0])
            case Hindrance.POLICY if scenario.policy.name in PLANNERS:
                return self._weak(nodes[0]) or (
                    f"{when} the policy `{scenario.policy.name}` made {who} wait, because the "
                    "next hop needed too much energy for a budget of "
                    f"{scenario.policy.power_budget_dbm:g} dBm; raise policy.power_budget_dbm or "
                    "duration_s"
                )
            case Hindrance.POLICY:
                return (
                    f"{when} the policy `{scenario.policy.name}` did not send from {who}; check "
                    "its `next_sender` and `decide`, or change policy.name"
                )
        too_short = f"The run's {self.air_s:g} s were too short for a packet to cross the chain"
        return f"{too_short}; raise duration_s{slow_wire}"

    def _weak(self, sender: int) -> str | None:
        """A sentence if the node probed, and no probe showed enough SNR even at the gain cap."""
        tries, cap_db = self.stall.tries[sender], self.problem.limits.tx_gains.max_db
        needed_db, best_db = needed_snr_db(self.problem), tries.base_snr_db + cap_db
        if tries.probed is None or best_db >= needed_db:
            return None
        weak = (
            f"The hop from {self._name(sender)} to {self._name(tries.probed)} was too weak for "
            f"the slowest MCS, which needs an SNR of {needed_db:.1f} dB"
        )
        if math.isfinite(best_db):
            since = self._against_survey(sender, tries.probed, cap_db, best_db)
            best = f"even at the highest transmit gain it had {best_db:.1f} dB at best"
            return f"{weak}: {best}{since}; {MEND_A_HOP}"
        gain_db = tries.probe_gain_db
        return (
            f"{weak}: none of {tries.probes:,} probe(s) was heard, at a transmit gain of up to "
            f"{gain_db:g} dB{self._against_survey(sender, tries.probed, gain_db, None)}; "
            f"{self._more_power(gain_db)}"
        )

    def _undecoded(self, sender: int) -> str:
        tries = self.stall.tries[sender]
        burst = tries.best_burst
        assert burst is not None and burst.mcs is not None
        needed_db, snr_db = needed_snr_db(self.problem, burst.mcs), burst.snr_db
        step = "detected" if set(tries.failures) == {Failure.NOT_FOUND} else "decoded"
        lost = (
            f"Of {tries.failures.total():,} burst(s) from {self._name(sender)} to "
            f"{self._name(burst.rx)}, none was {step}. {LADDER[burst.mcs].name} needs an SNR of "
            f"{needed_db:.1f} dB, and at a transmit gain of {burst.tx_gain_db:g} dB the SNR was"
        )
        if snr_db is not None and snr_db >= needed_db:
            return (
                f"{lost} up to {snr_db:.1f} dB. That points to fast fading, echoes, distortion or "
                f"interference; use a slower MCS or a lower {self._traffic_key}.packet_bytes, and "
                "test the hop with `sdrrelay linktest`"
            )
        found = "too low to measure" if snr_db is None else f"{snr_db:.1f} dB at best"
        since = self._against_survey(sender, burst.rx, burst.tx_gain_db, snr_db)
        return f"{lost} {found}{since}; {self._more_power(burst.tx_gain_db)}"

    def _against_survey(
        self, sender: int, receiver: int, gain_db: float, snr_db: float | None
    ) -> str:
        """Compare the SNR with the survey's at the same gain. Empty if that shows nothing new."""
        place = self.stall.mirror.node
        earlier_db = surveyed_snr_db(self.problem, place(sender), place(receiver), gain_db)
        if earlier_db is None:
            return ", and the survey had not heard that link"
        expected = f"The survey gives {earlier_db:.1f} dB at that gain"
        if earlier_db - _WEAKENED_DB <= (needed_snr_db(self.problem) if snr_db is None else snr_db):
            return f". {expected}" if snr_db is None else ""
        otherwise = "" if snr_db is None else ", or distortion or interference limits it"
        return f". {expected}, so the link has weakened since{otherwise}"

    def _more_power(self, gain_db: float) -> str:
        if self.scenario.policy.name not in PLANNERS:
            return f"have the policy choose a higher gain or a slower MCS, or {MEND_A_HOP}"
        if gain_db < self.problem.limits.tx_gains.max_db - _NEAR_THE_CAP_DB:
            return "move the nodes closer, add a relay, or raise policy.power_budget_dbm"
        return MEND_A_HOP

    def _more_traffic(self) -> str:
        flow = self.scenario.traffic.flows[self.stall.direction]
        key = self._traffic_key
        if flow.file is not None:
            return f"{key}.file gave no data, so name a file or a pipe that has some"
        if flow.model == "tunnel":
            return "have an application send through the tunnel"
        if flow.model == "trace":
            return f"raise duration_s, or begin {key}.trace earlier"
        return f"raise {key}.rate_bps or duration_s"

    def _mend_the_wire(self) -> str:
        if self.scenario.radio.traits.physical:
            return "check its radio, its agent and the network to it"
        return "lower wire.loss, wire.delay_s or wire.jitter_s"

    def _name(self, node: int) -> str:
        return self.scenario.node_names[node]
