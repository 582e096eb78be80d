"""Writing a run's logs, and the one reader of them."""

from contextlib import ExitStack
from dataclasses import make_dataclass
from pathlib import Path

import pytest
from msgspec.structs import asdict, fields

from sdrrelay.errors import InputError
from sdrrelay.network.records import FrameRecord
from sdrrelay.results import log_reader
from sdrrelay.results.log_reader import LogReader
from sdrrelay.results.logs import CsvLogs
from sdrrelay.transceiver.base import Kind
from tests.support.reports import burst

RELEASED_RUN = Path(__file__).parents[1] / "stored" / "1" / "run"


def first_lines(folder):
    names = ("frames.csv", "decisions.csv", "sensing.csv", "periods.csv")
    return [(folder / name).read_text().partition("\n")[0] for name in names]


def test_the_released_columns_are_on_disk_before_the_first_record(tmp_path):
    with ExitStack() as stack:
        CsvLogs(tmp_path, 3, stack)
        assert first_lines(tmp_path) == first_lines(RELEASED_RUN)


def test_the_order_of_a_records_fields_does_not_reach_the_file(tmp_path):
    record = burst(0.5, 0, 2, (0, 4), lost=1)
    backwards = make_dataclass("Backwards", [field.name for field in reversed(fields(FrameRecord))])
    with ExitStack() as stack:
        logs = CsvLogs(tmp_path, 5, stack)
        logs.frame(record)
        logs.frame(backwards(**asdict(record)))
    row = "0.500000000,0.540000000,data,0,2,0,4,-20.0,4,10.00,0,1,-20.00,0.040000000,0,10,9,1,,,,,"
    assert (tmp_path / "frames.csv").read_text().splitlines()[1:] == [row, row]


def reader_of(folder, *lines, end="\n"):
    (folder / "log.csv").write_text("\n".join(["start_s,kind,tx,note", *lines]) + end)
    return LogReader(folder, 3)


def test_columns_come_by_name_and_a_cut_last_line_is_left_out(tmp_path):
    reader = reader_of(tmp_path, "0.5,probe,1,", "", "1.5,data,2,", "2.5,da", end="")
    rows = list(reader.rows("log.csv", ("tx", "kind", "start_s")))
    assert rows == [(1, "probe", 0.5), (2, "data", 1.5)] and rows[1].tx == 2
    (piece,) = reader.pieces("log.csv", ("start_s",), Kind.DATA)
    assert piece["start_s"].tolist() == [1.5]


@pytest.mark.parametrize("piece_bytes", [1, 100, 10_000])
@pytest.mark.parametrize("line", ["x,data,1,", "nan,data,1,", "1,data,3,", "1,data,0.5,", "1", "#"])
def test_all_before_a_damaged_line_is_read_once_and_the_line_is_named(
    tmp_path, monkeypatch, piece_bytes, line
):
    monkeypatch.setattr(log_reader, "_ROWS_PIECE_BYTES", piece_bytes)
    reader, seen = reader_of(tmp_path, *(f"{k},data,1," for k in range(30)), line, "9,data,1,"), []
    with pytest.raises(InputError, match=r"log\.csv is damaged at line 32"):
        for row in reader.rows("log.csv", ("start_s", "tx")):
            seen.append(row.start_s)
    assert seen == list(range(30))


def test_a_log_that_a_kill_left_without_a_header_has_no_rows(tmp_path):
    (tmp_path / "log.csv").touch()
    assert list(LogReader(tmp_path, 3).rows("log.csv", ("tx",))) == []


def test_a_blank_first_line_does_not_hide_the_rows_after_it(tmp_path):
    (tmp_path / "log.csv").write_text("\ntx\n1\n")
    with pytest.raises(InputError, match="is damaged at line 1"):
        list(LogReader(tmp_path, 3).rows("log.csv", ("tx",)))


def test_a_missing_file_or_column_is_named(tmp_path):
    reader = reader_of(tmp_path)
    with pytest.raises(InputError, match=r"other\.csv cannot be read"):
        list(reader.rows("other.csv", ("tx",)))
    with pytest.raises(InputError, match=r"log\.csv is damaged at line 1"):
        list(reader.rows("log.csv", ("rx",)))
