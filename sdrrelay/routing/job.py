"""The route job: propose a route through measured links, and write its scenario."""

import logging
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path

import numpy as np
from pydantic_core import to_jsonable_python

from sdrrelay.engine.planner import PLANNERS
from sdrrelay.errors import InputError
from sdrrelay.files import write_new, write_whole
from sdrrelay.inputs.links.table import name_key
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.results.stored import FORMAT_VERSION, Content
from sdrrelay.routing import reach, search
from sdrrelay.routing.estimate import Estimator
from sdrrelay.routing.forecast import Forecast, forecast
from sdrrelay.routing.loading import ColumnSettings, load_site
from sdrrelay.routing.paths import Route, best_paths
from sdrrelay.routing.planning import RoutePlanner
from sdrrelay.routing.site import Site
from sdrrelay.scenario.files import dump_scenario, with_overrides
from sdrrelay.scenario.schema import MAX_NODES, Scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.measured_links import measured_channel
from sdrrelay.testbed.site_notes import site_warnings

_log = logging.getLogger(__name__)

_HEADER = "# Written by `sdrrelay route`. Check radio.max_tx_gain_db before you use real radios.\n"
# Low powers favour short hops and high powers long ones, so the search starts from the best paths
# at each of these powers, relative to the budget.
_SEED_POWERS_DB = (-10.0, 0.0, 10.0)
# If the median link has this many readings, they already show its fading, so by default no
# simulated fading is added.
_FADING_READINGS = 8


def choose_route(
    links: Path | str,
    source: str | int,
    destination: str | int,
    *,
    tx_power_dbm: float | None = None,
    columns: ColumnSettings = None,
    max_nodes: int | None = None,
    base: Path | str | None = None,
    overrides: Overrides = (),
    write: Path | str | None = None,
    overwrite: bool = False,
) -> Content:
    """Propose the route with the most throughput in the planner's model, and rank the runners-up.

    `links` is a table of measured links, and `tx_power_dbm` the transmit power with which it was
    measured. `columns` says which column is which, like `channel.links.columns`: as a mapping, or
    as text such as "sender=srcmac,receiver=mac". `max_nodes` includes the source and the
    destination.

    The scenario file `base` and `overrides` supply all other settings. If they give no power budget
    or no gain cap, these are fitted to the losses; the cap of physical radios is left alone. If
    `write` is given, the route's scenario is written there, ready to run.

    Raises `InputError` if the ends are not connected, and says where the gap is.
    """
    links = Path(links)
    base, write = None if base is None else Path(base), None if write is None else Path(write)
    if max_nodes is not None and not max_nodes >= 2:
        raise InputError(
            f"a limit of {max_nodes} allows too few nodes: the source and the destination count "
            "too, so allow at least 2"
        )
    if name_key(str(source)) == name_key(str(destination)):
        raise InputError(f"the route starts and ends at {str(source)!r}; name two different nodes")
    if write is not None:
        _check_target(write, links, overwrite)
    names = (str(source), str(destination))
    site = load_site(links, tx_power_dbm, columns, base, overrides, names)
    ends = (site.node(str(source)), site.node(str(destination)))
    most_nodes = min(max_nodes or MAX_NODES, MAX_NODES)
    for warning in site.table.reading.warnings:  # first, since they may explain an error below
        _log.warning("%s", warning)
    settings = reach.with_fitting_power(site, _with_defaults(site, ends), ends, most_nodes)

    nodes = reach.corridor(site, settings, ends, most_nodes)
    expected = forecast(site, settings, nodes)
    seeds = _seeds(site, settings, nodes, expected, most_nodes)
    estimate = Estimator(expected, seeds[-1])
    shortlist = search.explore(estimate, seeds, len(nodes), most_nodes)
    policy = settings.policy.name if settings.policy.name in PLANNERS else "paper"
    rates = RoutePlanner(expected, policy).ranked(estimate, shortlist, most_nodes)
    if not rates:
        raise InputError(
            f"`{policy}` delivers nothing on any route from {site.names[ends[0]]!r} to "
            f"{site.names[ends[1]]!r}; choose another policy.name, allow more nodes, or raise "
            "radio.max_tx_gain_db"
        )
    routes = {tuple(nodes[node] for node in route): rate for route, rate in rates.items()}
    scenario = site.scenario_of(next(iter(routes)), settings)
    measured_channel(scenario, site.section, site.table)  # raises now if a run would refuse it
    if write is not None:
        _write(scenario, write, overwrite)
    _warn_of_limits(scenario)
    content = _content(site, scenario, policy, routes, write)
    return dict(to_jsonable_python(content, inf_nan_mode="null"))


def _warn_of_limits(scenario: Scenario) -> None:
    """Warn of the settings that the ranking ignores, and of any doubts about the site."""
    if scenario.radio.max_duty_cycle < 1.0:
        _log.warning(
            "The ranking and its throughputs leave out radio.max_duty_cycle = %g, so a run may "
            "deliver far less. `sdrrelay plan` on the route's scenario takes it into account.",
            scenario.radio.max_duty_cycle,
        )
    if not scenario.sensing.follows_targets:
        _log.warning(
            "The ranking and its throughputs leave out the sensing window and its false alarms, so "
            "a run may deliver less. `sdrrelay plan` on the route's scenario predicts with both."
        )
    for warning in site_warnings(scenario, with_links=False):
        _log.warning("%s", warning)


def _with_defaults(site: Site, ends: tuple[int, int]) -> Scenario:
    """The user's settings, with a name and a fading model that suit the site if they gave none."""
    given, defaults = site.scenario, {}
    if "name" not in given.model_fields_set:
        defaults["name"] = "route-{}-to-{}".format(*(site.names[node] for node in ends))[:200]
    readings = np.median(site.readings[site.readings > 0]) if site.readings.any() else 0
    holds_fading = readings >= _FADING_READINGS and site.section.repeats != "mean"
    if holds_fading and "model" not in given.channel.fading.model_fields_set:
        defaults["channel.fading.model"] = "none"
    return with_overrides(given, defaults)


def _seeds(
    site: Site, settings: Scenario, nodes: list[int], expected: Forecast, most_nodes: int
) -> list[Route]:
    """The routes that the search starts from: the quickest paths, for each limit on their nodes.

    Each hop's time is divided by the share of the time for which both of its nodes are free. The
    routes are indexes into `nodes`, in which the source is 0 and the destination 1.
    """
    free = (~expected.busy).astype(float)
    both_free = free @ free.T / free.shape[1]
    seeds: list[Route] = []
    for over_budget_db in _SEED_POWERS_DB:
        times = reach.hop_times(site, settings, over_budget_db)[np.ix_(nodes, nodes)]
        with np.errstate(divide="ignore"):
            seeds += best_paths(times / both_free, (0, 1), most_nodes).routes
    if not seeds:
        shares = zip(expected.scenario.node_names, free.mean(axis=1), strict=True)
        silenced = ", ".join(name for name, share in shares if share == 0)
        raise InputError(
            "primary users cut every route: "
            + (f"they always silence {silenced}" if silenced else "some hop is never free")
            + "; check primary_users, or allow more nodes"
        )
    return seeds


def _content(
    site: Site, scenario: Scenario, policy: str, routes: dict[Route, float], file: Path | None
) -> Content:
    bits, budget_dbm = 8 * scenario.traffic.packet_bytes, scenario.policy.power_budget_dbm
    candidates = [
        {"route": [site.names[node] for node in route], "model_throughput_bps": bits * rate}
        for route, rate in routes.items()
    ]
    hops = [
        {
            "sender": site.names[hop[0]],
            "receiver": site.names[hop[1]],
            "path_loss_db": round(site.losses_db.item(hop), 2),
            "snr_db": round(budget_dbm - site.losses_db.item(hop) - site.noise_dbm, 2),
        }
        for hop in pairwise(next(iter(routes)))
    ]
    return {
        "format_version": FORMAT_VERSION,
        "backend": "model",
        **candidates[0],
        "policy": policy,
        "power_budget_dbm": budget_dbm,
        "max_tx_gain_db": backend_of(scenario).tx_gains.cap_db,
        "fading": scenario.channel.fading.model,
        "hops": hops,
        "candidates": candidates,
        "table": asdict(site.table.reading) | {"summary": site.table.reading.summary},
        "file": None if file is None else str(file),
    }


def _check_target(path: Path, links: Path, overwrite: bool) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file, such as {path / 'route.yaml'}")
        if path.exists() and links.exists() and path.samefile(links):
            raise InputError(f"{path} holds the measurements; write the scenario to another file")
        if path.exists() and not (overwrite and path.is_file()):
            raise _exists(path)
    except OSError as error:
        raise _unwritable(path, error) from None


def _write(scenario: Scenario, path: Path, overwrite: bool) -> None:
    """Write the scenario.

    A table of links inside the scenario's folder gets a relative path, so the folder can be moved.
    """
    section, folder = scenario.channel.links, path.absolute().parent
    if section is not None and section.file.is_relative_to(folder):
        section = section.model_copy(update={"file": section.file.relative_to(folder)})
    channel = scenario.channel.model_copy(update={"links": section})
    text = _HEADER + dump_scenario(scenario.model_copy(update={"channel": channel}))
    try:
        if not folder.exists():
            folder.mkdir(parents=True)
        if overwrite:
            write_whole(path, text)
        else:
            write_new(path, text.encode())
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise _unwritable(path, error) from None


def _exists(path: Path) -> InputError:
    return InputError(f"{path} already exists; name a new file, or add --overwrite")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path} ({error.strerror}); name another place")
