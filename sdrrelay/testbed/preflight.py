"""Checks that need more than a scenario's own keys, made before anything is written or sent."""

import json
import math
from dataclasses import replace

from sdrrelay.engine.duty_cycle import DutyCycle
from sdrrelay.engine.frames import FrameModel, RadioLimits
from sdrrelay.engine.own_policy import OwnPolicy
from sdrrelay.engine.planner import PLANNERS, WITHOUT_PROBES, Planner, own_planner
from sdrrelay.errors import InputError
from sdrrelay.inputs.trace import check_trace
from sdrrelay.network.coordinator.survey import NEEDED_PROBES, OVERTIME_PERIODS
from sdrrelay.phy.own_detector import load_detector
from sdrrelay.radio.base import RadioTiming, TxGains
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import FlowSection, TrafficSection, traffic_key
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.primary_users import with_interference_limits
from sdrrelay.testbed.settings import detector_design, wire_timing
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.framing import CHUNK_HEADER_BYTES
from sdrrelay.transceiver.base import SEQUENCE_BYTES, turnaround_s
from sdrrelay.units import from_db


def check_scenario(scenario: Scenario) -> Scenario:
    """The scenario with its derived settings filled in; `InputError` if it cannot run."""
    scenario = with_interference_limits(scenario)
    find_planner(scenario)
    backend = backend_of(scenario)
    timing = backend.check()
    if scenario.sensing.detector is not None:
        load_detector(scenario.sensing.detector)
    for direction, flow in scenario.traffic.flows.items():
        key = traffic_key(direction)
        _check_airtime(scenario, radio_limits(scenario, timing, backend.tx_gains, direction), key)
        _check_files(flow, key)
    _check_pipes_differ(scenario.traffic)
    return scenario


def _check_files(flow: FlowSection, key: str) -> None:
    if (file := flow.file) is not None and not (file.is_file() or file.is_fifo()):
        fault = "is not a plain file or a pipe" if file.exists() else "does not exist"
        raise InputError(f"{key}.file: {file} {fault}; name the file to send")
    if flow.model == "trace" and flow.trace is not None:
        check_trace(flow.trace, f"{key}.trace")


def _check_pipes_differ(traffic: TrafficSection) -> None:
    there, back = traffic.file, traffic.reverse and traffic.reverse.file
    if there and back and there.is_fifo() and there.samefile(back):
        raise InputError(
            f"traffic.reverse.file: {back} is the same pipe as traffic.file, so each direction "
            "would get only part of its bytes; give each a pipe of its own, or name a plain file"
        )


def radio_limits(
    scenario: Scenario,
    timing: RadioTiming,
    tx_gains: TxGains,
    direction: Direction = Direction.FORWARD,
) -> RadioLimits:
    """The planner's limits for radios with these delays and gains.

    `InputError` if no packet fits between two quiet periods, or within the duty cycle limit.
    """
    radio, period_s = scenario.radio, scenario.sensing.period_s
    wire = wire_timing(scenario)
    flow, key = scenario.traffic.flows[direction], traffic_key(direction)
    quiet_s = timing.arm_s + detector_design(scenario).window_s + wire.quiet_s
    # With reverse CSI the downstream nodes send the probes. On average they are half of the chain,
    # and only the nearest few take part.
    probes = min(len(scenario.nodes) / 2, 4.0) if scenario.policy.csi == "reverse" else 1.0
    exchange_s = wire.exchange_s
    if scenario.policy.name in WITHOUT_PROBES:  # a round trip tells each listener what to forward
        probes, exchange_s = 0.0, exchange_s + 2 * wire.longest_s
    # TCP would stall on the packets that a relay holds back.
    reserve_packets = 0 if flow.model == "tunnel" else scenario.schedule.reserve_packets
    header_bytes = SEQUENCE_BYTES + (CHUNK_HEADER_BYTES if flow.is_offered else 0)
    limits = RadioLimits(
        sample_rate_hz=radio.sample_rate_hz,
        packet_bytes=flow.packet_bytes + header_bytes,
        tx_gains=tx_gains,
        power_at_0db_gain_mw=from_db(radio.power_at_0db_gain_dbm),
        turnaround_s=turnaround_s(timing, radio.sample_rate_hz) + exchange_s,
        window_s=period_s - quiet_s,
        queue_packets=scenario.schedule.queue_packets,
        reserve_packets=min(reserve_packets, scenario.schedule.queue_packets // 4),
        transfer_share=timing.transfer_s_per_sample * radio.sample_rate_hz,
        probes_per_frame=probes,
    )
    model = FrameModel(limits, math.inf, 0.0)
    if not any(model.burst_packets):
        frame_s = model.frame_s(len(model.burst_packets) - 1, 1)
        or_wire = " or the wire's delay" if wire.longest_s else ""
        raise InputError(
            f"no packet fits between quiet periods: even at the fastest MCS a frame takes "
            f"{frame_s * 1e3:.3g} ms ({model.overhead_s * 1e3:.3g} ms of it probe and latency), "
            f"and {max(limits.window_s, 0) * 1e3:.3g} ms are free; raise sensing.period_s to "
            f"{4 * frame_s + quiet_s:.2g} or more, or lower {key}.packet_bytes{or_wire}"
        )
    duty = DutyCycle(radio.max_duty_cycle)
    longest_s = duty.depth_s - model.probe_s  # the longest burst that the duty cycle allows
    if longest_s < (packet_s := model.airtime_s[-1][1]):
        raise InputError(
            f"no packet can ever be sent: even at the fastest MCS a probe and a packet take "
            f"{(model.probe_s + packet_s) * 1e3:.3g} ms, and radio.max_duty_cycle lets a radio "
            f"save up {duty.depth_s * 1e3:.3g} ms; lower {key}.packet_bytes, or raise "
            "radio.sample_rate_hz"
        )
    frame_s = model.overhead_s + longest_s * (1 + limits.transfer_share)
    return replace(limits, window_s=min(limits.window_s, frame_s))


def _check_airtime(scenario: Scenario, limits: RadioLimits, key: str) -> None:
    """Raise `InputError` if the duty cycle leaves no air time for one packet, or for the survey."""
    duty, model = DutyCycle(scenario.radio.max_duty_cycle), FrameModel(limits, math.inf, 0.0)
    if not duty.is_limited:
        return
    earning_s = (model.probe_s + model.burst_s[-1] / model.burst_packets[-1]) / duty.rate
    if earning_s > scenario.duration_s:
        raise InputError(
            f"no packet can be sent in {scenario.duration_s:g} s: at radio.max_duty_cycle = "
            f"{duty.share:g}, a radio needs {earning_s:.3g} s to earn the air time for one, even "
            f"at the fastest MCS; raise duration_s well above that, or lower {key}.packet_bytes"
        )
    surveying_s = NEEDED_PROBES * model.probe_s / duty.rate
    if surveying_s > scenario.survey.duration_s + OVERTIME_PERIODS * scenario.sensing.period_s:
        raise InputError(
            f"the survey cannot measure the links: at radio.max_duty_cycle = {duty.share:g}, a "
            f"radio needs {surveying_s:.3g} s to earn the air time for its probes; raise "
            f"survey.duration_s to {math.ceil(surveying_s)} or more"
        )


def find_planner(scenario: Scenario) -> Planner:
    """A built-in policy's planner, or one for `module:Class`, which imports that module."""
    if (name := scenario.policy.name) in PLANNERS:
        return PLANNERS[name]
    policy = OwnPolicy(name, json.dumps(scenario.policy.options), scenario.seed)
    policy.load()
    return own_planner(policy)
