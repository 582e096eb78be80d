"""The properties of an individual virtual Pluto that survive a power cut."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ChipVariant:
    """The transceiver model that the firmware is configured for, and its ranges."""

    name: str
    rx_lo_range_hz: tuple[int, int]
    tx_lo_range_hz: tuple[int, int]
    max_bandwidth_hz: int


AD9363 = ChipVariant("ad9363a", (325 * 10**6, 38 * 10**8), (325 * 10**6, 38 * 10**8), 20 * 10**6)
AD9364 = ChipVariant("ad9364", (70 * 10**6, 6 * 10**9), (46_875_001, 6 * 10**9), 56 * 10**6)


@dataclass(frozen=True)
class Unit:
    """A board's make, its firmware and its quirks."""

    clone: bool = False
    firmware: str = "virtual"
    can_timestamp: bool = False  # the FPGA of pgreenland's firmware
    stubborn_carrier: bool = False  # the leaked carrier falls more slowly than the attenuator
    calibration_tones: int = 1  # the number of tones that a transmit calibration needs to converge
    rx_scale_db: float = 0.0  # the receiver's level, relative to a nominal receiver's
