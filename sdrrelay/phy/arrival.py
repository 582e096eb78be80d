"""Synchronises on one preamble, and turns the samples after it into symbols."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrrelay.phy import layout, sequences, timing, tracking
from sdrrelay.phy.carrier import without_carrier
from sdrrelay.phy.channel import design_equaliser, fit_channel
from sdrrelay.phy.constellation import snr_levels
from sdrrelay.phy.header import Contents, header_codec, unpack
from sdrrelay.phy.layout import GROUP_DATA_SYMBOLS
from sdrrelay.phy.search import Peak
from sdrrelay.phy.timing import ClockOffset
from sdrrelay.units import Samples

_LEAKY_SNR = 10.0  # below this linear SNR, noise hides any carrier that a radio is likely to leak
# A header is tried only if its energy is this many times the noise density. Shannon's limit for its
# 88 bits is 61.
_LEAST_HEADER_ENERGY = 50.0


class LinkOffsets(NamedTuple):
    """The carrier and sample-clock offsets between two radios, as measured on the pilots."""

    offset_cps: float
    clock: ClockOffset


class Demodulated(NamedTuple):
    tracked: tracking.Tracked
    levels: NDArray[np.int8]
    """The SNR of each data symbol, quantised by `snr_levels`."""
    offsets: LinkOffsets


class Arrival:
    """The timing and channel estimated on one preamble, with methods to read what follows it."""

    def __init__(self, samples: Samples, peak: Peak, sender: int) -> None:
        self.lag, self.sender = peak.lag, sender
        self._preamble = sequences.preamble_symbols(sender)
        self.lock = timing.lock(samples, peak.lag, peak.offset_cps, self._preamble)
        self.channel = channel = fit_channel(self.lock, self._preamble)
        self._equaliser = (
            None if channel.taps is None else design_equaliser(channel.taps, channel.snr)
        )

    @property
    def start_sample(self) -> float:
        return self.lag - timing.LEAD_SAMPLES + self.lock.position

    @property
    def may_hide_carrier(self) -> bool:
        return self.channel.snr > _LEAKY_SNR and not self.channel.carrier

    def moved(self, sent_samples: int, clock: ClockOffset, faded: "Arrival | None") -> "Arrival":
        """A copy of this timing and channel, for a preamble that was sent `sent_samples` later.

        If that later preamble was found too, pass it as `faded`. The copy then takes its DC
        estimate, which may include the sender's leaked carrier and so changes as the signal fades.
        """
        other, distance = copy.copy(self), sent_samples * (1.0 - clock.value)
        other.lag += round(distance)
        other.lock = self.lock._replace(
            position=self.lock.position + distance - round(distance),
            position_variance=self.lock.position_variance + distance**2 * clock.variance,
        )
        if faded is not None:
            other.channel = replace(self.channel, dc=faded.channel.dc)
        return other

    def read_header(self, samples: Samples) -> Contents | None:
        """Decode the header by trying each length that it can have. None if no try succeeds."""
        for groups in layout.HEADER_GROUPS:
            if self.channel.snr * groups * GROUP_DATA_SYMBOLS < _LEAST_HEADER_ENERGY:
                continue
            tracked, levels, _ = self.demodulate(samples, groups)
            field = header_codec(groups).decode(tracked.data, levels, self.sender).packet
            contents = None if field is None else unpack(field, self.sender)
            if contents is not None and layout.header_groups(contents.header.mcs) == groups:
                return contents
        return None

    def demodulate(
        self,
        samples: Samples,
        groups: int,
        opening: Samples | None = None,
        known: LinkOffsets | None = None,
    ) -> Demodulated:
        """The data symbols after the known `opening`, which is the preamble unless it is given."""
        channel, pilots = self.channel, sequences.pilot_symbols(self.sender)
        offset_cps, clock = known or (self.lock.offset_cps, ClockOffset())
        lanes = timing.tune(samples, self.lag, groups, offset_cps, channel.dc, channel.rx_image)
        if self._equaliser is not None:
            lanes = timing.equalise(lanes, *self._equaliser)
        positions, clock = timing.track_clock(lanes, self.lock, clock, pilots, groups)
        tracked = tracking.track(
            timing.matched_filter(lanes, positions),
            self._preamble if opening is None else opening,
            pilots,
            channel.tx_image,
            channel.carrier,
            is_tuned=known is not None,
        )
        levels = snr_levels(tracked.snrs, GROUP_DATA_SYMBOLS)
        return Demodulated(tracked, levels, LinkOffsets(offset_cps + tracked.offset_cps, clock))

    def without_carrier(self, demodulated: Demodulated) -> Samples | None:
        """The data symbols with the leaked carrier removed, or None if the pilots show none."""
        pilots = sequences.pilot_symbols(self.sender)
        return without_carrier(demodulated.tracked, pilots, demodulated.offsets.offset_cps)
