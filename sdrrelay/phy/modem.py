"""The modem as the other layers see it."""

from sdrrelay.phy.layout import MAX_PACKETS_PER_BURST, PROBE_SAMPLES, burst_samples

__all__ = ["MAX_PACKETS_PER_BURST", "PROBE_SAMPLES", "burst_samples"]
