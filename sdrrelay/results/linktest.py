"""`linktest.json`: one link, swept over transmit gains and schemes."""

from sdrrelay.results.stored import Stored, StoredFile
from sdrrelay.results.summary import RadioEntry
from sdrrelay.scenario.backends import BackendName, Medium


class GainPoint(Stored):
    """What the probes measured at one transmit gain. The figures are None if no probe was found."""

    tx_gain_db: float
    probes_found: int
    snr_db: float | None = None
    signal_dbfs: float | None = None
    clipped_fraction: float | None = None


class ErrorPoint(Stored):
    """The packet errors at one transmit gain and MCS, without retransmissions."""

    tx_gain_db: float
    mcs: int
    packets: int
    lost: int
    bursts_not_found: int
    snr_db: float | None  # mean over the bursts that were found
    evm_db: float | None
    predicted_lost: float | None  # by the error tables, from each burst's own SNR


class LinktestFile(StoredFile):
    NAME = "linktest.json"

    backend: BackendName
    medium: Medium
    utc: str
    tx: RadioEntry
    rx: RadioEntry
    rx_gain_db: float
    offset_hz: float | None
    packet_bytes: int
    delivered_packets: int
    gains: list[GainPoint]
    errors: list[ErrorPoint]
    findings: list[str]
