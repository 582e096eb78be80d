"""Lists what sdrrelay assumes about a Pluto, and tests each assumption against measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sdrrelay.radio.addresses import parse_agent
from sdrrelay.radio.levels import PLUTO_POWER_AT_0DB_GAIN_DBM
from sdrrelay.radio.pluto.readback import ADC_NAME
from sdrrelay.radio.pluto.reading import SAMPLE_BYTES
from sdrrelay.results.bundle import BundledAssumption, BundledRadio, BundledTime, Standing

_BUS_BYTES_PER_S = 35e6
_KEEPS_UP = 0.95  # of the sample rate; the rest allows for edge effects in a short trial
_LEVEL_TOLERANCE_DB = 3.0
_ANSWERING = "a radio that answers and can be set up"


@dataclass(frozen=True)
class BenchFacts:
    radios: Sequence[BundledRadio]
    sample_rate_hz: float
    rx_gain_db: float


# One radio's evidence on a claim: whether the claim holds (None if undecided), and the measurement
# as text. The whole reading is None if nothing was measured.
_Reading = tuple[bool | None, str] | None


@dataclass(frozen=True)
class _Claim:
    name: str
    text: str
    would_take: str
    judge: Callable[[BundledRadio, BenchFacts], _Reading] = lambda radio, bench: None


def judge_assumptions(bench: BenchFacts) -> list[BundledAssumption]:
    return [_judge(claim, bench) for claim in _CLAIMS]


def _judge(claim: _Claim, bench: BenchFacts) -> BundledAssumption:
    readings = [(r, reading) for r in bench.radios if (reading := claim.judge(r, bench))]
    real = [holds for radio, (holds, _) in readings if radio.physical]
    virtual = [holds for radio, (holds, _) in readings if not radio.physical]
    verdict = _standing(real)
    only_rehearsed = not real and _standing(virtual) is not Standing.NOT_CHECKED
    would_take = "the same command on physical radios" if only_rehearsed else claim.would_take
    return BundledAssumption(
        name=claim.name,
        claim=claim.text,
        verdict=verdict,
        on_virtual_radios=_standing(virtual) if virtual else None,
        measured={r.name: text if r.physical else f"{text} (virtual)" for r, (_, text) in readings},
        would_take=would_take if verdict is Standing.NOT_CHECKED else None,
    )


def _standing(results: Sequence[bool | None]) -> Standing:
    if False in results:
        return Standing.REFUTED
    return Standing.CONFIRMED if True in results else Standing.NOT_CHECKED


def _ms(time: BundledTime) -> str:
    return f"{1e3 * time.median_s:.3g} ms ({1e3 * time.least_s:.3g} to {1e3 * time.most_s:.3g})"


def _usb_bus(radio: BundledRadio) -> tuple[str, str] | None:
    """The radio's host and USB bus, if known. All virtual Plutos count as sharing one bus."""
    if not radio.physical:
        return "", "virtual"
    if not (radio.uri or "").startswith("usb:"):
        return None
    return parse_agent(radio.agent).host if radio.agent else "", str(radio.uri).split(".")[0]


def _call_time(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if (calls := radio.calls) is None:
        return None
    slower_s = max(calls.attribute_read.median_s, calls.attribute_write.median_s)
    return (
        slower_s <= 0.003,
        f"read {_ms(calls.attribute_read)}, write {_ms(calls.attribute_write)}",
    )


def _reopening(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if (calls := radio.calls) is None:
        return None
    holds = 0.02 <= calls.buffer_reopen.median_s <= 0.08 if _usb_bus(radio) else None
    return holds, f"{_ms(calls.buffer_reopen)}; opening after a rest {_ms(calls.buffer_open)}"


def _overflow_flag(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if (calls := radio.calls) is None:
        return None
    before, after = calls.overflow_flag_in_time, calls.overflow_flag_after_stall
    if after is None:
        return False, "the radio gives no access to that register"
    words = {True: "set", False: "clear", None: "not read in time"}
    holds = None if before is None and after else after and not before
    return holds, f"{words[before]} while the queue had room, {words[after]} after a stall"


def _keeps_up(radio: BundledRadio, bench: BenchFacts) -> bool:
    stream = radio.streaming
    assert stream is not None
    return not stream.overflowed and stream.samples_per_s >= _KEEPS_UP * bench.sample_rate_hz


def _streaming(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if (stream := radio.streaming) is None:
        return None
    lost = {True: "samples were lost", False: "none was lost", None: "losses are not flagged"}
    found = f"{stream.samples_per_s / 1e6:.3g} of {bench.sample_rate_hz / 1e6:g} MS/s"
    return _keeps_up(radio, bench), f"{found}, and {lost[stream.overflowed]}"


def _bus(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    """Judge the bus capacity. That needs a bus that is nearly full, or that fails too early."""
    if radio.streaming is None or (bus := _usb_bus(radio)) is None:
        return None
    sharing = [r for r in bench.radios if r.streaming and _usb_bus(r) == bus]
    asked = SAMPLE_BYTES * bench.sample_rate_hz * len(sharing)
    carried = SAMPLE_BYTES * sum(r.streaming.samples_per_s for r in sharing if r.streaming)
    holds = None
    if carried >= 0.85 * _BUS_BYTES_PER_S:
        holds = True
    elif len(sharing) > 1 and not all(_keeps_up(r, bench) for r in sharing):
        # The bus refutes the claim only if it carried too little. Otherwise the host merely
        # stalled.
        holds = False if carried < _KEEPS_UP * asked else None
    return holds, f"its bus carried {carried / 1e6:.3g} of the {asked / 1e6:.3g} MB/s asked of it"


def _lo_switch(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if (calls := radio.calls) is None or calls.lo_power_up is None:
        return None
    holds = calls.lo_power_up.median_s <= calls.attribute_write.median_s + 0.001
    found = f"{_ms(calls.lo_power_up)} for the receive LO"
    return holds, f"{found}, against {_ms(calls.attribute_write)} for a gain"


def _leftovers(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if not radio.left_with:
        return (None, "none was found") if radio.attributes_as_found else None
    found = f"found with {' and '.join(radio.left_with)}"
    if radio.left_with_afterwards is None:
        is_stuck = any("cannot be reset" in fault for fault in radio.faults)
        return (False if is_stuck else None), f"{found}, and it could not be set up"
    if radio.left_with_afterwards:
        return False, f"{found}, and it still has {' and '.join(radio.left_with_afterwards)}"
    if not any(floor.floor_dbfs for floor in radio.floors):
        return False, f"{found}; it reads as reset, but gives no samples"
    return True, f"{found}; it reads as reset, and gives samples"


def _floor(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if not radio.floors:
        return None
    floor = min(radio.floors, key=lambda floor: abs(floor.rx_gain_db - bench.rx_gain_db))
    if floor.floor_dbfs is None:
        return False, "its samples hold no noise at all"
    excess_db = floor.floor_dbfs - floor.nominal_dbfs
    found = f"{floor.floor_dbfs:.1f} dBFS at a gain of {floor.rx_gain_db:g} dB"
    return abs(excess_db) <= _LEVEL_TOLERANCE_DB, f"{found}, {excess_db:+.1f} dB from nominal"


def _burst_level(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if radio.metered_dbm is None:
        return None
    holds = abs(radio.metered_dbm - PLUTO_POWER_AT_0DB_GAIN_DBM) <= _LEVEL_TOLERANCE_DB
    return holds, f"{radio.metered_dbm:.1f} dBm, from its metered calibration"


def _calibration(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if radio.calibration_s is None:
        return None
    return radio.calibration_s <= 0.1, f"{1e3 * radio.calibration_s:.3g} ms"


def _serial(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if not radio.context:
        return None
    if not radio.serial:
        return False, f"it reports {radio.context.get('hw_serial', '')!r}"
    twins = [r.name for r in bench.radios if r.serial == radio.serial and r.name != radio.name]
    if twins:
        return False, f"{radio.serial}, as {', '.join(twins)} also reports"
    return True, radio.serial


def _fpga_filter(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if not radio.attributes_as_found:
        return None
    path = f"{ADC_NAME}/in/voltage0/sampling_frequency_available"
    rates = {word for word in radio.attributes_as_found.get(path, "").split() if word.isdigit()}
    return len(rates) > 1, f"its FPGA offers {len(rates)} rates"


def _scan(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if radio.found_by_scan:
        return True, f"found at {radio.uri}"
    missed = any("no attached Pluto has serial" in fault for fault in radio.faults)
    return (None, "not found; a loose cable or a wrong number may be why") if missed else None


def _interface(radio: BundledRadio, bench: BenchFacts) -> _Reading:
    if not (radio.context and radio.uri and radio.uri.startswith("usb:")):
        return None
    return radio.uri.endswith(".5"), f"it answers at {radio.uri}"


_CLAIMS = (
    _Claim(
        "call time", "Reading or writing an attribute takes 3 ms at most.", _ANSWERING, _call_time
    ),
    _Claim(
        "reopening",
        "Over USB, closing a receive buffer and opening the next takes 20 to 80 ms.",
        "a radio on a `usb:` uri",
        _reopening,
    ),
    _Claim(
        "overflow flag",
        "A status bit is set when the receive queue overflows, and not before.",
        "a radio that answers, on a host that is otherwise idle",
        _overflow_flag,
    ),
    _Claim(
        "queued blocks",
        "An overflow loses new samples, and leaves the queued blocks intact.",
        "a signal generator's steady tone, whose phase shows where samples are missing",
    ),
    _Claim(
        "sustained rate",
        "All nodes' radios can be read at once, without a pause and without loss.",
        _ANSWERING,
        _streaming,
    ),
    _Claim(
        "bus",
        "One USB 2 bus carries about 35 MB/s.",
        "four radios at 2 MS/s on `usb:` uris of one bus",
        _bus,
    ),
    _Claim(
        "gapless pushes",
        "Blocks that are pushed in time leave without a gap between them.",
        "a second receiver's recording of a long burst",
    ),
    _Claim(
        "LO switch",
        "Powering an LO up takes at most 1 ms more than another write.",
        "a radio whose receive LO can be powered down",
        _lo_switch,
    ),
    _Claim(
        "LO settling",
        "The transmit LO is on frequency as soon as it is powered up.",
        "a signal analyser that triggers on the start of a burst",
    ),
    _Claim(
        "leftover states",
        "A state that another program leaves behind can be reset without a power cycle.",
        "running a SoapySDR program, such as rtl_433, on a radio just before this command",
        _leftovers,
    ),
    _Claim(
        "burst level",
        "A burst at 0 dB of gain has -8 dBm, to within 3 dB.",
        "a power meter, and `sdrrelay calibrate --meter` before this command",
        _burst_level,
    ),
    _Claim(
        "transmit filter",
        "The fourfold transmit FIR filter, used up to 20 MS/s, costs 6 dB of power.",
        "a power meter on one tone, at a rate below 20 MS/s and at one above",
    ),
    _Claim(
        "receive scale",
        "0 dBm at 0 dB of receive gain reads 0 dBFS.",
        "a signal generator of known level, through an attenuator",
    ),
    _Claim(
        "noise floor",
        "The noise floor at the scenario's receive gain is within 3 dB of the nominal one.",
        _ANSWERING,
        _floor,
    ),
    _Claim(
        "carrier leakage",
        "The carrier that leaks during a burst is at least 23 dB under the burst.",
        "a spectrum analyser, with bursts at 0 dB and at -40 dB of gain",
    ),
    _Claim(
        "calibration tone",
        "The transmitter's calibration, which radiates a tone, ends within 0.1 s.",
        "a radio that `doctor` can set up and calibrate",
        _calibration,
    ),
    _Claim(
        "serial number",
        "A radio has a serial number of its own. A clone may not, and then keeps no calibration.",
        "a radio that answers",
        _serial,
    ),
    _Claim(
        "FPGA filter",
        "The FPGA has a ÷8 filter. A clone may not, which does no harm.",
        "a radio that answers",
        _fpga_filter,
    ),
    _Claim(
        "scan",
        "A scan recognises the radio and gives its serial number.",
        "naming a radio on this host by `serial` alone",
        _scan,
    ),
    _Claim(
        "USB interface",
        "A radio answers on USB interface 5.",
        "a radio on a `usb:` uri",
        _interface,
    ),
)
