"""The Transceiver interface: frames in and out of one node.

An operation begins when it is called. It passes its result to the callback `done` later, never
before the call has returned. A transceiver does one operation at a time.

If its radio stops answering, a transceiver raises no exception. It reports the operation as failed,
sets `lost`, and reconnects in the background.
"""

from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import NamedTuple, Protocol

from msgspec import Struct

from sdrrelay.phy.layout import burst_samples
from sdrrelay.radio.base import Emission, RadioTiming, TxGains

SEQUENCE_BYTES = 4  # sent ahead of each packet's payload
# a few samples may clip by chance, but more than this share spoils a reading
CLIPPED_FRACTION = 1e-3
# the highest mean level, which leaves headroom for the waveform's peaks and for fading
LOUDEST_DBFS = -14.0
_GUARD_SAMPLES = 48  # covers the filters' tails, and the drift between two sample clocks


class Kind(StrEnum):
    """What a transmission or a capture is for. No transmission has the kind `SENSING`."""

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
    floor_dbfs: float | None = None  # None on `link`
    floor_learned: bool = True
    # the level is far below the noise floor, so the receiver is suspect and counts as busy
    deaf: bool = False
    overflows: int = 0  # times that the radio has lost samples since the last report
    # the host once fell behind this radio, and has read it in long blocks since
    eased: bool = False


class ProbeReport(Struct, frozen=True, array_like=True, gc=False):
    snr_db: float
    clipped_fraction: float = 0.0


class SpoiltProbe:
    """The radio lost samples where the probe may have been, so the link was not measured."""


class BurstContent(Struct, frozen=True, array_like=True, gc=False):
    """What a listener is told about a burst.

    The sequence numbers let it soft-combine a retransmission with earlier tries. The gain is only
    noted in saved captures.
    """

    sequences: tuple[int, ...]
    mcs: int
    gain_db: float
    # the length of each packet on the air, which tells where the burst's preambles lie
    payload_bytes: int
    sizes: tuple[int, ...] = ()  # the packets' lengths without padding; empty if none is padded


class Announcement(Struct, frozen=True, array_like=True, gc=False):
    """What a listener is told about the transmission that it is to receive."""

    sender: int
    frame: int
    sample_count: int
    lead_s: float  # once the listener is armed, the first sample leaves within this time
    burst: BurstContent | None = None  # None for a probe
    span_s: tuple[float, float] | None = None
    """If the transmission has already begun, two times on the nodes' shared clock that enclose
    it."""


class BurstReport(Struct, frozen=True, kw_only=True):
    """What a listener made of a burst. On `link`, the fields after `end_snr_db` are None."""

    packets: Sequence[Packet | None]  # by position in the burst; None where the CRC failed
    failure: Failure | None
    # the mean over the burst's preambles, or the highest if no header was decoded
    snr_db: float | None = None
    end_snr_db: float | None = None  # as the burst ended; None if that was too weak to measure
    evm_db: float | None = None
    offset_hz: float | None = None
    clipped_fraction: float | None = None
    decoder_iterations: float | None = None


OnArmed = Callable[[], None]
Hearing = ProbeReport | SpoiltProbe | BurstReport | None
OnHeard = Callable[[Hearing], None]
OnQueued = Callable[[float, float], None]
"""Gets the `Announcement.span_s` of a transmission, once all its samples are in the radio."""
OnSent = Callable[[Emission | None], None]
"""Gets the emission, or None if the radio was lost."""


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
        """Lower the receive gain if the strongest signal would clip. `done` gets any new gain."""
        ...

    def sense(self, done: Callable[[SenseReport], None]) -> None: ...

    def prepare(self, silent_by_s: float, queued: OnQueued | None = None) -> None:
        """Set the deadline of the next transmission. Call this first wherever delays are uncertain.

        A transmission that cannot end by `silent_by_s` is dropped, and its emission has zero
        length.
        """
        ...

    def send_probe(self, gain_db: float, done: OnSent) -> None: ...

    def load_burst(self, frame: int, mcs: int, packets: Sequence[Packet]) -> None:
        """Modulate a burst. Do this before the listeners are armed, as their captures are short."""
        ...

    def send_burst(self, gain_db: float, done: OnSent) -> None: ...

    def listen(self, announced: Announcement, armed: OnArmed | None, done: OnHeard) -> None:
        """Receive a transmission, and call `armed` once the capture has begun.

        `done` gets None for a probe that was not found.
        """
        ...


def burst_length(mcs: int, packets: Sequence[Packet]) -> int:
    """The length of a burst in samples."""
    return burst_samples(mcs, SEQUENCE_BYTES + len(packets[0].payload), len(packets))


def listening_s(
    listener: RadioTiming, lead_s: float, sample_count: int, sample_rate_hz: float
) -> float:
    """The length of a capture that holds a transmission, even if it starts as late as it can."""
    return listener.arm_s + lead_s + (sample_count + _GUARD_SAMPLES) / sample_rate_hz


def turnaround_s(timing: RadioTiming, sample_rate_hz: float) -> float:
    """Dead time around a short transmission between two such radios."""
    listened_s = listening_s(timing, timing.start_s, 0, sample_rate_hz)
    return timing.arm_s + max(listened_s, timing.start_s + timing.stop_s)
