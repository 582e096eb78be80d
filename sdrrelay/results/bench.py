"""What a run on Plutos stores of its bench: `overlay.json` and `played.json`."""

from sdrrelay.results.stored import Stored, StoredFile
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario


class OverlaidNode(Stored):
    name: str
    real_rx_gain_db: float
    real_floor_dbfs: float | None


class OverlaidLink(Stored):
    """A link's real and imposed SNR at a transmit gain of 0 dB, or None if it is not heard."""

    tx: int
    rx: int
    real_gain_db: float | None
    imposed_gain_db: float | None


class OverlayFile(StoredFile):
    NAME = "overlay.json"

    imposed: list[str]
    nodes: list[OverlaidNode]
    links: list[OverlaidLink]


class PlayedUser(Stored):
    """A primary user that a spare radio played. `entry` is its place in `primary_users`."""

    name: str
    entry: int
    serial: str
    firmware: str
    tx_gain_db: float
    times_lost: int
    on_s: list[tuple[float, float]]


class PlayedFile(StoredFile):
    NAME = "played.json"
    ADVICE = ", so spare radios are shown as planned"

    users: list[PlayedUser]

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario with the times at which its spare radios were really on."""
        changes: dict[str, object] = {}
        for user in self.users:
            spans_s = [[start_s, end_s] for start_s, end_s in user.on_s if start_s < end_s]
            script = {"activity": "scripted", "on_s": spans_s, "repeat_s": None, "replay": None}
            changes |= {f"primary_users.{user.entry}.{key}": script[key] for key in script}
        return with_overrides(scenario, changes)
