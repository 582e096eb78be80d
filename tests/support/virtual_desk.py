"""Virtual Plutos without sockets, on a clock that moves only when someone waits."""

import numpy as np

from sdrrelay.radio.virtual.description import ADC, DAC, PHY
from sdrrelay.radio.virtual.device import VirtualPluto
from sdrrelay.radio.virtual.medium import VirtualMedium
from sdrrelay.radio.virtual.protocol import Request, Target
from sdrrelay.radio.virtual.unit import AD9363
from sdrrelay.radio.virtual.words import from_words
from sdrrelay.testbed.simulation import build_air
from tests.support.emulator import small_scenario

RATE_HZ, CENTRE_HZ = 2_000_000, 915_000_000
RX, TX = (PHY, "INPUT", "voltage0"), (PHY, "OUTPUT", "voltage0")
RX_LO, TX_LO = (PHY, "OUTPUT", "altvoltage0"), (PHY, "OUTPUT", "altvoltage1")
CHIP, DEBUG = (PHY, "", ""), (PHY, "DEBUG", "")


class SkippingMedium(VirtualMedium):
    """Time passes only when a request waits."""

    time_s = 0.0

    def now_s(self):
        return self.time_s

    def skip(self, duration_s):
        self.time_s += duration_s + 1e-9


def flat_fir(tap=4096, gain_db=0):
    """Sixteen equal taps at a factor of 4. By default they sum to 2, as pyadi-iio's do."""
    return f"RX 3 GAIN -6 DEC 4\nTX 3 GAIN {gain_db} INT 4\n" + f"{tap},{tap}\n" * 16


class Client:
    """One client of one radio."""

    def __init__(self, pluto, medium):
        self.pluto, self._medium = pluto, medium

    def get(self, place, name):
        return self.pluto.read(Target(*place, name))

    def set(self, place, name, value):
        self._medium.skip(self.pluto.write(Target(*place, name), str(value)))

    def register(self, device, address, value=None):
        text = address if value is None else f"{address:#x} {value:#x}"
        self.set((device, "DEBUG", ""), "direct_reg_access", text)
        return int(self.get((device, "DEBUG", ""), "direct_reg_access"), 16)

    def open(self, device, samples, blocks=4, cyclic=False):
        self.pluto.set_block_count(device, blocks)
        self.pluto.open(self, Request("OPEN", Target(device), samples, 3, cyclic))

    def close(self, device):
        self.pluto.close(self, device)

    def read(self):
        # The filters need a few samples past the block, and any real reader is that late.
        return self.pluto.read_block(self, lambda wait_s: self._medium.skip(wait_s + 10e-6))

    def push(self, samples):
        words = np.rint(np.asarray(samples, np.complex64).view(np.float32) * 2047).astype("<i2")
        self.pluto.write_block(self, from_words((words << 4).tobytes(), [0, 1]), self._medium.skip)

    def repeat(self, samples):
        self.open(DAC, len(samples), cyclic=True)
        self.push(samples)

    def capture(self, count=8192):
        self._medium.skip(0.001)  # what was queued has reached the air
        self.open(ADC, count)
        try:
            return self.read()
        finally:
            self.close(ADC)


class Desk:
    """A sender and a receiver, tuned to the air, and the events of that air."""

    def __init__(self, overrides=None):
        self.events = []
        self.medium = SkippingMedium(build_air(small_scenario(2, overrides)), self.events.append)
        self.medium.origin_s = 0.0
        self.sender, self.receiver = (self._tuned(node) for node in range(2))
        self.receiver.set(TX_LO, "powerdown", 1)
        self.medium.skip(0.001)  # the calibration tones have died away
        self.events.clear()

    def _tuned(self, node):
        pluto = VirtualPluto(self.medium, node, "serial", AD9363, name=f"radio {node}")
        client = Client(pluto, self.medium)
        client.set(CHIP, "filter_fir_config", flat_fir())
        client.set(RX, "filter_fir_en", 1)
        client.set(RX, "sampling_frequency", RATE_HZ)
        for oscillator in (RX_LO, TX_LO):
            client.set(oscillator, "frequency", CENTRE_HZ)
        client.set(RX, "gain_control_mode", "manual")
        client.set(RX, "hardwaregain", 50)
        return client

    def logged(self, kind):
        self.medium.top_up()
        return [event for event in self.events if event.kind == kind]


def power_db(samples):
    """Without the mean, which is the receiver's DC offset."""
    return 10 * np.log10(np.var(samples) + 1e-30)
