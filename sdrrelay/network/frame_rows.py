"""Turns what a token's holder did and heard into the records of the logs."""

from collections.abc import Sequence

from sdrrelay.engine.policy import Action, Send, Turn, Wait
from sdrrelay.engine.segments import Segment
from sdrrelay.network.messages import Ack
from sdrrelay.network.records import Choice, DecisionRecord, FrameRecord, ListenerRecord, Reason
from sdrrelay.radio.base import Emission
from sdrrelay.transceiver.base import Failure, Kind

Transmitted = tuple[int, Segment, int, Emission, float, float, bool]
"""The frame, its segment, the sender, the emission, its power in dBm, its air time, and whether
the sender's radio was lost."""
Probed = tuple[float | None, dict[int, float | None], bool]
"""The probe's gain, its readings, and whether another segment may have been on the air."""


def probe(
    sent: Transmitted, listeners: Sequence[int], heard: dict[int, float | None]
) -> FrameRecord:
    frame, segment, sender, emission, power_dbm, airtime_s, is_lost = sent
    farthest, snr_db = listeners[0], None
    for listener, reading_db in heard.items():
        if reading_db is not None:
            farthest, snr_db = listener, reading_db
    unheard = Failure.NOT_FOUND if heard else Failure.NO_ANSWER
    return FrameRecord(
        start_s=emission.start_s,
        end_s=emission.end_s,
        kind=Kind.PROBE,
        tx=sender,
        rx=farthest,
        segment_head=segment.head,
        segment_end=segment.end,
        tx_gain_db=emission.gain_db,
        snr_db=snr_db,
        ok=snr_db is not None,
        frame=frame,
        tx_power_dbm=power_dbm,
        airtime_s=airtime_s,
        failure=Failure.RADIO_LOST if is_lost else unheard if snr_db is None else None,
    )


def burst(sent: Transmitted, send: Send, first: int, attempt: int, ack: Ack | None) -> FrameRecord:
    frame, segment, sender, emission, power_dbm, airtime_s, is_lost = sent
    failure = ack.failure if ack else Failure.NO_ANSWER
    listener = ListenerRecord(
        rx=send.receiver,
        snr_db=ack.snr_db if ack else None,
        end_snr_db=None,
        decoded=ack.decoded if ack else 0,
        taken=sum(ack.taken) if ack else 0,
        failure=failure,
    )
    return FrameRecord(
        start_s=emission.start_s,
        end_s=emission.end_s,
        kind=Kind.DATA,
        tx=sender,
        rx=send.receiver,
        segment_head=segment.head,
        segment_end=segment.end,
        tx_gain_db=emission.gain_db,
        mcs=send.mcs,
        snr_db=ack.snr_db if ack else None,
        ok=ack is not None and ack.decoded == send.packets,
        frame=frame,
        tx_power_dbm=power_dbm,
        airtime_s=airtime_s,
        packet=first,
        packets=send.packets,
        packets_ok=ack.decoded if ack else 0,
        attempt=attempt,
        failure=Failure.RADIO_LOST if is_lost else failure,
        evm_db=ack.evm_db if ack else None,
        offset_hz=ack.offset_hz if ack else None,
        clipped_fraction=ack.clipped_fraction if ack else None,
        decoder_iterations=ack.decoder_iterations if ack else None,
        listeners=(listener,),
    )


def decision(
    time_s: float, frame: int, node: int, turn: Turn, probed: Probed, action: Action, reason: Reason
) -> DecisionRecord:
    probe_gain_db, readings, shared = probed
    choice = Choice.WAIT if isinstance(action, Wait) else Choice.PASS
    rx = mcs = gain_db = packets = None
    if isinstance(action, Send):
        choice, (rx, mcs, gain_db, packets, _) = Choice.SEND, action
    costs = action.costs or {}
    return DecisionRecord(
        time_s=time_s,
        frame=frame,
        node=node,
        segment_head=turn.head,
        segment_end=turn.end,
        choice=choice,
        reason=reason,
        rx=rx,
        mcs=mcs,
        tx_gain_db=gain_db,
        packets=packets,
        level_db=turn.level_db,
        probe_gain_db=probe_gain_db,
        snr_db=readings,
        cost={m: float(cost) for m in readings if (cost := costs.get(m)) is not None},
        shared=shared,
        first_probe=turn.sent == 0 and not isinstance(turn.last, Wait),
    )
