"""Metadata that a run stores with each saved capture, and that `sdrrelay decode` reads."""

from collections.abc import Callable

from pydantic import BaseModel, NonNegativeInt

from sdrrelay.phy.modem import SearchHint
from sdrrelay.radio.base import Capture
from sdrrelay.transceiver.base import Kind


class Note(BaseModel):
    """`ok` means that the band was free, the probe was found, or every packet arrived."""

    node: int
    kind: Kind
    ok: bool


class SensingNote(Note):
    energy_db: float
    busy: bool


class FrameNote(Note):
    """All that is needed to decode a probe or a burst again, and the result that the run got."""

    frame: int | None = None
    sender: int
    offset_limit_cps: float
    offset_center_cps: float = 0.0
    snr_db: float | None = None
    packets_ok: tuple[bool, ...] | None = None
    """By packet of a burst, whether it was decoded. It is empty if the header was lost."""
    earlier: tuple[tuple[int, NonNegativeInt] | None, ...] = ()
    """For each packet that had soft values stored, the frame and slot of the last try in them."""
    search_hint: SearchHint | None = None
    mcs: int | None = None
    tx_gain_db: float | None = None


def note_from(fields: dict[str, object]) -> Note:
    return (SensingNote if fields.get("kind") == Kind.SENSING else FrameNote).model_validate(fields)


OnCapture = Callable[[Capture, Note], None]
