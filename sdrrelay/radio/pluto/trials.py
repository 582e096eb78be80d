"""Times the calls to a Pluto for `doctor --bundle`, using its own buffers. Calls block.

The radio must be muted, with no buffer open. Nothing is radiated: the transmit LO stays down, and
only zeros are pushed.
"""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sdrrelay.radio.levels import MIN_TX_GAIN_DB
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.readback import (
    ADC_NAME,
    DAC_NAME,
    PHY_NAME,
    channel_attribute,
    clear_overflow,
    has_overflowed,
)
from sdrrelay.radio.pluto.reading import SAMPLE_BYTES

_CALLS = 15
_OPENINGS = 3
_REST_S = 0.25  # well beyond the time that iiod is thought to need to free a closed buffer
_BLOCK_SAMPLES = 2**15  # long enough for the transfer time to show above the round trip
_QUEUED_BLOCKS = 12
_STREAM_BLOCKS, _STREAM_BLOCK_S, _STREAM_S = 32, 0.004, 1.5


@dataclass(frozen=True)
class CallTime:
    median_s: float
    least_s: float
    most_s: float
    count: int

    @classmethod
    def of(cls, times_s: Sequence[float]) -> "CallTime":
        return cls(statistics.median(times_s), min(times_s), max(times_s), len(times_s))


@dataclass(frozen=True)
class CallTrial:
    """The measured times. A field is None if that measurement was not possible."""

    attribute_read: CallTime
    attribute_write: CallTime
    lo_power_up: CallTime | None  # timed on the RX LO, which is switched like the TX LO
    buffer_open: CallTime  # after a pause
    buffer_reopen: CallTime  # closing a buffer and opening the next at once
    block_read: CallTime  # of a block that was already full
    block_push: CallTime  # into an empty queue
    block_samples: int
    overflow_flag_in_time: bool | None  # while the queue still had room
    overflow_flag_after_stall: bool | None


@dataclass(frozen=True)
class StreamTrial:
    """The result of reading continuously."""

    samples_per_s: float
    overflowed: bool | None  # None if the firmware gives no access to the overflow flag


def time_calls(context: Any, sample_rate_hz: float) -> CallTrial:
    phy = context.find_device(PHY_NAME)
    gain = channel_attribute(phy, "voltage0", "hardwaregain", output=True)
    block_s = _BLOCK_SAMPLES / sample_rate_hz
    opening, reopening = _time_openings(context)
    reading, in_time, after_stall = _time_reads(context, block_s)
    return CallTrial(
        attribute_read=CallTime.of([_time_s(lambda: gain.value) for _ in range(_CALLS)]),
        attribute_write=CallTime.of([_write_s(gain, str(MIN_TX_GAIN_DB)) for _ in range(_CALLS)]),
        lo_power_up=_time_lo(phy),
        buffer_open=opening,
        buffer_reopen=reopening,
        block_read=reading,
        block_push=_time_pushes(context, block_s),
        block_samples=_BLOCK_SAMPLES,
        overflow_flag_in_time=in_time,
        overflow_flag_after_stall=after_stall,
    )


def try_streaming(context: Any, sample_rate_hz: float) -> StreamTrial:
    adc = _data_device(context, ADC_NAME, _STREAM_BLOCKS)
    block_samples = 2 * max(4096, round(_STREAM_BLOCK_S * sample_rate_hz / 2))
    buffer = _open(adc, block_samples)
    buffer.refill()
    clear_overflow(adc)
    began_s, blocks = time.monotonic(), 0
    while (spent_s := time.monotonic() - began_s) < _STREAM_S:
        buffer.refill()
        blocks += 1
    return StreamTrial(blocks * block_samples / spent_s, has_overflowed(adc))


def _time_lo(phy: Any) -> CallTime | None:
    switch = channel_attribute(phy, "altvoltage0", "powerdown", output=True)
    if switch is None:
        return None
    times_s = []
    for _ in range(_CALLS):
        switch.value = "1"
        times_s.append(_write_s(switch, "0"))
    return CallTime.of(times_s)


def _time_openings(context: Any) -> tuple[CallTime, CallTime]:
    adc = _data_device(context, ADC_NAME, 1)
    held: list[Any] = []

    def reopen() -> None:
        held.clear()
        held.append(_open(adc, _BLOCK_SAMPLES))

    rested_s, hurried_s = [], []
    for _ in range(_OPENINGS):
        held.clear()
        time.sleep(_REST_S)
        rested_s.append(_time_s(reopen))
        hurried_s += [_time_s(reopen), _time_s(reopen)]
    return CallTime.of(rested_s), CallTime.of(hurried_s)


def _time_reads(context: Any, block_s: float) -> tuple[CallTime, bool | None, bool | None]:
    """Time the reads, and read the overflow flag before and after the queue has filled."""
    adc = _data_device(context, ADC_NAME, _QUEUED_BLOCKS)
    time.sleep(_REST_S)  # lets the last buffer close, so that the next one opens promptly
    began_s = time.monotonic()
    buffer = _open(adc, _BLOCK_SAMPLES)
    buffer.refill()
    clear_overflow(adc)
    in_time = has_overflowed(adc)
    if time.monotonic() - began_s > (_QUEUED_BLOCKS - 1) * block_s:
        in_time = None  # the host was so slow that the queue may have been full
    time.sleep((_QUEUED_BLOCKS + 2) * block_s)
    after_stall = has_overflowed(adc)
    times_s = [_time_s(buffer.refill) for _ in range(_QUEUED_BLOCKS - 2)]
    return CallTime.of(times_s), in_time, after_stall


def _time_pushes(context: Any, block_s: float) -> CallTime:
    buffer = _open(_data_device(context, DAC_NAME, 2), _BLOCK_SAMPLES)
    times_s = []
    for _ in range(_QUEUED_BLOCKS):
        buffer.write(bytearray(SAMPLE_BYTES * _BLOCK_SAMPLES))
        times_s.append(_time_s(buffer.push))
        time.sleep(1.5 * block_s)
    return CallTime.of(times_s)


def _data_device(context: Any, name: str, block_count: int) -> Any:
    device = context.find_device(name)
    for channel in ("voltage0", "voltage1"):
        device.find_channel(channel, name == DAC_NAME).enabled = True
    device.set_kernel_buffers_count(block_count)
    return device


def _open(device: Any, sample_count: int) -> Any:
    return load_libraries()[0].Buffer(device, sample_count)


def _write_s(attribute: Any, value: str) -> float:
    return _time_s(lambda: setattr(attribute, "value", value))


def _time_s(call: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    call()
    return time.perf_counter() - began_s
