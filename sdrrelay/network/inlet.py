"""The way into a node's queue for the packets that it decodes."""

from collections.abc import Callable

from sdrrelay.clock import Clock
from sdrrelay.network import messages as m
from sdrrelay.network.handover import Hold
from sdrrelay.network.mailbox import Mailbox
from sdrrelay.network.permit import Permit
from sdrrelay.network.queues import Destination, Queue
from sdrrelay.transceiver.base import BurstReport


class Inlet:
    def __init__(
        self,
        queue: Queue,
        mailbox: Mailbox,
        permit: Permit,
        clock: Clock,
        announce: Callable[[], tuple[int, int]],
    ) -> None:
        """`announce` gives the node's own queue and room, as policies are to see them."""
        self.hold = Hold(clock, mailbox.patience_s)
        self._queue, self._mailbox, self._permit = queue, mailbox, permit
        self._clock, self._announce = clock, announce

    def take_in(self, request: m.Listen, report: BurstReport) -> m.Ack:
        packets, announced = report.packets, request.announced
        decoded = {slot: packet for slot, packet in enumerate(packets) if packet is not None}
        if on_hold := request.holds and bool(decoded):
            taken = (False,) * len(packets)
            self.hold.put(announced.sender, announced.frame, decoded)
        else:
            accept, now_s = self._queue.accept, self._clock.now_s()
            taken = tuple([packet is not None and accept(packet, now_s) for packet in packets])
            self._tell_if_all_arrived()
        length, room = self._announce()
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
        accept, now_s = self._queue.accept, self._clock.now_s()
        slots = tuple([slot for slot, packet in packets.items() if accept(packet, now_s)])
        self._tell_if_all_arrived()
        length, room = self._announce()
        self._mailbox.answer(sender, number, m.Took(slots=slots, queue=length, room=room))
        return self.hold.settle()

    def _tell_if_all_arrived(self) -> None:
        queue, outstanding = self._queue, self._permit.order.outstanding_packets
        if isinstance(queue, Destination) and outstanding and queue.arrived >= outstanding:
            self._mailbox.tell(m.COORDINATOR, m.AllArrived())
