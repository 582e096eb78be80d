from hypothesis import given
from hypothesis import strategies as st

from sdrrelay.traffic.framing import CHUNK_HEADER_BYTES, Cutter, Joiner
from sdrrelay.traffic.resequencer import Resequencer


@given(
    st.lists(st.binary(max_size=90), max_size=12),
    st.integers(1, 40),
    st.randoms(use_true_random=False),
)
def test_packets_of_any_size_survive_any_cuts_and_any_order(packets, packet_bytes, random):
    cutter, joiner, cells = Cutter(packet_bytes), Joiner(), []
    for number, payload in enumerate(packets):
        cutter.add(number, payload)
        cells += cutter.cut(len(cells), random.randint(0, 3))
    while cutter.held_bytes:
        cells += cutter.cut(len(cells), random.randint(1, 3))
    assert all(0 < len(cell) <= packet_bytes + CHUNK_HEADER_BYTES for _, cell in cells)
    joined = [
        (cells[whole.sequence][0].numbers[whole.chunk], whole.payload)
        for filling, cell in random.sample(cells, len(cells))
        for whole in joiner.add(filling.sequence, cell)
    ]
    assert sorted(joined) == list(enumerate(packets))


def lengths(packet_bytes, *sizes):
    cutter = Cutter(packet_bytes)
    for number, size in enumerate(sizes):
        cutter.add(number, bytes(size))
    return [len(cell) for _, cell in cutter.cut(0, 99)]


def test_cells_are_no_longer_and_no_more_than_needed():
    assert lengths(1458, 40) == [42]
    assert lengths(1458, *[40] * 30) == [1260]
    assert lengths(1458, 1458, 1458, 1458) == [1460] * 3
    assert lengths(1458, 1500) == [752, 752]
    assert lengths(1458, 9000) == [1288] * 6 + [1286]


def test_cells_wait_for_earlier_ones_but_not_for_long():
    order = Resequencer()

    def add(sequence, now_s):
        order.add(sequence, b"", now_s)
        return [released for released, _ in order.release(now_s)]

    assert [add(1, 0.0), add(0, 0.1), add(4, 0.2), add(3, 0.3)] == [[], [0, 1], [], []]
    assert add(5, 5.0) == [3, 4, 5] and add(2, 5.1) == [2] and add(7, 5.2) == []
    assert order.release(5.3, due_below=7) == [(7, b"")]
