"""The Radio interface: samples in and out of a half-duplex device without timestamps.

Each operation is split in two, because a simulated capture is known only once every
overlapping burst is, and a Pluto cannot send on a timer. To catch a burst:

    await receiver.arm(count)       # count covers the burst and sender.timing.start_delay_s(...)
    await sender.start(burst, gain_db)
    emission, capture = await asyncio.gather(sender.wait(), receiver.collect())
"""

from dataclasses import dataclass
from typing import Protocol

from sdrrelay.errors import RunError
from sdrrelay.units import Samples

MIN_TX_GAIN_DB = -89.75
TX_GAIN_STEP_DB = 0.25


class RadioLost(RunError):
    """A radio stopped answering. `Radio.recover` may bring it back."""


@dataclass(frozen=True)
class RadioSettings:
    """What every radio of a chain is set to, once, when it is opened."""

    center_frequency_hz: float
    sample_rate_hz: float
    max_tx_gain_db: float
    rx_gain_db: float = 60.0
    permitted_band_hz: tuple[float, float] | None = None  # required on a Pluto


@dataclass(frozen=True)
class RadioInfo:
    """Identity and limits of an open radio."""

    name: str
    backend: str
    serial: str
    firmware: str
    rx_gain_range_db: tuple[float, float]
    emulated: bool = False  # a virtual Pluto: nothing is radiated


@dataclass(frozen=True)
class RadioTiming:
    """Upper estimates of a radio's delays: configured in simulation, measured on a Pluto."""

    arm_s: float  # `arm` takes this long
    start_s: float  # from the call of `start` to the first sample of a short burst on the air
    stop_s: float  # from the last sample on the air to the return of `wait`
    transfer_s_per_sample: float = 0.0  # a Pluto starts only once the whole burst has crossed USB

    def start_delay_s(self, sample_count: int) -> float:
        """From the call of `start` to the first sample on the air, for a burst of this length."""
        return self.start_s + sample_count * self.transfer_s_per_sample


@dataclass(frozen=True)
class Capture:
    """Contiguous received samples; the converter clips I and Q at ±1."""

    samples: Samples
    start_s: float  # on the clock that was passed in; on a Pluto, when `arm` was called
    end_s: float  # on a Pluto, when the samples arrived
    rx_gain_db: float


@dataclass(frozen=True)
class Emission:
    """An interval that certainly contains a burst, and the gain that it really had."""

    start_s: float
    end_s: float
    gain_db: float


class Radio(Protocol):
    """An open radio, silent unless it is between `start` and `wait`.

    Any call but `close` raises `RadioLost` if the device stops answering. Using a radio out of
    order, or sending while a capture is armed, raises `RuntimeError`.
    """

    @property
    def info(self) -> RadioInfo: ...

    @property
    def timing(self) -> RadioTiming: ...

    async def set_rx_gain(self, gain_db: float) -> float:
        """Set the manual receive gain, and return what the device reads back.

        A fraction is dropped. A gain outside `info.rx_gain_range_db` raises `ValueError`.
        """
        ...

    async def arm(self, sample_count: int) -> None:
        """Begin a capture. It is running on return and holds nothing from before the call."""
        ...

    async def collect(self) -> Capture:
        """Wait for the armed capture to fill, and return it."""
        ...

    async def start(self, samples: Samples, gain_db: float) -> None:
        """Queue a burst of unit mean power; the radio applies the digital back-off.

        The gain is rounded down to the device's grid. One above `max_tx_gain_db` raises
        `ValueError` and nothing is sent.
        """
        ...

    async def wait(self) -> Emission:
        """Return once the burst has left and the transmitter is confirmed silent."""
        ...

    async def recover(self) -> bool:
        """Try once to reconnect a lost radio, muted and set up anew. Never raises `RadioLost`."""
        ...

    async def close(self) -> None:
        """Mute and release the radio, as far as it can be reached. Safe to call twice."""
        ...
