"""Long bursts in fading: what `sim` decodes, how well `link` predicts it, and a listener's time.

Run it as `python -m benchmarks.long_bursts`.
"""

import argparse
import time
from collections.abc import Sequence

import numpy as np

from sdrrelay.bench.error_tables import SEARCH, default_link
from sdrrelay.phy import modem
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.radio.impairments import pass_waveform
from sdrrelay.units import Samples, to_db
from tests.support.bursts import PACKET_BYTES, STATIC, decoded_shares, packets_in, rayleigh

SPARE_SAMPLES = 8000  # a listener knows a burst's time to 4 ms
CHANNELS = {
    "Rayleigh, 0.05 s": (rayleigh(0.05), (-6, 0, 6)),
    "Rayleigh, 0.2 s": (rayleigh(0.2), (-6, 0, 6)),
    "Rician 6 dB, 0.05 s": (rayleigh(0.05) | {"model": "rician", "k_factor_db": 6}, (-4, 0)),
    "static": (STATIC, (-5.5, -3.5, -1.5)),
}
"""The fading, and the mean SNRs in dB over the first scheme's threshold."""
TRIES = ((0, 0, 0), (2, 2, 2), (4, 4, 4), (9, 9, 9), (13, 13, 13), (12, 9, 5), (8, 4, 8))
"""The MCS of each of three senders."""


def compare(rounds: int, tries: Sequence[Sequence[int]]) -> None:
    print("channel | MCSs | dB over threshold | sim after 1, 2, 3 tries | link | link - sim")
    for name, (fading, margins_db) in CHANNELS.items():
        errors = []
        for schemes in tries:
            for margin_db in margins_db:
                snr_db = required_snr_db(schemes[0], 0.5, PACKET_BYTES) + margin_db
                sim, link = (
                    decoded_shares(backend, fading, schemes, snr_db, 0.2, rounds)
                    for backend in ("sim", "link")
                )
                errors.append(link - sim)
                columns = [values.round(3) for values in (sim, link, errors[-1])]
                print(name, schemes, margin_db, *columns, sep=" | ", flush=True)
        mean, rms = np.mean(errors, axis=0), np.sqrt(np.mean(np.square(errors), axis=0))
        worst = np.abs(errors).max(axis=0)
        print(f"{name}: mean {mean.round(3)}, RMS {rms.round(3)}, worst {worst.round(3)}")


def _listen_twice(burst: Samples, mcs: int, snr_db: float, rng: np.random.Generator) -> list[float]:
    """CPU times of the second try, so that whatever fails alone is also tried combined."""
    first, second = (
        pass_waveform(burst, snr_db, rng, padding=(SPARE_SAMPLES - 100, 100)).samples
        for _ in range(2)
    )
    floor_dbfs = to_db(float(np.var(second[: SPARE_SAMPLES // 2])))
    hint = modem.SearchHint(SPARE_SAMPLES, modem.part_samples(mcs, PACKET_BYTES), floor_dbfs)
    soft, times_s = modem.receive_burst(first, 1, SEARCH, hint=hint).soft, []
    for _ in range(5):
        began_s = time.process_time()
        modem.receive_burst(second, 1, SEARCH, soft, hint=hint)
        times_s.append(time.process_time() - began_s)
    return times_s


def listener_times() -> None:
    rng, margins_db = np.random.default_rng(1), (-40, -14, -8, -4, -2, 1, 6)
    modem.warm_up()
    print("CPU ms at these dB over the threshold:", *margins_db)
    for mcs in (4, 9, 13):
        for burst_s in (0.07, 0.4):
            packets = [rng.bytes(PACKET_BYTES) for _ in range(packets_in(mcs, burst_s))]
            burst, times_ms = modem.modulate_burst(modem.Header(1, 1, mcs), packets), []
            for margin_db in margins_db:
                snr_db = required_snr_db(mcs, 0.5, PACKET_BYTES) + margin_db
                times_s = _listen_twice(burst, mcs, snr_db, rng)
                times_ms.append(f"{1e3 * min(times_s):.1f}")
            print(LADDER[mcs].name, f"{1e3 * burst_s:.0f} ms", *times_ms, sep=" | ", flush=True)


def end_readings() -> None:
    rng = np.random.default_rng(1)
    burst = modem.modulate_burst(modem.Header(1, 1, 2), [rng.bytes(PACKET_BYTES)] * 4)
    for snr_db in (-5, 0, 10, 25):
        captures = (default_link(burst, snr_db, rng) for _ in range(200))
        read_db = [modem.receive_burst(samples, 1, SEARCH).end_snr_db for samples in captures]
        errors_db = np.array([db - snr_db for db in read_db if db is not None])
        figures = f"bias {errors_db.mean():.2f} dB, deviation {errors_db.std():.2f} dB"
        print(f"{snr_db} dB: {len(errors_db)} of 200 read, {figures}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=12, help="sets of packets in each case")
    parser.add_argument("--times", action="store_true", help="time a listener instead")
    parser.add_argument("--readings", action="store_true", help="judge the end's SNR instead")
    arguments = parser.parse_args()
    if arguments.times:
        listener_times()
    elif arguments.readings:
        end_readings()
    else:
        compare(arguments.rounds, TRIES)


if __name__ == "__main__":
    main()
