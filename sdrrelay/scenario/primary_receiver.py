"""The `primary_users[].receiver` keys."""

from pydantic import Field

from sdrrelay.inputs.section import Section
from sdrrelay.scenario.quantities import FadingSection, Metres, PowerDbm


class PrimaryReceiverSection(Section):
    """The receiver that a primary user transmits to."""

    position_m: tuple[Metres, Metres]
    """`[x, y]`."""
    min_sinr_db: float = Field(10.0, ge=-50.0, le=100.0)
    """The SINR that it needs. Below this, it is in outage."""
    noise_dbm: PowerDbm | None = None
    """Its noise power. By default that of a node, in the sampled band."""
    fading: FadingSection | None = None
    """Fading of its links from the user and from each node. By default the user's `fading`."""
