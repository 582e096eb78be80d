"""The rows on throughput, packets and delay that the terminal and a run's report share."""

from sdrrelay.reports.words import duration, predicted, rate, short
from sdrrelay.results.plan import Prediction
from sdrrelay.results.summary import FlowFigures, Status, Summary
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import FlowSection
from sdrrelay.traffic.direction import Direction

Facts = list[tuple[str, str]]

_WHY_OUTSIDE = (
    "One run in twenty falls outside the predicted interval by chance. Otherwise the site has "
    "changed since the survey, or it has echoes or interference that the prediction does not "
    "model."
)
_WIDE_SHARE = 0.6  # an interval wider than ±30% of the prediction surprises a reader
_WHY_WIDE = (
    "A short run or survey meets few fades and few spells of primary-user activity, so luck "
    "counts. Raise duration_s and survey.duration_s to narrow the interval."
)


def named(direction: Direction, name: str) -> str:
    """
    >>> named(Direction.FORWARD, "Mean delay"), named(Direction.REVERSE, "Mean delay")
    ('Mean delay', 'Reverse mean delay')
    """
    return name if direction is Direction.FORWARD else f"Reverse {name[0].lower()}{name[1:]}"


def chart_name(direction: Direction, name: str) -> str:
    return direction.prefix.replace("_", "-") + name


def traffic(flow: FlowSection) -> str:
    if flow.model == "tunnel":
        return "applications' packets, through the tunnel"
    if flow.model == "trace" and flow.trace:
        return f"the trace {short(flow.trace.name, 60)}"
    if flow.is_offered:
        model = flow.model.replace("poisson", "Poisson")
        return f"{model}, {rate(flow.rate_bps)} in packets of {flow.offered_bytes:,} bytes"
    return (
        f"the file {short(flow.file.name, 60)}"
        if flow.file
        else "saturated (the source always has a packet to send)"
    )


def prediction_facts(scenario: Scenario, prediction: Prediction) -> Facts:
    """The prediction assumes a saturated source, so under an offered load it is called capacity."""
    if prediction.predicted_throughput_bps is None:
        return []
    remarks = prediction_remarks(prediction)
    if scenario.traffic.is_offered:
        capacity = f"{predicted(prediction)}, predicted for a saturated source"
        return [("Capacity", capacity), *remarks]
    return [("Predicted", predicted(prediction)), *remarks]


def prediction_remarks(prediction: Prediction) -> Facts:
    """The prediction's own caveat, or else the usual reason for an interval that is wide."""
    if prediction.prediction_caveat:
        return [("Caveat", prediction.prediction_caveat)]
    low, high = prediction.predicted_throughput_low_bps, prediction.predicted_throughput_high_bps
    if low is None or high is None or not prediction.predicted_throughput_bps:
        return []
    is_wide = high - low > _WIDE_SHARE * prediction.predicted_throughput_bps
    return [("Why so wide", _WHY_WIDE)] if is_wide else []


def traffic_facts(scenario: Scenario, summary: Summary, *, judged: bool = False) -> Facts:
    """A throughput outside the predicted interval is marked. With `judged`, one inside is too."""
    flows, forward = scenario.traffic.flows, summary.flow(Direction.FORWARD)
    place = _place(scenario, summary)
    is_outside = place in ("below", "above")
    verdict = f", {place} the prediction" if place and (judged or is_outside) else ""
    facts = []
    if summary.warmup_s:
        left_out = "left out of rates, delays and the share dropped"
        facts.append(("Warm-up", f"{duration(summary.warmup_s)}, {left_out}"))
    facts += [
        ("Traffic", traffic(scenario.traffic)),
        *_offered(forward),
        ("Throughput", rate(summary.throughput_bps) + verdict),
        *prediction_facts(scenario, summary),
        *([("Why they differ", _WHY_OUTSIDE)] if is_outside else []),
        _delivered(summary.delivered_bytes, summary.file_bytes, summary.air_s),
        *(_packets(scenario.traffic, forward, summary.file_bytes) if forward else []),
        *_transit(summary),
    ]
    if Direction.REVERSE in flows and (reverse := summary.flow(Direction.REVERSE)):
        back = [
            ("Traffic", traffic(flows[Direction.REVERSE])),
            *_offered(reverse),
            ("Throughput", rate(reverse.throughput_bps)),
            _delivered(reverse.delivered_bytes, summary.reverse_file_bytes, summary.air_s),
            *_packets(flows[Direction.REVERSE], reverse, summary.reverse_file_bytes),
        ]
        facts += [(named(Direction.REVERSE, name), text) for name, text in back]
    return facts


def _place(scenario: Scenario, summary: Summary) -> str:
    """Whether the throughput is "below", "within" or "above" the predicted interval, or else ""."""
    low, high = summary.predicted_throughput_low_bps, summary.predicted_throughput_high_bps
    may_idle = scenario.traffic.is_offered or scenario.traffic.file or summary.file_bytes
    if low is None or high is None or summary.status is not Status.COMPLETE or may_idle:
        return ""  # the interval holds only for a saturated source that runs for the whole duration
    if summary.throughput_bps < low:
        return "below"
    return "above" if summary.throughput_bps > high else "within"


def _offered(figures: FlowFigures | None) -> Facts:
    offered_bps = figures.offered_bps if figures else None
    return [] if offered_bps is None else [("Offered load", rate(offered_bps))]


def _delivered(delivered_bytes: int, file_bytes: int | None, air_s: float) -> tuple[str, str]:
    whole = "" if file_bytes is None else f" of {file_bytes:,}"
    return "Delivered", f"{delivered_bytes:,}{whole} bytes in {duration(air_s)}"


def _packets(flow: FlowSection, figures: FlowFigures, file_bytes: int | None) -> Facts:
    counts = [f"{figures.delivered_packets:,} of {figures.offered_packets:,} delivered"]
    if flow.is_offered:
        counts.append(f"{figures.dropped_packets:,} dropped")
    facts = [("Packets", ", ".join([*counts, f"{figures.pending_packets:,} still queued"]))]
    if figures.drop_share:
        facts.append(("Share dropped", f"{100 * figures.drop_share:.3g}%"))
    if figures.delay_mean_s is None:
        late = " created after the warm-up" if figures.delivered_packets else ""
        return [*facts, ("Delay", f"none measured: no packet{late} arrived")]
    since = "creation" if file_bytes is None else "when the source had the data"
    spread = _spread(figures.delay_mean_s, figures.delay_median_s, figures.delay_p95_s)
    facts.append(("Delay", f"{spread}, from {since}"))
    if figures.jitter_s is not None:
        facts.append(("Jitter", duration(figures.jitter_s)))
    return facts


def _transit(summary: Summary) -> Facts:
    """The time in transit. It is left out if it equals the delay, as for a saturated source."""
    spread = _spread(summary.latency_mean_s, summary.latency_median_s, summary.latency_p95_s)
    if spread in ("", _spread(summary.delay_mean_s, summary.delay_median_s, summary.delay_p95_s)):
        return []
    return [("In transit", f"{spread}, from first transmission")]


def _spread(*delays_s: float | None) -> str:
    pairs = zip(("mean", "median", "95th percentile"), delays_s, strict=True)
    return ", ".join(f"{name} {duration(s)}" for name, s in pairs if s is not None)
