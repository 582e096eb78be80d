"""A campaign's `expect` section: validated before the first run, and checked after the last."""

import statistics
from collections.abc import Iterator, Mapping

from sdrrelay.campaigns.curves import Estimate, estimate_points, pair_up
from sdrrelay.campaigns.points import Campaign, describe
from sdrrelay.campaigns.precision import is_precise
from sdrrelay.campaigns.settings import POLICY_KEY, CheckSection
from sdrrelay.campaigns.stored import Earlier, label_of, read_stored
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.convert import closest
from sdrrelay.inputs.parsing.tree import DocumentError, KeyPath, fault_at
from sdrrelay.results.campaign import run_folder
from sdrrelay.results.figures import expectation_faults, figure_fault
from sdrrelay.results.protection import HARM_WARNING
from sdrrelay.scenario.expectations import check_expectations, check_limits


class Checks:
    """A campaign's expectations. One that could never be checked raises `DocumentError` at once."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._stored: dict[int, Earlier] = {}
        faults = list(self._policy_faults(("baseline",), campaign.settings.baseline))
        faults += self._figure_faults()
        for index, check in enumerate(campaign.settings.expect):
            faults += self._prepare(index, check)
        if faults:
            raise DocumentError(fault_at(campaign.tree, path, message) for path, message in faults)

    @property
    def any(self) -> bool:
        campaign = self._campaign
        return bool(campaign.settings.expect) or any(
            point.scenario.expect for point in campaign.points
        )

    def misses(self, results: CampaignResults) -> list[str]:
        """A sentence for each expectation, of the scenario or of the campaign, that is missed."""
        misses = list(self._run_misses(results))
        for index, check in enumerate(self._campaign.settings.expect):
            for estimate in estimate_points(results, check.figure, check.versus):
                if _is_chosen(check, estimate.values):
                    found = _judge(check, estimate, self._stored.get(index))
                    where = f"expect.{index} at {describe(estimate.values)}"
                    misses += [f"{where}: {miss}" for miss in found if miss]
        return misses

    def warnings(self, results: CampaignResults) -> list[str]:
        return [*harm_warnings(results), *_mixed_read_modes(results), *self._imprecise(results)]

    def _imprecise(self, results: CampaignResults) -> list[str]:
        precision = self._campaign.settings.precision
        if precision is None:
            return []
        return [
            f"{describe(estimate.values)}: the interval of {precision.figure} is still wider than "
            f"±{100 * precision.relative_half_width:g}% after {len(estimate.by_repeat)} repeats"
            for estimate in estimate_points(results, precision.figure)
            if not is_precise(estimate, precision)
        ]

    def _run_misses(self, results: CampaignResults) -> Iterator[str]:
        rows = {row["folder"]: row for row in results.complete_rows}
        for point, entry in zip(self._campaign.points, results.manifest.points, strict=True):
            for repeat in range(entry.repeats):
                if row := rows.get(run_folder(point.name, repeat)):
                    for miss in check_expectations(point.scenario.expect, row):
                        yield f"{describe(point.values)}, repeat {repeat}: {miss}"

    def _prepare(self, index: int, check: CheckSection) -> Iterator[tuple[KeyPath, str]]:
        keys = self._campaign.swept_keys
        chosen = [point for point in self._campaign.points if _is_chosen(check, point.values)]
        yield from self._policy_faults(("expect", index, "versus"), check.versus)
        if unknown := [key for key in check.where if key not in keys]:
            for key in unknown:
                yield ("expect", index, "where", key), _not_among(key, keys, "keys")
        elif not chosen:
            yield ("expect", index, "where"), "no point has these values; compare with `sweep`"
        if check.stored is not None:
            try:
                self._stored[index] = stored = read_stored(check.stored, keys, check.figure)
            except InputError as error:
                yield ("expect", index, "stored"), str(error)
                return
            if absent := [p for p in chosen if label_of(p.values.values()) not in stored]:
                message = f"has no complete run of {describe(absent[0].values)}; store it anew"
                yield ("expect", index, "stored"), f"{message}, or narrow `where`"

    def _figure_faults(self) -> Iterator[tuple[KeyPath, str]]:
        points, settings = self._campaign.points, self._campaign.settings
        named: list[tuple[KeyPath, str]] = [
            (("expect", index, "figure"), check.figure)
            for index, check in enumerate(settings.expect)
        ]
        if settings.precision is not None:
            named.append((("precision", "figure"), settings.precision.figure))
        named += [(("plot", index), name) for index, name in enumerate(settings.plot)]
        scenarios = [point.scenario for point in points]
        for path, name in named:
            if fault := figure_fault(name, scenarios):
                yield path, fault
        for fault in dict.fromkeys(f for one in scenarios for f in expectation_faults(one)):
            yield ("scenario",), fault

    def _policy_faults(self, path: KeyPath, name: str | None) -> Iterator[tuple[KeyPath, str]]:
        swept = (p.values[POLICY_KEY] for p in self._campaign.points if POLICY_KEY in p.values)
        policies = tuple(map(str, dict.fromkeys(swept)))
        if name is not None and name not in policies:
            yield path, _not_among(name, policies, "policies")


def _not_among(word: str, choices: tuple[str, ...], kind: str) -> str:
    match = closest(word, choices)
    advice = f"did you mean {match}?" if match else "add it to `sweep`"
    return f"{word!r} is not among the swept {kind} ({', '.join(choices) or 'none'}); {advice}"


def _is_chosen(check: CheckSection, values: Mapping[str, object]) -> bool:
    if check.versus is not None and values.get(POLICY_KEY) == check.versus:
        return False
    return label_of(values.get(key) for key in check.where) == label_of(check.where.values())


def _judge(check: CheckSection, estimate: Estimate, stored: Earlier | None) -> Iterator[str | None]:
    mean = estimate.interval.mean if estimate.interval else None
    yield check_limits(f"mean {check.figure}", mean, check.min, check.max)
    ratio = estimate.ratio.mean if estimate.ratio else None
    if ratio is None and estimate.difference and estimate.difference.mean > 0.0:
        ratio = float("inf")  # the other policy's mean is zero
    subject = f"{check.figure} over that of {check.versus}"
    yield check_limits(subject, ratio, check.min_ratio, check.max_ratio)
    if stored is not None and check.tolerance is not None:
        ours, theirs = pair_up(estimate.by_repeat, stored[label_of(estimate.values.values())])
        if not ours:
            yield f"no repeat with a value of {check.figure} is also among the stored results"
            return
        now, then = statistics.fmean(ours), statistics.fmean(theirs)
        if not abs(now - then) <= check.tolerance * abs(then):
            yield (
                f"mean {check.figure} is {now:.7g}, "
                f"expected within {100 * check.tolerance:g}% of the stored {then:.7g}"
            )


def harm_warnings(results: CampaignResults) -> list[str]:
    """For each point at which runs warned of harm, the warnings of the first such run."""
    texts = []
    harm = results.warnings_of(HARM_WARNING)
    for point in results.manifest.points:
        runs = (harm.get(run_folder(point.name, r)) for r in range(point.repeats))
        if warned := [(repeat, found) for repeat, found in enumerate(runs) if found]:
            repeat, found = warned[0]
            where = f"{describe(point.values)}, repeat {repeat}"
            if len(warned) > 1:
                where += f" (the first of {len(warned)} runs that warn)"
            texts += [f"{where}: {text}" for text in found]
    return texts


def _mixed_read_modes(results: CampaignResults) -> Iterator[str]:
    counts = {row.get("radios_read_slowly") for row in results.complete_rows}
    if len(counts - {None}) > 1:
        yield (
            "the runs differ in how many radios had to be read in a slower mode "
            "(radios_read_slowly), which can halve a run's throughput: to compare "
            "them fairly, take load off the host, or force one radio.pluto.read_mode"
        )
