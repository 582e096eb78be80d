"""Measures noise floors and links directly on open radios, without nodes or a schedule."""

import asyncio
import logging
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdrrelay.clock import Clock
from sdrrelay.engine.duty_cycle import AirtimeBucket, DutyCycle
from sdrrelay.errors import InputError, RunError
from sdrrelay.phy import modem
from sdrrelay.phy.detector import EnergyDetector
from sdrrelay.phy.detector_design import DetectorDesign
from sdrrelay.radio.base import Capture, Radio, TxGains, capture_now
from sdrrelay.transceiver.base import CLIPPED_FRACTION, LOUDEST_DBFS, listening_s
from sdrrelay.transceiver.offsets import OffsetMemory
from sdrrelay.transceiver.ranging import PLAIN_SNR_DB, Ranging
from sdrrelay.units import Samples, from_db, to_db

UNSTEADY_DB = 1.0  # a link whose level has a greater standard deviation is unsteady

_PATIENCE_S = 15.0  # the longest wait for a free band
_LISTEN_AGAIN_S = 0.23  # not a round number, so that a periodic user does not stay in step
_FLOOR_WINDOWS = 12
_PROBE_TRIES = 3
_SPARE_VISITS = 3  # extra tries, since the first reading may be faint and a fade spoils others
_NOTICED_WAIT_S = 5.0  # once the waits for air time add up to this, the user is told why

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SounderSettings:
    center_frequency_hz: float
    rx_gain_db: float  # the band is always sensed at this gain
    period_s: float  # a finding that the band is free holds for this long
    max_duty_cycle: float = 1.0


@dataclass(frozen=True)
class StartingFloor:
    """The noise that a radio's detector expects, at the gain at which the band is sensed."""

    dbfs: float
    calibrated: bool = False  # no level above it is ever learned as noise


@dataclass(frozen=True)
class Sounding:
    """One link, as measured with probes. The level and the SNR are for a transmit gain of 0 dB."""

    sender: int
    level_dbfs: float
    snr_db: float
    offset_hz: float
    spread_db: float  # standard deviation of the level
    tx_gain_db: float  # that of the last usable probe
    rx_gain_db: float

    @property
    def steady(self) -> bool:
        return self.spread_db <= UNSTEADY_DB


class Sounder:
    """Sends probes and bursts between radios, and listens before it talks.

    Nothing is sent until the sender and all listeners have found the band free. Under a duty cycle
    limit, a sender also waits until it has earned the air time.
    """

    def __init__(
        self,
        radios: Sequence[Radio],
        clock: Clock,
        design: DetectorDesign,
        settings: SounderSettings,
        floors: Sequence[StartingFloor],
    ) -> None:
        self.radios, self.clock, self.settings = radios, clock, settings
        self.sample_rate_hz = design.sample_rate_hz
        self.tx_gains = TxGains.common_to([radio.info.tx_gains for radio in radios])
        self.rx_gains_db = [float(math.trunc(settings.rx_gain_db))] * len(radios)
        self.offsets = [
            OffsetMemory(settings.center_frequency_hz, self.sample_rate_hz) for _ in radios
        ]
        self._design = design
        self.floors = tuple(floors)
        self._detectors = [EnergyDetector(design, f.dbfs, calibrated=f.calibrated) for f in floors]
        self._free_until_s = [-math.inf] * len(radios)
        limit = DutyCycle(settings.max_duty_cycle)
        self._airtimes = [AirtimeBucket(limit, clock.now_s()) for _ in radios]
        self._waited_s = 0.0

    async def set_rx_gain(self, node: int, gain_db: float) -> float:
        """Set the receive gain, rounded down and kept within the radio's range, and return it."""
        low_db, high_db = self.radios[node].info.rx_gain_range_db
        gain_db = min(max(math.floor(gain_db), low_db), high_db)
        self.rx_gains_db[node] = await self.radios[node].set_rx_gain(gain_db)
        return self.rx_gains_db[node]

    async def capture(self, node: int, sample_count: int | None = None) -> Samples:
        """Capture `sample_count` samples, or by default one sensing window."""
        count = sample_count or self._design.window_samples
        return (await capture_now(self.radios[node], count)).samples

    async def level_dbfs(self, node: int) -> float:
        """The power in one sensing window as the detector counts it: without DC or leaks."""
        sensed = EnergyDetector(self._design, 0.0).update(await self.capture(node))
        return sensed.floor_dbfs + sensed.energy_db

    async def floor_dbfs(self, node: int) -> float:
        """The noise at the present gain, while the band is free."""
        levels_dbfs = []
        for _ in range(_FLOOR_WINDOWS):
            self._free_until_s[node] = -math.inf  # a signal must never be stored as the floor
            await self.wait_until_free([node])
            levels_dbfs.append(await self.level_dbfs(node))
        return self._steady_dbfs(levels_dbfs)

    async def quietest_dbfs(self, node: int, slack_db: float) -> float:
        """The lowest steady level that a radio hears, whether or not the band is free.

        It listens until the level is at most `slack_db` above the starting floor, or for
        `_PATIENCE_S`. Nothing is sent.
        """
        began_s, lowest_dbfs = self.clock.now_s(), math.inf
        while True:
            levels_dbfs = [await self.level_dbfs(node) for _ in range(_FLOOR_WINDOWS)]
            lowest_dbfs = min(lowest_dbfs, self._steady_dbfs(levels_dbfs))
            if lowest_dbfs <= self.floors[node].dbfs + slack_db or self._has_waited(began_s):
                return lowest_dbfs
            await self.clock.sleep_until(self.clock.now_s() + _LISTEN_AGAIN_S)

    def slack_db(self, node: int, *, under_overlay: bool = False) -> float:
        """How far above its starting floor a steady level may be and still count as noise.

        Normally that is the detector's threshold. An overlay evens out the radios' floors, so it
        allows an uncalibrated radio more: the rise that the weakest user to be detected would
        cause, up to the floor tolerance.
        """
        targets, threshold_db = self._design.targets, self._design.threshold_db
        if self.floors[node].calibrated or not under_overlay:
            return threshold_db
        weakest_user_db = to_db(1.0 + from_db(targets.min_snr_db))
        return max(threshold_db, min(weakest_user_db, targets.floor_tolerance_db))

    def take_for_noise(self, node: int, level_dbfs: float) -> None:
        """Raise a detector's floor to this level. It falls again when a lower level is heard."""
        if level_dbfs > self.floors[node].dbfs:
            self._detectors[node] = EnergyDetector(self._design, level_dbfs, calibrated=True)

    def never_free(self, node: int) -> RunError:
        return RunError(
            f"{self.radios[node].info.name} did not find the band free within {_PATIENCE_S:g} s. "
            "Switch the other transmitter off (`sdrrelay mute`, if it is a Pluto) or choose "
            "another frequency. If the radio is merely noisy, run `sdrrelay calibrate`; if that "
            "finds it too noisy, or on `sim`, raise radio.noise_figure_db"
        )

    async def wait_until_free(self, nodes: Sequence[int]) -> None:
        """Wait until all these nodes find the band free. `RunError` after `_PATIENCE_S`."""
        clock, period_s = self.clock, self.settings.period_s
        began_s = clock.now_s()
        due = [node for node in nodes if self._free_until_s[node] <= began_s]
        while due:
            verdicts = await asyncio.gather(*map(self._is_busy, due))
            busy = [node for node, is_busy in zip(due, verdicts, strict=True) if is_busy]
            for node in due:
                self._free_until_s[node] = -math.inf if node in busy else clock.now_s() + period_s
            if not busy:
                return
            if self._has_waited(began_s):
                raise self.never_free(busy[0])
            await clock.sleep_until(clock.now_s() + min(period_s, 0.05))
            due = list(nodes)

    async def exchange(
        self, sender: int, listeners: Sequence[int], waveform: Samples, gain_db: float
    ) -> list[Capture]:
        """Send a waveform, and return what each listener caught."""
        airtime_s = len(waveform) / self.sample_rate_hz
        await self._earn(sender, airtime_s)  # first, or the sensing would be out of date
        await self.wait_until_free([sender, *listeners])
        radio = self.radios[sender]

        async def arm(listener: Radio) -> None:
            # `start_s` is added as a margin, since a late burst would read as a weak link.
            lead_s = radio.timing.start_delay_s(len(waveform)) + radio.timing.start_s
            needed_s = listening_s(listener.timing, lead_s, len(waveform), self.sample_rate_hz)
            await listener.arm(round(needed_s * self.sample_rate_hz))

        await asyncio.gather(*(arm(self.radios[node]) for node in listeners))
        if not self._airtimes[sender].claim(airtime_s, self.clock.now_s()):
            raise RuntimeError("a radio takes part in one exchange at a time")
        await radio.start(waveform, gain_db)
        await radio.wait()
        return [await self.radios[node].collect() for node in listeners]

    async def probe(
        self, sender: int, listeners: Sequence[int], gain_db: float
    ) -> list[modem.ProbeReading | None]:
        """Send a probe, and return each listener's reading, or None where it has none.

        A probe that a receive overflow cuts would read far too low, so it is sent again.
        """
        readings: dict[int, modem.ProbeReading | None] = {}
        for _ in range(_PROBE_TRIES):
            due = [node for node in listeners if node not in readings]
            captures = await self.exchange(sender, due, modem.modulate_probe(sender), gain_db)
            for node, capture in zip(due, captures, strict=True):
                offsets = self.offsets[node]
                reading = modem.measure_probe(capture.samples, sender, offsets.search(sender))
                if reading and capture.has_gap_within(reading.start_sample, modem.PROBE_SAMPLES):
                    continue
                readings[node] = reading
                offsets.note(sender, reading)
            if len(readings) == len(listeners):
                break
        return [readings.get(node) for node in listeners]

    async def sound(
        self, sender: int, listeners: Sequence[int], count: int = 5
    ) -> dict[int, Sounding | None]:
        """Measure the link to each listener from `count` probes. None if no probe was usable."""

        async def probe(
            group: Sequence[int], gain_db: float
        ) -> dict[int, modem.ProbeReading | None]:
            return dict(zip(group, await self.probe(sender, group, gain_db), strict=True))

        ranging = Ranging(self.tx_gains)
        found: dict[int, list[tuple[float, modem.ProbeReading]]] = {n: [] for n in listeners}
        for _ in range(count + _SPARE_VISITS):
            pending = [node for node in listeners if len(found[node]) < count]
            async for node, gain_db, reading in ranging.visit(pending, probe):
                if reading is None or reading.clipped_fraction > CLIPPED_FRACTION:
                    continue
                if reading.snr_db >= PLAIN_SNR_DB or gain_db == self.tx_gains.max_db:
                    found[node].append((gain_db, reading))
        return {node: self._digest(sender, node, found[node]) for node in listeners}

    async def sound_link(self, sender: int, receiver: int, count: int = 5) -> Sounding | None:
        return (await self.sound(sender, [receiver], count))[receiver]

    async def fit_rx_gain(self, node: int, soundings: Sequence[Sounding]) -> float:
        """Lower the receive gain until none of these senders clips at the highest transmit gain."""
        fitting_db = [
            sounding.rx_gain_db + LOUDEST_DBFS - (sounding.level_dbfs + self.tx_gains.max_db)
            for sounding in soundings
        ]
        return await self.set_rx_gain(node, min([self.settings.rx_gain_db, *fitting_db]))

    async def _earn(self, sender: int, airtime_s: float) -> None:
        """Wait until the duty cycle limit allows the sender this much air time."""
        bucket, clock = self._airtimes[sender], self.clock
        limit, ready_s = bucket.limit, bucket.ready_at_s(airtime_s)
        if ready_s == math.inf:
            raise InputError(
                f"{self.radios[sender].info.name} would send for {airtime_s:.3g} s at a stretch, "
                f"and radio.max_duty_cycle = {limit.share:g} allows {limit.depth_s:.3g} s. For "
                "packets, lower traffic.packet_bytes. Into a cable or a power meter, where nothing "
                "radiates, add --set radio.max_duty_cycle=1"
            )
        if ready_s > clock.now_s():
            before_s, self._waited_s = self._waited_s, self._waited_s + ready_s - clock.now_s()
            if before_s <= _NOTICED_WAIT_S < self._waited_s and not clock.virtual:
                _log.warning(
                    "This takes longer than usual: to keep to radio.max_duty_cycle, a radio waits "
                    "%.3g s for each 10 ms that it sends.",
                    0.01 / limit.rate,
                )
            await clock.sleep_until(ready_s)

    def _steady_dbfs(self, levels_dbfs: Sequence[float]) -> float:
        """The mean level, without the windows that a passing signal raised."""
        deviation_db = to_db(math.e) / math.sqrt(self._design.independent_samples)
        limit_dbfs = np.quantile(levels_dbfs, 0.25) + 4.0 * deviation_db
        return statistics.fmean(level for level in levels_dbfs if level <= limit_dbfs)

    def _has_waited(self, began_s: float) -> bool:
        return self.clock.now_s() - began_s > _PATIENCE_S

    async def _is_busy(self, node: int) -> bool:
        """Sense at the gain for which the detector knows the floor, then restore the gain."""
        gain_db = self.rx_gains_db[node]
        await self.set_rx_gain(node, self.settings.rx_gain_db)
        samples = await self.capture(node)
        await self.set_rx_gain(node, gain_db)
        return self._detectors[node].update(samples).busy

    def _digest(
        self, sender: int, node: int, readings: Sequence[tuple[float, modem.ProbeReading]]
    ) -> Sounding | None:
        if not readings:
            return None
        levels_dbfs = [reading.signal_dbfs - gain_db for gain_db, reading in readings]
        return Sounding(
            sender=sender,
            level_dbfs=statistics.median(levels_dbfs),
            snr_db=statistics.median(reading.snr_db - gain_db for gain_db, reading in readings),
            offset_hz=statistics.median(reading.offset_cps for _, reading in readings)
            * self.sample_rate_hz,
            spread_db=statistics.pstdev(levels_dbfs),
            tx_gain_db=readings[-1][0],
            rx_gain_db=self.rx_gains_db[node],
        )
