"""The Transceiver interface: frames in and out of one node.

Every operation is under way once it is called, and its result is awaited later. So several nodes
work side by side when the caller first starts them all and then awaits each in turn.

A transceiver never raises for a radio that stops answering. It reports the operation as failed,
counts as `lost`, and reconnects in the background.
"""

from collections.abc import Awaitable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol

from sdrrelay.radio.base import Emission, RadioTiming, TxGains

SEQUENCE_BYTES = 4  # sent ahead of each packet's payload
_GUARD_SAMPLES = 48  # covers the filters' tails, and the drift between two sample clocks


class Kind(StrEnum):
    """What a transmission or a capture is for. Only captures are for sensing."""

    SENSING = "sensing"
    PROBE = "probe"
    DATA = "data"


class Failure(StrEnum):
    """The step at which a reception went wrong."""

    RADIO_LOST = "radio lost"
    NOT_FOUND = "not found"
    HEADER = "header"
    PAYLOAD = "payload"


class Packet(NamedTuple):
    sequence: int
    payload: bytes


@dataclass(slots=True, kw_only=True)
class SenseReport:
    start_s: float
    end_s: float
    energy_db: float  # over the noise floor; NaN from a lost radio
    busy: bool
    floor_dbfs: float | None = None  # only a radio has one
    floor_learned: bool = True


class ProbeReport(NamedTuple):
    snr_db: float
    clipped: bool = False


@dataclass(slots=True, kw_only=True)
class BurstReport:
    """The statistics after `snr_db` exist only where samples do."""

    packets: Sequence[Packet | None]  # by slot; None where the CRC failed
    failure: Failure | None
    snr_db: float | None = None
    evm_db: float | None = None
    offset_hz: float | None = None
    clipped_fraction: float | None = None
    decoder_iterations: float | None = None


class Transceiver(Protocol):
    """One node's sensing, probing, sending and receiving."""

    @property
    def timing(self) -> RadioTiming: ...

    @property
    def tx_gains(self) -> TxGains: ...

    @property
    def lost(self) -> bool: ...

    async def fit_rx_gain(self, strongest_snr_db: float, weakest_snr_db: float) -> bool:
        """Lower the receive gain if the strongest signal would clip; true if it changed."""
        ...

    def sense(self) -> Awaitable[SenseReport]: ...

    def listen(self, sender: RadioTiming, sample_count: int) -> Awaitable[None]:
        """Get ready for a transmission of this length, which starts once all listeners are."""
        ...

    def send_probe(self, gain_db: float) -> Awaitable[Emission | None]: ...

    def hear_probe(self, sender: int, frame: int) -> Awaitable[ProbeReport | None]: ...

    def load_burst(self, frame: int, mcs: int, packets: Sequence[Packet]) -> None:
        """Make the burst ready, before any listener is: their captures have no time to spare."""
        ...

    def send_burst(self, gain_db: float) -> Awaitable[Emission | None]: ...

    def hear_burst(
        self, sender: int, frame: int, sequences: Sequence[int]
    ) -> Awaitable[BurstReport]:
        """`sequences` is announced over the wire, so that a retry can join its earlier tries."""
        ...


def listening_s(
    listener: RadioTiming, sender: RadioTiming, sample_count: int, sample_rate_hz: float
) -> float:
    """A capture that holds a transmission, however early it was armed and however late that is."""
    burst_s = (sample_count + _GUARD_SAMPLES) / sample_rate_hz
    return listener.arm_s + sender.start_delay_s(sample_count) + burst_s


def turnaround_s(timing: RadioTiming, sample_rate_hz: float) -> float:
    """Dead time around a short transmission between two such radios."""
    listened_s = listening_s(timing, timing, 0, sample_rate_hz)
    return timing.arm_s + max(listened_s, timing.start_s + timing.stop_s)
