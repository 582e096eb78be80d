import io

from hypothesis import given
from hypothesis import strategies as st

from sdrrelay.network.queues import Queue, Sink, file_source
from sdrrelay.transceiver.base import Packet
from tests.support.chains import held


def test_oldest_packets_leave_first_and_failures_stay():
    queue = Queue(4)
    assert [queue.accept(Packet(n, b""), 0.0) for n in (7, 3, 5, 3)] == [True, True, True, False]
    lent = queue.lend(2, 0.0)
    assert [packet.sequence for packet in lent] == [3, 5]
    queue.settle(lent, [False, True])
    assert (held(queue), queue.room, queue.attempt(3), queue.attempt(7)) == ([3, 7], 2, 2, 1)


@given(st.binary(max_size=60), st.integers(1, 9), st.randoms(use_true_random=False))
def test_a_file_survives_any_order_and_duplicates(content, packet_bytes, random):
    source = file_source(io.BytesIO(content), len(content), packet_bytes)
    packets = source.lend(len(source), 0.0)
    received, arrivals = io.BytesIO(), []
    sink = Sink(packet_bytes, lambda n, now_s: arrivals.append(n), received, len(content))
    for packet in random.sample(packets * 2, 2 * len(packets)):
        sink.accept(packet, 0.0)
        assert content.startswith(received.getvalue())
        assert sink.delivered_bytes == len(received.getvalue())
    assert sink.complete and received.getvalue() == content
    assert sorted(arrivals) == list(range(len(packets)))
