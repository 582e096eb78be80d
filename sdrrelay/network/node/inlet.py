"""Puts the packets that a node has decoded into its queue, and builds the ACK."""

from collections.abc import Sequence

from sdrrelay.clock import Clock
from sdrrelay.network import messages as m
from sdrrelay.network.mailbox import Mailbox
from sdrrelay.network.node.handover import Hold
from sdrrelay.network.node.lane import Lane
from sdrrelay.network.node.padding import unpad
from sdrrelay.network.node.queues import Destination
from sdrrelay.transceiver.base import BurstReport


class Inlet:
    def __init__(self, lanes: Sequence[Lane], mailbox: Mailbox, clock: Clock) -> None:
        self.hold = Hold(clock, mailbox.patience_s)
        self._lanes, self._mailbox, self._clock = lanes, mailbox, clock

    def take_in(self, request: m.Listen, report: BurstReport) -> m.Ack:
        announced, slots = request.announced, range(len(report.packets))
        assert announced.burst is not None
        lane = self._lane_from(announced.sender)
        decoded = unpad(report.packets, announced.burst, lane.direction)
        on_hold = request.holds and bool(decoded)
        if on_hold:
            taken = (False,) * len(slots)
            self.hold.put(announced.sender, announced.frame, decoded)
        else:
            accept, now_s = lane.queue.accept, self._clock.now_s()
            taken = tuple([slot in decoded and accept(decoded[slot], now_s) for slot in slots])
            self._tell_if_all_arrived(lane)
        length, room = lane.announce()
        return m.Ack(
            taken=taken,
            on_hold=on_hold,
            decoded=tuple(decoded),
            queue=length,
            room=room,
            failure=report.failure,
            snr_db=report.snr_db,
            end_snr_db=report.end_snr_db,
            evm_db=report.evm_db,
            offset_hz=report.offset_hz,
            clipped_fraction=report.clipped_fraction,
            decoder_iterations=report.decoder_iterations,
        )

    def on_take(self, sender: int, number: int, request: m.Take) -> None:
        if (packets := self.hold.claim(sender, request)) is None:
            return self._mailbox.answer(sender, number, m.Unable())
        lane, now_s = self._lane_from(sender), self._clock.now_s()
        slots = tuple(
            [slot for slot, packet in packets.items() if lane.queue.accept(packet, now_s)]
        )
        self._tell_if_all_arrived(lane)
        length, room = lane.announce()
        self._mailbox.answer(sender, number, m.Took(slots=slots, queue=length, room=room))
        return self.hold.settle()

    def _lane_from(self, sender: int) -> Lane:
        return self._lanes[-1 if sender > self._mailbox.address else 0]

    def _tell_if_all_arrived(self, lane: Lane) -> None:
        queue, outstanding = lane.queue, lane.order.outstanding_packets
        if isinstance(queue, Destination) and outstanding and queue.arrived >= outstanding:
            self._mailbox.tell(m.COORDINATOR, m.AllArrived(direction=lane.direction))
