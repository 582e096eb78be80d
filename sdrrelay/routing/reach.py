"""Whether the ends are connected, at what power, and which nodes lie between them."""

import math
from collections.abc import Iterable

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.output.cells import first_few
from sdrrelay.routing.paths import Route, best_paths
from sdrrelay.routing.site import Site
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.units import Floats

GOOD_SNR_DB = 15.0  # the budget gives this on the weakest hop that no route can avoid
HEADROOM_DB = 10.0  # from the budget up to the gain cap
_FAIR_SNR_DB = 5.0  # and at least this where a limit on the nodes forces a weaker hop
_LEAST_SNR_DB = -3.0  # about the slowest scheme's
_GOOD_FADE_DB = 5.0
_CORRIDOR_NODES = 40
_MOST_NAMES_SHOWN = 12


def with_fitting_power(
    site: Site, settings: Scenario, ends: tuple[int, int], most_nodes: int
) -> Scenario:
    """Fit the budget and the gain cap to the losses, unless the user gave them.

    Raises `InputError`, with the place of the gap, if no route within the limit can work.
    """
    free_db = _weakest_hop_db(site, ends, len(site.names))
    if math.isinf(free_db):
        raise InputError(_gap(site, ends))
    limited_db = _weakest_hop_db(site, ends, most_nodes)
    needed_db = free_db + GOOD_SNR_DB
    if math.isfinite(limited_db):
        needed_db = max(needed_db, limited_db + _FAIR_SNR_DB)

    given, radio = site.scenario, settings.radio
    full_dbm = radio.power_at_0db_gain_dbm
    gains = backend_of(settings).tx_gains
    budget_dbm, cap_db = settings.policy.power_budget_dbm, gains.cap_db
    lowest_db = gains.min_db + 2 * HEADROOM_DB
    wanted_dbm = max(math.ceil(site.noise_dbm + needed_db), math.ceil(full_dbm + lowest_db), -120)
    fits_budget = "power_budget_dbm" not in given.policy.model_fields_set
    # The cap of real transmitters is never raised on anyone's behalf.
    if "max_tx_gain_db" not in given.radio.model_fields_set and not radio.traits.physical:
        loudest_dbm = wanted_dbm if fits_budget else max(wanted_dbm, budget_dbm)
        cap_db = min(0.0, math.ceil(loudest_dbm + HEADROOM_DB - full_dbm))
    if fits_budget:
        budget_dbm = min(wanted_dbm, max(full_dbm + cap_db, -120.0))
    settings = with_overrides(
        settings, {"policy.power_budget_dbm": budget_dbm, "radio.max_tx_gain_db": cap_db}
    )

    reach_db = _reach_db(site, settings)
    if free_db > reach_db:
        raise InputError(_weak_gap(site, ends, reach_db))
    if limited_db > reach_db:
        hops = np.where(site.losses_db <= reach_db, 1.0, np.inf)
        shortest = best_paths(hops, ends, len(hops)).routes[0]
        raise InputError(
            f"no route of at most {most_nodes} nodes leads from {site.names[ends[0]]!r} to "
            f"{site.names[ends[1]]!r}; the shortest has {len(shortest)}: {_listed(site, shortest)}"
        )
    return settings


def hop_times(site: Site, settings: Scenario, over_budget_db: float) -> Floats:
    """[sender, receiver]: symbols per bit, by Shannon's formula; infinite if out of reach."""
    power_dbm = min(settings.policy.power_budget_dbm + over_budget_db, _peak_dbm(settings))
    usable = site.losses_db <= _reach_db(site, settings)
    snr = 10 ** ((power_dbm - site.noise_dbm - np.where(usable, site.losses_db, 0.0)) / 10)
    return np.where(usable, math.log(2) / np.log1p(snr), np.inf)


def corridor(site: Site, settings: Scenario, ends: tuple[int, int], most_nodes: int) -> list[int]:
    """The ends, the quickest path, and the nodes that are the least detour, in that order."""
    times = hop_times(site, settings, 0.0)
    onward = best_paths(times, ends, most_nodes)
    detours = onward.costs + best_paths(times.T, ends[::-1], most_nodes).costs
    nearest = np.argsort(detours, kind="stable")[: np.isfinite(detours).sum()].tolist()
    needed = dict.fromkeys([*ends, *onward.routes[-1]])
    return list(needed | dict.fromkeys(nearest))[: max(len(needed), _CORRIDOR_NODES)]


def _weakest_hop_db(site: Site, ends: tuple[int, int], most_nodes: int) -> float:
    return float(best_paths(site.losses_db, ends, most_nodes, np.maximum).costs[ends[1]])


def _peak_dbm(settings: Scenario) -> float:
    return settings.radio.power_at_0db_gain_dbm + backend_of(settings).tx_gains.cap_db


def _reach_db(site: Site, settings: Scenario) -> float:
    """The greatest mean loss that a packet can cross."""
    fade_db = 0.0 if settings.channel.fading.model == "none" else _GOOD_FADE_DB
    return _peak_dbm(settings) - site.noise_dbm - _LEAST_SNR_DB + fade_db


def _reached(losses_db: Floats, ends: tuple[int, int], reach_db: float) -> Route:
    costs = best_paths(np.where(losses_db < reach_db, 1.0, np.inf), ends, len(losses_db)).costs
    return tuple(np.flatnonzero(np.isfinite(costs)).tolist())


def _gap(site: Site, ends: tuple[int, int]) -> str:
    source, destination = (site.names[node] for node in ends)
    near = _reached(site.losses_db, ends, math.inf)
    far = _reached(site.losses_db.T, ends[::-1], math.inf)
    fix = "measure a link from the first group to the second, or add a node between them"
    if ends[1] in _reached(np.minimum(site.losses_db, site.losses_db.T), ends, math.inf):
        fix = "links cross it the other way, and `--set channel.links.mirror=true` uses them"
    return (
        f"{site.table.path} does not connect {source!r} to {destination!r}. The gap lies between "
        f"the nodes that {source!r} reaches ({_listed(site, near)}) and those that reach "
        f"{destination!r} ({_listed(site, far)}); {fix}"
    )


def _weak_gap(site: Site, ends: tuple[int, int], reach_db: float) -> str:
    route = best_paths(site.losses_db, ends, len(site.names), np.maximum).routes[-1]
    losses_db = site.losses_db[route[:-1], route[1:]]
    hop = int(np.argmax(losses_db))
    return (
        f"the gap on the way from {site.names[ends[0]]!r} to {site.names[ends[1]]!r} lies between "
        f"{site.names[route[hop]]!r} and {site.names[route[hop + 1]]!r}: no route avoids a loss "
        f"of {losses_db[hop]:.1f} dB, and these radios cross {reach_db:.1f} dB at most. Add a node "
        "there, raise radio.max_tx_gain_db or radio.power_at_0db_gain_dbm, or check the power "
        "that was sent during the measurement"
    )


def _listed(site: Site, nodes: Iterable[int]) -> str:
    return ", ".join(first_few([site.names[node] for node in nodes], _MOST_NAMES_SHOWN))
