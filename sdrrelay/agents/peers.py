"""Direct connections between the agents of one run. Their mail bypasses the coordinator."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import zmq

from sdrrelay.agents.envelopes import (
    MOST_PEER_BYTES,
    MessageRejected,
    ReplayWindow,
    Sealer,
    Unsealer,
)
from sdrrelay.agents.gate import AgentGate
from sdrrelay.agents.keys import KeyPair
from sdrrelay.agents.messages import FromPeer, NodeMail, PeerCard, PeerKnock
from sdrrelay.agents.sockets import AgentEndpoint, LoopSocket, ZmqContext, dealer, new_route

# Reconnect after this many unanswered keep-alives (2 s), since ZeroMQ does not notice that a host
# has lost power.
_REDIAL_KNOCKS = 10
_FIRST_KNOCKS, _FIRST_KNOCK_S = 200, 0.005  # a handshake takes some milliseconds

_unseal = Unsealer[FromPeer](FromPeer, MOST_PEER_BYTES)


@dataclass
class _Peer:
    card: PeerCard
    window: ReplayWindow
    route: bytes | None = None  # set if the peer connects to us
    socket: LoopSocket | None = None  # set if we connect to the peer
    unanswered: int = 0
    was_heard: bool = False

    def hang_up(self) -> None:
        if self.socket is not None:
            self.socket.close()


class PeerLinks:
    """The connections to one session's peers. Its client keys last only for that session."""

    def __init__(
        self,
        context: ZmqContext,
        gate: AgentGate,
        session: bytes,
        deliver: Callable[[int, bytes], None],
    ) -> None:
        self.keys = KeyPair.fresh()
        self._context, self._gate, self._session, self._deliver = context, gate, session, deliver
        self._seal, self._route = Sealer(), new_route()
        self._peers: dict[int, _Peer] = {}
        self._callers: dict[bytes, _Peer] = {}

    def admits(self, key: bytes) -> bool:
        return key in self._callers

    def learn(self, cards: Sequence[PeerCard]) -> None:
        """Replace the list of peers. A peer whose card is unchanged keeps its connection."""
        known, self._peers = self._peers, {}
        for card in cards:
            is_same = card.node in known and known[card.node].card == card
            fresh = _Peer(card, ReplayWindow(self._session))
            self._peers[card.node] = known.pop(card.node) if is_same else fresh
        for peer in known.values():
            peer.hang_up()
        self._callers = {p.card.key: p for p in self._peers.values() if p.card.address is None}

    async def dial(self) -> list[int]:
        """Connect, and return the peers that are silent for a second. `knock` retries them."""
        new = [peer for peer in self._peers.values() if peer.card.address]
        for peer in new:
            if peer.socket is None:
                self._connect(peer)
        for _ in range(_FIRST_KNOCKS):
            if not (new := [peer for peer in new if not peer.was_heard]):
                break
            for peer in new:
                self._send(peer, PeerKnock())
            await asyncio.sleep(_FIRST_KNOCK_S)
        return [peer.card.node for peer in new]

    def knock(self) -> None:
        for peer in self._peers.values():
            if peer.socket is not None:
                self._send(peer, PeerKnock())
                peer.unanswered += 1
                if peer.unanswered > _REDIAL_KNOCKS:
                    self._connect(peer)

    def send(self, node: int, payload: bytes) -> None:
        if node in self._peers:
            self._send(self._peers[node], NodeMail(payload))

    def receive(self, key: bytes, route: bytes, content: bytes) -> None:
        """Handle a message from a peer that connected to us. Its key identifies its node."""
        self._read(self._callers[key], content, route)

    def close(self) -> None:
        self.learn([])

    def _connect(self, peer: _Peer) -> None:
        assert peer.card.address is not None
        peer.hang_up()
        endpoint = AgentEndpoint(*peer.card.address, peer.card.key, self.keys)
        socket = dealer(self._context, endpoint, self._route)
        socket.connect(f"tcp://{endpoint}")
        peer.socket, peer.unanswered = LoopSocket(socket, partial(self._on_reply, peer)), 0

    def _send(self, peer: _Peer, body: FromPeer) -> None:
        content = self._seal(peer.card.session, body)
        if peer.socket is not None:
            peer.socket.send(content)
        elif peer.route is not None:
            self._gate.send(peer.route, content)

    def _on_reply(self, peer: _Peer, frames: list[zmq.Frame]) -> None:
        try:
            self._read(peer, frames[0].bytes, None)
        except MessageRejected as refusal:
            self._gate.dropped[refusal.cause] += 1

    def _read(self, peer: _Peer, content: bytes, route: bytes | None) -> None:
        envelope = _unseal(content)
        peer.window.admit(envelope)
        peer.route, peer.unanswered, peer.was_heard = route, 0, True
        if isinstance(envelope.body, NodeMail):
            self._deliver(peer.card.node, envelope.body.payload)
        elif route is not None:
            self._send(peer, PeerKnock())
