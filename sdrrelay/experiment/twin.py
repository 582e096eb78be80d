"""Writes a survey's twin: a table of its links, and a `link` scenario that replays the survey."""

import csv
import math
from collections import Counter, defaultdict
from itertools import combinations
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sdrrelay.engine.segments import find_segments
from sdrrelay.engine.statistics import UNHEARD_DB
from sdrrelay.files import drafting, open_log, write_whole
from sdrrelay.inputs.links.sheet import MAX_MEASUREMENTS
from sdrrelay.inputs.links.table import name_key
from sdrrelay.network.coordinator.survey import Observations
from sdrrelay.output.cells import csv_cell
from sdrrelay.phy.detection_theory import least_snr
from sdrrelay.results.stored import FORMAT_VERSION
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.files import dump_scenario
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.sensing import SensingSection
from sdrrelay.testbed.chain import Chain
from sdrrelay.testbed.settings import detector_design
from sdrrelay.units import Floats, from_db, to_db

LINKS_FILE = "links.csv"
TWIN_FILE = "twin.yaml"

_HEADER = "# Written by a survey: its links, activity and timing, to be played on `link`.\n"
_RADIO_KEYS = {
    *("center_frequency_hz", "sample_rate_hz", "max_tx_gain_db", "max_duty_cycle"),
    *("power_at_0db_gain_dbm", "noise_figure_db", "latency"),
}
_KEPT_KEYS = {
    *("seed", "duration_s", "warmup_s"),
    *("survey", "policy", "schedule", "traffic"),
}
_READINGS_PER_FADE = 4  # with fewer per coherence time, a replay would miss the fading
_LEAST_LOSS_DB = 0.01
_PLAIN_DB = 2.0  # margin over sensing.min_snr_db, so that the twin detects every user
_RARE_FALSE_ALARMS = 1e-6  # per quiet period, so that even a long run has about one
_MOST_SPELLS = 60_000  # more would not fit in a scenario file


def write_twin(
    scenario: Scenario, chain: Chain, seen: Observations, survey: Survey, folder: Path
) -> None:
    """Write both files. The twin's time 0 is the start of the survey, which plays in a loop."""
    names = _portable_names(scenario.node_names)
    last_s = max((times_s[-1] for times_s in seen.times_s.values() if times_s), default=0.0)
    repeat_s = round(max(survey.duration_s, last_s + 1e-3), 6)
    _write_links(folder / LINKS_FILE, scenario, chain, seen, names)

    settings = scenario.model_dump(include=_KEPT_KEYS)
    sensing = _sensing(scenario)
    settings["sensing"] = sensing.model_dump()
    radio = scenario.radio.model_dump(include=_RADIO_KEYS) | {"backend": "link"}
    if scenario.radio.traits.real_time:
        timing = survey.timing
        radio["latency"] = {
            "start_s": min(round(timing.start_s, 6), 1.0),
            "jitter_s": 0.0,
            "arm_s": min(round(timing.arm_s, 6), 1.0),
            "stop_s": min(round(timing.stop_s, 6), 1.0),
            "transfer_s_per_sample": min(round(timing.transfer_s_per_sample, 12), 1e-4),
        }
    else:
        settings["wire"] = scenario.wire.model_dump(exclude={"keys"})
    if scenario.traffic.is_tunnel:  # `sdrrelay run` could not run a twin with tunnel traffic
        settings["traffic"] = {"packet_bytes": scenario.traffic.packet_bytes}
        del settings["duration_s"], settings["warmup_s"]
    if _takes_turns(chain, survey):
        settings["schedule"]["reuse"] = "never"
    fading: dict[str, Any] = {"model": "none"}
    if math.isfinite(survey.coherence_time_s):
        fading["coherence_time_s"] = max(float(f"{survey.coherence_time_s:.3g}"), 1e-4)
    links = {"file": LINKS_FILE, "repeats": _repeats(seen, survey), "repeat_s": repeat_s}
    origin = f"The twin of a survey on backend {survey.backend} at {survey.utc}."
    twin = settings | {
        "name": f"{scenario.name[:195]}-twin",
        "notes": " ".join([origin, *survey.warnings]),
        "radio": radio,
        "nodes": [{"name": name} for name in names],
        "channel": {"links": links, "fading": fading},
        "primary_users": _users(scenario.radio.noise_dbm, sensing, seen, names, repeat_s),
    }
    text = _HEADER + dump_scenario(Scenario.model_validate(twin))
    write_whole(folder / TWIN_FILE, text)


def _sensing(scenario: Scenario) -> SensingSection:
    """The twin's sensing keys, chosen so that its detector adds almost no errors of its own.

    The twin replays every busy result of the survey as a primary user, false alarms included. A
    detector that made errors again would count them twice. It is therefore replaced by a nearly
    error-free energy detector with the same window.
    """
    design = detector_design(scenario)
    if scenario.sensing.follows_targets and design.false_alarm_probability <= _RARE_FALSE_ALARMS:
        return scenario.sensing
    sure = {
        "window_s": design.window_s,
        "detector": None,
        "noise_uncertainty_db": 0.0,
        "detection_probability": 0.999,
    }
    snr_db = to_db(least_snr(design.independent_samples, 0.999, _RARE_FALSE_ALARMS))
    snr_db = max(math.ceil(10 * snr_db) / 10, scenario.sensing.min_snr_db)
    return scenario.sensing.model_copy(update=sure | {"min_snr_db": snr_db})


def _portable_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """The nodes' names, or `node0`, `node1`, ... if a link table would alter or confuse them."""
    intact = all(name.isprintable() and name == name.strip("'\" ") for name in names)
    if intact and len(set(map(name_key, names))) == len(names):
        return names
    return tuple(f"node{index}" for index in range(len(names)))


def _write_links(
    path: Path, scenario: Scenario, chain: Chain, seen: Observations, names: tuple[str, ...]
) -> None:
    """Write each reading as the path loss that would give a nominal radio the measured SNR."""
    noise_dbm, powers_dbm = scenario.radio.symbol_noise_dbm, chain.powers_at_0db_gain_dbm
    cells = [csv_cell(name) for name in names]  # the link reader undoes this escaping
    room = MAX_MEASUREMENTS - len(seen.times_s)
    stride = max(math.ceil(sum(map(len, seen.times_s.values())) / room), 1)
    readings = sorted(
        (time_s, *link, base_snr_db)
        for link, times_s in seen.times_s.items()
        for time_s, base_snr_db in zip(
            times_s[::stride], seen.base_snrs_db[link][::stride], strict=True
        )
    )
    with drafting(path) as draft, open_log(draft) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("format_version", "time_s", "sender", "receiver", "path_loss_db"))
        for time_s, tx, rx, base_snr_db in readings:
            loss_db = max(powers_dbm[tx] - base_snr_db - noise_dbm, _LEAST_LOSS_DB)
            loss = f"{loss_db:.2f}" if base_snr_db > UNHEARD_DB else "inf"
            writer.writerow((FORMAT_VERSION, f"{time_s:.4f}", cells[tx], cells[rx], loss))


def _repeats(seen: Observations, survey: Survey) -> Literal["mean", "replay", "distribution"]:
    if math.isinf(survey.coherence_time_s):
        return "mean"
    # The survey's readings alternate between a short gap and a long one. The upper quartile picks
    # out the long gap, which is how long a replayed reading would be held.
    gaps_s = [
        np.quantile(np.diff(times_s), 0.75) for times_s in seen.times_s.values() if times_s[1:]
    ]
    is_dense = np.median(gaps_s) * _READINGS_PER_FADE <= survey.coherence_time_s
    return "replay" if is_dense else "distribution"


def _takes_turns(chain: Chain, survey: Survey) -> bool:
    """Whether an overlay kept most segments from overlapping. The twin must then forbid reuse."""
    if chain.may_overlap is None:
        return False
    verdicts = Counter[bool]()
    for pattern, count in Counter(survey.patterns).items():
        for pair in combinations(find_segments(pattern), 2):
            verdicts[chain.may_overlap(*pair)] += count
    return verdicts[False] > verdicts[True]


def _users(
    noise_dbm: float,
    sensing: SensingSection,
    seen: Observations,
    names: tuple[str, ...],
    repeat_s: float,
) -> list[dict[str, Any]]:
    """One scripted user for each group of nodes that detected in exactly the same quiet periods."""
    detected, energies_db = np.array(seen.detected).T, np.array(seen.energies_db).T
    groups: dict[bytes, list[int]] = defaultdict(list)
    for node in np.flatnonzero(detected.any(axis=1)).tolist():
        groups[detected[node].tobytes()].append(node)

    def received_dbm(node: int) -> float:
        snr_db = to_db(from_db(float(np.median(energies_db[node, detected[node]]))) - 1.0)
        return round(noise_dbm + max(snr_db, sensing.min_snr_db + _PLAIN_DB), 1)

    # A user switched somewhere between two quiet periods; the middle is the best guess.
    times_s = np.array(seen.pattern_times_s)
    edges_s = np.r_[0.0, (times_s + np.r_[times_s[1:], repeat_s]) / 2, repeat_s].round(6)
    users = []
    for nodes in groups.values():
        on_s = _spells_s(np.r_[detected[nodes[0]], detected[nodes[0], 0]], edges_s)
        most = _MOST_SPELLS // len(groups)
        users.append(
            {
                "heard_by": [names[node] for node in nodes],
                "received_dbm": [received_dbm(node) for node in nodes],
                "activity": "scripted",
                "on_s": on_s[:most],
                "repeat_s": on_s[most][0] if on_s[most:] else repeat_s,
            }
        )
    return users


def _spells_s(on: Floats, edges_s: Floats) -> list[list[float]]:
    """[start, end] of each run of slots that are on; slot k lies between edges k and k + 1.

    >>> _spells_s(np.array([1, 0, 1, 1]), np.array([0.0, 0.5, 1.5, 2.5, 3.0]))
    [[0.0, 0.5], [1.5, 3.0]]
    """
    switches = np.flatnonzero(np.diff(on.astype(int), prepend=0, append=0))
    return [pair for pair in edges_s[switches].reshape(-1, 2).tolist() if pair[0] < pair[1]]
