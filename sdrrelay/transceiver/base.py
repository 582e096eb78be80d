"""The Transceiver interface: frames in and out of one node.

An operation begins when it is called, and hands its result to `done` later, never within the call.
A transceiver does one operation at a time.

A transceiver never raises for a radio that stops answering. It reports the operation as failed,
counts as `lost`, and reconnects in the background.
"""

from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import NamedTuple, Protocol

from msgspec import Struct

from sdrrelay.phy.layout import burst_samples
from sdrrelay.radio.base import Emission, RadioTiming, TxGains

SEQUENCE_BYTES = 4  # sent ahead of each packet's payload
CLIPPED_FRACTION = 1e-3  # of a burst's samples; a few may clip by chance, and more spoil a reading
LOUDEST_DBFS = -14.0  # leaves room for the waveform's peaks and a fade upwards
_GUARD_SAMPLES = 48  # covers the filters' tails, and the drift between two sample clocks


class Kind(StrEnum):
    """What a transmission or a capture is for. Only captures are for sensing."""

    SENSING = "sensing"
    PROBE = "probe"
    DATA = "data"


class Failure(StrEnum):
    """The step at which a reception went wrong."""

    RADIO_LOST = "radio lost"
    NO_ANSWER = "no answer"  # the wire lost the exchange, or nobody could measure the probe
    NOT_FOUND = "not found"
    HEADER = "header"
    PAYLOAD = "payload"


class Packet(NamedTuple):
    sequence: int
    payload: bytes


class SenseReport(Struct, frozen=True, kw_only=True, array_like=True, gc=False):
    start_s: float
    end_s: float
    energy_db: float  # over the noise floor; NaN from a lost radio
    busy: bool
    floor_dbfs: float | None = None  # only a radio has one
    floor_learned: bool = True
    deaf: bool = False  # the level is far under the floor, which counts as busy
    overflows: int = 0  # times that the radio has lost samples since the last report
    eased: bool = False  # the radio once fell behind, and has been read more slowly since


class ProbeReport(Struct, frozen=True, array_like=True, gc=False):
    snr_db: float
    clipped_fraction: float = 0.0


class SpoiltProbe:
    """The radio lost samples where the probe was, or may have been. That is no fade."""


class BurstContent(Struct, frozen=True, array_like=True, gc=False):
    """Sequence numbers let a retry join its earlier tries. The gain is for saved captures."""

    sequences: tuple[int, ...]
    mcs: int
    gain_db: float
    payload_bytes: int  # of each packet on the air; it tells where the burst's preambles lie
    sizes: tuple[int, ...] = ()  # of the packets without their padding, if any has some


class Announcement(Struct, frozen=True, array_like=True, gc=False):
    """What a listener is told of the transmission that it is to catch."""

    sender: int
    frame: int
    sample_count: int
    lead_s: float  # once the listener is armed, the first sample leaves within this time
    burst: BurstContent | None = None  # None for a probe
    span_s: tuple[float, float] | None = None
    """If it has been sent already, times on the nodes' shared clock that contain it."""


class BurstReport(Struct, frozen=True, kw_only=True):
    """The statistics after `end_snr_db` exist only where samples do."""

    packets: Sequence[Packet | None]  # by slot; None where the CRC failed
    failure: Failure | None
    snr_db: float | None = None  # the mean over its preambles; without a header, the strongest
    end_snr_db: float | None = None  # as the burst ended; None if that was too weak to measure
    evm_db: float | None = None
    offset_hz: float | None = None
    clipped_fraction: float | None = None
    decoder_iterations: float | None = None


OnArmed = Callable[[], None]
Hearing = ProbeReport | SpoiltProbe | BurstReport | None
OnHeard = Callable[[Hearing], None]
OnQueued = Callable[[float, float], None]
"""Takes `Announcement.span_s`, as soon as all of a transmission is in its radio."""
OnSent = Callable[[Emission | None], None]
"""The emission is None if the radio was lost."""


class Transceiver(Protocol):
    """One node's sensing, probing, sending and receiving."""

    @property
    def timing(self) -> RadioTiming: ...

    @property
    def tx_gains(self) -> TxGains: ...

    @property
    def lost(self) -> bool: ...

    def fit_rx_gain(
        self, strongest_snr_db: float, weakest_snr_db: float, done: Callable[[float | None], None]
    ) -> None:
        """Lower the receive gain if the strongest signal would clip; None if it stays."""
        ...

    def sense(self, done: Callable[[SenseReport], None]) -> None: ...

    def prepare(self, silent_by_s: float, queued: OnQueued | None = None) -> None:
        """Where delays are uncertain, this precedes each transmission.

        One that cannot end by `silent_by_s` is dropped, and its emission has no length.
        """
        ...

    def send_probe(self, gain_db: float, done: OnSent) -> None: ...

    def load_burst(self, frame: int, mcs: int, packets: Sequence[Packet]) -> None:
        """Make the burst ready, before any listener is: their captures have no time to spare."""
        ...

    def send_burst(self, gain_db: float, done: OnSent) -> None: ...

    def listen(self, announced: Announcement, armed: OnArmed | None, done: OnHeard) -> None:
        """Catch a transmission. A probe that is not found gives None."""
        ...


def burst_length(mcs: int, packets: Sequence[Packet]) -> int:
    """In samples."""
    return burst_samples(mcs, SEQUENCE_BYTES + len(packets[0].payload), len(packets))


def listening_s(
    listener: RadioTiming, lead_s: float, sample_count: int, sample_rate_hz: float
) -> float:
    """A capture that holds a transmission, however early it was armed and however late that is."""
    return listener.arm_s + lead_s + (sample_count + _GUARD_SAMPLES) / sample_rate_hz


def turnaround_s(timing: RadioTiming, sample_rate_hz: float) -> float:
    """Dead time around a short transmission between two such radios."""
    listened_s = listening_s(timing, timing.start_s, 0, sample_rate_hz)
    return timing.arm_s + max(listened_s, timing.start_s + timing.stop_s)
