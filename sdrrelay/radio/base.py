"""The Radio interface: a half-duplex device that sends and receives untimestamped samples.

Each operation is split in two, because a simulated capture is known only once every
overlapping burst is, and a Pluto cannot send on a timer. To catch a burst:

    await receiver.arm(count)       # count covers the burst and sender.timing.start_delay_s(...)
    await sender.start(burst, gain_db)
    emission, capture = await asyncio.gather(sender.wait(), receiver.collect())
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Protocol

import numpy as np

from sdrrelay.errors import RunError
from sdrrelay.units import Floats, Samples, from_db, to_db

MOST_SAMPLES = 2**22  # in a capture or a burst; a Pluto's kernel limits a block to 16 MiB
OVERFLOW_ADVICE = (
    "the host or the USB bus did not keep up, so some samples were lost. Close other "
    "programs on the host, or spread the radios over more USB controllers"
)


class RadioLost(RunError):
    """A radio stopped answering. `Radio.recover` tries to reconnect it."""


@dataclass(frozen=True)
class RadioSettings:
    """The settings that all radios of a chain get when they are opened."""

    center_frequency_hz: float
    sample_rate_hz: float
    max_tx_gain_db: float
    rx_gain_db: float = 60.0
    permitted_band_hz: tuple[float, float] | None = None  # required on a Pluto
    noise_figure_db: float = 3.0
    # The scenario states no permitted band, so a physical Pluto must be refused.
    virtual_only: bool = False


@dataclass(frozen=True)
class TxGains:
    """The transmit gains that a radio may use: the multiples of `step_db` from `min_db` to the cap.

    >>> gains = TxGains(min_db=-89.75, cap_db=-10.1, step_db=0.25)
    >>> gains.max_db, gains.setting_db(-20.05), gains.setting_db(-120.0)
    (-10.25, -20.25, -89.75)
    """

    min_db: float
    cap_db: float  # the user's limit, which need not be a multiple of the step
    step_db: float

    @classmethod
    def common_to(cls, radios: Sequence["TxGains"]) -> "TxGains":
        """The gains that all of these radios have. Each step must divide the coarsest one."""
        step_db = max(gains.step_db for gains in radios)
        min_db = math.ceil(max(gains.min_db for gains in radios) / step_db) * step_db
        return cls(min_db=min_db, cap_db=min(gains.cap_db for gains in radios), step_db=step_db)

    @property
    def max_db(self) -> float:
        return self.setting_db(self.cap_db)

    def setting_db(self, gain_db: float) -> float:
        """The gain to set for a request. It is rounded down, so it exceeds no cap or budget."""
        gain_db = self.min_db if gain_db < self.min_db else gain_db
        gain_db = self.cap_db if gain_db > self.cap_db else gain_db
        return math.floor(gain_db / self.step_db) * self.step_db

    def settings_db(self, gains_db: Floats) -> Floats:
        """`setting_db` over an array."""
        return np.floor(np.clip(gains_db, self.min_db, self.cap_db) / self.step_db) * self.step_db

    def nearest_step_db(self, gain_db: float) -> float:
        """Round to the nearest step, without clipping. Use it for a target, never for a limit."""
        return round(gain_db / self.step_db) * self.step_db


@dataclass(frozen=True)
class NoiseFloor:
    """A receiver's noise over the whole sampled band, without the DC offset."""

    amplified_dbfs: float  # the part that the receive gain amplifies, at 0 dB of that gain
    back_end_dbfs: float  # the part that enters after the gain stages

    def dbfs(self, rx_gain_db: float) -> float:
        return to_db(from_db(self.amplified_dbfs + rx_gain_db) + from_db(self.back_end_dbfs))


@dataclass(frozen=True)
class RadioInfo:
    """Identity and limits of an open radio."""

    name: str
    backend: str
    serial: str
    firmware: str
    rx_gain_range_db: tuple[float, float]
    tx_gains: TxGains
    noise_floor: NoiseFloor  # nominal; a calibration or a survey refines it
    emulated: bool = False  # a virtual Pluto: nothing is radiated

    def rx_setting_db(self, gain_db: float) -> float:
        """The receive gain to set for a request. Raises `ValueError` if it is out of range."""
        low_db, high_db = self.rx_gain_range_db
        if not low_db <= gain_db <= high_db:
            raise ValueError(f"gain_db must be from {low_db:g} to {high_db:g}, not {gain_db}")
        return float(math.trunc(gain_db))


@dataclass(frozen=True)
class RadioTiming:
    """Upper estimates of a radio's delays: configured in simulation, measured on a Pluto."""

    arm_s: float  # `arm` takes this long
    start_s: float  # from the call of `start` to the first sample of a short burst on the air
    stop_s: float  # from the last sample on the air to the return of `wait`
    transfer_s_per_sample: float = 0.0  # a Pluto sends only once the burst has crossed USB

    @classmethod
    def slowest(cls, timings: Iterable["RadioTiming"]) -> "RadioTiming":
        return cls(*map(max, zip(*map(astuple, timings), strict=True)))

    def start_delay_s(self, sample_count: int) -> float:
        """From the call of `start` to the first sample on the air, for a burst of this length."""
        return self.start_s + sample_count * self.transfer_s_per_sample


@dataclass(frozen=True)
class Capture:
    """Received samples. They are contiguous except at `gaps`. The ADC clips I and Q at ±1."""

    samples: Samples
    start_s: float  # on the clock that was passed in; on a Pluto, when `arm` was called
    end_s: float  # on a Pluto, when the samples arrived
    rx_gain_db: float
    gaps: tuple[int, ...] = ()  # the index of the first sample after each overflow

    def has_gap_within(self, start_sample: float, sample_count: int) -> bool:
        return any(0 < gap - start_sample < sample_count for gap in self.gaps)


@dataclass(frozen=True)
class Emission:
    """A time interval that certainly contains a burst, and the gain that was really used."""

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
        """Begin a capture. It is running when this returns, and has no samples from earlier."""
        ...

    async def collect(self) -> Capture:
        """Wait for the armed capture to fill, and return it."""
        ...

    async def start(self, samples: Samples, gain_db: float) -> None:
        """Queue a burst of unit mean power. The radio applies the digital back-off.

        The gain is rounded down to a step of `info.tx_gains`. A gain above the cap raises
        `ValueError`, and nothing is sent.
        """
        ...

    async def wait(self) -> Emission:
        """Return once the burst has left and the transmitter is confirmed silent."""
        ...

    async def recover(self) -> bool:
        """Try once to reconnect, mute and set up a lost radio. Never raises `RadioLost`."""
        ...

    async def close(self) -> None:
        """Mute the radio if it can be reached, and release it. Safe to call twice."""
        ...


async def capture_now(radio: Radio, sample_count: int) -> Capture:
    await radio.arm(sample_count)
    return await radio.collect()


class LiveRadio(Protocol):
    """Extra operations of a radio that runs in real time, where delays are unpredictable."""

    is_eased: bool  # `ease_if_behind` has switched to a slower read mode

    def look_back(self, ago_s: float) -> None:
        """Make the next capture begin `ago_s` before now. This needs a streaming read mode."""
        ...

    def expect_burst(self, silent_by_s: float, queued: Callable[[float, float], None]) -> None:
        """Set a deadline for the next burst.

        A burst that cannot end by `silent_by_s` is dropped, and its `Emission` has zero length. If
        a burst is delayed on its way to the radio, the radio is muted at the deadline. Once the
        whole burst is in the radio, `queued` is called with its earliest start and latest end.
        """
        ...

    async def ease_if_behind(self) -> None:
        """Switch to a slower read mode if the host cannot keep up with the sample stream.

        The switch can take a second. No capture may be armed.
        """
        ...

    async def check_receiver(self) -> int:
        """Return the number of receive overflows since the last call.

        Raises `RadioLost` if the receiver's settings have been changed so that it cannot hear.
        """
        ...
