"""Reading a report's page and exported tables, and folders whose figures are known."""

import base64
import csv
from contextlib import ExitStack
from html.parser import HTMLParser
from xml.etree import ElementTree

import yaml

from sdrrelay.campaigns.points import load_campaign
from sdrrelay.campaigns.store import open_store
from sdrrelay.network.records import FrameRecord, ListenerRecord, SensingRecord
from sdrrelay.results.campaign import RunOutcome, run_folder
from sdrrelay.results.folders import claim_folder
from sdrrelay.results.logs import CsvLogs
from sdrrelay.transceiver.base import Kind
from tests.support.campaigns import write_campaign
from tests.support.results import period_of, summary_of

PERIOD_S = 0.1
BUDGET, BUSY = "policy.power_budget_dbm", "primary_users.*.busy_probability"
# At 10 m the loss is 60 dB and the noise in 1 MHz is -111 dBm, so 0 dBm gives an SNR of 51 dB.
PAIR = {
    "radio": {"backend": "link", "sample_rate_hz": 2e6, "noise_figure_db": 3},
    "nodes": [{"position_m": [0, 0]}, {"position_m": [6, 8]}],
    "channel": {"loss_at_1m_db": 30, "path_loss_exponent": 3},
    "primary_users": [{"heard_by": [node], "busy_probability": 0.0} for node in (0, 1)],
    "policy": {"name": "direct", "power_budget_dbm": -51},
}


class Html(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    def labels(self):
        """The texts in each figure, by the figure's name."""
        found = {}
        for figure, image in zip(self.all("figure"), self.all("img"), strict=True):
            drawing = ElementTree.fromstring(base64.b64decode(image["src"].partition(",")[2]))
            found[figure["id"]] = [text.text for text in drawing.findall(".//{*}text")]
        return found


def exported(folder, name):
    with (folder / "figures" / f"{name}.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def charts_of(page):
    return {chart.name: chart for chart in page.charts}


def burst(start_s, tx, rx, segment, mcs=4, lost=0, taken=None):
    """Ten packets in 40 ms, at a gain of -20 dB. `taken` is by listener; by default `rx` alone."""
    listeners = tuple(
        ListenerRecord(
            rx=node, snr_db=10.0, end_snr_db=None, decoded=10 - lost, taken=count, failure=None
        )
        for node, count in (taken or {rx: 10 - lost}).items()
    )
    return FrameRecord(
        start_s=start_s,
        end_s=start_s + 0.04,
        kind=Kind.DATA,
        tx=tx,
        rx=rx,
        segment_head=segment[0],
        segment_end=segment[1],
        tx_gain_db=-20.0,
        mcs=mcs,
        snr_db=10.0,
        ok=not lost,
        frame=1,
        tx_power_dbm=-20.0,
        airtime_s=0.04,
        packet=0,
        packets=10,
        packets_ok=10 - lost,
        attempt=1,
        listeners=listeners,
    )


def write_run(folder, periods=10, cut_periods=(7,), taken=None, **summary):
    """Five nodes. In each period 0 sends to 2, and 2 to 4, which loses one packet in ten.

    In `cut_periods` node 2 is busy, and 0 sends to 1 while 3 sends to 4. Throughout, 1000 bytes
    arrive and 0.001 mJ is spent in each period, and relay n holds n packets. `taken` shares
    out the bursts that 0 sends along the whole route.
    """
    on_s = [[k * PERIOD_S, (k + 1) * PERIOD_S] for k in cut_periods]
    scenario = {
        "radio": {"backend": "link"},
        "nodes": [{"position_m": [10 * node, 0]} for node in range(5)],
        "primary_users": [{"heard_by": [2], "activity": "scripted", "on_s": on_s}],
        "sensing": {"period_s": PERIOD_S},
    }
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    with ExitStack() as stack:
        logs = CsvLogs(folder, 5, stack)
        for k in range(periods):
            now_s, cut = k * PERIOD_S, k in cut_periods
            busy = tuple(cut and node == 2 for node in range(5))
            window = {"start_s": now_s, "end_s": now_s + 0.001, "energy_db": 0, "floor_dbfs": None}
            for node, flag in enumerate(busy):
                logs.sensing(SensingRecord(node=node, busy=flag, detected=flag, **window))
            if cut:
                logs.frame(burst(now_s + 0.01, 0, 1, (0, 1)))
                logs.frame(burst(now_s + 0.02, 3, 4, (3, 4)))
            else:
                logs.frame(burst(now_s + 0.01, 0, 2, (0, 4), taken=taken))
                logs.frame(burst(now_s + 0.055, 2, 4, (0, 4), mcs=8, lost=1))
            totals = (1000 * (k + 1), 0.001 * (k + 1))
            logs.period(period_of(now_s + PERIOD_S, busy, (0, 1, 2, 3, 0), *totals))
    figures = {
        "delivered_bytes": 1000 * periods,
        "throughput_bps": 80e3,
        "air_s": round(periods * PERIOD_S, 9),
        "funnel": {"sent": 2 * periods},
    }
    summary_of(**figures | summary).write(folder)
    return folder


def store_campaign(folder, failing=(), **keys):
    """Repeat n gives 100 (n + 1) kbit/s, or twice that with `per-node`, 1 dB under the budget."""
    plan = load_campaign(write_campaign(folder, PAIR, **keys))
    with open_store(folder / "out", plan) as store:
        store.write_manifest({point.name: plan.settings.repeats for point in plan.points})
        for point in plan.points:
            for repeat in range(plan.settings.repeats):
                scenario, scratch = point.scenario, store.scratch()
                claim_folder(scratch, scenario)
                factor = 2 if scenario.policy.name == "per-node" else 1
                summary_of(
                    throughput_bps=factor * 100e3 * (repeat + 1),
                    mean_power_dbm=scenario.policy.power_budget_dbm - 1,
                    busy_share=scenario.primary_users[0].busy_probability + 0.01,
                ).write(scratch)
                outcome = RunOutcome(status="complete")
                if repeat in failing:
                    outcome = RunOutcome(status="radio_lost", reason="<unplugged>")
                store.keep(scratch, run_folder(point.name, repeat), outcome)
    return folder / "out"
