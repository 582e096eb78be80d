"""Finds whether the ends are connected, what power that takes, and which nodes lie between them.

A route's *bottleneck* is its hop with the greatest loss. The power is fitted to the smallest
bottleneck that any route has.
"""

import math
from collections.abc import Iterable

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.output.cells import first_few
from sdrrelay.routing.paths import best_paths
from sdrrelay.routing.site import Site
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.units import Floats

_GOOD_SNR_DB = 15.0  # a fitted budget gives this SNR on the bottleneck
_FAIR_SNR_DB = 5.0  # it gives at least this SNR if the limit on nodes forces a worse bottleneck
_HEADROOM_DB = 10.0  # a fitted gain cap lies this far above the budget, for power control
_LEAST_BUDGET_DBM = -120  # the lowest `policy.power_budget_dbm` that a scenario accepts
_LEAST_SNR_DB = -3.0  # about what the most robust MCS needs
_GOOD_FADE_DB = 5.0  # a Rayleigh link is this far above its mean for 4% of the time
_CORRIDOR_NODES = 40  # the search considers this many nodes, which bounds its time on a large site
_MOST_NAMES_SHOWN = 12


def with_fitting_power(
    site: Site, settings: Scenario, ends: tuple[int, int], most_nodes: int
) -> Scenario:
    """Fit the budget and the gain cap to the losses, unless the user gave them.

    Raises `InputError` if no route of at most `most_nodes` nodes can work, and says why.
    """
    bottleneck_db = _bottleneck_db(site, ends, len(site.names))
    if math.isinf(bottleneck_db):
        raise InputError(_gap(site, ends))
    limited_db = _bottleneck_db(site, ends, most_nodes)
    needed_db = bottleneck_db + _GOOD_SNR_DB
    if math.isfinite(limited_db):
        needed_db = max(needed_db, limited_db + _FAIR_SNR_DB)

    given, radio = site.scenario, settings.radio
    full_dbm = radio.power_at_0db_gain_dbm
    gains = backend_of(settings).tx_gains
    budget_dbm, cap_db = settings.policy.power_budget_dbm, gains.cap_db
    lowest_db = gains.min_db + 2 * _HEADROOM_DB  # power control needs room below the budget too
    wanted_dbm = max(
        math.ceil(site.noise_dbm + needed_db), math.ceil(full_dbm + lowest_db), _LEAST_BUDGET_DBM
    )
    fits_budget = "power_budget_dbm" not in given.policy.model_fields_set
    # The cap of a physical radio is a safety limit, so only the user may change it.
    if "max_tx_gain_db" not in given.radio.model_fields_set and not radio.traits.physical:
        loudest_dbm = wanted_dbm if fits_budget else max(wanted_dbm, budget_dbm)
        cap_db = min(0.0, math.ceil(loudest_dbm + _HEADROOM_DB - full_dbm))
    if fits_budget:
        budget_dbm = min(wanted_dbm, max(full_dbm + cap_db, _LEAST_BUDGET_DBM))
    settings = with_overrides(
        settings, {"policy.power_budget_dbm": budget_dbm, "radio.max_tx_gain_db": cap_db}
    )

    reach_db = _reach_db(site, settings)
    if bottleneck_db > reach_db:
        raise InputError(_weak_gap(site, ends, reach_db))
    if limited_db > reach_db:
        hops = np.where(site.losses_db <= reach_db, 1.0, np.inf)
        shortest = best_paths(hops, ends, len(hops)).routes[0]
        raise InputError(
            f"no route of at most {most_nodes} nodes leads from {site.names[ends[0]]!r} to "
            f"{site.names[ends[1]]!r}; the shortest has {len(shortest)}: "
            f"{_listed(site, shortest)}. Allow more nodes, or choose ends that are closer together"
        )
    return settings


def hop_times(site: Site, settings: Scenario, over_budget_db: float) -> Floats:
    """[sender, receiver]: the symbols that a bit takes at Shannon's rate; infinite if out of reach.

    The sender transmits `over_budget_db` above the budget, but never above the gain cap.
    """
    power_dbm = min(settings.policy.power_budget_dbm + over_budget_db, _peak_dbm(settings))
    usable = site.losses_db <= _reach_db(site, settings)
    snr = 10 ** ((power_dbm - site.noise_dbm - np.where(usable, site.losses_db, 0.0)) / 10)
    return np.where(usable, math.log(2) / np.log1p(snr), np.inf)


def corridor(site: Site, settings: Scenario, ends: tuple[int, int], most_nodes: int) -> list[int]:
    """The nodes that the search considers.

    The source and the destination come first, then the relays of the quickest path. The others
    follow in order of the time of the quickest path through them.
    """
    times = hop_times(site, settings, 0.0)
    onward = best_paths(times, ends, most_nodes)
    detours = onward.costs + best_paths(times.T, ends[::-1], most_nodes).costs
    nearest = np.argsort(detours, kind="stable")[: np.isfinite(detours).sum()].tolist()
    needed = dict.fromkeys([*ends, *onward.routes[-1]])
    return list(needed | dict.fromkeys(nearest))[: max(len(needed), _CORRIDOR_NODES)]


def _bottleneck_db(site: Site, ends: tuple[int, int], most_nodes: int) -> float:
    """The smallest bottleneck of any route of at most `most_nodes`; infinite if there is none."""
    return float(best_paths(site.losses_db, ends, most_nodes, np.maximum).costs[ends[1]])


def _peak_dbm(settings: Scenario) -> float:
    return settings.radio.power_at_0db_gain_dbm + backend_of(settings).tx_gains.cap_db


def _reach_db(site: Site, settings: Scenario) -> float:
    """The greatest mean loss that a packet can cross: at the gain cap, and in a good fade."""
    fade_db = 0.0 if settings.channel.fading.model == "none" else _GOOD_FADE_DB
    return _peak_dbm(settings) - site.noise_dbm - _LEAST_SNR_DB + fade_db


def _reached(losses_db: Floats, ends: tuple[int, int]) -> list[int]:
    """The nodes to which some path leads from the first end, however weak its links are."""
    costs = best_paths(np.where(losses_db < math.inf, 1.0, np.inf), ends, len(losses_db)).costs
    return [int(node) for node in np.flatnonzero(np.isfinite(costs))]


def _gap(site: Site, ends: tuple[int, int]) -> str:
    """The message for ends that no chain of measured links connects."""
    source, destination = (site.names[node] for node in ends)
    near = _reached(site.losses_db, ends)
    far = _reached(site.losses_db.T, ends[::-1])
    fix = "measure a link from the first group to the second, or add a node between them"
    if ends[1] in _reached(np.minimum(site.losses_db, site.losses_db.T), ends):
        fix = (
            "links across it were measured only in the opposite direction, so add "
            "`--set channel.links.mirror=true` to use them both ways"
        )
    return (
        f"{site.table.path} does not connect {source!r} to {destination!r}. The gap lies between "
        f"the nodes that {source!r} reaches ({_listed(site, near)}) and those that reach "
        f"{destination!r} ({_listed(site, far)}); {fix}"
    )


def _weak_gap(site: Site, ends: tuple[int, int], reach_db: float) -> str:
    """The message for ends that are connected only by a link that is too weak."""
    route = best_paths(site.losses_db, ends, len(site.names), np.maximum).routes[-1]
    losses_db = site.losses_db[route[:-1], route[1:]]
    hop = int(np.argmax(losses_db))
    return (
        f"every route from {site.names[ends[0]]!r} to {site.names[ends[1]]!r} has a hop that is "
        f"too weak. On the best route it is between {site.names[route[hop]]!r} and "
        f"{site.names[route[hop + 1]]!r}: it loses {losses_db[hop]:.1f} dB, and these radios can "
        f"bridge at most {reach_db:.1f} dB. Add a node there, raise radio.max_tx_gain_db or "
        "radio.power_at_0db_gain_dbm, or check the transmit power given for the measurements"
    )


def _listed(site: Site, nodes: Iterable[int]) -> str:
    return ", ".join(first_few([site.names[node] for node in nodes], _MOST_NAMES_SHOWN))
