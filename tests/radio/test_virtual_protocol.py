"""No bytes from a client can crash or wedge a virtual Pluto."""

import io
import socket

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrrelay.bench.emulate import emulate
from sdrrelay.radio.virtual.attributes import attribute_table
from sdrrelay.radio.virtual.chip import Chip
from sdrrelay.radio.virtual.conversation import Conversation
from sdrrelay.radio.virtual.description import ADC, DAC, PHY
from sdrrelay.radio.virtual.device import VirtualPluto
from sdrrelay.radio.virtual.faults import FaultInjector, Faults
from sdrrelay.radio.virtual.medium import VirtualMedium
from sdrrelay.radio.virtual.protocol import Refusal, Request, Target, parse
from sdrrelay.radio.virtual.unit import AD9363
from sdrrelay.testbed.simulation import build_air
from tests.support.emulator import INSTANT, small_scenario
from tests.support.virtual_desk import SkippingMedium

SCENARIO = small_scenario()
TARGETS = list(attribute_table(Chip(VirtualMedium(build_air(SCENARIO)), 0, AD9363)))
GAIN = b"iio:device0 OUTPUT voltage0 hardwaregain"
FUZZ = settings(deadline=None, derandomize=True, database=None, max_examples=120)


def converse(*streams):
    """The replies to each stream of bytes, sent in turn to one new radio."""
    medium = SkippingMedium(build_air(SCENARIO))
    pluto = VirtualPluto(medium, 0, "serial", AD9363)
    injector = FaultInjector(Faults(), np.random.default_rng(0))
    answers = []
    for stream in streams:
        replies = []
        Conversation(
            pluto, INSTANT, injector, io.BytesIO(stream), replies.append, medium.skip
        ).run()
        answers.append(b"".join(replies))
    return answers


@pytest.mark.parametrize(
    ("line", "request_"),
    [
        (b"TIMEOUT 2500\r\n", Request("TIMEOUT", Target(""), 2500)),
        (b"READ d DEBUG a\r\n", Request("READ", Target("d", "DEBUG", "", "a"))),
        (b"read  d input c a\n", Request("READ", Target("d", "INPUT", "c", "a"))),
        (b"WRITE d a 12\r\n", Request("WRITE", Target("d", "", "", "a"), 12)),
        (b"OPEN d 64 00000003 CYCLIC\r\n", Request("OPEN", Target("d"), 64, 3, True)),
    ],
)
def test_requests_are_parsed(line, request_):
    assert parse(line) == request_


@pytest.mark.parametrize(
    ("stream", "reply"),
    [
        (b"ZPRINT\r\nBINARY\r\n\r\nVERSION\r\n", b"-22\n-22\n0.24.virtual\n"),
        (b"READ " + GAIN + b"\r\n", b"14\n-10.000000 dB\0\n"),
        (b"WRITE " + GAIN + b" 4\r\n-90\0GETTRIG x\r\n", b"-22\n-2\n"),  # the value is consumed
        (b"WRITE nothing here 4\r\nEXITTIMEOUT 1\r\n", b"-19\n0\n"),
        (b"READBUF iio:device3 64\r\nCLOSE iio:device3\r\n", b"-9\n-9\n"),
        (b"OPEN iio:device3 3 00000003\r\nOPEN iio:device3 8388608 00000003\r\n", b"-22\n-12\n"),
        (b"\r\nEXIT\r\nVERSION\r\n", b""),
        (b"WRITE " + GAIN + b" 9999999999\r\nVERSION\r\n", b""),
        (b"x" * 5000 + b"\r\nVERSION\r\n", b""),
    ],
    ids=range(9),
)
def test_replies_follow_the_protocol(stream, reply):
    assert converse(stream) == [reply]


def test_a_read_of_two_blocks_sends_the_mask_once():
    (reply,) = converse(b"OPEN iio:device3 4 00000003\r\nREADBUF iio:device3 32\r\n")
    assert reply[:14] == b"0\n16\n00000003\n" and reply[30:33] == b"16\n" and len(reply) == 49


WORDS = [*b"READ WRITE OPEN SET INPUT OUTPUT DEBUG CYCLIC BUFFERS_COUNT 00000003 -1 0 8".split()]
word = st.sampled_from(WORDS + [name.encode() for name in (PHY, ADC, DAC)]) | st.binary(max_size=6)
number = st.sampled_from([0, 1, 2, 8, 64, 1000, 4096, 2**32, 10**10 - 1])
value = st.one_of(
    st.sampled_from(
        ["nan", "inf", "1e9", "-0", "1", "0", "0.5", "manual", "tx_quad", "RX 4\nTX 4"]
    ),
    st.sampled_from([2 * 10**6, 3 * 10**6, 915 * 10**6, 40 * 10**6, 10**12, -20]).map(str),
    st.text(max_size=8),
).map(lambda text: text.encode("utf-8", "replace"))
target = st.sampled_from(TARGETS).map(lambda parts: " ".join(filter(None, parts)).encode())
device = st.sampled_from([ADC.encode(), DAC.encode()])
piece = st.one_of(
    st.builds(lambda t, v: b"WRITE %b %d\r\n%b" % (t, len(v), v), target, value),
    st.builds(lambda t: b"READ %b\r\n" % t, target),
    st.builds(
        lambda *fields: b"OPEN %b %d %08x%b\r\n" % fields,
        device,
        number,
        st.sampled_from([3, 3, 1, 2, 0, 7]),
        st.sampled_from([b"", b" CYCLIC"]),
    ),
    st.builds(lambda d, n: b"READBUF %b %d\r\n" % (d, n), device, st.integers(0, 600)),
    st.builds(lambda d, v: b"WRITEBUF %b %d\r\n%b" % (d, 4 * len(v), 4 * v), device, value),
    st.builds(lambda d, n: b"SET %b BUFFERS_COUNT %d\r\n" % (d, n), device, number),
    st.builds(lambda d: b"CLOSE %b\r\n" % d, device),
    st.builds(lambda n: b"TIMEOUT %d\r\n" % n, number),
    st.lists(word, max_size=6).map(lambda words: b" ".join(words) + b"\r\n"),
    st.binary(max_size=20),
)


@FUZZ
@given(st.lists(word, max_size=7).map(b" ".join) | st.binary(max_size=80))
def test_any_line_is_parsed_or_refused(line):
    try:
        assert parse(line).verb.encode() == line.split()[0].upper()
    except Refusal as refusal:
        assert refusal.code == 22


@FUZZ
@given(st.booleans(), st.lists(piece, min_size=4, max_size=20))
def test_any_conversation_leaves_the_radio_working_and_its_buffers_closed(opened, pieces):
    opening = b"OPEN iio:device2 64 00000003\r\nOPEN iio:device3 64 00000003\r\n" * opened
    check = b"OPEN iio:device2 8 00000003 CYCLIC\r\nOPEN iio:device3 8 00000003 CYCLIC\r\n"
    _, reply = converse(opening + b"".join(pieces), check + b"READ " + GAIN + b"\r\n")
    first, second, _, gain, _ = reply.split(b"\n")
    assert (first, second) == (b"0", b"0") and -89.75 <= float(gain.split()[0]) <= 0


def test_a_silent_or_rude_client_holds_up_no_other():
    with emulate(SCENARIO) as bench:
        _, host, port = bench.endpoints[0].uri.split(":")
        assert host == "127.0.0.1"
        clients = [socket.create_connection((host, int(port))) for _ in range(3)]
        clients[0].sendall(b"WRITE " + GAIN + b" 100\r\n-2")
        clients[1].sendall(b"GET / HTTP/1.1\r\n\r\n")
        clients[2].sendall(b"VERSION\r\n")
        assert [client.recv(64) for client in clients[1:]] == [b"-22\n", b"0.24.virtual\n"]
    assert clients[0].recv(64) == b""  # stopping ends even a connection in mid-request
    for client in clients:
        client.close()
