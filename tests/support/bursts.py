"""Senders at one distance from a listener, on `sim` or `link`, without any network."""

import asyncio
import math

import numpy as np

from sdrrelay.clock import VirtualClock
from sdrrelay.phy import modem
from sdrrelay.testbed.chain import link_transceivers, sim_transceivers
from sdrrelay.testbed.channels import WorldChannel
from sdrrelay.testbed.settings import configured_latency
from sdrrelay.testbed.simulation import build_air, build_sim_radios
from sdrrelay.transceiver.base import SEQUENCE_BYTES, Announcement, BurstContent, Packet
from sdrrelay.units import to_db
from tests.support.chains import demo

PACKET_BYTES = SEQUENCE_BYTES + 1458
LISTENER = 3
STATIC = {"model": "none"}


def rayleigh(coherence_time_s):
    return {"model": "rayleigh", "coherence_time_s": coherence_time_s}


class Star:
    """Nodes 0 to 2 stand around node 3. Both backends meet the same fades at the same times."""

    def __init__(self, backend, fading=STATIC, payload_bytes=1458, seed=1, on_capture=None):
        places = [[10 * math.cos(k), 10 * math.sin(k)] for k in range(LISTENER)] + [[0, 0]]
        self.scenario = demo(
            radio__backend=backend,
            channel={"loss_at_1m_db": 30, "path_loss_exponent": 3, "fading": fading},
            nodes=[{"position_m": place} for place in places],
            primary_users=[],
            traffic__packet_bytes=payload_bytes,
            seed=seed,
        )
        self.clock, self.air, radio = VirtualClock(), build_air(self.scenario), self.scenario.radio
        self.channel = WorldChannel(self.air.world, radio.power_at_0db_gain_dbm, radio.noise_dbm)
        self._mean_db = radio.power_at_0db_gain_dbm - 60 - radio.noise_dbm + to_db(2.0)
        self._is_sim, self._on_capture = backend == "sim", on_capture
        self._payload_bytes, self._frame, self._sequence = payload_bytes, 0, 0

    def run(self, job):
        """Run the coroutine function `job`, which calls `send`."""

        async def opened():
            scenario, clock = self.scenario, self.clock
            if self._is_sim:
                radios = build_sim_radios(scenario, self.air, clock)
                self.nodes = await sim_transceivers(scenario, clock, radios, None, self._on_capture)
            else:
                timing = configured_latency(scenario).timing
                self.nodes = link_transceivers(scenario, clock, self.channel, timing, 0)
            return await job()

        return self.clock.run(opened())

    def packets(self, count):
        first, self._sequence = self._sequence, self._sequence + count
        size = self._payload_bytes
        return [Packet(n, bytes([n % 256]) * size) for n in range(first, self._sequence)]

    def true_snr_db(self, sender, time_s):
        """Of the sender's latest burst."""
        return to_db(self.channel.base_snr(sender, LISTENER, time_s)) + self.emission.gain_db

    async def send(self, sender, mcs, mean_snr_db, packets, listeners=(LISTENER,)):
        """The first listener's report. The SNR is node 3's, to the nearest step of the gain."""
        self._frame += 1
        node, gain_db = self.nodes[sender], round(4 * (mean_snr_db - self._mean_db)) / 4
        count = modem.burst_samples(mcs, SEQUENCE_BYTES + self._payload_bytes, len(packets))
        content = BurstContent(tuple(n for n, _ in packets), mcs, gain_db, self._payload_bytes)
        announced = Announcement(
            sender, self._frame, count, node.timing.start_delay_s(count), content
        )
        node.load_burst(self._frame, mcs, packets)
        armed, sent, heard = asyncio.Event(), asyncio.Future(), []
        for listener in listeners:
            heard.append(asyncio.Future())
            self.nodes[listener].listen(announced, armed.set, heard[-1].set_result)
        await armed.wait()
        node.send_burst(gain_db, sent.set_result)
        self.emission = await sent
        return (await asyncio.gather(*heard))[0]


def packets_in(mcs, burst_s):
    return max(round(burst_s * 2e6 / modem.burst_samples(mcs, PACKET_BYTES, 1)), 1)


def decoded_shares(backend, fading, schemes, mean_snr_db, burst_s, rounds):
    """The share of packets that the listener has after each sender in turn has sent them all."""
    star, count = Star(backend, fading), packets_in(schemes[0], burst_s)

    async def job():
        decoded = np.zeros(len(schemes))
        for turn in range(rounds):
            packets, got = star.packets(count), set()
            for sender, mcs in enumerate(schemes):
                await star.clock.sleep_until(turn * len(schemes) + sender)
                report = await star.send(sender, mcs, mean_snr_db, packets)
                got |= set(report.packets) - {None}
                decoded[sender] += len(got)
        return decoded / (count * rounds)

    return star.run(job)
