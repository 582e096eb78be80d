"""What coordinators and agents say to each other.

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
from sdrrelay.world.activity import ActivitySpec

_FiniteTime = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]  # which also keeps out NaN
_WholeCount = Annotated[int, msgspec.Meta(ge=0)]
_PublicKey = Annotated[bytes, msgspec.Meta(min_length=40, max_length=40)]  # in Z85

# Each class comes before those that it derives from.
_ERRORS = {k.__name__: k for k in (RadioLost, InputError, RunError, ValueError, RuntimeError)}


class _Tagged(msgspec.Struct, frozen=True, tag=True, array_like=True):
    pass


class AgentFault(_Tagged, frozen=True):
    """An exception on its way to the coordinator."""

    kind: str
    text: str
    trace: str = ""

    @classmethod
    def of(cls, error: BaseException, *, traced: bool = False) -> "AgentFault":
        """With `traced`, only the project's own errors go without their traceback."""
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
    instance: bytes  # differs from one process to the next
    offer: bytes  # the id of its next session
    yours: bool  # the session that was named is open
    busy: bool  # a session is open, and its coordinator was heard of late


class WantedRadio(_Tagged, frozen=True):
    """With neither a URI nor a serial number, it means the agent's own radio."""

    name: str
    uri: str | None = None
    serial: str | None = None


class OpenCall(_Tagged, frozen=True):
    radio: WantedRadio
    settings: RadioSettings
    options: PlutoOptions
    plays: bool = False  # a primary user, and not a node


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
    """Try whether the radio's link carries its samples in the present mode."""


class TimeCall(_Tagged, frozen=True):
    """Measure the delays of captures, or else of bursts. Nothing is radiated."""

    bursts: bool


class EchoCall(_Tagged, frozen=True):
    """Does nothing, so that the samples' way over the network can be timed."""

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
    activity: ActivitySpec


class PeerCard(_Tagged, frozen=True):
    """How to exchange mail with another agent. Of each pair, one dials the other."""

    node: _WholeCount
    session: bytes
    key: _PublicKey  # its own if it is dialled, and otherwise the one that it dials with
    address: tuple[str, int] | None = None  # None if it dials


class PeersCall(_Tagged, frozen=True):
    peers: tuple[PeerCard, ...]
    dial: bool  # False at first, since a peer that is dialled too early refuses the key


class HostCall(_Tagged, frozen=True):
    setup: bytes


class CloseCall(_Tagged, frozen=True):
    pass


class CancelCall(_Tagged, frozen=True):
    """Nobody waits for that call any longer. This one has no answer."""

    call: int


class Heartbeat(_Tagged, frozen=True):
    sent_s: _FiniteTime  # on the coordinator's clock; it is only echoed
    zero_s: _FiniteTime | None = None  # the run's time zero on the agent's clock
    first_span: _WholeCount = 0  # the coordinator has the played spans before this one


class HeartbeatEcho(_Tagged, frozen=True):
    sent_s: _FiniteTime
    now_s: _FiniteTime
    dropped: dict[str, int]
    warnings: list[str]
    first_span: _WholeCount
    played_s: list[tuple[_FiniteTime, _FiniteTime]]
    losses: int  # of a radio that plays


class NodeMail(_Tagged, frozen=True):
    payload: bytes


class PeerKnock(_Tagged, frozen=True):
    """Shows the dialled agent the way back, and the dialling one that the connection lives."""


class TenantFailure(_Tagged, frozen=True):
    fault: AgentFault


class RadioFacts(_Tagged, frozen=True):
    """What a claim found. `key` tells the radio from all others, even if its claim failed."""

    key: str = ""
    uri: str = ""
    serial: str = ""
    firmware: str = ""
    emulated: bool = False
    cap_db: float = 0.0
    emulator: str = ""


class CallAnswer(_Tagged, frozen=True):
    """A call fills in the fields that concern it. Times are on the agent's clock."""

    call: int = 0  # the counter that the call had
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
    unreached: tuple[int, ...] = ()  # peers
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
FromAgent = AgentStatus | CallAnswer | HeartbeatEcho | NodeMail | TenantFailure
