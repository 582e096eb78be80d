"""Finds and resets "leftovers": states that other programs leave a Pluto in. Calls block.

A Pluto keeps its settings until it loses power. Each of these states stops reception or
transmission, or sends a test signal, without making any call fail. A state is skipped if the
firmware has no attribute for it.
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sdrrelay.radio.pluto.readback import (
    ADC_NAME,
    DAC_NAME,
    PHY_NAME,
    Disagreement,
    Expected,
    channel_attribute,
    firmware_number,
    has_registers,
)

# `bist_tone` must be written as four fields (mode, frequency, level and mask), but only the mode is
# read back.
_WRITTEN_AS = {"bist_tone": "0 0 0 0"}
_TDD_NAME = "iio-axi-tdd-0"
_TDD_GATES = ("channel1", "channel2")  # they start the receiver's and the transmitter's DMA
_TIMESTAMPS_REGISTER = 0x800000BC
_FILTER_BIT = 0x1  # the FPGA's ÷8 filter; the other bits are the interval between timestamps

_STOPPED = "its state machine out of `fdd`"
_GATED = "its TDD engine holding back samples"
_STAMPED = "timestamps among its samples"


def injected_signals(phy: Any) -> list[Expected]:
    """The switches that replace the sent or received signal with a test signal or a loopback."""
    meanings = {
        "loopback": "its loopback on",  # mode 2 retransmits all that the radio hears
        "bist_tone": "its test tone on",
        "bist_prbs": "its test sequence on",
    }
    known = phy.debug_attrs
    return [Expected(known[name], "0", text) for name, text in meanings.items() if name in known]


def signal_path(phy: Any) -> list[Expected]:
    """The state machine and the TX port, in that order, since a sleeping chip refuses writes."""
    mode = phy.attrs.get("ensm_mode")
    port = channel_attribute(phy, "voltage0", "rf_port_select", output=True)
    wanted = [(mode, "fdd", _STOPPED), (port, "A", "its transmitter on another port")]
    return [Expected(*entry) for entry in wanted if entry[0] is not None]


def receive_path(phy: Any) -> list[Expected]:
    """The settings that can stop reception without affecting transmission."""
    wanted = [
        (
            channel_attribute(phy, "altvoltage0", "powerdown", output=True),
            "0",
            "its receive LO powered down",
        ),
        (
            channel_attribute(phy, "voltage0", "rf_port_select", output=False),
            "A_BALANCED",
            "its receiver on another port",
        ),
    ]
    return [Expected(*entry) for entry in wanted if entry[0] is not None]


def find_leftovers(context: Any) -> list[str]:
    """Describe each leftover state that the radio is in. Nothing is changed."""
    phy = context.find_device(PHY_NAME)
    states = [
        *injected_signals(phy),
        *receive_path(phy),
        *signal_path(phy),
        *_tdd_at_rest(context),
    ]
    found = [state.otherwise for state in states if state.departure() is not None]
    found += [_STAMPED for device in _with_registers(context) if _is_stamping(device)]
    return list(dict.fromkeys(found))


def stop_injection(signal: Expected) -> list[str]:
    """Switch off one of the `injected_signals`. Returns its description if it was on."""
    was_on = signal.departure() is not None
    _reset(signal)  # always, since the read-back shows the kernel's copy and not the chip
    return [signal.otherwise] if was_on else []


def wake(phy: Any) -> list[str]:
    """Bring a sleeping chip to the `alert` state, where it accepts writes but does not transmit.

    Returns a description of the leftover state if the chip was asleep.
    """
    mode = phy.attrs.get("ensm_mode")
    if mode is None or mode.value.strip() not in ("sleep", "wait"):
        return []
    _reset(Expected(mode, "alert", _STOPPED))
    return [_STOPPED]


def reset_leftovers(context: Any) -> None:
    """Reset the leftover states. Mute the radio first, since this reconnects its transmitter."""
    phy = context.find_device(PHY_NAME)
    for state in (*signal_path(phy), *receive_path(phy)):
        if state.departure() is not None:
            _reset(state)
    _open_tdd_gates(context)
    for device in _with_registers(context):
        if _is_stamping(device):
            with _refusal_explained(_STAMPED):
                kept = device.reg_read(_TIMESTAMPS_REGISTER) & _FILTER_BIT
                device.reg_write(_TIMESTAMPS_REGISTER, kept)
            if _is_stamping(device):
                raise _stuck(_STAMPED, f"{device.name} keeps its register's value")


def _tdd_at_rest(context: Any) -> list[Expected]:
    """The idle settings of the TDD engine: its enable switch, then any known gate polarities."""
    engine = context.find_device(_TDD_NAME)
    if engine is None or "enable" not in engine.attrs:
        return []
    states = [Expected(engine.attrs["enable"], "0", _GATED)]
    version = firmware_number(context.attrs.get("fw_version", "")) or (0, 0)
    if version >= (0, 38):
        levels = ("1", "0") if version == (0, 38) else ("1", "1")
        for gate, level in zip(_TDD_GATES, levels, strict=True):
            if polarity := channel_attribute(engine, gate, "polarity", output=True):
                states.append(Expected(polarity, level, _GATED))
    return states


def _open_tdd_gates(context: Any) -> None:
    """Open the TDD gates by enabling the engine for a moment.

    A gate latches its polarity only while the engine runs, and the latched value cannot be read. So
    this is done even if the attributes look right.
    """
    if not (states := _tdd_at_rest(context)):
        return
    switch, *gates = states
    _reset(switch)
    for gate in gates:
        _reset(gate)
    if gates:
        _reset(Expected(switch.attribute, "1", _GATED))
        _reset(switch)


def _with_registers(context: Any) -> list[Any]:
    devices = map(context.find_device, (ADC_NAME, DAC_NAME))
    return [device for device in devices if has_registers(device)]


def _is_stamping(device: Any) -> bool:
    try:
        return bool(device.reg_read(_TIMESTAMPS_REGISTER) & ~_FILTER_BIT)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        return False  # this FPGA has no such register


def _reset(state: Expected) -> None:
    name = state.attribute.name
    with _refusal_explained(state.otherwise):
        state.attribute.value = _WRITTEN_AS.get(name, state.value)
    if (actual := state.departure()) is not None:
        raise _stuck(state.otherwise, f"{name} was set to {state.value} but reads {actual}")


@contextmanager
def _refusal_explained(leftover: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EBUSY, errno.EACCES):
            raise
        raise _stuck(leftover, f"it answers: {error.strerror}") from None


def _stuck(leftover: str, evidence: str) -> Disagreement:
    return Disagreement(
        f"it was left with {leftover}, which cannot be reset ({evidence}); stop any other "
        "program that uses it, then power it off and on"
    )
