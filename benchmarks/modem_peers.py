"""The modem against the published 802.11 LDPC table, and against the speed of liquid-dsp.

    python -m benchmarks.modem_peers

It needs Debian's libliquid-dev and an idle machine, and prints a Markdown table. Debian builds
liquid-dsp without AVX, while numba uses all that the processor has. So our receiver is also timed
in a second process, whose kernels are compiled for the plain instruction set of the architecture.
"""

import multiprocessing
import os
import tempfile
from unittest.mock import patch

import numpy as np

from benchmarks import liquid_peer
from benchmarks.demo_runs import print_table
from benchmarks.modem import PACKET_BYTES, PUBLISHED_DB, liquid_threshold_db, thresholds, timed
from sdrrelay.bench.error_tables import SEARCH
from sdrrelay.phy import modem
from sdrrelay.phy.mcs import LADDER
from sdrrelay.radio.impairments import pass_waveform

TRIALS = 1000
ROUNDS = 25


def speed(scheme, our_db, peer_db):
    """Our receiver's MS/s, and that over liquid-dsp's, each 1 dB above its own threshold.

    The two receivers take turns, and the median round counts.
    """
    modem.warm_up()
    rng, header = np.random.default_rng(2), modem.Header(1, 0, scheme.index)
    peer = liquid_peer.Flexframe(modulation_of(scheme))
    rounds = []
    for _ in range(ROUNDS):
        packets = [rng.bytes(PACKET_BYTES) for _ in range(8)]
        bursts = [modem.modulate_burst(header, [packet]) for packet in packets]
        ours = [pass_waveform(burst, our_db + 1, rng, offset_hz=20e3).samples for burst in bursts]
        theirs = [peer.capture(packet, peer_db + 1, rng) for packet in packets]
        ours_sps = timed(lambda capture: modem.receive_burst(capture, 1, SEARCH), ours)
        rounds.append((ours_sps / 1e6, ours_sps / timed(peer.receive, theirs)))
    return np.median(rounds, axis=0)


def speeds_without_avx(cases):
    with (
        tempfile.TemporaryDirectory() as cache,
        patch.dict(os.environ, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=cache),
        multiprocessing.get_context("spawn").Pool(1) as pool,
    ):
        return pool.starmap(speed, cases)


def modulation_of(scheme):
    return scheme.name.split()[0]


def main():
    rng = np.random.default_rng(1)
    peer_db = {name: liquid_threshold_db(name, 600, rng) for name in liquid_peer.SCHEMES}
    cases, rows = [], {}
    for scheme in LADDER:
        if scheme.name in PUBLISHED_DB:
            our_db, published_db = (
                thresholds(scheme, TRIALS, rng)["real_db"],
                PUBLISHED_DB[scheme.name],
            )
            rows[scheme] = [scheme.name, published_db, f"{our_db - published_db:+.1f}", "", "", ""]
            if modulation_of(scheme) in peer_db:
                cases.append((scheme, our_db, peer_db[modulation_of(scheme)]))
    for case, (_, plain_ratio) in zip(cases, speeds_without_avx(cases), strict=True):
        msps, ratio = speed(*case)
        rows[case[0]][3:] = f"{msps:.0f}", f"{ratio:.1f}", f"{plain_ratio:.1f}"
    version = liquid_peer.load_liquid().liquid_libversion().decode()
    heads = ["Scheme", "Published, dB", "Ours less published, dB", "Our receiver, MS/s"]
    heads += ["Speed over liquid-dsp", "The same without AVX"]
    print_table(f"Simulated radios, 10% errors, liquid-dsp {version}", heads, rows.values())


if __name__ == "__main__":
    main()
