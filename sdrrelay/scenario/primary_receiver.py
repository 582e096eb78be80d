"""The `primary_users[].receiver` keys."""

from sdrrelay.inputs.section import Section


class PrimaryReceiverSection(Section):
    """The receiver that a primary user transmits to."""

    position_m: tuple[float, float]
    """`[x, y]`."""
