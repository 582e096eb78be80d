"""Reading a file of measured links, whichever layout it has."""

from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.long_table import read_long_table
from sdrrelay.inputs.links.matrix import read_matrix
from sdrrelay.inputs.links.table import LinkTable, Quantity
from sdrrelay.inputs.links.text import read_lines


def read_links(path: Path, quantity: Quantity | None = None) -> LinkTable:
    """Read a long table, a matrix or a k7 trace, or raise `InputError` with the cause.

    `quantity` says what a matrix holds, or picks one of a long table's columns.
    """
    lines = read_lines(path)
    if not lines:
        raise InputError(f"{path} is empty")
    table = read_long_table(path, lines, quantity) or read_matrix(path, lines, quantity)
    if table is None:
        raise InputError(
            f"{path} begins with {lines[0][1][:60]!r} and is no table of links; head its columns "
            "tx, rx and one of rssi_dbm, path_loss_db and snr_db, or make it a square matrix with "
            "the nodes' names along the top and down the side"
        )
    return table
