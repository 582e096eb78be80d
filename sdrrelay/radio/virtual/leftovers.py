"""Named states that other programs leave a Pluto in, and named quirks of individual units.

A power cut clears a leftover state, but not the firmware version or a quirk.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from sdrrelay.errors import InputError
from sdrrelay.radio.virtual.switches import Injection, Loopback

if TYPE_CHECKING:
    from sdrrelay.radio.virtual.chip import Chip

_Action = Callable[["Chip"], None]
_TIMESTAMP_WORDS = 960  # one count for each millisecond of LTE's 1.92 MS/s


class _Leftover(NamedTuple):
    description: str
    apply: _Action


def _switched(**positions: Any) -> _Action:
    return lambda chip: chip.set_switches(replace(chip.switches, **positions))


def _built(**traits: Any) -> _Action:
    return lambda chip: chip.set_unit(replace(chip.unit, **traits))


def _shut_gates(firmware: str) -> _Action:
    def apply(chip: "Chip") -> None:
        chip.set_unit(replace(chip.unit, firmware=firmware))
        assert chip.tdd is not None
        chip.tdd.shut_gates()

    return apply


def _timestamps(chip: "Chip") -> None:
    chip.set_unit(replace(chip.unit, can_timestamp=True))
    for side in ("INPUT", "OUTPUT"):
        chip.set_control_register(side, chip.control_register(side) & 1 | _TIMESTAMP_WORDS << 1)


def _tones(chip: "Chip") -> None:
    for index, phase_millidegrees in ((0, 90e3), (2, 0.0)):
        chip.tones[index].scale, chip.tones[index].phase_millidegrees = 0.5, phase_millidegrees
    if chip.dac_source != "buffer":
        chip.select_dac_source(buffer=False)


_LEFTOVERS = {
    "rx-lo-down": _Leftover(
        "the receive LO is powered down, as SoapyPlutoSDR leaves it, so nothing is received",
        _switched(rx_lo_down=True),
    ),
    "ensm-alert": _Leftover(
        "the chip's state machine is in `alert`, so it neither receives nor transmits",
        _switched(ensm_mode="alert"),
    ),
    "ensm-sleep": _Leftover(
        "the chip's state machine is in `sleep`, so it neither receives nor transmits",
        _switched(ensm_mode="sleep"),
    ),
    "bist-tone-rx": _Leftover(
        "the chip's test tone replaces what it receives", _switched(bist_tone=Injection.RX)
    ),
    "bist-tone-tx": _Leftover(
        "the chip's test tone replaces what it sends", _switched(bist_tone=Injection.TX)
    ),
    "bist-prbs": _Leftover(
        "a pseudo-random test sequence replaces what it receives", _switched(bist_prbs=Injection.RX)
    ),
    "loopback-digital": _Leftover(
        "`loopback` is 1: it receives its own samples, and not the air",
        _switched(loopback=Loopback.TX_TO_RX),
    ),
    "loopback-rf": _Leftover(
        "`loopback` is 2: what it receives goes to its transmitter, and not to the client",
        _switched(loopback=Loopback.RX_TO_TX),
    ),
    "rx-port": _Leftover(
        "the receiver is switched to a port with no connector, so it receives only noise",
        _switched(rx_port="B_BALANCED"),
    ),
    "tx-port": _Leftover(
        "the transmitter is switched to a port with no connector, so nothing is radiated",
        _switched(tx_port="B"),
    ),
    "tdd-0.38": _Leftover(
        "firmware 0.38 with its TDD gates shut: receiving and sending hang", _shut_gates("v0.38")
    ),
    "tdd-0.39": _Leftover(
        "firmware 0.39 with its TDD gates shut: receiving and sending hang", _shut_gates("v0.39")
    ),
    "timestamps": _Leftover(
        "pgreenland's firmware with timestamps on: counters replace some samples; nothing is sent",
        _timestamps,
    ),
    "tones": _Leftover(
        "the tone generators are on, and transmit whenever no transmit buffer is open", _tones
    ),
    "strong-carrier": _Leftover(
        "the leaked carrier is only 23 dB under a burst at gains up to -40 dB, and 41 dB at 0 dB",
        _built(stubborn_carrier=True),
    ),
    "slow-calibration": _Leftover(
        "each transmit calibration repeats its tone 35 times, for 70 ms",
        _built(calibration_tones=35),
    ),
    "low-rx-scale": _Leftover(
        "the receiver reads signals and noise 14 dB lower than a nominal one",
        _built(rx_scale_db=-14.0),
    ),
}

LEFTOVERS = {name: leftover.description for name, leftover in _LEFTOVERS.items()}


def leave_behind(chip: "Chip", name: str) -> None:
    if name not in _LEFTOVERS:
        raise InputError(f"there is no leftover named {name!r}: choose from {', '.join(LEFTOVERS)}")
    _LEFTOVERS[name].apply(chip)
