"""Virtual Plutos for tests, on loopback ports of their own.

    def test_something(missing):
        with virtual_bench(missing, small_scenario(3)) as bench:
            run_scenario(bench.scenario, ...)

`emulator_process` does the same through `sdrrelay emulate`, in a process of its own.
"""

import json
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

from sdrrelay.bench.emulate import emulate
from sdrrelay.errors import RunError
from sdrrelay.experiment.audit import AuditedBurst, audit_bursts, audit_folder
from sdrrelay.experiment.observer import Observer
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.virtual.bench import BenchOptions
from sdrrelay.radio.virtual.description import PHY
from sdrrelay.radio.virtual.medium import AirEvent
from sdrrelay.radio.virtual.protocol import Target
from sdrrelay.radio.virtual.usb import UsbLink
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.scenario.schema import Scenario

INSTANT = UsbLink(call_s=0.0, bytes_per_s=1e12, reopen_s=0.0)
PATIENCE_S = 120.0  # only a test that has already failed waits this long
SDRRELAY = (sys.executable, "-m", "sdrrelay")
MUTED = {"gain_db": -89.75, "powerdown": 1}


def require_libiio(missing):
    """The modules `iio` and `adi`."""
    try:
        return load_libraries()
    except RunError:
        return missing("libiio is not installed (apt install libiio0)")


def require_tools(missing):
    if not (shutil.which("iio_info") and shutil.which("iio_attr")):
        missing("iio_info and iio_attr are not installed (apt install libiio-utils)")


def small_scenario(node_count=2, overrides=None):
    """Radios 10 m apart with no fading: 61.7 dB of loss between neighbours.

    They send 0 dBm at 0 dB of gain on every backend.
    """
    nodes = [{"position_m": (10.0 * index, 0.0)} for index in range(node_count)]
    scenario = Scenario.model_validate({"nodes": nodes, "channel": {"fading": {"model": "none"}}})
    fixed = {"radio.pluto.timeout_s": PATIENCE_S, "radio.power_at_0db_gain_dbm": 0}
    return with_overrides(scenario, fixed | dict(overrides or {}))


@contextmanager
def virtual_bench(missing, scenario, *, log=None, link=INSTANT, agents=False, **options):
    """An `Emulation` in this process. `options` are those of `BenchOptions`."""
    require_libiio(missing)
    with emulate(scenario, BenchOptions(link=link, **options), log, agents=agents) as emulation:
        yield emulation


@contextmanager
def emulator_process(missing, scenario_file, bench_file, *arguments):
    """`sdrrelay emulate`, once it has written `bench_file`."""
    require_libiio(missing)
    command = [*SDRRELAY, "emulate", scenario_file, "--write", bench_file, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: bench_file.exists() or process.poll() is not None)
            assert process.poll() is None, "the emulator did not start"
            yield process
        finally:
            process.terminate()
            process.wait()


def wait_until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.005)


def in_mid_burst(endpoint, action):
    """Call `action` once, while the radio is being given a burst with its transmitter on."""
    gain = Target(PHY, "OUTPUT", "voltage0", "hardwaregain")

    def watch(request):
        if request.verb == "WRITEBUF" and not endpoint.pluto.read(gain).startswith("-89.75"):
            watchers(endpoint).remove(watch)
            action()

    watchers(endpoint).append(watch)


def transmitter_state(uri):
    """What a client of its own reads from a radio; compare with `MUTED`."""
    iio, _ = load_libraries()
    phy = iio.Context(uri).find_device("ad9361-phy")
    gain = phy.find_channel("voltage0", True).attrs["hardwaregain"].value
    down = phy.find_channel("altvoltage1", True).attrs["powerdown"].value
    return {"gain_db": float(gain.split()[0]), "powerdown": int(down)}


def state_by_iio_attr(uri):
    """The same, as libiio's own tool prints it."""

    def read(channel, name):
        command = ["iio_attr", "-u", uri, "-o", "-c", "ad9361-phy", channel, name]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[0]

    return {
        "gain_db": float(read("voltage0", "hardwaregain")),
        "powerdown": int(read("altvoltage1", "powerdown")),
    }


def read_air_log(path):
    """The events in order of their start. A last line that is still being written is left out."""
    header, *records = map(json.loads, path.read_text("utf-8").split("\n")[:-1])
    assert header["format_version"] == 1
    return sorted((AirEvent(**record) for record in records), key=lambda event: event.start_s)


def bursts_in_run_time(events, origin_s):
    """(start_s, end_s, node, gain_db) of each burst, given the run's monotonic zero."""
    return [
        (event.start_s - origin_s, event.end_s - origin_s, event.node, event.gain_db)
        for event in events
        if event.kind == "burst"
    ]


def watchers(endpoint):
    """A list of functions that see each request after it has taken effect and before its reply.

    One may block, which makes the reply late, or raise `OSError`, which drops the connection.
    """
    injector = endpoint.injector
    if not hasattr(injector, "watchers"):
        injector.watchers, own = [], injector.before_reply

        def before_reply(request):
            for watcher in tuple(injector.watchers):
                watcher(request)
            own(request)

        injector.before_reply = before_reply
    return injector.watchers


PATIENT = {
    "duration_s": 600,
    "sensing.period_s": 1.0,
    "survey.duration_s": 1,
    "survey.prediction_s": 0,
    "radio.pluto.timeout_s": PATIENCE_S,
    "schedule.radio_timeout_s": PATIENCE_S,
}


def random_file(folder, size):
    (folder / "sent.bin").write_bytes(np.random.default_rng(3).bytes(size))
    return folder / "sent.bin"


def breaches(folder, log):
    """What the audit finds in a run's own logs, and in what the air really carried."""
    origin_s = json.loads((folder / "summary.json").read_text())["provenance"]["monotonic_origin_s"]
    bursts = bursts_in_run_time(read_air_log(log), origin_s)
    assert any(start_s > 0 for start_s, *_ in bursts)
    relayed = [AuditedBurst(*burst) for burst in bursts if burst[1] > 0.0]  # not the survey's
    scenario = load_scenario(folder / "scenario.yaml")
    return [*audit_folder(folder), *audit_bursts(folder, scenario, relayed)]


class Script(Observer):
    """Calls `step` with 0 as the relay phase begins, and with 1, 2, ... after each period."""

    def __init__(self, step):
        self._step, self._count = step, 0

    def phase(self, name, total_s):
        if name == "relay":
            self._step(0)

    def period(self, record):
        self._count += 1
        self._step(self._count)
