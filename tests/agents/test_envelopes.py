"""The parser that every message passes, and the window that catches replays."""

import math
from contextlib import suppress

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrrelay.agents import messages as m
from sdrrelay.agents.envelopes import (
    MOST_BYTES,
    MOST_PEER_BYTES,
    Envelope,
    MessageRejected,
    ReplayWindow,
    Sealer,
    Unsealer,
)
from sdrrelay.errors import InputError, RunError
from sdrrelay.packing import pack
from sdrrelay.radio.base import Capture, RadioLost, RadioSettings
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.world.activity import PeriodicActivity

READERS = [Unsealer(kind, MOST_BYTES) for kind in (m.FromCoordinator, m.FromPeer, m.FromAgent)]
SAMPLES = np.ones(3, np.complex64)
BODIES = [
    m.OpenCall(m.WantedRadio("a", "usb:1.2"), RadioSettings(915e6, 2e6, -10.0), PlutoOptions()),
    m.StartCall(SAMPLES, -20.0),
    m.PlayCall(Waveform(np.ones((2, 2), np.float32)), -20.0, PeriodicActivity([(0.0, 1.0)], 2.0)),
    m.PeersCall((m.PeerCard(1, b"s", b"k" * 40, ("a", 1)),), True),
    m.Heartbeat(1.0, 2.0),
    m.NodeMail(b"mail"),
    m.CallAnswer(capture=Capture(SAMPLES, 0.0, 1.0, 50.0), fault=m.AgentFault("", "text")),
]
VALUES = st.recursive(
    st.none() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)
FUZZ = settings(max_examples=300, deadline=None)


def read_or_drop(content):
    for read in READERS:
        with suppress(MessageRejected):
            read(content)


def cause(action, *arguments):
    try:
        action(*arguments)
    except MessageRejected as refusal:
        return refusal.cause
    return None


@FUZZ
@given(st.binary(), st.sampled_from(BODIES), st.integers(0, 400), st.integers(0, 8))
def test_damaged_bytes_are_read_or_dropped(noise, body, place, length):
    content = Sealer()(b"session", body)
    place %= len(content)
    for damaged in (noise, content[:place], content[:place] + noise + content[place + length :]):
        read_or_drop(damaged)


@FUZZ
@given(st.sampled_from(BODIES), VALUES, st.data())
def test_any_value_in_any_field_is_read_or_dropped(body, value, data):
    holder = plain = msgspec.msgpack.decode(Sealer()(b"session", body))
    while True:
        keys = list(holder) if isinstance(holder, dict) else range(len(holder))
        key = data.draw(st.sampled_from(keys))
        if not (
            isinstance(holder[key], list | dict) and holder[key] and data.draw(st.integers(0, 4))
        ):
            break
        holder = holder[key]
    holder[key] = value
    read_or_drop(pack(plain))


def test_each_fault_has_its_cause():
    from_peer, seal = Unsealer(m.FromPeer, MOST_PEER_BYTES), Sealer()
    assert from_peer(seal(b"s", m.NodeMail(b"x"))) == Envelope(b"s", 1, m.NodeMail(b"x"))
    assert cause(from_peer, seal(b"s", m.NodeMail(bytes(65536)))) == "oversized"
    assert cause(from_peer, seal(b"s", m.StartCall(SAMPLES, -20.0))) == "malformed"
    assert cause(from_peer, pack((2, b"s", 1, ["Unheard of"]))) == "version"
    assert cause(from_peer, b"\x94\x01\xc4\x00\x01" + b"\x91" * 60_000) == "malformed"
    for time_s in (math.nan, math.inf):
        assert cause(READERS[0], seal(b"s", m.Heartbeat(0.0, time_s))) == "malformed"


@FUZZ
@given(st.lists(st.integers(-2, 40) | st.integers(1000, 1100) | st.just(2**63)))
def test_the_window_agrees_with_a_set_of_all_counters(counters):
    window, seen = ReplayWindow(b"s"), {0}
    for counter in counters:
        assert cause(window.admit, Envelope(b"other", counter, None)) == "out_of_date"
        is_old = counter < 0 or counter <= max(seen) - 1024
        expected = "out_of_date" if is_old else "replayed" if counter in seen else None
        assert cause(window.admit, Envelope(b"s", counter, None)) == expected
        seen.add(counter)


@pytest.mark.parametrize("kind", [InputError, RunError, RadioLost, ValueError, RuntimeError])
def test_an_error_keeps_its_class_and_text(kind):
    error = m.AgentFault.of(kind("the cause")).error("relay")
    assert (type(error), str(error)) == (kind, "the cause")
