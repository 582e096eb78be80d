"""One table, written in many layouts, units and spellings, gives the same losses or a refusal."""

import csv
import gzip
import io
import random
from collections import Counter
from itertools import permutations

import pytest
import xlsxwriter

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.reader import read_links

SEEDS = 1000
SENT_DBM, NOISE_DBM = 20.0, -120.0
NAMES = [
    ["a", "b", "c", "d", "e"],
    ["1", "2", "3", "4", "5"],
    ["0", "7", "42", "61", "100"],
    ["roof", "#2", "Max", "Büro", "lab-3"],
    ["Roof top", "Hall, east", "tx", "rx", "10.0.0.1"],
]
ENDS = [("tx", "rx"), ("Sender", "Receiver"), ("src_id", "dstId"), ("From node", "To node")]
MEASURES = [  # the headings, the unit in a cell, and the value for a loss in dB
    (["path_loss_db", "Path Loss (dB)", "pathLoss", "loss"], "dB", lambda loss: loss),
    (["rssi", "RSSI [dBm]", "mean_rssi", "Rx power, dBm"], "dBm", lambda loss: SENT_DBM - loss),
    (["RSSI (dBW)", "rx_power_dbw"], "dBW", lambda loss: SENT_DBM - loss - 30),
    (["rx_power_mw", "RSS [mW]"], "mW", lambda loss: 10 ** ((SENT_DBM - loss) / 10)),
    (["RSSI (dBµV)", "rssi_dBμV"], "dBuV", lambda loss: SENT_DBM - loss + 106.9897),
    (["SNR", "snr_db", "Es/N0 (dB)"], "dB", lambda loss: SENT_DBM - loss - NOISE_DBM),
    (["snr (linear)"], "", lambda loss: 10 ** ((SENT_DBM - loss - NOISE_DBM) / 10)),
    (["gain_db", "Path gain", "S21 (dB)"], "dB", lambda loss: -loss),
    (["rssi (raw)", "Signal (%)", "RSSI (dBFS)"], "", lambda loss: 45 - loss),  # cannot be known
]
OTHERS = [
    ("Loss (%)", 35),
    ("PER", 0.02),
    ("packet loss", 40),
    ("tx_count", 100),
    ("rssi_std", 1.5),
    ("tx_power_mw", 100),
    ("TX power (dBm)", 20),
    ("TX power (%)", 100),
    ("time (µs)", 1500),
    ("notes", 'a 5" whip, bent'),
]
TITLES = [
    "Site survey, March",
    "Links from lab to roof",
    "# sent at 20 dBm",
    "Hall 2 (after tuning)",
]
TOTALS = ["Grand Total", "Gesamtergebnis", "Total général", "All", "Mean"]


def long_rows(rng, names, values, heading):
    columns = [*rng.choice(ENDS), heading]
    others = dict(rng.sample(OTHERS, rng.randrange(3)))
    rows = [[*link, value, *others.values()] for link, value in values.items()]
    rng.shuffle(rows)
    if rng.random() < 0.1:  # an attenuator's setting
        rows, others = [[*row, 30] for row in rows], others | {"attenuation_db": 30}
    order = rng.sample(range(len(rows[0])), len(rows[0]))
    rows = [[row[k] for k in order] for row in [[*columns, *others], *rows]]
    return rows + [rows[0]] * (rng.random() < 0.1)


def k7_rows(rng, names, values, heading):
    rows = [["2018-01-11T16:32:22.0", *link, 11, value, 1] for link, value in values.items()]
    return [['{"node_count": 5}'], ["datetime", "src", "dst", "channel", heading, "pdr"], *rows]


def listed_rows(rng, names, values, heading):
    return [[f"# {heading}"], *([*link, value] for link, value in values.items())]


def matrix_rows(rng, names, values, heading):
    sender, receiver = rng.choice(ENDS[:2])
    if rng.random() < 0.5:
        sender, receiver, values = receiver, sender, {(b, a): v for (a, b), v in values.items()}
    corner, blank = rng.choice(["/", " \\ "]).join([sender, receiver]), rng.choice(["", "-", "NaN"])
    top = rng.choice([[[f"{corner} {heading}", *names]], [[heading], [corner, *names]]])
    rows = [[tx, *(values.get((tx, rx), blank) for rx in names)] for tx in names]
    if rng.random() < 0.3:
        total, some = rng.choice(TOTALS), next(iter(values.values()))
        top[-1].append(total)
        rows = [*([*row, some] for row in rows), [total, *[some] * (len(names) + 1)]]
    return top + rows


def as_workbook(rng, rows, unit):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as workbook:
        sheet, top, left = workbook.add_worksheet(), rng.randrange(3), rng.randrange(3)
        for index, row in enumerate(rows):
            typed = [int(cell) if str(cell).isdigit() else cell for cell in row]
            sheet.write_row(top + index, left, typed)
    return data.getvalue()


def as_text(rng, rows, unit):
    delimiter, mark = rng.choice(",,;\t| "), rng.choice("..,")
    minus, suffix = rng.choice("--−"), rng.choice(["", "", unit])

    def spelt(cell):
        if type(cell) is not Value:
            return "-" if cell == "" and delimiter == " " else cell
        return f"{cell:.9g}".replace(".", mark).replace("-", minus) + suffix

    end, quoting = (
        rng.choice(["\n", "\r\n", "\r"]),
        rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL]),
    )
    writer = csv.writer(
        text := io.StringIO(), delimiter=delimiter, lineterminator=end, quoting=quoting
    )
    for row in rows:
        if len(row) == 1:
            text.write(row[0] + end * rng.randint(1, 2))
        else:
            writer.writerow(map(spelt, row))
    try:
        data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    except UnicodeEncodeError:
        data = text.getvalue().encode()
    return gzip.compress(data) if rng.random() < 0.1 else data


class Value(float):
    """A measurement, as opposed to any other number in a row."""


def test_every_way_of_writing_a_table_gives_its_losses_or_a_refusal(tmp_path):
    written, read = Counter(), Counter()
    for seed in range(SEEDS):
        rng = random.Random(seed)
        names = rng.choice(NAMES)[: rng.randint(2, 5)]
        links = [link for link in permutations(names, 2) if rng.random() < 0.8 or names[0] in link]
        losses_db = {link: rng.randrange(85 * 8, 115 * 8) / 8 for link in links}
        headings, unit, value_of = measure = rng.choice(MEASURES)
        values = {link: Value(value_of(loss_db)) for link, loss_db in losses_db.items()}
        layout = rng.choice([long_rows, long_rows, matrix_rows, matrix_rows, listed_rows, k7_rows])
        rows = layout(rng, names, values, rng.choice(headings))
        if layout is not k7_rows:
            rows = [[title] for title in rng.sample(TITLES, rng.randrange(3))] + rows
        save = rng.choice([as_text, as_text, as_text, as_workbook])
        (path := tmp_path / str(seed)).write_bytes(save(rng, rows, unit))

        kinds = [layout, save, headings[0]] if measure is not MEASURES[-1] else []
        written.update(kinds)
        try:
            found = read_links(path, tx_power_dbm=SENT_DBM).losses(SENT_DBM, NOISE_DBM)
        except InputError:
            continue
        found_db = {pair: -link.mean_path_gain_db for pair, link in found.items()}
        assert found_db == pytest.approx(losses_db, abs=1e-3), (seed, rows)
        assert sorted(found.nodes) == sorted(names), (seed, rows)
        read.update(kinds)
    shares = {kind: read[kind] / count for kind, count in written.items()}
    assert min(shares.values()) >= 0.85, shares
