"""Tables that invite a wrong reading: each is read rightly, or refused with a fix that works."""

import gzip
import re
import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import gathering
from sdrrelay.inputs.links.reader import read_links
from sdrrelay.option_names import FLAGS
from sdrrelay.scenario.files import load_scenario

SAMPLES = Path(__file__).with_name("links")


def read(path, columns="", sent_dbm=8.0):
    settings = dict(setting.split("=") for setting in columns.split(",") if setting)
    return read_links(path, columns=settings, tx_power_dbm=sent_dbm, names=FLAGS)


def losses(table, sent_dbm=8.0):
    links = table.losses(sent_dbm, -100.0)
    return {f"{tx}>{rx}": round(-link.mean_path_gain_db, 2) for (tx, rx), link in links.items()}


@pytest.mark.parametrize(
    ("name", "columns", "count", "expected"),
    [
        ("loss_pct_rssi.csv", "", 2, {"a>b": 71, "b>c": 88}),
        ("atten_rssi.csv", "rssi=rssi_dbm", 2, {"a>b": 71, "b>c": 88}),
        ("atten_rssi.csv", "loss=off", 2, {"a>b": 71, "b>c": 88}),
        ("pivot.csv", "", 12, {"a>b": 68, "d>c": 68}),
        ("corner_with_unit.csv", "", 2, {"a>b": 90, "b>a": 70}),
        ("corner_with_unit.csv", "tx=rows", 2, {"a>b": 70}),
        ("title_says_snr.csv", "", 6, {"a>b": 71}),
        ("quote.csv", "", 4, {"a>b": 71, "d>e": 83}),
        ("node_with_hash.csv", "", 3, {"#2>lab": 78}),
        ("txpower_mw.csv", "", 2, {"a>b": 83, "b>c": 100}),
        ("txpower_mw.csv", "tx_power=off", 2, {"a>b": 71}),
        ("txpower_pct.csv", "", 2, {"a>b": 71}),
        ("three_columns.txt", "", 4, {"1>2": 69, "2>3": 79}),
        ("three_columns.txt", "sender=2,receiver=1", 4, {"1>2": 70}),
        ("three_columns.txt", "gain=3", 4, {"1>2": 61, "2>3": 71}),
        ("gain_lines.txt", "", 6, {"0>1": 70.5, "1>2": 72.25}),
    ],
)
def test_samples(name, columns, count, expected):
    found = losses(read(SAMPLES / name, columns))
    assert len(found) == count and expected.items() <= found.items()


@pytest.mark.parametrize(
    "columns", ["sender=srcmac,receiver=mac", "tx=8,rx=2,rssi_dbm=5", "dst=MAC"]
)
def test_a_packet_log_is_read_through_columns(columns):
    table = read(SAMPLES / "packet_log.csv", columns)
    assert list(losses(table).values()) == [70, 72]
    assert table.times_s[:3].tolist() == [0, 0, 1]


def test_the_times_of_samples():
    assert read(SAMPLES / "time_us.csv").times_s.tolist() == [0, 0.5]
    assert read(SAMPLES / "time_thousand.csv").times_s.tolist() == [0.5, 1, 1.5]


@pytest.mark.parametrize(
    ("headings", "cells", "loss_db"),
    [
        ("RSSI [dBW]", "-93", 71),
        ("rx_power_mw", "1e-6", 68),
        ("rxPowerMw", "1e-6", 68),
        ("power (W)", "1e-9", 68),
        ("Received power in µW", "0.001", 68),
        ("Level (dBµV)", "46.99", 68),
        ("rx_dbm,tx_dbm", "-60,3", 63),
        ("snr (linear)", "1000", 78),
        ("gain_db", "-70", 70),
        ("S21 (dB)", "-70", 70),
        ("gain_amplitude_ratio", "0.001", 60),
        ("rssi,gain_db", "-60,20", 68),
        ("rssi,PER,packet loss,loss_ratio,Loss", "-60,1,2,0.1,40", 68),
        ("rssi (raw),snr", "200,30", 78),
        ("rssi_std,mean_rssi,tx_count,rx_bytes", "2,-60,5,5", 68),
        ("rssi_mw,rssi_dbm", "1e-6,-60", 68),
        ("rssi,txpower (index)", "-60,31", 68),
        ("rssi,TX power (W)", "-60,0.1", 80),
        ("rssi,tx_power", "-60,100 mW", 80),
        ("rssi,unit", "-60,dBm", 68),
        ("rssi,TxPower(W),time (µs)", "-60,0.1,5", 80),
        ("loss_db,power", "68,20", 68),
        ("rssi", "-90 dBW", 68),
        ("attenuation_db,rssi", "68,-60", 68),
        ("path_loss_db,rssi", ",-60", 68),
    ],
)
def test_units_are_converted_and_settings_are_not_taken_for_measurements(
    write, headings, cells, loss_db
):
    assert losses(read(write(f"tx,rx,{headings}\na,b,{cells}\n"))) == {"a>b": loss_db}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("tx,rx,Loss (%)\na,b,35\n", "'percent', which is not a unit of loss"),
        ("tx,rx,rssi (raw)\na,b,-35\n", "'raw', which is not a unit of rssi"),
        ("tx,rx,rssi_dbfs\na,b,-35\n", "'dbfs', which is not a unit of rssi"),
        ("tx,rx,rssi (дБм)\na,b,-35\n", "not a unit of rssi"),
        ("tx,rx,S21 (linear)\na,b,0.01\n", "'linear', which is not a unit of gain"),
        ("tx,rx,loss\na,b,35%\n", "'35%' is not a number in dB"),
        ("tx,rx,rssi_dbm\na,b,-90 dBW\n", "is not a number in dBm"),
        ("tx,rx,snr\na,b,-20 dBm\n", "is not a number in dB"),
        ("tx,rx,rssi\na,b,-60\nb,c,1e-6 mW\n", "line 3: '1e-6 mW' is not a number in dBm"),
        ("tx,rx,rssi\na,b,-630\n", "weaker than any receiver"),
        ("tx,rx,rssi_mw\na,b,-60\n", "is negative"),
        ("RSSI (dBFS)\n,a,b\na,,-30\nb,-31,\n", "mention dbfs"),
        ("Packet loss\n,a,b\na,,30\nb,31,\n", "to say what they are"),
        ("rssi (bars),a,b\na,,-30\nb,-31,\n", "mention bars"),
        ("tx,rx,rssi\n,,bars\na,b,-30\n", "'bars', which is not a unit of rssi"),
        ("time tx rx rssi\ns dBW\n1 a b -90\n", "line 2: it has fewer units"),
        ("tx,b,c\na,-60,\nd,,-70\n", "If it is a matrix, add --columns sender=rows"),
        ("mac,peer,rssi\n1,2,-60\n2,1,-61\n2,3,-62\n", "sender=COLUMN,receiver=COLUMN"),
        ("0,a,-60\n1,a,-61\n2,b,-62\n3,b,-62\n", "sender=COLUMN,receiver=COLUMN"),
        ("loss,a,b\na,,60\nb,61,\nsnr,a,b\na,,20\nb,21,\n", "line 2: .* above another matrix"),
    ],
)
def test_what_is_not_understood_is_refused(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read(write(content))


@pytest.mark.parametrize(
    ("content", "answers_db"),
    [
        ("tx,rx,attenuation_db,rssi\na,b,30,-63\nb,c,30,-80\n", [71, 30]),
        ("tx,rx,attenuation,rssi\na,b,30,-63\nb,c,40,-73\n", [71, 30]),
        ("tx,rx,path_loss_db,rssi\na,b,90,-63\nb,c,60,-80\n", [71, 90]),
        ("tx,rx,loss\na,b,2\nb,c,35\n", [2]),
        ("tx,rx,snr\na,b,-63\n", [71, 171]),
        ("tx,rx,mean rssi,median rssi\na,b,-63,-64\n", [71, 72]),
        ("tx,rx,rssi,tx_power\na,b,-63,100\n", [163, 83, 71]),
        ("Levels in dBW\ntx,rx,rssi\na,b,-93\n", [71, 101]),
        ("SNR\n,a,b\na,,-63\nb,-64,\n", [71, 63]),
        ("Path loss\n,a,b\na,,-63\nb,-64,\n", [71, 63]),
        (",a,b\na,,30\nb,31,\n", [30, 78]),
        ("a b 30\nb a 31\n", [30, 78]),
        ("tx,rx,rssi,unit\na,b,-93,dBW\n", [71, 101]),
        ("tx,rx,attenuation_db,S21\na,b,30,-71\n", [71, 30]),
        ("tx,rx,attenuation_db,loss\na,b,30,71\nb,c,30,72\n", [71, 30]),
        ("rx,a,b\na,,-63\nb,-64,\n", [71, 72]),
        (",Transmitter,\n,a,b\na,,-63\nb,-64,\n", [71, 72]),
        (",a,b\nrx,,\na,,-63\nb,-64,\n", [71, 72]),
        ("rx/tx\n,a,b\na,,-63\nb,-64,\n", [71, 72]),
        ("From tx to rx with a row for each receiver\n,a,b\na,,-63\nb,-64,\n", [71, 72]),
        ("rows are receivers\ntx/rx,a,b\na,,-63\nb,-64,\n", [71, 72]),
    ],
)
def test_each_answer_that_a_question_offers_settles_it(write, content, answers_db):
    path = write(content)
    with pytest.raises(InputError) as asked:
        read(path)
    offers = re.findall(r"--columns ('[^']*'|\S+)", str(asked.value))
    found = [losses(read(path, shlex.split(offer)[0]))["a>b"] for offer in offers]
    assert found == answers_db


@pytest.mark.parametrize(
    "top",
    [
        "RX \\ TX (dBm),a,b",
        "to/from,a,b",
        "rx_tx,a,b",
        "tx → rx ↓,a,b",
        "tx (columns) / rx (rows),a,b",
        "Rows = receivers; columns = senders\n,a,b",
        "Average of rssi,tx,\nrx,a,b",
        "tx,a,b\nrx,,",
    ],
)
def test_a_matrix_may_say_that_its_rows_receive(write, top):
    table = read(write(f"{top}\na,,-60\nb,-70,\n"))
    assert losses(table) == {"a>b": 78, "b>a": 68} and not table.reading.warnings


def test_an_assumed_direction_is_a_warning_only_if_it_matters(write):
    assert not read(write(",a,b\na,,-60\nb,-60,\n")).reading.warnings
    (warning,) = read(write(",a,b\na,,-60\nb,-70,\n")).reading.warnings
    assert "rows send to columns; for the reverse, add --columns sender=columns" in warning


@pytest.mark.parametrize(
    "total", ["Total", "Gesamtergebnis", "Total général", "All", "Mean", "总计"]
)
def test_the_totals_of_a_pivot_table_are_no_node(write, total):
    path = write((SAMPLES / "pivot.csv").read_text().replace("Grand Total", total))
    assert (
        read(path).nodes == ("a", "b", "c", "d") and "9 cells in totals" in read(path).reading.lost
    )
    assert total in read(path, "totals=off").nodes


@pytest.mark.parametrize("content", [",a,Max\na,,-60\nMax,-60,\n", "tx,rx,rssi\na,Max,-60\n"])
def test_a_node_may_be_called_max(write, content):
    assert read(write(content)).nodes == ("a", "Max")


@pytest.mark.parametrize(
    ("content", "total"),
    [
        ("loss,a,b,c,max\na,,70,80,80\nb,71,,60,71\nc,81,61,,81\nmax,81,70,80,\n", "max"),
        ("loss,a,b,c,Σ\na,,70,80,75\nb,71,,61,66\nc,81,61,,71\nΣ,76,65,70,70\n", "Σ"),
    ],
)
def test_a_last_node_that_looks_like_a_total_is_asked_about(write, content, total):
    path = write(content)
    with pytest.raises(InputError, match=f"totals={total}.*totals=off"):
        read(path)
    assert read(path, f"totals={total}").nodes == ("a", "b", "c")
    assert read(path, "totals=off").nodes == ("a", "b", "c", total)


def test_a_node_may_hear_itself_and_a_maximum_may_have_only_a_row(write):
    rows = "rssi,a,b,c\na,,-70,-80\nb,-71,,-60\nc,-81,-61,-20\n"
    assert read(write(rows)).nodes == read(write(rows + "max,-71,-61,-20")).nodes == ("a", "b", "c")


def test_a_name_that_is_spelt_in_two_ways_is_told(write):
    reading = read(write("tx/rx,a,b,celar\na,,-60,\nb,,,-70\ncellar,,-70,\n")).reading
    assert reading.guesses == ["there is a column but no row for 'celar'; check the names"]


def test_every_row_is_used_or_told(write):
    rows = ["Hall", "tx,rx,rssi,note", "a,b,-60,", "a,a,-20,", "a,c,,", "b,c", "# door shut"]
    rows += ["#a,b,-99,", "a Total,,-60,", "tx,rx,rssi,note", "b;a;-61", 'b,a,-62,"two', 'lines"']
    rows += ['c,a,-63,"5 inch', 'c,b,-64,6"']
    reading = read(write("\n".join(rows))).reading
    assert reading.measurements == 4
    assert {entry.why: (entry.lines, entry.is_data) for entry in reading.left_out} == {
        "above the table": ([1], False),
        "from a node to itself": ([4], True),
        "without a value": ([5], True),
        "with too few cells": ([6], True),
        "with a comment": ([7], False),
        "commented out": ([8], True),
        "in totals": ([9], True),
        "with the headings again": ([10], False),
        "with a remark or a lone cell": ([11], True),
    }


def test_a_name_with_a_hash_that_only_sends_is_told_and_can_be_kept(write):
    path = write("tx,rx,rssi\n#7,b,-60\nb,c,-70\n")
    with pytest.raises(InputError, match=r"no node '#7'.*--columns comments=off"):
        read(path).node("#7")
    assert losses(read(path, "comments=off")) == {"#7>b": 68, "b>c": 78}


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("tx,rx,rssi\n,,dBW\na,b,-90\nb,c,-100\n", ""),
        ("RSSI from roof to lab\ntx rx rssi (dBW)\na b -90\nb c -100\n", ""),
        ("rx tx rssi\nFirst day\nb a -60\nc b -70\n", ""),
        ("noise 0 -105 4\ngain a b -68\ngain b c -78\n", ""),
        ("tx,rx,rssi_dbw\n,,dBW\na,b,-90\nb,c,-100\n", ""),
        ("tx/rx,a,b,c,\na,,-60,,\nb,,,-70,\nc,,,,\n", ""),
        (",a,b,c\na,lost,-60,\nb,lost,,-70\n", "blank=lost"),
        ("0.5 a b 11 -60\n0.6 b c 11 -70\n", "sender=2,receiver=3,rssi=5"),
        ("u,v,ant1_mw\na,b,1e-6\nb,c,1e-7\n", "sender=u,receiver=v,rssi=ant1_mw"),
        ("u,v,w\na,b,1e-9\nb,c,1e-10\n", "sender=1,receiver=2,rssi_w=3"),
        ("tx,rx,rssi (raw)\na,b,-60\nb,c,-70\n", "rssi_dbm=rssi"),
        (",b,c\na,-60,\nb,,-70\n", "sender=rows"),
        ("tx/rx,b,c\na,-60,\nb,,-70\n", ""),
        ("a,b,c\n,-60,\n,,-70\n,,\n".replace("\n,,\n", "\nnan,nan,nan\n"), ""),
        ("tx/rx,a,b,c\na,0,-60,0.0\nb,0,0,-70\nc,0,0,0\n", "blank=0"),
        ("tx,rx,rssi\na,b,-60\nb,c,-70\na,c,Timeout\nc,a,-999\n", "blank=timeout|-999"),
        ("tx/rx,a,b,c,Notes\na,,-60,,roof\nb,,,-70,\nc,,,,damp\n", ""),
        ("Empfänger;Sender;RSSI\nb;a;-60\nc;b;-70\n", "receiver=Empfänger"),
    ],
)
def test_unusual_files(write, content, columns):
    assert losses(read(write(content), columns)) == {"a>b": 68, "b>c": 78}


@pytest.mark.parametrize(
    ("heading", "cells", "delimiter", "rssi", "expected"),
    [
        ("time (μs)", ["0", "500000"], ",", "-60", [0, 0.5]),
        ("time [min]", ["1", "1.5"], ",", "-60", [60, 90]),
        ("time", ["500 ms", "2000 ms"], ",", "-60", [0.5, 2]),
        ("time", ["500 ms", "2 s"], ",", "-60", "not a number in ms"),
        ("time", ["10:00:00", "10:01:00.5"], ",", "-60", [0, 60.5]),
        ("time_s", ["1.250", "2.375"], ",", "-60", [1.25, 2.375]),
        ("time_s", ["0,500", "1,500"], ";", "-60", [0.5, 1.5]),
        ("time_ms", ["500", "1.500"], ";", "-60,5", [0.5, 1.5]),
        ("time_ms", ["1,500", "1,000,000"], "\t", "-60.5", [1.5, 1000]),
        ("time_ms", ["1.500,5", "2.000"], ";", "-60", [1.5005, 2]),
        ("time_ms", ["1 500", "2'000"], ";", "-60", [1.5, 2]),
        ("time_ms", ["500", "1.500"], ";", "-60", "a decimal mark or a thousands separator"),
        ("time_ms", ["500", "1,500"], "\t", "-60", "a decimal mark or a thousands separator"),
        ("time_ms", ["5", "6 s"], ",", "-60", "not a number in ms"),
        ("time (ticks)", ["1", "2"], ",", "-60", "not a unit of time"),
        ("time (\ufffds)", ["1", "2"], ",", "-60", "not a unit of time"),
        ("time", ["23:59:00", "00:01:00"], ",", "-60", "midnight"),
    ],
)
def test_times_and_thousands(write, heading, cells, delimiter, rssi, expected):
    rows = [[heading, "tx", "rx", "rssi"], *([cell, "a", "b", rssi] for cell in cells)]
    path = write("\n".join(map(delimiter.join, rows)))
    if isinstance(expected, list):
        assert read(path).times_s.tolist() == pytest.approx(expected)
    else:
        assert read(path).times_s is None and expected in read(path).no_times
    if expected == "a decimal mark or a thousands separator":
        found = {read(path, f"decimal={mark}").times_s[1] for mark in ("point", "comma")}
        assert found == {0.0015, 1.5}


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("colour: 1", "columns.colour: unknown key; the keys here are sender"),
        ("rssi_raw: 1", "'raw' is not a unit of rssi"),
        ("tx: 1, sender: 2", "tx already gives the sender"),
        ("rssi: 1, snr: 2", "rssi already gives the measurement"),
        ("decimal: dot", "must be point or comma"),
    ],
)
def test_faults_in_the_columns_key(tmp_path, setting, cause):
    path = tmp_path / "scenario.yaml"
    links = f"{{file: links.csv, columns: {{{setting}}}}}"
    path.write_text(f"nodes: [{{name: a}}, {{name: b}}]\nchannel: {{links: {links}}}\n")
    with pytest.raises(InputError, match=cause):
        load_scenario(path)


def test_a_chosen_column_must_exist_and_advice_fits_the_place():
    with pytest.raises(InputError, match=r"time is set to 'when'.*1 'tx', 2 'rx'"):
        read(SAMPLES / "quote.csv", "time=when")
    with pytest.raises(InputError, match=r"set channel.links.columns to \{rssi: rssi_dbm\}"):
        read_links(SAMPLES / "atten_rssi.csv")


def test_a_fault_in_the_transmit_power_names_the_flag_or_the_key(write):
    path = write("tx,rx,rssi\na,b,-20\n")
    for sent_dbm in (None, -30.0):
        with pytest.raises(InputError, match="--tx-power-dbm"):
            read_links(path, names=FLAGS).losses(sent_dbm, -100.0)
        with pytest.raises(InputError, match=" tx_power_dbm"):
            read_links(path).losses(sent_dbm, -100.0)


def test_an_oversized_table_is_refused_before_it_is_loaded(write):
    path = write(gzip.compress(b"tx,rx,loss\n" + b"a,b,50\n" * 13_000_000, 1))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over 2,000,000 rows"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_a_matrix_has_the_same_limit(write, monkeypatch):
    monkeypatch.setattr(gathering, "MAX_MEASUREMENTS", 5)
    monkeypatch.setattr(gathering, "MAX_FILE_NODES", 5)
    with pytest.raises(InputError, match="over 5 measurements"):
        read(write((SAMPLES / "pivot.csv").read_text()))


@pytest.mark.parametrize(("heading", "sent"), [("power_mw", 100), ("EIRP (dBm)", 20), ("pwr", 20)])
def test_a_column_that_may_be_the_power_sent_is_named(heading, sent, tmp_path):
    path = tmp_path / "site.csv"
    path.write_text(f"tx,rx,rssi,{heading},noise_power\na,b,-63,{sent},-99\n")
    (warning,) = read(path).reading.warnings
    assert heading in warning
    assert warning.endswith("--columns tx_power=4.")
    assert losses(read(path, "tx_power=4")) == {"a>b": 83}


def test_a_list_that_numpy_wrote_has_whole_numbers_as_names(tmp_path):
    np.savetxt(tmp_path / "site.txt", [[1, 2, -61], [2, 1, -62], [2, 12, -71], [12, 2, -72]])
    table = read(tmp_path / "site.txt")
    assert table.losses(0.0, -100.0)[table.node("2"), table.node("12")].losses_db.tolist() == [71]


def test_names_that_differ_by_a_full_stop_are_pointed_out(tmp_path):
    (tmp_path / "site.csv").write_text("tx,rx,rssi\nroof,lab,-63\nroof.,lab,-65\n")
    (warning,) = read(tmp_path / "site.csv").reading.warnings
    assert "'roof' and 'roof.' are taken as two nodes" in warning
