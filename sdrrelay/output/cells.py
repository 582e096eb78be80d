"""Users' text in CSV files."""


def csv_cell(value: object) -> str:
    """A value as text that no spreadsheet takes for a formula.

    >>> [csv_cell(value) for value in ("=1+1", -30.0, None, True)]
    ["'=1+1", '-30.0', '', '1']
    """
    if isinstance(value, str):
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
