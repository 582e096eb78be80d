"""The modem and the energy detector on any Radio."""

import asyncio
import math
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sdrrelay.clock import Clock
from sdrrelay.phy import modem
from sdrrelay.phy.detector import EnergyDetector
from sdrrelay.phy.detector_design import DetectorDesign
from sdrrelay.radio.base import Capture, Emission, NoiseFloor, Radio, RadioLost, RadioTiming
from sdrrelay.transceiver.base import (
    LOUDEST_DBFS,
    SEQUENCE_BYTES,
    Announcement,
    BurstContent,
    BurstReport,
    Failure,
    Kind,
    OnArmed,
    OnHeard,
    OnSent,
    Packet,
    ProbeReport,
    SenseReport,
    listening_s,
)
from sdrrelay.transceiver.notes import FrameNote, OnCapture, SensingNote
from sdrrelay.transceiver.offsets import Found, OffsetMemory
from sdrrelay.units import Samples, to_db

_Result = TypeVar("_Result")

_LEAST_NEIGHBOUR_SNR_DB = 15.0
_MOST_RETRIES_KEPT = 128


@dataclass(frozen=True)
class ReceiverSetup:
    """A radio's receive side, as far as it is known before the first capture."""

    center_frequency_hz: float
    noise_floor: NoiseFloor  # as the radio reports it, or as it was calibrated
    gain_db: float
    floor_dbfs: float | None = None  # at that gain, if it was measured; otherwise `noise_floor`
    calibrated: bool = False  # that floor is certainly free of primary users


class RadioTransceiver:
    """Payload crosses the air as samples; signal processing runs off the event loop."""

    def __init__(
        self,
        radio: Radio,
        node: int,
        clock: Clock,
        design: DetectorDesign,
        setup: ReceiverSetup,
        on_capture: OnCapture | None = None,
        expect: Callable[[int | None], None] | None = None,
    ) -> None:
        """`expect` hears before each capture whose transmission it is for, as an overlay must."""
        self.rx_gain_db, self.tx_gains = setup.gain_db, radio.info.tx_gains
        self._radio, self._node, self._clock, self._design = radio, node, clock, design
        self._setup, self._on_capture, self._expect = setup, on_capture, expect
        self._rate_hz = design.sample_rate_hz
        self._probe = self._burst = modem.modulate_probe(node)
        self._offsets = OffsetMemory(setup.center_frequency_hz, self._rate_hz)
        self._detector = self._new_detector()
        self._armed = False
        self._operation: asyncio.Task[Any] | None = None
        self._recovery: asyncio.Task[None] | None = None
        # By sequence number: the soft values of a failed packet, and its frame and slot.
        self._earlier: dict[int, tuple[modem.SoftPacket, tuple[int, int]]] = {}

    @property
    def timing(self) -> RadioTiming:
        return self._radio.timing

    @property
    def lost(self) -> bool:
        return self._recovery is not None and not self._recovery.done()

    def stop(self) -> None:
        """Give up what is under way, and reconnecting; call this before the radio is closed."""
        for task in (self._operation, self._recovery):
            if task is not None:
                task.cancel()

    def fit_rx_gain(
        self, strongest_snr_db: float, weakest_snr_db: float, done: Callable[[float | None], None]
    ) -> None:
        self._begin(self._fit_rx_gain(strongest_snr_db, weakest_snr_db), done)

    def sense(self, done: Callable[[SenseReport], None]) -> None:
        self._begin(self._sense(), done)

    def send_probe(self, gain_db: float, done: OnSent) -> None:
        self._begin(self._send(self._probe, gain_db), done)

    def load_burst(self, frame: int, mcs: int, packets: Sequence[Packet]) -> None:
        header = modem.Header(self._node, frame % modem.FRAME_MODULUS, mcs)
        blocks = [(n % 2**32).to_bytes(SEQUENCE_BYTES) + payload for n, payload in packets]
        self._burst = modem.modulate_burst(header, blocks)

    def send_burst(self, gain_db: float, done: OnSent) -> None:
        self._begin(self._send(self._burst, gain_db), done)

    def listen(self, announced: Announcement, armed: OnArmed | None, done: OnHeard) -> None:
        self._begin(self._listen(announced, armed), done)

    def _begin(self, work: Coroutine[Any, Any, _Result], done: Callable[[_Result], None]) -> None:
        def finish(task: asyncio.Task[_Result]) -> None:
            if not task.cancelled():
                done(task.result())

        self._operation = asyncio.create_task(work)
        self._operation.add_done_callback(finish)

    async def _fit_rx_gain(self, strongest_snr_db: float, weakest_snr_db: float) -> float | None:
        """Back off until the strongest signal fits, but not so far that the weakest drowns."""
        noise = self._setup.noise_floor
        floor_dbfs = noise.dbfs(self.rx_gain_db)
        excess_db = floor_dbfs - to_db(2.0) + strongest_snr_db - LOUDEST_DBFS
        gain_db = self.rx_gain_db
        while excess_db > 0 and gain_db - 1 >= self._radio.info.rx_gain_range_db[0]:
            signal_drop_db = self.rx_gain_db - (gain_db - 1)
            noise_drop_db = floor_dbfs - noise.dbfs(gain_db - 1)
            loss_db = signal_drop_db - noise_drop_db
            if loss_db > 1.0 and weakest_snr_db - loss_db < _LEAST_NEIGHBOUR_SNR_DB:
                break
            gain_db, excess_db = gain_db - 1, excess_db - 1
        if gain_db == self.rx_gain_db or self.lost:
            return None
        try:
            self.rx_gain_db = await self._radio.set_rx_gain(gain_db)
        except RadioLost:
            self._reconnect()
            return None
        self._detector = self._new_detector()
        return self.rx_gain_db

    async def _sense(self) -> SenseReport:
        began_s = self._clock.now_s()
        await self._arm(None, self._design.window_samples)
        capture = await self._collect()
        if capture is None:
            return SenseReport(
                start_s=began_s, end_s=self._clock.now_s(), energy_db=math.nan, busy=True
            )
        sensed = self._detector.update(capture.samples)
        if self._on_capture is not None:
            note = SensingNote(
                node=self._node,
                kind=Kind.SENSING,
                ok=not sensed.busy,
                energy_db=sensed.energy_db,
                busy=sensed.busy,
            )
            self._on_capture(capture, note)
        return SenseReport(
            start_s=capture.start_s,
            end_s=capture.end_s,
            energy_db=sensed.energy_db,
            busy=sensed.busy,
            floor_dbfs=sensed.floor_dbfs,
            floor_learned=sensed.floor_learned,
        )

    async def _listen(
        self, announced: Announcement, armed: OnArmed | None
    ) -> ProbeReport | BurstReport | None:
        sender, frame, burst = announced.sender, announced.frame, announced.burst
        capture_s = listening_s(
            self.timing, announced.lead_s, announced.sample_count, self._rate_hz
        )
        await self._arm(sender, round(capture_s * self._rate_hz))
        if armed is not None and self._armed:
            armed()
        if burst is None:
            return await self._hear_probe(sender, frame)
        return await self._hear_burst(sender, frame, burst)

    async def _hear_probe(self, sender: int, frame: int) -> ProbeReport | None:
        capture = await self._collect()
        if capture is None:
            return None
        search = self._offsets.search(sender)
        reading = await self._clock.compute(
            lambda: modem.measure_probe(capture.samples, sender, search)
        )
        self._offsets.note(sender, reading)
        if self._on_capture is not None:
            self._on_capture(capture, self._note(Kind.PROBE, sender, frame, search, reading))
        if reading is None:
            return None
        return ProbeReport(reading.snr_db, reading.clipped_fraction)

    async def _hear_burst(self, sender: int, frame: int, burst: BurstContent) -> BurstReport:
        sequences = burst.sequences
        packets: list[Packet | None] = [None] * len(sequences)
        capture = await self._collect()
        if capture is None:
            return BurstReport(packets=packets, failure=Failure.RADIO_LOST)
        search = self._offsets.search(sender)
        earlier = [self._earlier.get(sequence) for sequence in sequences]
        soft = [entry and entry[0] for entry in earlier]
        reception = await self._clock.compute(
            lambda: modem.receive_burst(capture.samples, sender, search, soft)
        )
        header, stats = reception.header, reception.stats
        self._offsets.note(sender, stats)
        failure: Failure | None = Failure.HEADER if reception.detected else Failure.NOT_FOUND
        is_expected = header is not None and header.frame == frame % modem.FRAME_MODULUS
        if is_expected and len(reception.packets) == len(sequences):
            for slot, (sequence, block) in enumerate(
                zip(sequences, reception.packets, strict=True)
            ):
                self._earlier.pop(sequence, None)
                if block is not None and int.from_bytes(block[:SEQUENCE_BYTES]) == sequence % 2**32:
                    packets[slot] = Packet(sequence, block[SEQUENCE_BYTES:])
                elif (values := reception.soft[slot]) is not None:
                    self._earlier[sequence] = (values, (frame, slot))
            while len(self._earlier) > _MOST_RETRIES_KEPT:
                del self._earlier[next(iter(self._earlier))]
            failure = Failure.PAYLOAD if None in packets else None
        if self._on_capture is not None:
            note = self._note(Kind.DATA, sender, frame, search, stats)
            note.ok, note.mcs, note.tx_gain_db = failure is None, burst.mcs, burst.gain_db
            note.packets_ok = tuple(block is not None for block in reception.packets)
            note.earlier = tuple(entry and entry[1] for entry in earlier)
            self._on_capture(capture, note)
        if stats is None:
            return BurstReport(packets=packets, failure=failure)
        return BurstReport(
            packets=packets,
            failure=failure,
            snr_db=stats.snr_db,
            evm_db=stats.evm_db,
            offset_hz=stats.offset_cps * self._rate_hz,
            clipped_fraction=stats.clipped_fraction,
            decoder_iterations=stats.iterations,
        )

    def _note(
        self, kind: Kind, sender: int, frame: int, search: modem.OffsetSearch, found: Found | None
    ) -> FrameNote:
        return FrameNote(
            node=self._node,
            kind=kind,
            ok=found is not None,
            frame=frame,
            sender=sender,
            offset_limit_cps=search.limit_cps,
            offset_center_cps=search.center_cps,
            snr_db=None if found is None else found.snr_db,
        )

    async def _arm(self, sender: int | None, sample_count: int) -> None:
        if self.lost:
            return
        if self._expect is not None:
            self._expect(sender)
        try:
            await self._radio.arm(sample_count)
            self._armed = True
        except RadioLost:
            self._reconnect()

    async def _collect(self) -> Capture | None:
        if not self._armed:
            return None
        self._armed = False
        try:
            return await self._radio.collect()
        except RadioLost:
            self._reconnect()
            return None

    async def _send(self, samples: Samples, gain_db: float) -> Emission | None:
        if self.lost:
            return None
        try:
            await self._radio.start(samples, gain_db)
            return await self._radio.wait()
        except RadioLost:
            self._reconnect()
            return None

    def _reconnect(self) -> None:
        self._recovery = asyncio.ensure_future(self._recover())

    async def _recover(self) -> None:
        pause_s = 0.05
        while True:
            await self._clock.sleep_until(self._clock.now_s() + pause_s)
            pause_s = min(2 * pause_s, 1.0)
            try:
                if await self._radio.recover():
                    await self._radio.set_rx_gain(self.rx_gain_db)
                    return
            except RadioLost:
                continue

    def _new_detector(self) -> EnergyDetector:
        setup, noise = self._setup, self._setup.noise_floor
        floor_dbfs = noise.dbfs(self.rx_gain_db)
        if setup.floor_dbfs is not None:
            floor_dbfs += setup.floor_dbfs - noise.dbfs(setup.gain_db)
        trusted = setup.calibrated and self.rx_gain_db == setup.gain_db
        return EnergyDetector(self._design, floor_dbfs, calibrated=trusted)
