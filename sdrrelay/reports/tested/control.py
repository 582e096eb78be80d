"""Sentences on sensing, traffic and the policy."""

import json
from collections.abc import Iterator

from sdrrelay.campaigns.settings import POLICY_KEY
from sdrrelay.reports.tested.subject import Subject
from sdrrelay.reports.words import counted, duration, listed, percent, rate, short
from sdrrelay.scenario.traffic import FlowSection, traffic_key
from sdrrelay.traffic.direction import Direction

POLICIES = {
    "paper": "measures the links with a short probe before each burst of packets, and then "
    "chooses the next hop and the power",
    "buffered": "lets packets queue at the relays, and sends on a link that is good at the moment",
    "overhear": "sends without measuring the links first, and lets the best node that decoded a "
    "packet carry it on",
    "direct": "sends straight to the destination at constant power, and only while every node is "
    "free",
    "per-node": "sends from neighbour to neighbour at constant power, with the links taking the "
    "sensing periods in turn",
    "direct-reuse": "sends straight to the end of each stretch of free nodes, at constant power",
    "per-node-reuse": "sends from neighbour to neighbour within each stretch of free nodes, at "
    "constant power",
    "hop-selection-only": "chooses the next hop for each burst, at constant power",
    "power-control-only": "sends from neighbour to neighbour, and chooses the power for each burst",
}

_MOST_POLICIES = 12
_MOST_OPTIONS = 12


def sensing(subject: Subject) -> Iterator[str]:
    scenario, fixed = subject.scenario, subject.fixed
    own = scenario.sensing
    text = f"Every {duration(own.period_s)}" if fixed("sensing.period_s") else "At regular times"
    text += ", all nodes stop sending and listen"
    if own.window_s and fixed("sensing.window_s"):
        text += f" for {duration(own.window_s)}"
    if not fixed("sensing.detector"):
        yield f"{text}."
    elif own.detector:
        yield f"{text} with the experimenter's own detector, {own.detector}."
    else:
        yield f"{text} with an energy detector."
        # An interference limit lowers the SNR, by an amount that follows from many other keys.
        is_limited = any(user.interference_limit_dbm is not None for user in scenario.primary_users)
        keys = ("sensing.min_snr_db", "sensing.detection_probability")
        if fixed(*keys, "primary_users.*.interference_limit_dbm") and not (
            is_limited and subject.swept
        ):
            yield (
                f"It is set to find a user at an SNR of {own.min_snr_db:g} dB at least "
                f"{percent(own.detection_probability)} of the time."
            )
    if own.hold_off_s and fixed("sensing.hold_off_s"):
        yield f"A node stays silent for {duration(own.hold_off_s)} after it last sensed a user."
    if own.fusion_neighbours and fixed("sensing.fusion_neighbours"):
        places = counted(own.fusion_neighbours, "place")
        yield f"A node is also silent if another within {places} of it on the route senses a user."


def traffic(subject: Subject) -> Iterator[str]:
    flows = subject.scenario.traffic.flows
    for direction, flow in flows.items():
        if subject.fixed(f"{traffic_key(direction)}.model"):
            sender = "Back to the source, the destination" if direction else "The source"
            yield f"{sender} {_offers(subject, direction, flow)}."
    if Direction.REVERSE not in flows and subject.fixed("traffic.reverse"):
        yield "No traffic flows the other way."


def _offers(subject: Subject, direction: Direction, flow: FlowSection) -> str:
    def fixed(*names: str) -> bool:
        return subject.fixed(*(f"{traffic_key(direction)}.{name}" for name in names))

    if flow.model == "tunnel":
        return "sends the packets that applications put into the tunnel"
    if flow.model == "trace":
        trace = f"the trace {short(flow.trace.name, 60)}" if flow.trace and fixed("trace") else ""
        return f"sends packets at the times of {trace or 'a trace'}"
    if flow.is_offered:
        size = f" of {flow.offered_bytes:,} bytes" if fixed("size_bytes", "packet_bytes") else ""
        times = "at random (Poisson) times" if flow.model == "poisson" else "at even intervals"
        load = f", {rate(flow.rate_bps)} in all" if fixed("rate_bps") else ""
        return f"offers packets{size} {times}{load}"
    if not fixed("file"):
        return "sends as fast as it can"
    if flow.file:
        return f"sends the file {short(flow.file.name, 60)} as fast as it can"
    size = f" of {flow.packet_bytes:,} bytes" if fixed("packet_bytes") else ""
    return f"always has another packet{size} to send"


def policy(subject: Subject) -> Iterator[str]:
    scenario = subject.scenario
    names = [scenario.policy.name] if subject.fixed(POLICY_KEY) else []
    if POLICY_KEY in subject.swept:
        names = list(map(str, subject.swept[POLICY_KEY]))
        yield f"The campaign compares {len(names):,} policies."
    for name in names[:_MOST_POLICIES]:
        lead = "The policy " if len(names) == 1 else ""
        yield f"{lead}“{name}” {POLICIES.get(name, 'is the experimenter’s own')}."
    if any(name not in POLICIES for name in names):
        yield from _options(subject, "The experimenter’s" if len(names) > 1 else "Its")
    if subject.fixed("policy.power_budget_dbm"):
        budget_dbm = scenario.policy.power_budget_dbm
        yield f"All nodes together may transmit {budget_dbm:g} dBm on average."
    if scenario.radio.max_duty_cycle < 1.0 and subject.fixed("radio.max_duty_cycle"):
        yield f"Each may be on the air for {percent(scenario.radio.max_duty_cycle)} of the time."


def _options(subject: Subject, whose: str) -> Iterator[str]:
    options = [
        f"{short(name, 40)} = {short(json.dumps(value, ensure_ascii=False), 60)}"
        for name, value in subject.scenario.policy.options.items()
        if subject.fixed(f"policy.options.{name}")
    ]
    if options:
        yield f"{whose} options include {listed(options, _MOST_OPTIONS)}."
