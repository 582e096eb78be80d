import io

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sdrrelay.network.queues import Queue, Source
from sdrrelay.network.traffic import Traffic, Transfer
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
    queue.forget_below(2)
    assert offer(queue, 0, 1, 2, 3) == [True] * 4
    assert (queue.held(), queue.take_duplicates()) == ([], 4)
    queue.forget([3])
    offer(queue, 2, 3)
    assert queue.held() == [3]


@given(st.binary(max_size=60), st.integers(1, 9), st.randoms(use_true_random=False))
def test_a_file_survives_any_order_duplicates_and_losses(content, packet_bytes, random):
    received, delays_s, source = io.BytesIO(), [], Source(packet_bytes)
    file = Transfer(io.BytesIO(content), len(content), received)
    traffic = Traffic(packet_bytes, 3, np.random.default_rng(0), delays_s.append, file)
    while not traffic.complete:
        source.feed(traffic.feed(traffic.missing(source.held())))
        packets = source.lend(source.lendable, 1.0)
        source.settle(packets, [True] * len(packets))
        for first_try in source.take_first_sent():
            traffic.note_first_try(*first_try)
        for packet in random.sample(packets * 2, random.randint(1, 2 * len(packets))):
            traffic.note_arrival(packet, 3.0)
            assert content.startswith(received.getvalue())
            assert traffic.delivered_bytes == len(received.getvalue())
    assert received.getvalue() == content
    assert delays_s == [2.0] * -(-len(content) // packet_bytes)
