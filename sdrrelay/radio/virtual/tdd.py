"""The TDD (time-division duplex) core of firmware 0.38 and 0.39, which can block the samples.

Channel 1 gates reception and channel 2 gates transmission. An idle channel outputs its polarity
setting, but latches that setting only while the core is enabled. So the attribute may differ from
the state of the gate. Frame timing is not emulated: a channel that pulses counts as open.
"""

from collections.abc import Iterator

from sdrrelay.radio.virtual.description import TDD
from sdrrelay.radio.virtual.values import Attribute, AttributePlace, AttributeTable, real, whole

RX_GATE, TX_GATE = 1, 2
# Each firmware boots with the polarities that leave its gates open.
OPEN_POLARITIES: dict[str, tuple[int, ...]] = {"v0.38": (0, 1, 0), "v0.39": (0, 1, 1)}

_SWITCHES = ("enable", "polarity", "sync_external", "sync_internal", "sync_reset", "sync_soft")
_IDLE, _ARMED, _RUNNING = 0, 1, 3
_CLOCKS_PER_MS = 30_720


class TddCore:
    def __init__(self, firmware: str) -> None:
        self._open = self._latched = OPEN_POLARITIES[firmware]
        self._core = dict.fromkeys(
            ("enable", "burst_count", "sync_external", "sync_internal", "sync_reset", "sync_soft"),
            0,
        ) | dict.fromkeys(("frame_length_raw", "startup_delay_raw", "internal_sync_period_raw"), 0)
        self._channels = [
            {"enable": 0, "polarity": polarity, "on_raw": 0, "off_raw": 0}
            for polarity in self._open
        ]
        self._state = _IDLE

    def is_open(self, gate: int) -> bool:
        channel = self._channels[gate]
        pulses = channel["enable"] and channel["on_raw"] != channel["off_raw"]
        return self._latched[gate] == self._open[gate] or bool(pulses and self._state == _RUNNING)

    def shut_gates(self) -> None:
        """Leave the core disabled, with both gates latched shut."""
        for gate in (RX_GATE, TX_GATE):
            self._channels[gate].update(enable=1, polarity=1 - self._open[gate])
        for enable in (1, 0):
            self._write(self._core, "enable", enable)

    def tables(self) -> Iterator[tuple[AttributePlace, AttributeTable]]:
        yield (TDD, "", ""), self._table(self._core) | {"state": Attribute(lambda: self._state)}
        for index, channel in enumerate(self._channels):
            yield (TDD, "OUTPUT", f"channel{index}"), self._table(channel)

    def _table(self, values: dict[str, int]) -> AttributeTable:
        def raw(name: str) -> Attribute:
            return Attribute(
                lambda: values[name], lambda text: self._write(values, name, whole(text))
            )

        def in_ms(name: str) -> Attribute:
            return Attribute(
                lambda: f"{values[name] / _CLOCKS_PER_MS:.6f}",
                lambda text: self._write(values, name, round(abs(real(text)) * _CLOCKS_PER_MS)),
            )

        times = [name for name in values if name.endswith("_raw")]
        return {name: raw(name) for name in values} | {
            name.replace("_raw", "_ms"): in_ms(name) for name in times
        }

    def _write(self, values: dict[str, int], name: str, value: int) -> None:
        values[name] = int(value != 0) if name in _SWITCHES else value
        core = self._core
        synchronised = core["sync_soft"] or core["sync_internal"] or self._state == _RUNNING
        core["sync_soft"] = 0
        if not core["enable"]:
            self._state = _IDLE
        else:
            self._state = _RUNNING if synchronised else _ARMED
            self._latched = tuple(channel["polarity"] for channel in self._channels)
