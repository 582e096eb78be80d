"""Builds and runs a node inside an agent, on that agent's radio."""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from msgspec import Struct

from sdrrelay.agents.hosting import HostedNode, Hosting
from sdrrelay.clock import WallClock
from sdrrelay.engine import outlook, worths
from sdrrelay.engine.own_policy import OwnPolicy
from sdrrelay.errors import InputError, RunError
from sdrrelay.network.messages import COORDINATOR, Captured
from sdrrelay.network.node.machine import Node
from sdrrelay.network.settings import NodeSettings
from sdrrelay.network.wire import PackedWire, WireTiming
from sdrrelay.packing import Unpacker, pack
from sdrrelay.phy import modem
from sdrrelay.phy.detector import EnergyDetector
from sdrrelay.phy.detector_design import DetectorDesign
from sdrrelay.phy.own_detector import DETECTOR_KEY
from sdrrelay.radio.base import Capture
from sdrrelay.radio.overlay import OverlaidRadio
from sdrrelay.radio.overlay_setup import OverlaySetup
from sdrrelay.recordings.capture_recorder import Selection, is_selected
from sdrrelay.taps.ends import TunnelEnd
from sdrrelay.taps.opening import open_tap
from sdrrelay.traffic.tap import Tap
from sdrrelay.transceiver.notes import Note
from sdrrelay.transceiver.on_radio import RadioTransceiver, ReceiverSetup
from sdrrelay.transceiver.port import Live


class NodeSetup(Struct, frozen=True, kw_only=True):
    """All that an agent needs to make its node."""

    index: int
    settings: NodeSettings
    wire: WireTiming
    design: DetectorDesign
    receiver: ReceiverSetup
    overlay: OverlaySetup | None
    policy: OwnPolicy | None
    captures: Selection
    capture_bytes: int  # the run's limit on saved captures, for all nodes together
    end: TunnelEnd | None = None  # set if this node is one end of a tunnel


_LONG_BURST_SAMPLES = 2**17

_unpack = Unpacker[NodeSetup](NodeSetup)


def warm_up_node() -> None:
    """Load the compiled code now, since loading it later would stall the node."""
    modem.warm_up()
    worths.warm_up()
    outlook.warm_up()


def _rehearse_a_long_burst(packet_bytes: int) -> None:
    """Modulate and decode one long burst, so that its memory is allocated before the survey.

    The first long burst in a process takes tens of milliseconds longer, and the survey would
    mistake that for the delay of the radios.
    """
    each = modem.burst_samples(0, packet_bytes, 1)
    count = min(math.ceil(_LONG_BURST_SAMPLES / each), modem.MAX_PACKETS_PER_BURST)
    burst = modem.modulate_burst(modem.Header(0, 0, 0), [bytes(packet_bytes)] * count)
    modem.receive_burst(0.1 * burst, 0, modem.OffsetSearch(limit_cps=0.0))


async def make_hosted_node(hosting: Hosting, setup: bytes) -> HostedNode:
    node_setup = _unpack(setup)
    overlay = None
    if node_setup.overlay is not None:
        overlay = OverlaidRadio(hosting.radio, node_setup.overlay, hosting.run_clock)
    with ExitStack() as stack:
        tap = None if node_setup.end is None else _open_end(hosting, node_setup.end, stack)
        hosted = _RunningNode(hosting, node_setup, overlay, tap)
        await (overlay or hosting.radio).set_rx_gain(node_setup.receiver.gain_db)
        hosted.resources.push(stack.pop_all())
    return hosted


def _open_end(hosting: Hosting, end: TunnelEnd, stack: ExitStack) -> Tap:
    name = hosting.radio.info.name
    if not hosting.allows_tunnel:
        raise InputError(
            f"the agent of {name} may not open a tunnel's end on its host; start it with "
            "--allow-tunnel"
        )
    try:
        return stack.enter_context(open_tap(end))
    except RunError as error:
        raise RunError(f"in the agent of {name}: {error}") from None


class _RunningNode:
    def __init__(
        self,
        hosting: Hosting,
        node_setup: NodeSetup,
        overlay: OverlaidRadio | None,
        tap: Tap | None,
    ) -> None:
        self.resources = ExitStack()  # resources to close with the node
        self._hosting, self._node_setup, self._room_bytes = (
            hosting,
            node_setup,
            node_setup.capture_bytes,
        )
        if node_setup.policy is not None:
            self._check_policy(node_setup.policy)
            node_setup.policy.load()
        if node_setup.design.own is not None:
            self._check_module(DETECTOR_KEY, node_setup.design.own.partition(":")[0])
        noise = np.random.default_rng(0).standard_normal(2 * node_setup.design.window_samples)
        EnergyDetector(node_setup.design, 0.0).update(noise.astype(np.float32).view(np.complex64))
        _rehearse_a_long_burst(node_setup.settings.flows[0].packet_bytes)
        self._wire = PackedWire(node_setup.wire, hosting.send)
        self._transceiver = RadioTransceiver(
            overlay or hosting.radio,
            node_setup.index,
            hosting.clock,
            node_setup.design,
            node_setup.receiver,
            None if node_setup.captures == "none" else self._hand_in,
            overlay.expect if overlay else None,
            Live(
                hosting.radio,
                hosting.run_clock if node_setup.wire.clock_error_s else WallClock(0.0),
            ),
        )
        self._node = Node(
            node_setup.index,
            node_setup.settings,
            self._transceiver,
            self._wire,
            hosting.clock,
            check_policy=self._check_policy,
            tap=tap,
        )

    def receive(self, sender: int, payload: bytes) -> None:
        self._wire.deliver(sender, payload)

    def halt(self) -> None:
        self._node.halt()

    def close(self) -> None:
        with self.resources:
            self._node.halt()
            self._node.mailbox.drop_request()
            self._transceiver.stop()

    def _check_policy(self, policy: OwnPolicy) -> None:
        if not policy.module.startswith("sdrrelay.engine."):
            self._check_module("policy.name", policy.module)

    def _check_module(self, key: str, module: str) -> None:
        if not self._hosting.allows_policy(module):
            remedy = f"install it there, and start the agent with --allow-policy {module}"
            if module == "__main__":
                remedy = "move the class into a module, install that there, and use --allow-policy"
            raise InputError(
                f"{key}: the agent of {self._hosting.radio.info.name} may not import {module}; "
                f"{remedy}"
            )

    def _hand_in(self, capture: Capture, note: Note) -> None:
        """Send a capture to the coordinator to be saved. The survey's captures are skipped.

        Beyond the run's size limit, captures are sent without samples, so they can still be
        counted.
        """
        if self._node.plan_version and is_selected(self._node_setup.captures, note):
            if self._room_bytes < 0:
                capture = replace(capture, samples=capture.samples[:0])
            self._room_bytes -= capture.samples.nbytes
            captured = Captured(capture=capture, note=pack(note.model_dump(exclude_unset=True)))
            self._wire.send(self._node_setup.index, COORDINATOR, 0, captured)
