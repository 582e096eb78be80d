"""The transceiver that runs the modem and the detector on the samples of any `Radio`."""

import asyncio
import math
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from sdrrelay.clock import Clock
from sdrrelay.phy import modem
from sdrrelay.phy.detector import NodeDetector
from sdrrelay.phy.detector_design import DetectorDesign
from sdrrelay.radio.base import (
    MOST_SAMPLES,
    Capture,
    NoiseFloor,
    Radio,
    RadioTiming,
)
from sdrrelay.transceiver.base import (
    LOUDEST_DBFS,
    SEQUENCE_BYTES,
    Announcement,
    BurstContent,
    BurstReport,
    Failure,
    Hearing,
    Kind,
    OnArmed,
    OnHeard,
    OnQueued,
    OnSent,
    Packet,
    ProbeReport,
    SenseReport,
    SpoiltProbe,
    listening_s,
)
from sdrrelay.transceiver.notes import FrameNote, OnCapture, SensingNote
from sdrrelay.transceiver.offsets import Found, OffsetMemory
from sdrrelay.transceiver.port import Expect, Live, RadioPort
from sdrrelay.transceiver.stages import Stage, StagedReception, stages_of
from sdrrelay.transceiver.tries import Tries
from sdrrelay.units import to_db

_Result = TypeVar("_Result")

_LEAST_NEIGHBOUR_SNR_DB = 15.0  # lowering the receive gain must leave a neighbour this SNR
# shorter captures decode in milliseconds, so a change of thread would not pay
_QUICK_SAMPLES = 2**18


@dataclass(frozen=True)
class ReceiverSetup:
    """A radio's receive side, as far as it is known before the first capture."""

    center_frequency_hz: float
    noise_floor: NoiseFloor  # as the radio reports it, or as it was calibrated
    gain_db: float
    # the noise floor measured at that gain; if None, `noise_floor` is used
    floor_dbfs: float | None = None
    # whether that floor is known to have been measured without primary users
    calibrated: bool = False


class _Received(NamedTuple):
    capture: Capture
    search: modem.OffsetSearch
    hint: modem.SearchHint | None
    reception: modem.Reception


class RadioTransceiver:
    """Sends and receives samples. Long captures are decoded in another thread."""

    def __init__(
        self,
        radio: Radio,
        node: int,
        clock: Clock,
        design: DetectorDesign,
        setup: ReceiverSetup,
        on_capture: OnCapture | None = None,
        expect: Expect | None = None,
        live: Live | None = None,
    ) -> None:
        self.tx_gains = radio.info.tx_gains
        self._port = RadioPort(radio, clock, setup.gain_db, expect, live)
        self._radio, self._node, self._clock, self._design = radio, node, clock, design
        self._setup, self._on_capture, self._is_overlaid = setup, on_capture, expect is not None
        self._rate_hz = design.sample_rate_hz
        self._probe = self._burst = modem.modulate_probe(node)
        self._offsets = OffsetMemory(setup.center_frequency_hz, self._rate_hz)
        self._detector = self._new_detector()
        self._operation: asyncio.Task[Any] | None = None
        self._tries = Tries()

    @property
    def timing(self) -> RadioTiming:
        return self._radio.timing

    @property
    def lost(self) -> bool:
        return self._port.lost

    @property
    def rx_gain_db(self) -> float:
        return self._port.rx_gain_db

    def stop(self) -> None:
        """Cancel the present operation and any reconnection. Call this before closing the radio."""
        self._port.stop()
        if self._operation is not None:
            self._operation.cancel()

    def fit_rx_gain(
        self, strongest_snr_db: float, weakest_snr_db: float, done: Callable[[float | None], None]
    ) -> None:
        self._begin(self._fit_rx_gain(strongest_snr_db, weakest_snr_db), done)

    def sense(self, done: Callable[[SenseReport], None]) -> None:
        self._begin(self._sense(), done)

    def prepare(self, silent_by_s: float, queued: OnQueued | None = None) -> None:
        self._port.prepare(silent_by_s, queued)

    def send_probe(self, gain_db: float, done: OnSent) -> None:
        self._begin(self._port.send(self._probe, gain_db), done)

    def load_burst(self, frame: int, mcs: int, packets: Sequence[Packet]) -> None:
        header = modem.Header(self._node, frame % modem.FRAME_MODULUS, mcs)
        blocks = [(n % 2**32).to_bytes(SEQUENCE_BYTES) + payload for n, payload in packets]
        self._burst = modem.modulate_burst(header, blocks)

    def send_burst(self, gain_db: float, done: OnSent) -> None:
        self._begin(self._port.send(self._burst, gain_db), done)

    def listen(self, announced: Announcement, armed: OnArmed | None, done: OnHeard) -> None:
        self._begin(self._listen(announced, armed), done)

    def _begin(self, work: Coroutine[Any, Any, _Result], done: Callable[[_Result], None]) -> None:
        def finish(task: asyncio.Task[_Result]) -> None:
            if not task.cancelled():
                done(task.result())

        self._operation = asyncio.create_task(work)
        self._operation.add_done_callback(finish)

    async def _fit_rx_gain(self, strongest_snr_db: float, weakest_snr_db: float) -> float | None:
        """Lower the gain until the strongest signal fits, unless the weakest would suffer."""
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
        if gain_db == self.rx_gain_db or not await self._port.set_rx_gain(gain_db):
            return None
        self._detector = self._new_detector()
        return self.rx_gain_db

    async def _sense(self) -> SenseReport:
        # do this first, or the sensing result would be out of date
        eased = await self._port.ease_if_behind()
        began_s = self._clock.now_s()
        await self._port.arm(None, self._design.window_samples)
        overflows = await self._port.check_receiver()
        capture = await self._port.collect()
        if capture is None:
            return SenseReport(
                start_s=began_s, end_s=self._clock.now_s(), energy_db=math.nan, busy=True
            )
        sensed = self._detector.update(capture.samples, spliced=bool(capture.gaps))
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
            deaf=sensed.deaf,
            overflows=overflows,
            eased=eased,
        )

    async def _listen(self, announced: Announcement, armed: OnArmed | None) -> Hearing:
        sender, burst = announced.sender, announced.burst
        capture_s = listening_s(
            self.timing, announced.lead_s, announced.sample_count, self._rate_hz
        )
        count, from_s = round(capture_s * self._rate_hz), None
        if announced.span_s is not None:
            from_s, until_s = announced.span_s
            # A burst that was delayed lies at the end of its span, so a long span is cut at the
            # front.
            count = round((until_s - from_s) * self._rate_hz)
            count = min(max(count, announced.sample_count), MOST_SAMPLES)
            from_s = until_s - count / self._rate_hz
            # Decode in one piece if captures are saved, so that they decode the same way again, and
            # under an overlay, which would draw new noise for each stage.
            if burst is not None and self._on_capture is None and not self._is_overlaid:
                stages = stages_of(announced.sample_count, len(burst.sequences), self._rate_hz)
                if len(stages) > 1:
                    return await self._hear_in_stages(announced, burst, from_s, count, stages)
        await self._port.arm(sender, count, from_s)
        if armed is not None and self._port.is_armed:
            armed()
        if burst is None:
            return await self._hear_probe(announced)
        hint = self._hint(announced, burst, count)
        return self._report(announced, burst, await self._receive(sender, burst, hint))

    async def _hear_probe(self, announced: Announcement) -> ProbeReport | SpoiltProbe | None:
        sender, frame = announced.sender, announced.frame
        capture = await self._port.collect()
        if capture is None:
            return None
        search = self._offsets.search(sender)
        reading = await self._compute(
            capture, lambda: modem.measure_probe(capture.samples, sender, search)
        )
        if self._on_capture is not None:
            self._on_capture(capture, self._note(Kind.PROBE, sender, frame, search, reading))
        if _is_spoilt(reading, capture, announced):
            return SpoiltProbe()
        self._offsets.note(sender, reading)
        return None if reading is None else ProbeReport(reading.snr_db, reading.clipped_fraction)

    async def _hear_in_stages(
        self,
        announced: Announcement,
        burst: BurstContent,
        from_s: float,
        count: int,
        stages: list[Stage],
    ) -> BurstReport:
        sender, hint = announced.sender, self._hint(announced, burst, count)
        staged, heard, is_lost = StagedReception(), None, False
        # go on even after a failure, so that no answer is sent before the burst ends
        for stage in stages:
            lead = staged.lead
            await self._port.arm(
                sender, count - stage.tail_samples - lead, from_s + lead / self._rate_hz
            )
            heard = await self._receive(sender, burst, hint, staged.slots(stage), staged.first_lag)
            if heard is None:
                is_lost = True
            else:
                staged.add(stage, heard.reception)
        whole = None if is_lost or heard is None else heard._replace(reception=staged.reception)
        return self._report(announced, burst, whole)

    def _hint(
        self, announced: Announcement, burst: BurstContent, capture_samples: int
    ) -> modem.SearchHint | None:
        """Where the modem should look for preambles; None for a burst with only one."""
        part_samples = modem.part_samples(burst.mcs, SEQUENCE_BYTES + burst.payload_bytes)
        if (sent := announced.sample_count) < part_samples + modem.PROBE_SAMPLES:
            return None
        spare_samples = max(capture_samples - sent, 0)
        return modem.SearchHint(spare_samples, part_samples, self._detector.floor_dbfs)

    async def _receive(
        self,
        sender: int,
        burst: BurstContent,
        hint: modem.SearchHint | None,
        slots: slice = slice(None),
        first_lag: int = 0,
    ) -> _Received | None:
        if (capture := await self._port.collect()) is None:
            return None
        search = self._offsets.search(sender)
        soft = [None if entry is None else entry.soft for entry in self._tries.earlier(burst)]
        reception = await self._compute(
            capture,
            lambda: modem.receive_burst(
                capture.samples, sender, search, soft, slots, first_lag=first_lag, hint=hint
            ),
        )
        return _Received(capture, search, hint, reception)

    def _report(
        self, announced: Announcement, burst: BurstContent, received: _Received | None
    ) -> BurstReport:
        if received is None:
            return BurstReport(packets=[None] * len(burst.sequences), failure=Failure.RADIO_LOST)
        sender, frame = announced.sender, announced.frame
        capture, search, hint, reception = received
        earlier, stats = self._tries.earlier(burst), reception.stats
        self._offsets.note(sender, stats)
        packets, failure = self._tries.settle(frame, burst, reception)
        if self._on_capture is not None:
            note = self._note(Kind.DATA, sender, frame, search, stats)
            note.ok, note.mcs, note.tx_gain_db = failure is None, burst.mcs, burst.gain_db
            note.packets_ok = tuple(block is not None for block in reception.packets)
            note.search_hint = hint
            note.earlier = tuple(entry and entry.place for entry in earlier)
            self._on_capture(capture, note)
        if stats is None:
            return BurstReport(packets=packets, failure=failure)
        return BurstReport(
            packets=packets,
            failure=failure,
            snr_db=stats.snr_db,
            end_snr_db=reception.end_snr_db,
            evm_db=stats.evm_db,
            offset_hz=stats.offset_cps * self._rate_hz,
            clipped_fraction=stats.clipped_fraction,
            decoder_iterations=stats.iterations,
        )

    async def _compute(self, capture: Capture, work: Callable[[], _Result]) -> _Result:
        if len(capture.samples) <= _QUICK_SAMPLES:
            return work()
        return await self._clock.compute(work)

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

    def _new_detector(self) -> NodeDetector:
        setup, noise = self._setup, self._setup.noise_floor
        floor_dbfs = noise.dbfs(self.rx_gain_db)
        if setup.floor_dbfs is not None:
            floor_dbfs += setup.floor_dbfs - noise.dbfs(setup.gain_db)
        trusted = setup.calibrated and self.rx_gain_db == setup.gain_db
        return NodeDetector(self._design, floor_dbfs, calibrated=trusted)


def _is_spoilt(
    reading: modem.ProbeReading | None, capture: Capture, announced: Announcement
) -> bool:
    """Whether lost samples may have hit the probe. A cut probe reads tens of decibels too low."""
    if reading is None:
        # Without a span, the capture is so long that a gap has probably missed the probe.
        return bool(capture.gaps) and announced.span_s is not None
    return capture.has_gap_within(reading.start_sample, modem.PROBE_SAMPLES)
