"""Works out which nodes each primary user silences, for a report's map and description."""

from collections.abc import Sequence
from dataclasses import replace

from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.primary_users import PlacedUser
from sdrrelay.testbed.settings import detector_design
from sdrrelay.units import from_db


def with_all_silenced(scenario: Scenario, users: Sequence[PlacedUser]) -> list[PlacedUser]:
    """The users, with every node that senses a user added to that user's `protected_from`.

    A node counts as sensing a user if the user's mean power alone exceeds the energy detector's
    threshold, or `sensing.min_snr_db` under another detector. With `sensing.fusion_neighbours`,
    that node's neighbours fall silent too.
    """
    sensing, design, nodes = scenario.sensing, detector_design(scenario), range(len(scenario.nodes))
    least_snr = from_db(sensing.min_snr_db)
    if design.own is None and design.threshold > 1.0:
        least_snr = design.threshold - 1.0

    def silenced(placed: PlacedUser) -> tuple[int, ...]:
        user, reach = placed.user, sensing.fusion_neighbours
        snrs_db = [user.power_dbm + db - scenario.radio.noise_dbm for db in user.path_gains_db]
        senses = [from_db(snr_db) > least_snr for snr_db in snrs_db]
        stopping = {n for n in nodes if any(senses[max(n - reach, 0) : n + reach + 1])}
        return tuple(sorted(stopping.union(user.protected_from)))

    return [replace(p, user=replace(p.user, protected_from=silenced(p))) for p in users]
