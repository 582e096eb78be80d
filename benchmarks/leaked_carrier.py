"""The SNR that a sender's carrier 23 dB under its bursts costs, by scheme and carrier offset.

python -m benchmarks.leaked_carrier
"""

import numpy as np

from sdrrelay.phy import modem
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.tables import required_snr_db
from sdrrelay.radio.impairments import Impairments, pass_waveform

LEAKY = Impairments(carrier_leakage_dbc=-23.0)
OFFSETS_HZ = (0.0, 100.0, 300.0, 1e3, 5e3, -45_750.0, 45_750.0)  # the last are 50 ppm of 915 MHz
SEARCH = modem.OffsetSearch(45_750.0 / 2e6)
PACKET_BYTES, PACKETS, SENDERS = 1458, 50, 5


def cost_db(mcs: int, offset_hz: float, rng: np.random.Generator) -> float:
    """The first step above the error tables at which a tenth of the packets or fewer are lost."""
    bursts = [
        modem.modulate_burst(modem.Header(sender, 0, mcs), [rng.bytes(PACKET_BYTES)])
        for sender in range(SENDERS)
    ]
    for step_db in np.arange(0.0, 12.0, 0.25).tolist():
        snr_db, lost = required_snr_db(mcs, 0.1, PACKET_BYTES) + step_db, 0
        for sender in list(range(SENDERS)) * (PACKETS // SENDERS):
            heard = pass_waveform(
                bursts[sender], snr_db, rng, offset_hz=offset_hz, impairments=LEAKY
            )
            lost += not any(modem.receive_burst(heard.samples, sender, SEARCH).packets)
        if lost <= PACKETS // 10:
            return float(step_db)
    return float("inf")


def main() -> None:
    rng = np.random.default_rng(1)
    print("| Scheme |", " | ".join(f"{hz / 1e3:g} kHz" for hz in OFFSETS_HZ), "|")
    print("|---" * (1 + len(OFFSETS_HZ)) + "|")
    for scheme in LADDER:
        costs_db = (cost_db(scheme.index, hz, rng) for hz in OFFSETS_HZ)
        print(f"| {scheme.name} |", " | ".join(f"{db:g}" for db in costs_db), "|", flush=True)


if __name__ == "__main__":
    main()
