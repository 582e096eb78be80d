"""Warns when a client uses a frequency or a sample rate that the emulated air does not carry."""

import logging

from sdrrelay.radio.virtual.medium import Tuning, VirtualMedium

_log = logging.getLogger(__name__)

# A client that retunes while streaming passes briefly through other tunings. A new tuning is
# therefore judged only once it has lasted this long.
_SETTLED_S = 1.0
_MOST_WARNINGS = 8  # a client that sweeps the spectrum would otherwise fill the screen


class TuningWatch:
    """Watches one radio's transmitter or receiver, and warns once about each unusable tuning."""

    def __init__(self, medium: VirtualMedium, node: int, name: str, *, sending: bool) -> None:
        self._medium, self._node, self._name, self._sending = medium, node, name, sending
        self._tuning: Tuning | None = None
        self._check_from_s = 0.0
        self._warned: set[Tuning] = set()

    def opened(self) -> None:
        """Call when a buffer opens. The tuning at its first block is then checked without delay."""
        self._tuning, self._check_from_s = None, 0.0

    def used(self) -> None:
        """Call for each block of samples."""
        tuning, now_s = self._medium.tuning(self._node, self._sending), self._medium.now_s()
        if self._tuning not in (None, tuning):
            self._check_from_s = now_s + _SETTLED_S
        self._tuning = tuning
        if now_s < self._check_from_s or len(self._warned) >= _MOST_WARNINGS:
            return
        self._check_from_s = now_s + _SETTLED_S
        if tuning not in self._warned and (fault := self._fault(tuning)):
            self._warned.add(tuning)
            outcome = "will not be heard" if self._sending else "will hear only noise"
            _log.warning("%s %s: %s", self._name, outcome, fault)

    def _fault(self, tuning: Tuning) -> str:
        settings = self._medium.air.settings
        actual, carried, keys = [], [], []
        if not self._medium.carries(tuning.sample_rate_hz):
            actual.append(f"{tuning.sample_rate_hz / 1e6:.9g} MS/s")
            carried.append(f"{settings.sample_rate_hz / 1e6:.9g} MS/s")
            keys.append("radio.sample_rate_hz")
        partners = self._medium.other_tunings(self._node, not self._sending)
        in_use_hz = [
            settings.center_frequency_hz,
            *(each.frequency_hz for each in partners if self._medium.carries(each.sample_rate_hz)),
        ]
        if min(abs(tuning.frequency_hz - hz) for hz in in_use_hz) >= settings.sample_rate_hz / 2:
            actual.append(f"{tuning.frequency_hz / 1e6:.9g} MHz")
            carried.append(f"{settings.center_frequency_hz / 1e6:.9g} MHz")
            keys.append("radio.center_frequency_hz")
        if not keys:
            return ""
        return (
            f"a client {'transmits' if self._sending else 'receives'} at {' and '.join(actual)}, "
            f"but the emulated air is at {' and '.join(carried)}. Tune the client to that, or "
            f"start the emulator with another {' and '.join(keys)}"
        )
