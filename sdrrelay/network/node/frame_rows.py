"""Builds the log records of a frame, and the `BurstOutcome` for a user's policy."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from sdrrelay.engine.policy import Action, Broadcast, BurstOutcome, Sending, Turn, Wait
from sdrrelay.engine.segments import Segment
from sdrrelay.network.messages import Ack
from sdrrelay.network.mirror import Mirror
from sdrrelay.network.records import Choice, DecisionRecord, FrameRecord, ListenerRecord, Reason
from sdrrelay.radio.base import Emission
from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import Failure, Kind

Decided = tuple[float, int, int, Segment]
"""The time, the frame, the node and its segment."""
Probed = tuple[float | None, dict[int, float | None], bool]
"""The probe's gain, its readings, and whether another segment may have been on the air."""
_FURTHEST_FIRST = (
    None,
    Failure.PAYLOAD,
    Failure.HEADER,
    Failure.NOT_FOUND,
    Failure.RADIO_LOST,
    Failure.NO_ANSWER,
)
"""The results of a reception, from the most successful to the least."""


class Transmitted(Struct, frozen=True, kw_only=True, gc=False):
    """What the records of probes and of bursts have in common."""

    frame: int
    segment: Segment
    direction: Direction
    sender: int
    emission: Emission
    power_dbm: float
    airtime_s: float
    is_lost: bool  # the sender's radio was lost


def probe(
    sent: Transmitted, listeners: Sequence[int], heard: dict[int, float | None]
) -> FrameRecord:
    farthest, snr_db = listeners[0], None
    for listener, reading_db in heard.items():
        if reading_db is not None:
            farthest, snr_db = listener, reading_db
    failure = None
    if sent.is_lost:
        failure = Failure.RADIO_LOST
    elif snr_db is None:
        failure = Failure.NOT_FOUND if heard else Failure.NO_ANSWER
    return FrameRecord(
        start_s=sent.emission.start_s,
        end_s=sent.emission.end_s,
        kind=Kind.PROBE,
        tx=sent.sender,
        rx=farthest,
        segment_head=sent.segment.head,
        segment_end=sent.segment.end,
        tx_gain_db=sent.emission.gain_db,
        snr_db=snr_db,
        ok=snr_db is not None,
        frame=sent.frame,
        tx_power_dbm=sent.power_dbm,
        airtime_s=sent.airtime_s,
        failure=failure,
        direction=sent.direction,
    )


def burst(
    sent: Transmitted,
    send: Sending,
    first: tuple[int, int],
    acks: Mapping[int, Ack | None],
    is_reading: bool,
) -> FrameRecord:
    """`first` is the first packet's sequence number and attempt. `acks` has every listener."""
    listeners = tuple([_listener(node, ack) for node, ack in acks.items()])
    main = listeners[0]
    decoded, failure = main.decoded, main.failure
    if len(listeners) > 1:
        main = max(listeners, key=lambda row: (row.taken, -_FURTHEST_FIRST.index(row.failure)))
        decoded = _decoded_by_any(acks)
        failure = None if decoded == send.packets else main.failure
    ack = acks.get(main.rx)
    return FrameRecord(
        start_s=sent.emission.start_s,
        end_s=sent.emission.end_s,
        kind=Kind.DATA,
        tx=sent.sender,
        rx=main.rx,
        segment_head=sent.segment.head,
        segment_end=sent.segment.end,
        tx_gain_db=sent.emission.gain_db,
        mcs=send.mcs,
        snr_db=main.snr_db,
        ok=decoded == send.packets,
        frame=sent.frame,
        tx_power_dbm=sent.power_dbm,
        airtime_s=sent.airtime_s,
        packet=first[0],
        packets=send.packets,
        packets_ok=decoded,
        attempt=first[1],
        failure=Failure.RADIO_LOST if sent.is_lost else failure,
        evm_db=ack.evm_db if ack else None,
        offset_hz=ack.offset_hz if ack else None,
        clipped_fraction=ack.clipped_fraction if ack else None,
        decoder_iterations=ack.decoder_iterations if ack else None,
        listeners=listeners,
        is_reading=is_reading,
        direction=sent.direction,
    )


def outcome(
    row: FrameRecord, mirror: Mirror, acknowledged: int, energy_mj: float, end_s: float
) -> BurstOutcome:
    """What a user's policy is told of a burst, with the nodes numbered as that policy sees them."""
    answered = [each for each in row.listeners if each.failure is not Failure.NO_ANSWER]
    return BurstOutcome(
        sender=mirror.node(row.tx),
        receiver=mirror.node(row.rx),
        packets=row.packets or 0,
        acknowledged=acknowledged,
        taken={mirror.node(each.rx): each.taken for each in answered},
        mcs=row.mcs or 0,
        gain_db=row.tx_gain_db,
        snr_db=row.snr_db,
        airtime_s=row.airtime_s,
        energy_mj=energy_mj,
        end_s=end_s,
    )


def _listener(node: int, ack: Ack | None) -> ListenerRecord:
    return ListenerRecord(
        rx=node,
        snr_db=ack.snr_db if ack else None,
        end_snr_db=ack.end_snr_db if ack else None,
        decoded=len(ack.decoded) if ack else 0,
        taken=sum(ack.taken) if ack else 0,
        failure=ack.failure if ack else Failure.NO_ANSWER,
    )


def _decoded_by_any(acks: Mapping[int, Ack | None]) -> int:
    return len({slot for ack in acks.values() if ack for slot in ack.decoded})


def decision(
    place: Decided, direction: Direction, turn: Turn, probed: Probed, action: Action, reason: Reason
) -> DecisionRecord:
    time_s, frame, node, segment = place
    probe_gain_db, readings, shared = probed
    choice = Choice.WAIT if isinstance(action, Wait) else Choice.PASS
    rx = mcs = gain_db = packets = None
    if isinstance(action, Sending):
        choice, rx = Choice.SEND, action.listeners[0]
        mcs, gain_db, packets = action.mcs, action.gain_db, action.packets
    costs = action.costs or {}
    weighed = [*readings, *action.listeners] if isinstance(action, Broadcast) else readings
    return DecisionRecord(
        time_s=time_s,
        frame=frame,
        node=node,
        segment_head=segment.head,
        segment_end=segment.end,
        choice=choice,
        reason=reason,
        rx=rx,
        mcs=mcs,
        tx_gain_db=gain_db,
        packets=packets,
        level_db=turn.level_db,
        probe_gain_db=probe_gain_db,
        snr_db=readings,
        cost={m: float(cost) for m in weighed if (cost := costs.get(m)) is not None},
        shared=shared,
        first_probe=turn.sent == 0 and not isinstance(turn.last, Wait),
        direction=direction,
    )
