"""A stand-in node, a client that can send an agent anything, and a cable that can be cut."""

import asyncio
import json
import socket
import threading
from contextlib import contextmanager, suppress

import zmq

from sdrrelay.agents import messages as m
from sdrrelay.agents.envelopes import Sealer
from sdrrelay.agents.heartbeats import unseal_from_agent
from sdrrelay.agents.sockets import dealer, new_route
from sdrrelay.packing import Malformed
from tests.support.emulator import PATIENCE_S


class Parrot:
    """Obeys words from the coordinator, and tells it of all else that happens."""

    def __init__(self, hosting):
        self.hosting = hosting

    def say(self, *words):
        self.hosting.send(-1, json.dumps(words).encode())

    def receive(self, sender, payload):
        word, _, rest = payload.partition(b" ")
        if word == b"garbage":
            raise Malformed("no such word")
        if sender != -1:
            self.say("mail", sender, len(payload))
        elif word == b"tell":
            to, size = map(int, rest.split())
            self.hosting.send(to, bytes(size))
        elif word == b"time":
            self.say("time", self.hosting.run_clock.now_s(), self.hosting.clock.now_s())
        elif word == b"allows":
            self.say("allows", self.hosting.allows_policy(rest.decode()))
        elif word == b"fail":
            raise KeyError("at once")
        elif word == b"fail-later":
            asyncio.get_running_loop().call_soon(lambda: {}["later"])

    def halt(self):
        self.say("halt")

    def close(self):
        self.say("close")


async def make_parrot(hosting, setup):
    if setup == b"broken":
        raise ZeroDivisionError("in the set-up")
    return Parrot(hosting)


async def host_parrot(agent):
    """Returns the list that fills with what it says, and with the agent's failures."""
    heard = []
    agent.on_mail = lambda mail: heard.append(json.loads(mail) if mail[:1] == b"[" else len(mail))
    agent.on_failure = heard.append
    await agent.host(b"")
    return heard


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.005)


class RawClient:
    def __init__(self, socket):
        self.socket, self.seal = socket, Sealer()

    def send(self, session, body):
        self.socket.send(content := self.seal(session, body))
        return content

    def receive(self):
        return unseal_from_agent(self.socket.recv()).body

    def ask(self, session, body):
        self.send(session, body)
        return self.receive()

    def status(self):
        return self.ask(b"", m.Greeting())


@contextmanager
def raw_client(endpoint, *, curve=True):
    """To an agent that the test started. It queues what it cannot send yet."""
    assert endpoint.host == "127.0.0.1"
    with zmq.Context() as context:
        socket = dealer(context, endpoint, new_route()) if curve else context.socket(zmq.DEALER)
        socket.immediate, socket.linger = 0, 0
        socket.rcvtimeo = socket.sndtimeo = round(1e3 * PATIENCE_S)
        socket.connect(f"tcp://{endpoint}")
        with socket:
            yield RawClient(socket)


class Cable:
    """Carries TCP to an agent on loopback. A connection that meets a cut is dead for good."""

    def __init__(self, port):
        self.listener, self.is_cut = socket.create_server(("127.0.0.1", 0)), False
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while True:
                ends = self.listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, sink):
        is_dead = False
        with suppress(OSError), source:
            while content := source.recv(2**16):
                if not (is_dead := is_dead or self.is_cut):
                    sink.sendall(content)
