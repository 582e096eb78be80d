"""The overlay: on simulated radios, where every figure repeats, and in a run on virtual Plutos."""

import csv
import json
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import msgspec
import numpy as np
import pytest

from sdrrelay.campaigns.points import load_campaign
from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.packing import Malformed, Unpacker, pack
from sdrrelay.phy import modem
from sdrrelay.radio.levels import noise_floor
from sdrrelay.radio.overlay import OverlaidRadio
from sdrrelay.radio.overlay_setup import OverlaySetup
from sdrrelay.radio.sim import SimRadio
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.testbed.overlay import Imposed, lay_overlay
from sdrrelay.testbed.sounder_setup import make_sounder
from sdrrelay.units import from_db, to_db
from tests.support.desks import UNEQUAL, WEAK_USER, desk, with_sounder
from tests.support.emulator import PATIENCE_S, small_scenario, virtual_bench

CONFIGS = Path(__file__).parents[2] / "configs"
NOISE_DBM = -111.0  # -174 dBm/Hz over the 1 MHz symbol rate, and a noise figure of 3 dB
FLOOR_DBFS = -47.94  # the same over 2 MHz at 60 dB of gain, and the back end's -67 dBFS
QUIET_UNEQUAL = UNEQUAL | {"radio.noise_figure_db": 1.5}  # no floor is over 1.5 dB above nominal


unpack = Unpacker(OverlaySetup)


def overlaid(bench, scenario, job, run_clock=None):
    """The result of `await job(overlaid bench, sounder on its radios)`."""

    async def on_bench(bare):
        nominal = noise_floor(scenario.radio.sample_rate_hz, scenario.radio.noise_figure_db)
        for radio in bare.radios:  # a radio knows what the scenario tells it, not the bench's truth
            radio.info = replace(radio.info, noise_floor=nominal)
        laid = await lay_overlay(scenario, Imposed.of(scenario), bare.radios, bare.clock)
        radios = [
            Told(radio, unpack(pack(setup)), run_clock or bare.clock)
            for radio, setup in zip(bare.radios, laid.setups, strict=True)
        ]
        for radio in bare.radios:  # as if an agent had opened it anew
            await radio.set_rx_gain(3.0)
        return await job(laid, make_sounder(scenario, radios, bare.clock))

    return with_sounder(bench, on_bench)


class Told(OverlaidRadio):
    """Expects `sender` in each capture, since a sounder does not announce its bursts."""

    sender = None

    async def arm(self, sample_count):
        self.expect(self.sender)
        await super().arm(sample_count)


async def just_laid(laid, sounder):
    return laid


def test_unequal_radios_on_a_desk_measure_the_demos_links_and_their_fading():
    scenario = load_scenario(CONFIGS / "demo.yaml", {"primary_users": []})
    world = Imposed.of(scenario).world

    async def job(laid, sounder):
        errors_db, imposed_db = {}, []
        for tx, rx in permutations(range(6), 2):
            gain_db = round(15 + NOISE_DBM - world.mean_path_gain_db(tx, rx))
            measured, imposed = [], []
            for _ in range(6):
                await sounder.clock.sleep_until(sounder.clock.now_s() + 0.3)
                sounder.radios[rx].sender = tx
                (reading,) = await sounder.probe(tx, [rx], gain_db)
                gain = world.link_gain(tx, rx, sounder.clock.now_s() - 1e-3)
                imposed.append(gain * from_db(gain_db - NOISE_DBM))
                measured.append(from_db(reading.snr_db) if reading else 0.0)
            errors_db[tx, rx] = to_db(sum(measured) / sum(imposed))
            imposed_db += map(to_db, imposed)
        return errors_db, imposed_db

    errors_db, imposed_db = overlaid(desk(6, 40, QUIET_UNEQUAL), scenario, job)
    assert np.std(imposed_db) > 4  # Rayleigh fading spreads over 5.6 dB
    # A probe reads to about 0.3 dB, so this is over four deviations of the mean of six.
    assert max(map(abs, errors_db.values())) < 0.6


def test_the_floor_is_nominal_beside_a_burst_and_a_user_reaches_its_own_node_on_time():
    user = {"heard_by": [1], "received_dbm": -98, "activity": "scripted", "on_s": [[50, 50.01]]}
    scenario = small_scenario(2, {"primary_users": [user]})

    def level_dbfs(samples):
        return to_db(float(np.mean(np.abs(samples) ** 2)))

    async def job(laid, sounder):
        sender, receiver = sounder.radios
        receiver.sender = 0
        await receiver.arm(30_000)
        await sender.start(modem.modulate_probe(0), -30.0)
        await sender.wait()
        beside_burst = (await receiver.collect()).samples[10_000:]
        receiver.sender = None
        await sounder.clock.sleep_until(49.99)
        for radio in sounder.radios:
            await radio.arm(60_000)
        return beside_burst, [(await radio.collect()).samples for radio in sounder.radios]

    beside_burst, (far, near) = overlaid(desk(2, 50, QUIET_UNEQUAL), scenario, job)
    with_user_dbfs = to_db(from_db(FLOOR_DBFS) + from_db(-98 + 60))
    # 20,000 samples give 0.03 dB, and so does the measured floor.
    assert level_dbfs(beside_burst) == pytest.approx(FLOOR_DBFS, abs=0.15)
    assert level_dbfs(far) == pytest.approx(FLOOR_DBFS, abs=0.15)
    thirds_dbfs = [level_dbfs(third) for third in np.split(near, 3)]
    assert thirds_dbfs == pytest.approx([FLOOR_DBFS, with_user_dbfs, FLOOR_DBFS], abs=0.15)


def test_the_world_is_read_on_the_runs_clock_and_the_capture_keeps_its_own_times():
    user = {"heard_by": [1], "received_dbm": -88, "activity": "scripted", "on_s": [[7e3, 8e3]]}
    run_clock = WallClock()

    async def job(laid, sounder):
        radio, levels_dbfs = sounder.radios[1], []
        for hours in (1, 2):
            run_clock.origin_s -= 3600
            armed_s = sounder.clock.now_s()
            await radio.arm(20_000)
            capture = await radio.collect()
            assert capture.start_s == pytest.approx(armed_s) and armed_s < 3600 * hours
            levels_dbfs.append(to_db(float(np.mean(np.abs(capture.samples) ** 2))))
        return levels_dbfs

    scenario = small_scenario(2, {"primary_users": [user]})
    levels_dbfs = overlaid(desk(2, 50), scenario, job, run_clock)
    assert levels_dbfs == pytest.approx([FLOOR_DBFS, -88 + 60], abs=0.2)


USERS = [
    {"heard_by": ["a"], "waveform": "ofdm"},
    {"heard_by": ["b"], "waveform": "tone", "fading": {}, "mean_on_s": 0.1},
    {"heard_by": ["b"], "waveform": "tone", "offset_hz": 1e4, "activity": "periodic"},
    {"heard_by": ["b"], "received_dbm": -150, "waveform": "gmsk"},
    {"heard_by": ["b", "c"], "fading": {"model": "rician"}},
    {"heard_by": ["c"], "agent": "127.0.0.1:1"},
]


@pytest.mark.parametrize("links", [{}, {"hold_s": 0.3}, {"repeats": "replay"}, {"repeats": "mean"}])
def test_an_unpacked_setup_has_the_worlds_values_and_only_what_its_node_hears(tmp_path, links):
    losses_db = iter(np.random.default_rng(1).uniform(70, 80, 48))
    rows = [f"{t},{a},{b},{next(losses_db)}" for t in range(8) for a, b in permutations("abc", 2)]
    (tmp_path / "links.csv").write_text("\n".join(["time_s,sender,receiver,path_loss_db", *rows]))
    channel = {
        "links": {"file": str(tmp_path / "links.csv"), **links},
        "changes": [{"time_s": 3, "link": ["a", "b"], "loss_db": 75}],
    }
    nodes = [{"name": name} for name in "abc"]
    scenario = load_scenario({"nodes": nodes, "channel": channel, "primary_users": USERS})
    whole = Imposed.of(scenario)
    setups = [unpack(pack(setup)) for setup in overlaid(desk(3, 50), scenario, just_laid).setups]

    assert [list(setup.world.users) for setup in setups] == [[0], [1, 2, 4], [4]]
    assert [len(setup.loops) for setup in setups] == [1, 1, 0]

    def values(world, node, users):
        senders, times_s = {0, 1, 2} - {node}, np.linspace(-20, 20, 101)
        return (
            [world.link_gain(tx, node, time_s) for tx in senders for time_s in times_s],
            [world.primary_gain(user, node, time_s) for user in users for time_s in times_s],
            [on for on in world.primary_intervals(-20, 20) if on[0] in users],
        )

    for node, setup in enumerate(setups):
        users = setup.world.users
        assert values(setup.world.build(), node, users) == values(whole.world, node, users)
        for user in users:
            pair = setup.waveform(user), whole.waveforms[user]
            assert np.array_equal(*(waveform.samples(5, 99, 2e6) for waveform in pair))


@pytest.mark.parametrize(
    "damage", [{"loops": []}, {"loops": [np.ones(8, np.float32)]}, {"waveforms": {}}]
)
def test_a_setup_whose_parts_do_not_fit_is_not_unpacked(damage):
    scenario = small_scenario(2, {"primary_users": [{"heard_by": [0], "waveform": "tone"}]})
    setup = overlaid(desk(2, 50), scenario, just_laid).setups[0]
    with pytest.raises(Malformed, match=r"loop|waveform"):
        unpack(pack(msgspec.structs.asdict(setup) | damage))


@pytest.mark.parametrize(
    ("bench", "changes", "message"),
    [
        (desk(2, 65), {}, r"too weak.*node\d to node\d lacks 3\.\d dB"),  # 61.7 dB is imposed
        (desk(2, 59), {"channel.fading.model": "rayleigh"}, r"lacks 3\.\d dB"),  # 6 dB of headroom
        (desk(2, 60), {"channel.changes": [{"time_s": 9, "link": [0, 1], "loss_db": 55}]}, "lacks"),
        (desk(2, 160), {}, "is not heard"),
        (
            desk(2, 40, {"channel.fading": {"model": "rayleigh", "coherence_time_s": 0.002}}),
            {},
            "needs a steady one",
        ),
    ],
)
def test_a_link_that_cannot_carry_the_overlay_is_refused(bench, changes, message):
    with pytest.raises(RunError, match=message):
        overlaid(bench, small_scenario(2, changes), just_laid)


def test_the_example_needs_no_calibration_on_the_example_desk():
    bench, scenario = (load_scenario(CONFIGS / name) for name in ("desk.yaml", "overlay.yaml"))
    assert len(overlaid(bench, scenario, just_laid).file.links) == 30


def test_an_overlay_is_not_laid_over_a_weak_steady_user(monkeypatch):
    monkeypatch.setattr(SimRadio, "start", lambda *arguments: pytest.fail("it transmitted"))
    with pytest.raises(RunError, match=r"node1 did not find the band free.*sdrrelay calibrate"):
        overlaid(desk(2, 50, WEAK_USER), small_scenario(2), just_laid)


def test_echoes_are_refused_before_a_radio_is_opened():
    with pytest.raises(InputError, match="flat fading only"):
        Imposed.of(small_scenario(2, {"channel.echoes": [{"delay_s": 1e-6, "gain_db": -6}]}))


def test_segments_overlap_only_where_the_real_cross_links_allow_it():
    scenario, pair = small_scenario(5), ((0, 1), (3, 4))
    on_desk = overlaid(desk(5, 50), scenario, just_laid)
    assert not on_desk.may_overlap(*pair)
    assert "Segments take turns" in on_desk.warnings[0]

    # Two hops are 9 dB weaker than one in the scenario, and 14 dB on this bench.
    steep = small_scenario(5, {"channel.path_loss_exponent": 4.7, "channel.loss_at_1m_db": 2})
    isolated = overlaid(steep, scenario, just_laid)
    assert isolated.may_overlap(*pair)
    assert "let 1 of 1 pairs of hops overlap" in isolated.warnings[0]

    # A scenario with 18 dB asks for more isolation than the bench has.
    steeper = small_scenario(5, {"channel.path_loss_exponent": 6, "channel.loss_at_1m_db": 2})
    assert not overlaid(steep, steeper, just_laid).may_overlap(*pair)


@pytest.mark.slow
def test_a_file_crosses_a_virtual_desk_in_hops_and_the_run_is_marked(missing, tmp_path):
    sent = np.random.default_rng(1).bytes(3000)
    (tmp_path / "sent.bin").write_bytes(sent)
    # The last node is busy for the first two seconds of the relay phase.
    user = {"heard_by": [3], "activity": "scripted", "on_s": [[0, 2]]}
    with virtual_bench(missing, desk(4, 55, QUIET_UNEQUAL)) as bench:
        changes = {
            "overlay.enabled": True,
            "radio.noise_figure_db": 3,
            "channel.path_loss_exponent": 8,
            "channel.loss_at_1m_db": 0,
            "primary_users": [user],
            "duration_s": 600,
            "sensing.period_s": 1.0,
            "survey.duration_s": 1,
            "survey.prediction_s": 0,
            "schedule.radio_timeout_s": PATIENCE_S,
            "policy.power_budget_dbm": -15,
            "traffic.file": str(tmp_path / "sent.bin"),
        }
        summary = run_scenario(with_overrides(bench.scenario, changes), tmp_path / "run").content()

    folder = tmp_path / "run"
    assert (summary["status"], summary["reason"]) == ("complete", None)
    assert (folder / "received.bin").read_bytes() == sent
    assert summary["provenance"]["injected"] == ["path loss", "noise", "primary users"]
    assert audit_folder(folder) == []
    assert "3" not in summary["packets_by_hop_length"]  # on the bare desk, the only hop
    links = json.loads((folder / "survey.json").read_text())["links"]
    hops_db = [np.median(k["gain_quantiles_db"]) for k in links if abs(k["tx"] - k["rx"]) == 1]
    assert hops_db == pytest.approx([-80 - NOISE_DBM] * 6, abs=1.0)
    assert len(json.loads((folder / "overlay.json").read_text())["links"]) == 12
    with (folder / "sensing.csv").open() as file:
        early = [r for r in csv.DictReader(file) if r["node"] == "3" and float(r["end_s"]) < 2]
    assert all(row["busy"] == "1" for row in early)
    assert summary["protection"]["occupied_windows"] == len(early)


@pytest.mark.parametrize("name", ["snr", "activity"])
def test_each_user_of_the_bench_campaigns_silences_one_node(name):
    points = load_campaign(CONFIGS / "bench" / f"{name}.yaml").points
    assert {point.scenario.radio.backend for point in points} == {"sim", "pluto"}
    users = Imposed.of(points[-1].scenario).world.users
    assert [user.protected_from for user in users] == [(node,) for node in range(6)]
