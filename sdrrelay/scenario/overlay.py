"""The `overlay` keys."""

from pydantic import Field

from sdrrelay.inputs.section import Section


class OverlaySection(Section):
    """The scenario's channel and primary users, imposed on what Plutos receive."""

    enabled: bool = False
    """Impose them on `pluto`. `sim` and `link` simulate them in any case."""
    headroom_db: float = Field(6.0, ge=0.0, le=30.0)
    """Under fading, a real link must be this much stronger than the mean that is imposed on it."""
