"""The messages between coordinators and agents.

A coordinator greets an agent, whose status offers a fresh session id. Opening a session uses up
that id. The coordinator then keeps two connections: one for heartbeats, and one for calls and mail.

| From | Message | Needs | Reply |
|---|---|---|---|
| coordinator | `Greeting` | an owner's key | `AgentStatus` |
| coordinator | `OpenCall`, `MuteCall` | that key and the offered id | `CallAnswer` |
| coordinator | any other call | the session's key and id | `CallAnswer` |
| coordinator | `Heartbeat` | the same | `HeartbeatEcho` |
| coordinator or peer | `NodeMail` | a key of the session, and its id | none |
| peer | `PeerKnock` | the same | `PeerKnock` |

An owner who uses any other id gets `AgentStatus`, and so learns that its session is gone.
"""

import traceback
from typing import Annotated

import msgspec

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import Capture, Emission, RadioInfo, RadioLost, RadioSettings, RadioTiming
from sdrrelay.radio.pluto.inspection import Inspection, InspectionTopic
from sdrrelay.radio.pluto.muting import MuteReport
from sdrrelay.radio.pluto.reading import ReadMode
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.units import Samples
from sdrrelay.world.activity import Activity

_FiniteTime = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]  # the limits also reject NaN
_WholeCount = Annotated[int, msgspec.Meta(ge=0)]
_PublicKey = Annotated[bytes, msgspec.Meta(min_length=40, max_length=40)]  # in Z85

# Subclasses come before their bases, so that the first match is the most specific.
_ERRORS = {k.__name__: k for k in (RadioLost, InputError, RunError, ValueError, RuntimeError)}


class _Tagged(msgspec.Struct, frozen=True, tag=True, array_like=True):
    pass


class AgentFault(_Tagged, frozen=True):
    """An exception in an agent, in a form that can be sent to the coordinator."""

    kind: str
    text: str
    trace: str = ""

    @classmethod
    def of(cls, error: BaseException, *, traced: bool = False) -> "AgentFault":
        """Convert an exception. Unexpected types keep their traceback.

        With `traced`, so do `ValueError` and `RuntimeError`, which may come from a user's code.
        """
        kind = next((name for name, k in _ERRORS.items() if isinstance(error, k)), None)
        if kind and (isinstance(error, InputError | RunError) or not traced):
            return cls(kind, _sendable(str(error)))
        trace = "".join(traceback.format_exception(error)).rstrip()
        return cls("", _sendable(f"{type(error).__name__}: {error}"), _sendable(trace))

    def error(self, name: str) -> Exception:
        if self.kind in _ERRORS:
            return _ERRORS[self.kind](self.text)
        error = RunError(f"{self.text}, in the agent of {name}")
        error.add_note(self.trace)
        return error


def _sendable(text: str) -> str:
    return text.encode(errors="replace").decode()


class Greeting(_Tagged, frozen=True):
    pass


class AgentStatus(_Tagged, frozen=True):
    version: str  # of sdrrelay
    instance: bytes  # a random id of the agent's process
    offer: bytes  # the id to use for opening the next session
    yours: bool  # the session that the caller named is open, and belongs to the caller
    busy: bool  # a session is open, and its coordinator has been heard recently


class WantedRadio(_Tagged, frozen=True):
    """With neither a URI nor a serial number, it means the agent's own radio."""

    name: str
    uri: str | None = None
    serial: str | None = None


class OpenCall(_Tagged, frozen=True):
    radio: WantedRadio
    settings: RadioSettings
    options: PlutoOptions
    plays: bool = False  # the radio plays a primary user, and is not a node


class MuteCall(_Tagged, frozen=True):
    radio: WantedRadio


class ClaimCall(_Tagged, frozen=True):
    """Connect to the radio, lock it and mute it."""


class SetUpCall(_Tagged, frozen=True):
    """Tune. Nothing is radiated."""


class CalibrateCall(_Tagged, frozen=True):
    """Calibrate the transmitter, which radiates a tone. The caller has found the band free."""


class ReadInCall(_Tagged, frozen=True):
    mode: ReadMode


class KeepUpCall(_Tagged, frozen=True):
    """Test whether the radio's connection carries the sample rate in the present read mode."""


class TimeCall(_Tagged, frozen=True):
    """Measure the delays of bursts, or of captures if `bursts` is False. Nothing is radiated."""

    bursts: bool


class EchoCall(_Tagged, frozen=True):
    """Does nothing in the agent. It measures how long samples take to cross the network."""

    samples: Samples


class RxGainCall(_Tagged, frozen=True):
    gain_db: float


class ArmCall(_Tagged, frozen=True):
    sample_count: int


class CollectCall(_Tagged, frozen=True):
    pass


class StartCall(_Tagged, frozen=True):
    samples: Samples
    gain_db: float


class WaitCall(_Tagged, frozen=True):
    pass


class RecoverCall(_Tagged, frozen=True):
    pass


class InspectCall(_Tagged, frozen=True):
    """Read or time the radio for `doctor`. Nothing is radiated."""

    topic: InspectionTopic


class PlayCall(_Tagged, frozen=True):
    waveform: Waveform
    gain_db: float
    activity: Activity


class PeerCard(_Tagged, frozen=True):
    """How to exchange mail with another agent. In each pair, one agent connects to the other."""

    node: _WholeCount
    session: bytes
    key: _PublicKey  # the peer's server key if we connect to it, or else its client key
    address: tuple[str, int] | None = None  # None if the peer connects to us


class PeersCall(_Tagged, frozen=True):
    peers: tuple[PeerCard, ...]
    # Whether to connect now. It is False in the first round, because a peer refuses keys that it
    # has not yet been told about.
    dial: bool


class HostCall(_Tagged, frozen=True):
    setup: bytes


class CloseCall(_Tagged, frozen=True):
    pass


class CancelCall(_Tagged, frozen=True):
    """The coordinator no longer waits for the numbered call. This message gets no answer."""

    call: int


class Heartbeat(_Tagged, frozen=True):
    sent_s: _FiniteTime  # on the coordinator's clock; it is only echoed
    zero_s: _FiniteTime | None = None  # the run's time zero on the agent's clock
    first_span: _WholeCount = 0  # the index of the first on-air span that the echo should include


class HeartbeatEcho(_Tagged, frozen=True):
    sent_s: _FiniteTime
    now_s: _FiniteTime
    dropped: dict[str, int]
    warnings: list[str]
    first_span: _WholeCount
    played_s: list[tuple[_FiniteTime, _FiniteTime]]
    losses: int  # how often a radio that plays a primary user has been lost


class NodeMail(_Tagged, frozen=True):
    payload: bytes


class PeerKnock(_Tagged, frozen=True):
    """A keep-alive between agents. It also gives the listening agent the route for its mail."""


class NodeFailure(_Tagged, frozen=True):
    fault: AgentFault


class RadioFacts(_Tagged, frozen=True):
    """What a claim found. `key` identifies the radio, and may be set even if the claim failed."""

    key: str = ""
    uri: str = ""
    serial: str = ""
    firmware: str = ""
    emulated: bool = False
    cap_db: float = 0.0
    emulator: str = ""


class CallAnswer(_Tagged, frozen=True):
    """A call fills in the fields that concern it. Times are on the agent's clock."""

    call: int = 0  # the envelope counter of the call that is answered
    spent_s: _FiniteTime = 0.0
    warnings: tuple[str, ...] = ()
    fault: AgentFault | None = None
    timing: RadioTiming | None = None
    dial_key: _PublicKey | None = None
    facts: RadioFacts | None = None
    info: RadioInfo | None = None
    gain_db: float | None = None
    capture: Capture | None = None
    emission: Emission | None = None
    unreached: tuple[int, ...] = ()  # the peers that could not be reached
    recovered: bool = False
    keeps_up: bool = False
    muted: MuteReport | None = None
    inspection: Inspection | None = None


_LinkCall = ReadInCall | KeepUpCall | TimeCall
RadioCall = _LinkCall | RxGainCall | ArmCall | CollectCall | StartCall | WaitCall | RecoverCall
OpeningCall = ClaimCall | SetUpCall | CalibrateCall
SessionCall = RadioCall | OpeningCall | EchoCall | PlayCall | PeersCall | HostCall | InspectCall
AgentCall = SessionCall | OpenCall | MuteCall | CloseCall
FromCoordinator = AgentCall | Greeting | CancelCall | Heartbeat | NodeMail
FromPeer = NodeMail | PeerKnock
FromAgent = AgentStatus | CallAnswer | HeartbeatEcho | NodeMail | NodeFailure
