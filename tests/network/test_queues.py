import io
import tempfile
from contextlib import closing
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from sdrrelay.network.coordinator.streams import FileFlow
from sdrrelay.network.messages import FlowReport
from sdrrelay.network.node.queues import Queue, Source
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.supply import Supply
from sdrrelay.transceiver.base import Packet


def offer(queue, *sequences):
    return [queue.accept(Packet(sequence, b""), 0.0) for sequence in sequences]


def test_oldest_packets_leave_first_and_failures_stay():
    queue = Queue(3)
    assert offer(queue, 7, 3, 5, 3, 9) == [True, True, True, True, False]
    lent = queue.lend(2, 0.0)
    assert [packet.sequence for packet in lent] == [3, 5]
    queue.settle(lent, [False, True])
    assert (queue.held(), queue.room, queue.attempt(3), queue.attempt(7)) == ([3, 7], 1, 2, 1)


def test_a_relay_forwards_a_packet_once_unless_it_was_lost_further_on():
    queue = Queue(9)
    offer(queue, 1, 2, 3)
    queue.settle(queue.lend(3, 0.0), [True] * 3)
    queue.begin_round(2, 0.0)
    assert offer(queue, 0, 1, 2, 3) == [True] * 4
    assert (queue.held(), queue.take_report().duplicates) == ([], 4)
    queue.forget([3])
    offer(queue, 2, 3)
    assert queue.held() == [3]


@given(st.binary(max_size=60), st.integers(1, 9), st.randoms(use_true_random=False))
def test_a_file_survives_any_order_duplicates_and_losses(content, packet_bytes, random):
    received, records, source = io.BytesIO(), [], Source(packet_bytes, lambda: None)
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(content)
        supply = Supply(Path(file.name))
    with closing(supply):
        flow = FileFlow(Direction.FORWARD, records.append, packet_bytes, 3, (supply, received))
        while not flow.complete:
            source.feed(flow.recover(flow.missing(source.held()), ()))
            source.feed(flow.first_feed(0.0))
            packets = source.lend(source.lendable, 1.0)
            source.settle(packets, [True] * len(packets))
            flow.note(source.take_report(), 0.0)
            for packet in random.sample(packets * 2, random.randint(1, 2 * len(packets))):
                flow.note(FlowReport(arrivals=[(packet, 3.0)]), 0.0)
                assert content.startswith(received.getvalue())
                assert flow.delivered_bytes == len(received.getvalue())
    assert received.getvalue() == content
    times_s = [(record.created_s, record.first_sent_s, record.delivered_s) for record in records]
    assert times_s == [(0.0, 1.0, 3.0)] * -(-len(content) // packet_bytes)
