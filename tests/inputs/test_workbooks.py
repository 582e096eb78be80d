"""Links in workbooks, as an independent library writes them."""

import datetime
import zipfile

import pandas as pd
import pytest
import xlsxwriter

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.reader import read_links

ROWS = [["tx", "rx", "rssi_dbm"], [1, 2, -60.125], [2, "roof", -70]]
LOSSES = {("1", "2"): [60.125], ("2", "roof"): [70]}


def losses(path, **columns):
    links = read_links(path, columns=columns).losses(0.0, -100.0)
    return {pair: link.losses_db.tolist() for pair, link in links.items()}


@pytest.fixture
def book(tmp_path):
    """Writes sheets by name. `change` may then alter the last."""

    def write(change=lambda workbook, sheet: None, **sheets):
        options = {"default_date_format": "yyyy-mm-dd hh:mm:ss"}
        with xlsxwriter.Workbook(tmp_path / "links.xlsx", options) as workbook:
            for name, rows in sheets.items():
                sheet = workbook.add_worksheet(name)
                for index, row in enumerate(rows):
                    sheet.write_row(index, 0, row)
            change(workbook, sheet)
        return tmp_path / "links.xlsx"

    return write


def test_titles_margins_and_sheets_without_links(book):
    rows = [[], [None, "Hall, in March"], [], *([None, *row] for row in ROWS)]
    notes = [["node", "x", "y"], [1, 0, 0], [2, 5, 0]]
    path = book(lambda _, sheet: sheet.merge_range("B3:D3", "Second day"), Nodes=notes, Links=rows)
    assert losses(path) == LOSSES
    assert "links.xlsx, sheet 'Links'" in read_links(path).reading.summary


def test_other_kinds_of_workbook_are_to_be_saved_as_xlsx(tmp_path):
    (tmp_path / "links.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with zipfile.ZipFile(tmp_path / "links.ods", "w") as archive:
        archive.writestr("content.xml", "<office:document-content/>")
    for name in ("links.xls", "links.ods"):
        with pytest.raises(InputError, match=r"save it as \.xlsx"):
            losses(tmp_path / name)


def test_pivot_tables_and_groups_from_pandas(tmp_path):
    frame = pd.DataFrame({"tx": [*"aabc"], "rx": [*"bcaa"], "rssi": [-60, -70, -61, -71]})
    expected = {(tx, rx): [-rssi] for tx, rx, rssi in frame.to_numpy()}
    frame.groupby(["tx", "rx"]).mean().to_excel(tmp_path / "merged.xlsx")
    frame.pivot_table("rssi", "tx", "rx", margins=True).to_excel(tmp_path / "pivot.xlsx")
    frame.pivot_table("rssi", "rx", "tx").to_excel(tmp_path / "turned.xlsx")
    assert losses(tmp_path / "turned.xlsx", sender="columns") == expected
    assert losses(tmp_path / "merged.xlsx") == losses(tmp_path / "pivot.xlsx") == expected


def test_several_tables_need_a_choice(book):
    sheets = {"March": ROWS, "April": [ROWS[0], [1, 2, -80]]}
    with pytest.raises(InputError, match=r"2 sheets.*\{sheet: March\} or \{sheet: April\}"):
        losses(book(**sheets))
    assert losses(book(**sheets), sheet="april") == {("1", "2"): [80]}
    with pytest.raises(InputError, match="no sheet 'May'"):
        losses(book(**sheets), sheet="May")
    assert losses(book(lambda _, sheet: sheet.hide(), **sheets)) == LOSSES


@pytest.mark.parametrize(
    "times",
    [
        [datetime.datetime(2025, 2, 1), datetime.datetime(2025, 2, 1, 0, 0, 1, 234000)],
        [datetime.time(10), datetime.time(10, 0, 1, 234000)],
        [datetime.timedelta(hours=25), datetime.timedelta(hours=25, seconds=1.234)],
        [0, 1.234],
    ],
)
def test_times(book, times):
    code = {datetime.time: "hh:mm:ss", datetime.timedelta: "[h]:mm:ss", int: "0.0"}

    def add_times(workbook, sheet):
        style = workbook.add_format({"num_format": code.get(type(times[0]), "yyyy-mm-dd hh:mm")})
        sheet.write_column("D2", times, style)

    path = book(add_times, Links=[[*ROWS[0], "time"], ROWS[1], ROWS[1]])
    assert read_links(path).times_s.tolist() == pytest.approx([0, 1.234], abs=1e-3)


def test_the_unit_that_a_format_shows_counts(book):
    def shown_as(code, power):
        def add_power(workbook, sheet):
            sheet.write("D2", power, workbook.add_format({"num_format": code}))

        return book(add_power, Links=[[*ROWS[0], "TX power"], ["a", "b", -60]])

    assert losses(shown_as('0 "mW"', 10)) == {("a", "b"): [70]}
    assert losses(shown_as("0.00E+00", 10)) == losses(shown_as("#,##0.0_);[Red]-0", 10))
    with pytest.raises(InputError, match="row 2: '100%' is not a number in dBm"):
        losses(shown_as("0%", 1))


def test_formulas_need_a_stored_result(tmp_path):
    def with_result(result):
        with xlsxwriter.Workbook(tmp_path / "links.xlsx") as workbook:
            sheet = workbook.add_worksheet()
            sheet.write_row(0, 0, ["tx", "rx", "snr"])
            sheet.write_row(1, 0, ["a", "b"])
            sheet.write_formula(1, 2, "=10+20", None, result)
        return tmp_path / "links.xlsx"

    assert losses(with_result(30)) == {("a", "b"): [70]}
    for result in ("", 0):  # what programs store that cannot calculate
        with pytest.raises(InputError, match="row 2: a formula has no stored result"):
            losses(with_result(result))


def test_an_error_cell_is_not_a_blank(book):
    with pytest.raises(InputError, match="row 3: '#DIV/0!' is not a number"):
        losses(book(Links=[*ROWS[:2], [2, 3, "#DIV/0!"]]))


def test_huge_workbooks_are_refused_before_they_are_loaded(book):
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        losses(book(lambda _, sheet: sheet.write("XFD1048576", "stray"), Links=ROWS))
    path = book(Links=ROWS)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings2.xml", "w") as part,
    ):
        for _ in range(201):
            part.write(b" " * 10**6)
    with pytest.raises(InputError, match="over 200 MB once it is unzipped"):
        losses(path)


def test_a_damaged_workbook_is_refused(book):
    path = book(Links=ROWS)
    whole = path.read_bytes()
    for content in (whole[:-200], whole[:4] + whole[900:]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="workbook"):
            losses(path)
