"""Benches on which nothing fades and all radios hear each other equally."""

from sdrrelay.radio.base import RadioInfo, TxGains
from sdrrelay.radio.levels import noise_floor
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.sounder_setup import make_sounder
from tests.support.emulator import small_scenario

UNEQUAL = {
    "radio.impairments.tx_level_spread_db": 3,
    "radio.impairments.rx_gain_spread_db": 1.5,
    "radio.impairments.noise_figure_spread_db": 1.5,
}
# Always on, and as strong at the second node as the noise in the sampled band.
WEAK_USER = {"primary_users": [{"heard_by": [1], "received_dbm": -108, "busy_probability": 1}]}


def desk(node_count, loss_db, overrides=None):
    channel = {"channel.path_loss_exponent": 0, "channel.loss_at_1m_db": loss_db}
    return small_scenario(node_count, channel | (overrides or {}))


def radio_info(name, serial, firmware):
    """What a physical Pluto would report."""
    gains = TxGains(min_db=-89.75, cap_db=-10.0, step_db=0.25)
    return RadioInfo(name, "pluto", serial, firmware, (-1.0, 73.0), gains, noise_floor(2e6, 3.0))


def with_sounder(scenario, job):
    """The result of `await job(sounder)` on the scenario's radios."""
    clock = backend_of(scenario).bench_clock()

    async def opened():
        async with backend_of(scenario).open_radios(clock) as radios:
            return await job(make_sounder(scenario, radios, clock))

    return clock.run(opened())


class Attendant:
    """A person who does as told, and gives these answers in turn."""

    def __init__(self, *answers_dbm):
        self.heard, self.instructions, self._answers_dbm = [], [], list(answers_dbm)

    def say(self, text):
        self.heard.append(text)

    def wait_for(self, instruction):
        self.instructions.append(instruction)
        return True

    def ask_dbm(self, question):
        return self._answers_dbm.pop(0) if self._answers_dbm else None
