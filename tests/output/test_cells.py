"""Users' text in tables."""

import csv

from sdrrelay.output.cells import csv_text


def test_a_table_has_every_column_in_order_and_no_formula():
    rows = [{"reason": "=1+1", "-x": 1.5, "repeat": 0}, {"repeat": 1, "name": 'a,"b"'}]
    assert list(csv.reader(csv_text(rows, ["repeat"], ["reason"]).splitlines())) == [
        ["repeat", "'-x", "name", "reason"],
        ["0", "1.5", "", "'=1+1"],
        ["1", "", 'a,"b"', ""],
    ]
