"""The `primary_users[].receiver` keys."""

from pydantic import Field

from sdrrelay.inputs.section import Section
from sdrrelay.scenario.quantities import FadingSection, Metres, PowerDbm


class PrimaryReceiverSection(Section):
    """The receiver that a primary user transmits to. It is used only to measure the harm done to
    it; the nodes know nothing of it."""

    position_m: tuple[Metres, Metres]
    """The receiver's position, as `[x, y]`."""
    min_sinr_db: float = Field(10.0, ge=-50.0, le=100.0)
    """The SINR that the receiver needs. Below this, it is in outage."""
    noise_dbm: PowerDbm | None = None
    """The receiver's noise power. The default is a node's noise in the sampled band."""
    fading: FadingSection | None = None
    """The fading of the paths to the receiver from its primary user and from each node. The default
    is the primary user's `fading`."""
