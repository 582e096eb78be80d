"""Summarises a plan for people: which hops each node will take, and how often."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from statistics import median, median_low

from sdrrelay.engine.frames import FrameModel, grid_bin
from sdrrelay.engine.links import LinkEstimates
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.policy import Broadcast, Send, Turn
from sdrrelay.phy import tables


@dataclass(frozen=True)
class Hop:
    """One row of a node's table."""

    receiver: int
    share: float  # the share of the node's decisions that choose this receiver
    median_mcs: int
    median_gain_db: float


@dataclass(frozen=True)
class NodeTable:
    """What a node does over the surveyed fades, while the whole route is free."""

    node: int
    probe_gain_db: float | None
    hold_share: float | None  # the share of waits, passes, and broadcasts that nobody decodes
    hops: tuple[Hop, ...]


def node_tables(plan: Plan) -> list[NodeTable]:
    """Run each node's policy on the planner's draws of its links, and count what it chooses.

    A user's policy could learn from these invented turns, so it is not run, and its tables stay
    empty.

    The relays' queues are taken to be a fifth full, as they usually are under `buffered`. The draws
    are 1000 s apart, so that no policy remembers one probe at the next. A probe counts as heard if
    it is more likely found than missed.
    """
    problem = plan.problem
    statistics, limits, count = problem.statistics, problem.limits, problem.statistics.node_count
    if plan.own_policy:
        return [NodeTable(node, None, None, ()) for node in range(count - 1)]
    gains = limits.tx_gains
    draws_db = statistics.joint_base_snrs_db()
    waiting = max(1, limits.queue_packets // 5)
    queues = (limits.queue_packets, *[waiting] * (count - 2), 0)
    room = (limits.queue_packets,) * count
    whole_route = partial(Turn, head=0, end=count - 1, queues=queues, room=room, level_db=0.0)
    result = []
    for node in range(count - 1):
        part = plan.part(node)
        policy, links = part.policy(), LinkEstimates(part.plan, part.model)
        sends: list[Send] = []
        probe_gain_db = None
        for index, draw_db in enumerate(draws_db[node].T.tolist()):
            turn = whole_route(now_s=1e3 * index, period=node, came_from=None, sent=0, last=None)
            base_snrs_db: dict[int, float] = {}
            if probe := policy.probe(turn):
                probe_gain_db = min(max(probe.gain_db, gains.min_db), gains.max_db)
                snrs_db = {m: draw_db[m] + probe_gain_db for m in probe.listeners}
                found = tables.probe_detection_probability
                heard_db = {m: snr for m, snr in snrs_db.items() if found(snr) > 0.5}
                base_snrs_db = links.usable_base_snrs_db(heard_db, probe_gain_db, False)
            action = policy.decide(turn, base_snrs_db)
            if isinstance(action, Broadcast):
                sends += _as_taken(action, draw_db, part.model)
            elif isinstance(action, Send):
                sends.append(action)
        total = draws_db.shape[2]
        hops = tuple(
            Hop(
                receiver=receiver,
                share=uses / total,
                median_mcs=median_low(send.mcs for send in sends if send.receiver == receiver),
                median_gain_db=median(send.gain_db for send in sends if send.receiver == receiver),
            )
            for receiver, uses in sorted(Counter(send.receiver for send in sends).items())
        )
        held = 1 - len(sends) / total
        result.append(NodeTable(node=node, probe_gain_db=probe_gain_db, hold_share=held, hops=hops))
    return result


def _as_taken(burst: Broadcast, base_snrs_db: list[float], model: FrameModel) -> list[Send]:
    """The broadcast as a `Send` to the first listener that would decode it; empty if none would."""
    success = model.success[burst.mcs]
    gain_db = model.limits.tx_gains.setting_db(burst.gain_db)
    for listener in burst.listeners:
        if success[grid_bin(base_snrs_db[listener] + gain_db)] > 0.5:
            return [Send(listener, *burst[1:])]
    return []
